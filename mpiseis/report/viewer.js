// Sections that can be zoomed, panned and compared. Each .viewer holds its layers as hidden images.
// An image may be an .overlay on the others, or stand .aside in the last pane and share only their
// vertical axis. A viewer draws itself on the event "shown", and sends "picked" for a click.
"use strict";
const INK = "#1c2733", MARKER = "#e0a100", CLOSEST = 1 / 200;
const MARGIN = { left: 54, top: 8, right: 14, bottom: 40 }, CDP_MARGIN = 24;
const PAN = 0.15;  // of the view, for an arrow key
const SLIP = 4;  // pixels that the pointer may move in a click
const FEWEST_ROWS = 800, LOBES = 3;  // a browser enlarges linearly, which is coarse for a short wave
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const nearest = (values, to) => values.reduce((best, value, k) => (Math.abs(value - to) < Math.abs(values[best] - to) ? k : best), 0);

// What the reader has chosen is kept for the tab, and holds again after Back or a reload.
const memory = { name: `${location.pathname} ${document.title}`, values: {} };
try {
  const [visit] = performance.getEntriesByType("navigation");
  if (visit.type !== "navigate") memory.values = JSON.parse(sessionStorage[memory.name]);
} catch { /* nothing was kept, or the browser allows no storage: the view starts afresh */ }
const recall = (key) => memory.values[key];
function remember(key, value) {
  memory.values[key] = value;
  try {
    sessionStorage[memory.name] = JSON.stringify(memory.values);
  } catch { /* as above */ }
}

// What linked viewers share: the part in view, in shares of the whole, across and down; and the
// gain, as a power of two.
const views = new Map();
function viewOf(link) {
  if (!views.has(link)) views.set(link, { start: [0, 0], size: [1, 1], gain: 0, ...recall(`view ${link}`), drawers: [] });
  return views.get(link);
}

// Lanczos interpolation down the traces.
function refined({ data, width, height }) {
  const factor = Math.min(Math.ceil(FEWEST_ROWS / height), 8), result = new ImageData(width, factor * height);
  const sinc = (x) => (x ? Math.sin(Math.PI * x) / (Math.PI * x) : 1), out = result.data.fill(255);
  for (let row = 0; row < result.height; row++) {
    const at = (row + 0.5) / factor - 0.5, sums = new Float32Array(width);
    let total = 0;
    for (let from = Math.ceil(at - LOBES); from <= at + LOBES; from++) {
      const weight = sinc(at - from) * sinc((at - from) / LOBES), first = 4 * width * clamp(from, 0, height - 1);
      for (let k = 0; k < width; k++) sums[k] += weight * data[first + 4 * k];
      total += weight;
    }
    for (let k = 0, to = 4 * width * row; k < width; k++, to += 4) out[to] = out[to + 1] = out[to + 2] = sums[k] / total;
  }
  return result;
}

// The greys 1 to 255 run through a scale's colours, and 0 is blank.
function coloured({ data, width, height }, { colours }) {
  const stops = colours.map((hex) => [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16)));
  const result = new ImageData(width, height);
  for (let k = 0; k < data.length; k += 4) {
    if (!data[k]) continue;
    const at = ((data[k] - 1) / 254) * (stops.length - 1), below = Math.min(Math.floor(at), stops.length - 2);
    for (const c of [0, 1, 2]) result.data[k + c] = stops[below][c] + (at - below) * (stops[below + 1][c] - stops[below][c]);
    result.data[k + 3] = 255;
  }
  return result;
}

// A layer's `source` for drawing. One in colour also has its `scale`, and its `greys` to read out.
const preparedLayers = new WeakMap();
function prepared(layer) {
  const scale = layer.dataset.colours && JSON.parse(layer.dataset.colours);
  if (!scale && layer.naturalHeight >= FEWEST_ROWS) return { source: layer };
  if (!preparedLayers.has(layer)) {
    const source = document.createElement("canvas"), pen = source.getContext("2d", { willReadFrequently: true });
    Object.assign(source, { width: layer.naturalWidth, height: layer.naturalHeight });
    pen.drawImage(layer, 0, 0);
    const greys = pen.getImageData(0, 0, source.width, source.height);
    const picture = scale ? coloured(greys, scale) : refined(greys);
    source.height = picture.height;
    pen.putImageData(picture, 0, 0);
    preparedLayers.set(layer, { source, scale, greys: scale && greys });
  }
  return preparedLayers.get(layer);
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

// Round values between two others, each with its share of the way.
function ticks(from, to, count, finest = 0) {
  const rough = Math.max(Math.abs(to - from) / Math.max(count, 4), finest);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), found = [];
  for (let n = Math.ceil(Math.min(from, to) / step); n * step <= Math.max(from, to); n++) {
    found.push([(n * step - from) / (to - from), String(Number((n * step).toPrecision(9)))]);
  }
  return found;
}

// A canvas, with the part of a layer that is in `view`. Places in it are shares of its frame.
class Pane {
  constructor(canvas, layer, axes, view) {
    Object.assign(this, { canvas, layer, axes, aside: layer.classList.contains("aside") });
    this.start = [this.aside ? 0 : view.start[0], view.start[1]];
    this.size = [this.aside ? 1 : view.size[0], view.size[1]];
    this.top = axes[0].cdps || axes[0].gatherCdps || this.aside ? CDP_MARGIN : MARGIN.top;
    this.width = canvas.clientWidth - MARGIN.left - MARGIN.right;
    this.height = canvas.clientHeight - this.top - MARGIN.bottom;
  }

  valueAt(k, share) {
    const { first, last } = this.axes[k];
    return first + (this.start[k] + share * this.size[k]) * (last - first);
  }

  shareOf(k, value) {
    return (value - this.valueAt(k, 0)) / (this.valueAt(k, 1) - this.valueAt(k, 0));
  }

  cdpAt(x) {
    const [zero, step] = this.axes[0].cdps;
    return (x - zero) / step;
  }

  pointed(event) {
    const box = this.canvas.getBoundingClientRect();
    return [(event.clientX - box.left - MARGIN.left) / this.width, (event.clientY - box.top - this.top) / this.height];
  }

  begin() {
    const ratio = window.devicePixelRatio, { canvas } = this;
    this.pen = canvas.getContext("2d", { willReadFrequently: true });
    canvas.width = ratio * canvas.clientWidth;
    canvas.height = ratio * canvas.clientHeight;
    this.pen.setTransform(ratio, 0, 0, ratio, ratio * MARGIN.left, ratio * this.top);
    Object.assign(this.pen, { font: "13px system-ui", textBaseline: "middle", imageSmoothingQuality: "high" });
    this.pen.fillStyle = "#bbb";
    this.pen.fillRect(0, 0, this.width, this.height);
  }

  drawLayer(layer, from = 0, to = 1) {
    if (to <= from) return;
    const { source } = prepared(layer), { start, size, width, height } = this;
    const across = source.naturalWidth ?? source.width, down = source.naturalHeight ?? source.height;
    this.pen.drawImage(
      source,
      (start[0] + from * size[0]) * across, start[1] * down, (to - from) * size[0] * across, size[1] * down,
      from * width, 0, (to - from) * width, height,
    );
  }

  amplify(gain) {
    const box = [MARGIN.left, this.top, this.width, this.height];
    amplify(this.pen, box.map((length) => window.devicePixelRatio * length), gain);
  }

  // It gives the hue, and the section keeps its brightness.
  drawOverlay(layer) {
    this.pen.globalCompositeOperation = "color";
    this.drawLayer(layer);
    this.pen.globalCompositeOperation = "source-over";
  }

  // Through places that are shares of the frame.
  drawLine(places) {
    const { pen, width, height } = this;
    pen.save();
    pen.rect(0, 0, width, height);
    pen.clip();
    pen.beginPath();
    for (const [across, down] of places) pen.lineTo(across * width, down * height);
    Object.assign(pen, { strokeStyle: MARKER, lineWidth: 2 }).stroke();
    pen.restore();
    pen.beginPath();
  }

  tag(text, atRight) {
    const { pen } = this, length = pen.measureText(text).width + 10, left = atRight ? this.width - length : 0;
    pen.fillStyle = "#fffc";
    pen.fillRect(left, 0, length, 20);
    pen.fillStyle = INK;
    pen.fillText(text, left + 5, 10);
  }

  drawAxes() {
    const { pen, width, height, axes } = this, ends = (k) => [this.valueAt(k, 0), this.valueAt(k, 1)];
    function drawAcross(marks, tickY, textY) {
      for (const [share, text] of marks) {
        pen.fillRect(share * width, tickY, 1, 4);
        pen.fillText(text, Math.min(share * width, width + MARGIN.right - pen.measureText(text).width / 2), textY);
      }
    }
    pen.fillStyle = pen.strokeStyle = INK;
    pen.strokeRect(0, 0, width, height);
    pen.textAlign = "center";
    const { cdps, gatherCdps } = axes[0], marks = ticks(...ends(0), width / (this.aside ? 24 : 90), gatherCdps ? 1 : 0);
    drawAcross(marks, height, height + 14);
    if (cdps) drawAcross(ticks(...ends(0).map((x) => this.cdpAt(x)), width / 90, 1), -4, -12);
    if (gatherCdps) drawAcross(marks.map(([share, gather]) => [share, gatherCdps[gather - 1]]), -4, -12);
    pen.fillText(axes[0].label, width / 2, height + 31);
    pen.textAlign = "right";
    if (cdps || gatherCdps) pen.fillText("CDP", -22, -12);
    for (const [share, text] of ticks(...ends(1), height / 60)) {
      pen.fillRect(-4, share * height, 4, 1);
      pen.fillText(text, -6, share * height);
    }
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "center";
    pen.fillText(axes[1].label, -height / 2, 8 - MARGIN.left);
  }

  // The ranges in view, between the middles of the outer samples.
  shown() {
    const ends = this.axes.map(({ half }, k) => [this.valueAt(k, 0) + half, this.valueAt(k, 1) - half]);
    const words = this.axes.map(({ label, digits }, k) => `${label}: ${ends[k].map((end) => fixed(end, digits)).join(" to ")}`);
    if (this.axes[0].cdps) words.push(`CDP: ${ends[0].map((x) => Math.round(this.cdpAt(x))).join(" to ")}`);
    return words.join("; ");
  }

  // The axes' values at a place, and that of a layer in colour.
  readOut(shares, inColour) {
    const words = this.axes.map(({ label, digits }, k) => `${label}: ${fixed(this.valueAt(k, shares[k]), digits && digits + 1)}`);
    if (this.axes[0].cdps) words.push(`CDP: ${Math.round(this.cdpAt(this.valueAt(0, shares[0])))}`);
    const { scale, greys } = prepared(inColour);
    if (scale) {
      const [column, row] = [greys.width, greys.height].map(
        (count, k) => Math.min(Math.floor((this.start[k] + shares[k] * this.size[k]) * count), count - 1));
      const grey = greys.data[4 * (row * greys.width + column)], span = scale.high - scale.low;
      if (grey) words.push(`${scale.label}: ${fixed(scale.low + (span * (grey - 1)) / 254, span > 50 ? 0 : span > 5 ? 1 : 2)}`);
    }
    return words.join("; ");
  }
}
const fixed = (value, digits) => value.toFixed(digits).replace(/^-([0.]+)$/, "$1");

function setUpViewer(viewer, number) {
  const link = viewer.dataset.link || number, view = viewOf(link), { start, size } = view;
  const all = (selector) => [...viewer.querySelectorAll(selector)];
  const part = (name) => viewer.querySelector("." + name);
  const canvases = all("canvas"), layers = all("img:not(.overlay)"), buttons = all(".layer");
  const wiper = part("wipe"), overlaid = part("overlaid"), slider = part("gain"), kept = recall(`viewer ${number}`);
  let chosen = Math.min(kept?.chosen ?? (wiper ? 1 : 0), layers.length - 1), grip = null;
  if (kept && wiper) wiper.value = kept.wipe;
  if (kept && overlaid) overlaid.checked = kept.overlaid;

  function paneOf(canvas) {
    const layer = layers[canvases.length > 1 ? canvases.indexOf(canvas) : chosen];
    return new Pane(canvas, layer, JSON.parse(layer.dataset.axes ?? viewer.dataset.axes), view);
  }

  function drawPane(pane, wipe) {
    if (pane.width < 1 || pane.height < 1) return;  // it is hidden
    pane.begin();
    pane.drawLayer(layers[0], 0, wipe);
    pane.drawLayer(pane.layer, wipe, 1);
    pane.amplify(view.gain);
    const { marked, curve } = viewer.dataset;
    if (overlaid?.checked && !pane.aside) pane.drawOverlay(part("overlay"));
    if (marked && !pane.aside) pane.drawLine([0, 1].map((down) => [pane.shareOf(0, Number(marked)), down]));
    if (curve) pane.drawLine(JSON.parse(curve).map((point) => point.map((value, k) => pane.shareOf(k, value))));
    if (wipe > 0) pane.drawLine([[wipe, 0], [wipe, 1]]);
    if (wipe > 0) pane.tag(layers[0].alt, false);
    if (wipe < 1 && buttons.length) pane.tag(pane.layer.alt, true);
    pane.drawAxes();
  }

  function draw() {
    const panes = canvases.map(paneOf), wipe = chosen && wiper ? Number(wiper.value) : 0;
    if (all("img").every((layer) => layer.complete)) panes.forEach((pane) => drawPane(pane, wipe));
    buttons.forEach((button, k) => button.setAttribute("aria-pressed", k === chosen));
    if (wiper) {
      part("wiping").classList.toggle("idle", !chosen);
      part("other").textContent = layers[chosen].alt;
    }
    if (overlaid) part("colour-bar").classList.toggle("idle", !overlaid.checked);
    if (slider) {
      const decibels = `${view.gain > 0 ? "+" : ""}${(20 * Math.log10(2 ** view.gain)).toFixed(1)} dB`;
      slider.value = view.gain;
      slider.setAttribute("aria-valuetext", (part("decibels").textContent = decibels));
    }
    part("shown").textContent = panes[0].shown();
  }

  function redraw() {
    for (const k of [0, 1]) start[k] = clamp(start[k], 0, 1 - size[k]);
    for (const drawer of view.drawers) drawer();
    remember(`view ${link}`, { start, size, gain: view.gain });
    remember(`viewer ${number}`, { chosen, wipe: wiper?.value, overlaid: overlaid?.checked });
  }

  function readOut(pane, shares, where) {
    const inside = shares.every((share) => share >= 0 && share <= 1);
    const inColour = (!pane.aside && part("overlay")) || pane.layer;
    part("pointed").textContent = inside && inColour.complete ? `${where}, ${pane.readOut(shares, inColour)}` : "";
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
    if (slider) view.gain = clamp(gain, Number(slider.min), Number(slider.max));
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
    const pointed = (event) => paneOf(canvas).pointed(event), directions = paneOf(canvas).aside ? [1] : [0, 1];
    canvas.addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.metaKey || event.ctrlKey !== event.altKey) return;  // AltGr is both
      event.preventDefault();
      keys[event.key]();
      readOut(paneOf(canvas), [0.5, 0.5], "In the middle");
    });
    canvas.addEventListener("wheel", (event) => {
      if (!canvases.includes(document.activeElement)) return;
      event.preventDefault();
      zoom((event.deltaY || event.deltaX) < 0 ? 1.25 : 0.8, pointed(event), event.shiftKey ? [0] : directions);
    }, { passive: false });
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      grip = { held: pointed(event).map((share, k) => start[k] + share * size[k]), x: event.clientX, y: event.clientY };
    });
    canvas.addEventListener("pointermove", (event) => {
      if (grip) {
        for (const k of directions) start[k] = grip.held[k] - pointed(event)[k] * size[k];
        redraw();
      }
      readOut(paneOf(canvas), pointed(event), "Under the cursor");
    });
    canvas.addEventListener("pointerup", (event) => {
      const pane = paneOf(canvas), clicked = grip && Math.hypot(event.clientX - grip.x, event.clientY - grip.y) <= SLIP;
      if (clicked && !pane.aside) viewer.dispatchEvent(new CustomEvent("picked", { detail: pane.valueAt(0, pointed(event)[0]) }));
    });
    canvas.addEventListener("pointerleave", () => (part("pointed").textContent = ""));
    canvas.addEventListener("lostpointercapture", () => (grip = null));
  }
  buttons.forEach((button, k) => button.addEventListener("click", () => { chosen = k; redraw(); }));
  part("in").addEventListener("click", () => zoom(2));
  part("out").addEventListener("click", () => zoom(0.5));
  part("stretch").addEventListener("click", () => zoom(2, [0.5, 0.5], [0]));
  part("whole").addEventListener("click", () => zoom(CLOSEST));
  slider?.addEventListener("input", () => setGain(Number(slider.value)));
  for (const control of [wiper, overlaid]) control?.addEventListener("input", redraw);
  for (const layer of all("img")) layer.addEventListener("load", () => { preparedLayers.delete(layer); draw(); });
  view.drawers.push(draw);
  viewer.classList.add("live");
  for (const name of ["load", "resize"]) window.addEventListener(name, draw);
  viewer.addEventListener("shown", draw);
}

document.querySelectorAll(".viewer").forEach(setUpViewer);
