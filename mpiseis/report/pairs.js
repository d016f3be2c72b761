// A sail line's page: the list and the links by which a reader chooses the pair that is shown.
"use strict";
{
  const view = document.getElementById("pair-view"), list = view.querySelector("select");
  const pairs = [...view.querySelectorAll(".pair")], seen = recall("pairs seen") ?? [];

  // A pair opens at the shot in its worst segment, as if the reader had clicked on the strip there.
  function goToWorstShot(pair) {
    const strip = pair.querySelector(".strip"), box = strip.getBoundingClientRect();
    const [first, last] = JSON.parse(strip.dataset.ends);
    const clientX = box.left + (box.width * (Number(pair.dataset.worstX) - first)) / (last - first);
    strip.dispatchEvent(new MouseEvent("click", { clientX }));
  }

  function choose(number) {
    const pair = pairs[(list.selectedIndex = number)];
    for (const each of pairs) each.hidden = each !== pair;
    for (const viewer of pair.querySelectorAll(".viewer")) viewer.dispatchEvent(new Event("shown"));
    if (!seen.includes(number)) {
      seen.push(number);
      if (pair.dataset.worstX) goToWorstShot(pair);
    }
    remember("pair", number);
    remember("pairs seen", seen);
  }

  list.addEventListener("change", () => choose(list.selectedIndex));
  for (const link of document.querySelectorAll("a[data-pair]")) {
    link.addEventListener("click", () => choose(Number(link.dataset.pair)));
  }
  list.parentElement.hidden = false;
  choose(recall("pair") ?? list.selectedIndex);
}
