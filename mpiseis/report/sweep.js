// A sweep's page: the two runs on either side of each wipe, and the buttons that copy job lines.
"use strict";
{
  // What the left and the right side show, such as "result 2". All pictures on the page follow it.
  let sides = recall("sides");
  const updates = [];

  function choose(chosen) {
    remember("sides", (sides = chosen));
    for (const update of updates) update();
  }

  // A viewer wipes between its first two images, so the chosen pictures are put into those.
  function setUpRuns(viewer) {
    const wipe = viewer.querySelector(".wipe");
    const images = [...viewer.querySelectorAll("img")], lists = [...viewer.querySelectorAll("select")];
    const sources = new Map(images.map((image) => [image.alt, image.src]));
    const offered = [...lists[0].options].map((option) => option.value);
    const reference = `result ${viewer.querySelector(".sides").dataset.reference}`;
    sides ??= [reference, offered.find((value) => value !== reference)];
    const flip = () => choose([sides[1], sides[0]]);

    function describe() {
      const [left, right] = lists.map((list) => list.selectedOptions[0].dataset.caption);
      const whole = { 0: right, 1: left }[wipe.value];
      viewer.querySelector(".legend").textContent = whole
        ? `The picture shows ${whole}.`
        : `The left side shows ${left}. The right side shows ${right}.`;
    }

    function update() {
      lists.forEach((list, k) => {
        // An image has no input and nothing removed, so it shows that run's result.
        const wanted = [sides[k], sides[k].replace(/^\w+/, "result"), reference];
        list.value = wanted.find((value) => offered.includes(value));
        images[k].alt = list.selectedOptions[0].dataset.name;
        images[k].src = sources.get(images[k].alt);
      });
      describe();
    }

    for (const list of lists) list.addEventListener("change", () => choose(lists.map((each) => each.value)));
    wipe.addEventListener("input", describe);
    viewer.querySelector(".flip").addEventListener("click", flip);
    viewer.addEventListener("keydown", (event) => {
      const plain = !event.ctrlKey && !event.metaKey && !event.altKey;
      if (event.key.toLowerCase() === "f" && plain && !lists.includes(event.target)) flip();
    });
    updates.push(update);
    update();
  }

  function setUpCopying(block) {
    const [lines, button, status] = ["pre", "button", "output"].map((name) => block.querySelector(name));
    button.hidden = false;
    button.addEventListener("click", async () => {
      try {
        await navigator.clipboard.writeText(lines.textContent);
        status.textContent = "The lines were copied.";
      } catch {  // a page that is served without HTTPS has no clipboard
        getSelection().selectAllChildren(lines);
        status.textContent = "The lines are selected. Press Ctrl+C to copy them.";
      }
    });
    button.addEventListener("blur", () => (status.textContent = ""));
  }

  document.querySelectorAll(".viewer:has(.sides)").forEach(setUpRuns);
  document.querySelectorAll(".job-lines").forEach(setUpCopying);
}
