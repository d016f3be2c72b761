// Sections that can be zoomed, panned and compared. Each .viewer holds its layers as hidden images.
"use strict";
for (const viewer of document.querySelectorAll(".viewer")) {
  const axes = JSON.parse(viewer.dataset.axes);
  const part = (name) => viewer.querySelector("." + name);
  const canvas = viewer.querySelector("canvas"), pen = canvas.getContext("2d");
  const layers = [...viewer.querySelectorAll("img")], buttons = [...viewer.querySelectorAll(".layer")];
  const margin = { left: 62, top: 8, right: 24, bottom: 42 }, closest = 1 / 200;
  // The part in view, in shares of the whole section, across and down.
  const start = [0, 0], size = [1, 1];
  let chosen = Number(viewer.dataset.chosen), grip = null;

  const frame = () => [
    canvas.clientWidth - margin.left - margin.right,
    canvas.clientHeight - margin.top - margin.bottom,
  ];
  const valueAt = (k, share) => axes[k].first + (start[k] + share * size[k]) * (axes[k].last - axes[k].first);
  const pointed = (event) => {
    const [width, height] = frame();
    return [(event.offsetX - margin.left) / width, (event.offsetY - margin.top) / height];
  };

  function ticks(k, count) {
    const from = valueAt(k, 0), to = valueAt(k, 1), rough = Math.abs(to - from) / count;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), found = [];
    for (let n = Math.ceil(Math.min(from, to) / step); n * step <= Math.max(from, to); n++) {
      found.push([(n * step - from) / (to - from), String(Number((n * step).toPrecision(9)))]);
    }
    return found;
  }

  function drawLayer(layer, from, to) {
    const [width, height] = frame(), across = layer.naturalWidth, down = layer.naturalHeight;
    if (to <= from || !across) return;
    pen.drawImage(
      layer,
      (start[0] + from * size[0]) * across, start[1] * down, (to - from) * size[0] * across, size[1] * down,
      from * width, 0, (to - from) * width, height,
    );
  }

  function drawAxes(width, height) {
    pen.fillStyle = pen.strokeStyle = "#1c2733";
    pen.strokeRect(0, 0, width, height);
    pen.textAlign = "center";
    for (const [share, text] of ticks(0, width / 120)) {
      pen.fillRect(share * width, height, 1, 4);
      pen.fillText(text, share * width, height + 14);
    }
    pen.fillText(axes[0].label, width / 2, height + 32);
    pen.textAlign = "right";
    for (const [share, text] of ticks(1, height / 70)) {
      pen.fillRect(-4, share * height, 4, 1);
      pen.fillText(text, -7, share * height);
    }
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "center";
    pen.fillText(axes[1].label, -height / 2, 9 - margin.left);
  }

  function tag(text, x) {
    const length = pen.measureText(text).width + 10, left = x ? x - length : 0;
    pen.fillStyle = "#fffc";
    pen.fillRect(left, 0, length, 20);
    pen.fillStyle = "#1c2733";
    pen.fillText(text, left + 5, 10);
  }

  function draw() {
    for (const k of [0, 1]) start[k] = Math.min(Math.max(start[k], 0), 1 - size[k]);
    const ratio = window.devicePixelRatio, [width, height] = frame();
    const wipe = chosen && part("wipe") ? Number(part("wipe").value) : 0;
    canvas.width = ratio * canvas.clientWidth;
    canvas.height = ratio * canvas.clientHeight;
    pen.setTransform(ratio, 0, 0, ratio, ratio * margin.left, ratio * margin.top);
    Object.assign(pen, { font: "13px system-ui", textBaseline: "middle", imageSmoothingQuality: "high" });
    pen.filter = `contrast(${2 ** part("contrast").value})`;
    drawLayer(layers[0], 0, wipe);
    drawLayer(layers[chosen], wipe, 1);
    pen.filter = "none";
    if (wipe > 0) tag(layers[0].alt, 0);
    if (wipe < 1) tag(layers[chosen].alt, width);
    pen.fillStyle = "#e0a100";
    if (wipe > 0) pen.fillRect(wipe * width - 1, 0, 2, height);
    drawAxes(width, height);
    buttons.forEach((button, k) => button.setAttribute("aria-pressed", k === chosen));
    part("shown").textContent = axes
      .map(({ label, half, digits }, k) => {
        const ends = [valueAt(k, 0) + half, valueAt(k, 1) - half];  // the middles of the outer samples
        return `${label}: ${ends.map((end) => end.toFixed(digits)).join(" to ")}`;
      })
      .join("; ");
  }

  function zoom(factor, about, directions) {
    for (const k of directions) {
      const next = Math.min(Math.max(size[k] / factor, closest), 1);
      start[k] += about[k] * (size[k] - next);
      size[k] = next;
    }
    draw();
  }

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const factor = (event.deltaY || event.deltaX) < 0 ? 1.25 : 0.8;
    zoom(factor, pointed(event), event.shiftKey ? [0] : [0, 1]);
  });
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    grip = pointed(event).map((share, k) => start[k] + share * size[k]);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!grip) return;
    pointed(event).forEach((share, k) => (start[k] = grip[k] - share * size[k]));
    draw();
  });
  canvas.addEventListener("lostpointercapture", () => (grip = null));
  buttons.forEach((button, k) => button.addEventListener("click", () => { chosen = k; draw(); }));
  part("in").addEventListener("click", () => zoom(2, [0.5, 0.5], [0, 1]));
  part("stretch").addEventListener("click", () => zoom(2, [0.5, 0.5], [0]));
  part("whole").addEventListener("click", () => zoom(closest, [0, 0], [0, 1]));
  viewer.addEventListener("input", draw);
  viewer.classList.add("live");
  for (const name of ["load", "resize"]) window.addEventListener(name, draw);
}
