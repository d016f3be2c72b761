// The strip by which a reader chooses a shot. Each .shot is one that the page holds. A run's page also
// has an index of every shot, and loads the others' pictures from scripts beside it: a page that was
// opened as a file may run those, but may not fetch anything.
"use strict";
const KEPT_FILES = 4, shotFiles = new Map();

function loadShots(path) {
  if (!shotFiles.has(path)) {
    const script = Object.assign(document.createElement("script"), { src: path });
    shotFiles.set(path, new Promise((resolve) => (script.onload = script.onerror = () => resolve(script.shots))));
    document.head.append(script);
    shotFiles.get(path).then((shots) => { script.remove(); if (!shots) shotFiles.delete(path); });
    if (shotFiles.size > KEPT_FILES) shotFiles.delete(shotFiles.keys().next().value);
  }
  return shotFiles.get(path);
}

function setUpBrowser(browser, number) {
  const part = (name) => browser.querySelector("." + name), strip = part("strip");
  const held = [...browser.querySelectorAll(".shot")], heldX = held.map((shot) => Number(shot.dataset.x));
  const index = part("index") && JSON.parse(part("index").textContent), x = index ? index.x : heldX;
  const names = index ? index.names : held.map((shot) => shot.querySelector("h3").textContent);
  const [first, last] = JSON.parse(strip.dataset.ends);
  let chosen;

  async function picturesOf(k) {
    const from = index.starts.findLast((start) => start <= k);
    return index.held[k] ?? (await loadShots(`${index.prefix}${from}.js`))?.[k - from];
  }

  async function showGathers(k) {
    const own = await picturesOf(k), stored = Object.keys(index.held), viewer = part("every .viewer");
    if (k !== chosen) return;
    const shown = own ? k : stored[nearest(stored.map((each) => x[each]), x[k])];
    const { axes, urls } = own ?? index.held[shown];
    const segment = index.segments.find(({ ends }) => ends[0] <= x[shown] && x[shown] <= ends[1]);
    viewer.dataset.axes = JSON.stringify(axes);
    viewer.querySelectorAll("img").forEach((layer, n) => (layer.src = urls[n]));
    part("every h3").textContent = names[shown];
    part("status").className = `status ${own ? segment?.grade ?? "" : "warning"}`;
    part("status").textContent = own
      ? segment?.text ?? index.otherwise
      : `Shot ${index.numbers[k]} is not in the page itself, and its file in the folder ${index.prefix.split("/")[0]} `
        + `is not beside it. This is the nearest of the ${stored.length} shots that the page holds.`;
  }

  function choose(k) {
    chosen = clamp(k, 0, x.length - 1);
    const shot = held[nearest(heldX, x[chosen])];
    for (const each of held) each.hidden = each !== shot;
    for (const viewer of shot.querySelectorAll(".viewer")) viewer.dispatchEvent(new Event("shown"));
    part("chosen").style.left = `${(100 * (x[chosen] - first)) / (last - first)}%`;
    strip.setAttribute("aria-valuemax", x.length);
    strip.setAttribute("aria-valuenow", chosen + 1);
    strip.setAttribute("aria-valuetext", names[chosen]);
    remember(`shot ${number}`, chosen);
    if (!index) return;
    part("number").value = index.numbers[chosen];
    showGathers(chosen);
  }

  strip.addEventListener("click", (event) => {
    const box = strip.getBoundingClientRect();
    choose(nearest(x, first + ((last - first) * (event.clientX - box.left)) / box.width));
  });
  strip.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -x.length, End: x.length }[event.key];
    if (!step || event.altKey || event.metaKey) return;  // with those, an arrow is Back or Forward
    event.preventDefault();
    choose(chosen + step);
  });
  if (index) {
    part("previous").addEventListener("click", () => choose(chosen - 1));
    part("next").addEventListener("click", () => choose(chosen + 1));
    part("number").addEventListener("change", ({ target }) => choose(target.value ? nearest(index.numbers, Number(target.value)) : chosen));
    for (const link of document.querySelectorAll("a[data-shot-x]")) {
      link.addEventListener("click", () => choose(nearest(x, Number(link.dataset.shotX))));
    }
  }
  choose(recall(`shot ${number}`) ?? nearest(x, heldX[held.findIndex((shot) => !shot.hidden)]));
}

document.querySelectorAll(".browser").forEach(setUpBrowser);
