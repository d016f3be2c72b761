// Sections that can be zoomed, panned and compared, and a strip to choose a shot on the line.
// Each .viewer holds its layers as hidden images.
"use strict";
const INK = "#1c2733", MARGIN = { left: 54, top: 8, right: 14, bottom: 40 }, CLOSEST = 1 / 200;
const PAN = 0.15;  // of the view, for an arrow key
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// What linked viewers share: the part in view, in shares of the whole, across and down; and the
// gain, as a power of two.
const views = new Map();
function viewOf(link) {
  if (!views.has(link)) views.set(link, { start: [0, 0], size: [1, 1], gain: 0, drawers: [] });
  return views.get(link);
}

// Safari has no canvas filter, so the greys are changed one by one.
function amplify(pen, box, gain) {
  if (!gain) return;
  const picture = pen.getImageData(...box.map(Math.round)), greys = picture.data, factor = 2 ** gain;
  for (let k = 0; k < greys.length; k += 4) {
    greys[k] = greys[k + 1] = greys[k + 2] = 128 + factor * (greys[k] - 128);
  }
  pen.putImageData(picture, Math.round(box[0]), Math.round(box[1]));
}

function setUpViewer(viewer) {
  const axes = JSON.parse(viewer.dataset.axes), view = viewOf(viewer.dataset.link || viewer);
  const { start, size } = view;
  const all = (selector) => [...viewer.querySelectorAll(selector)];
  const part = (name) => viewer.querySelector("." + name);
  const canvases = all("canvas"), layers = all("img"), buttons = all(".layer");
  let chosen = part("wipe") ? 1 : 0, grip = null;

  const frame = (canvas) => [
    canvas.clientWidth - MARGIN.left - MARGIN.right,
    canvas.clientHeight - MARGIN.top - MARGIN.bottom,
  ];
  const valueAt = (k, share) => axes[k].first + (start[k] + share * size[k]) * (axes[k].last - axes[k].first);
  function pointed(event) {
    const [width, height] = frame(event.target), box = event.target.getBoundingClientRect();
    return [(event.clientX - box.left - MARGIN.left) / width, (event.clientY - box.top - MARGIN.top) / height];
  }

  function ticks(k, count) {
    const from = valueAt(k, 0), to = valueAt(k, 1), rough = Math.abs(to - from) / Math.max(count, 4);
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), found = [];
    for (let n = Math.ceil(Math.min(from, to) / step); n * step <= Math.max(from, to); n++) {
      found.push([(n * step - from) / (to - from), String(Number((n * step).toPrecision(9)))]);
    }
    return found;
  }

  function drawLayer(pen, [width, height], layer, from, to) {
    const across = layer.naturalWidth, down = layer.naturalHeight;
    if (to <= from || !across) return;
    pen.drawImage(
      layer,
      (start[0] + from * size[0]) * across, start[1] * down, (to - from) * size[0] * across, size[1] * down,
      from * width, 0, (to - from) * width, height,
    );
  }

  function drawAxes(pen, [width, height]) {
    pen.fillStyle = pen.strokeStyle = INK;
    pen.strokeRect(0, 0, width, height);
    pen.textAlign = "center";
    for (const [share, text] of ticks(0, width / 90)) {
      const last = width + MARGIN.right - pen.measureText(text).width / 2;
      pen.fillRect(share * width, height, 1, 4);
      pen.fillText(text, Math.min(share * width, last), height + 14);
    }
    pen.fillText(axes[0].label, width / 2, height + 31);
    pen.textAlign = "right";
    for (const [share, text] of ticks(1, height / 60)) {
      pen.fillRect(-4, share * height, 4, 1);
      pen.fillText(text, -6, share * height);
    }
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "center";
    pen.fillText(axes[1].label, -height / 2, 8 - MARGIN.left);
  }

  function tag(pen, text, x) {
    const length = pen.measureText(text).width + 10, left = x ? x - length : 0;
    pen.fillStyle = "#fffc";
    pen.fillRect(left, 0, length, 20);
    pen.fillStyle = INK;
    pen.fillText(text, left + 5, 10);
  }

  function drawPane(canvas, layer, wipe) {
    const ratio = window.devicePixelRatio, sides = frame(canvas), [width, height] = sides;
    if (width < 1 || height < 1) return;  // its shot is not the chosen one
    const pen = canvas.getContext("2d", { willReadFrequently: true });
    canvas.width = ratio * canvas.clientWidth;
    canvas.height = ratio * canvas.clientHeight;
    pen.setTransform(ratio, 0, 0, ratio, ratio * MARGIN.left, ratio * MARGIN.top);
    Object.assign(pen, { font: "13px system-ui", textBaseline: "middle", imageSmoothingQuality: "high" });
    drawLayer(pen, sides, layers[0], 0, wipe);
    drawLayer(pen, sides, layer, wipe, 1);
    amplify(pen, [MARGIN.left, MARGIN.top, width, height].map((length) => ratio * length), view.gain);
    if (wipe > 0) tag(pen, layers[0].alt, 0);
    if (wipe < 1 && buttons.length) tag(pen, layer.alt, width);
    pen.fillStyle = "#e0a100";
    if (wipe > 0) pen.fillRect(wipe * width - 1, 0, 2, height);
    drawAxes(pen, sides);
  }

  function draw() {
    const wipe = chosen && part("wipe") ? Number(part("wipe").value) : 0;
    canvases.forEach((canvas, k) => drawPane(canvas, layers[canvases.length > 1 ? k : chosen], wipe));
    buttons.forEach((button, k) => button.setAttribute("aria-pressed", k === chosen));
    if (part("wipe")) {
      part("wiping").hidden = !chosen;
      part("other").textContent = layers[chosen].alt;
    }
    part("gain").value = view.gain;
    part("shown").textContent = axes
      .map(({ label, half, digits }, k) => {
        const ends = [valueAt(k, 0) + half, valueAt(k, 1) - half];  // the middles of the outer samples
        return `${label}: ${ends.map((end) => end.toFixed(digits)).join(" to ")}`;
      })
      .join("; ");
  }

  function redraw() {
    for (const k of [0, 1]) start[k] = clamp(start[k], 0, 1 - size[k]);
    for (const drawer of view.drawers) drawer();
  }

  function readOut(shares, where) {
    const inside = shares.every((share) => share >= 0 && share <= 1);
    const values = axes.map(({ label, digits }, k) => `${label}: ${valueAt(k, shares[k]).toFixed(digits && digits + 1)}`);
    part("pointed").textContent = inside ? `${where}, ${values.join("; ")}` : "";
  }

  function zoom(factor, about = [0.5, 0.5], directions = [0, 1]) {
    for (const k of directions) {
      const next = clamp(size[k] / factor, CLOSEST, 1);
      start[k] += about[k] * (size[k] - next);
      size[k] = next;
    }
    redraw();
  }

  function pan(k, share) {
    start[k] += share * size[k];
    redraw();
  }

  function setGain(gain) {
    view.gain = clamp(gain, Number(part("gain").min), Number(part("gain").max));
    redraw();
  }

  const keys = {
    ArrowLeft: () => pan(0, -PAN), ArrowRight: () => pan(0, PAN),
    ArrowUp: () => pan(1, -PAN), ArrowDown: () => pan(1, PAN),
    "+": () => zoom(2), "=": () => zoom(2), "-": () => zoom(0.5), "0": () => zoom(CLOSEST),
    "[": () => setGain(view.gain - 0.5), "]": () => setGain(view.gain + 0.5),
    Escape: () => document.activeElement.blur(),
  };
  for (const canvas of canvases) {
    canvas.addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.metaKey || event.ctrlKey !== event.altKey) return;  // AltGr is both
      event.preventDefault();
      keys[event.key]();
      readOut([0.5, 0.5], "In the middle");
    });
    canvas.addEventListener("wheel", (event) => {
      if (!canvases.includes(document.activeElement)) return;
      event.preventDefault();
      zoom((event.deltaY || event.deltaX) < 0 ? 1.25 : 0.8, pointed(event), event.shiftKey ? [0] : [0, 1]);
    }, { passive: false });
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      grip = pointed(event).map((share, k) => start[k] + share * size[k]);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (grip) {
        pointed(event).forEach((share, k) => (start[k] = grip[k] - share * size[k]));
        redraw();
      }
      readOut(pointed(event), "Under the cursor");
    });
    canvas.addEventListener("pointerleave", () => (part("pointed").textContent = ""));
    canvas.addEventListener("lostpointercapture", () => (grip = null));
  }
  buttons.forEach((button, k) => button.addEventListener("click", () => { chosen = k; draw(); }));
  part("in").addEventListener("click", () => zoom(2));
  part("out").addEventListener("click", () => zoom(0.5));
  part("stretch").addEventListener("click", () => zoom(2, [0.5, 0.5], [0]));
  part("whole").addEventListener("click", () => zoom(CLOSEST));
  part("gain").addEventListener("input", (event) => setGain(Number(event.target.value)));
  part("wipe")?.addEventListener("input", draw);
  view.drawers.push(draw);
  viewer.classList.add("live");
  for (const name of ["load", "resize"]) window.addEventListener(name, draw);
  viewer.addEventListener("shown", draw);
}

function setUpBrowser(browser) {
  const strip = browser.querySelector(".strip"), marks = [...strip.querySelectorAll(".mark")];
  const shots = [...browser.querySelectorAll(".shot")];
  let chosen = shots.findIndex((shot) => !shot.hidden);

  function choose(number) {
    chosen = clamp(number, 0, shots.length - 1);
    shots.forEach((shot, k) => (shot.hidden = k !== chosen));
    marks.forEach((mark, k) => mark.classList.toggle("chosen", k === chosen));
    strip.setAttribute("aria-valuenow", chosen + 1);
    strip.setAttribute("aria-valuetext", shots[chosen].querySelector("h3").textContent);
    for (const viewer of shots[chosen].querySelectorAll(".viewer")) viewer.dispatchEvent(new Event("shown"));
  }

  strip.addEventListener("click", (event) => {
    const apart = marks.map((mark) => {
      const box = mark.getBoundingClientRect();
      return Math.abs((box.left + box.right) / 2 - event.clientX);
    });
    choose(apart.indexOf(Math.min(...apart)));
  });
  strip.addEventListener("keydown", (event) => {
    const next = { ArrowLeft: chosen - 1, ArrowRight: chosen + 1, Home: 0, End: shots.length }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    choose(next);
  });
  choose(chosen);
}

document.querySelectorAll(".viewer").forEach(setUpViewer);
document.querySelectorAll(".browser").forEach(setUpBrowser);
