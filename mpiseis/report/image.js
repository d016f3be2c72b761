// The angle gather beside an image, at the place that a click on the image or the slider chooses.
"use strict";
document.querySelectorAll(".viewer:has(.gathers)").forEach((viewer, number) => {
  const part = (name) => viewer.querySelector("." + name);
  const gathers = JSON.parse(part("gathers").textContent), slider = part("location");

  function choose(k) {
    slider.value = k;
    const { x, place, url } = gathers[slider.value];
    slider.setAttribute("aria-valuetext", place);
    part("gather figcaption").textContent = place;
    viewer.dataset.marked = x;
    if (part("aside").src !== url) part("aside").src = url;
    viewer.dispatchEvent(new Event("shown"));
    remember(`gather ${number}`, slider.value);
  }

  slider.addEventListener("input", () => choose(slider.value));
  viewer.addEventListener("picked", (event) => choose(nearest(gathers.map(({ x }) => x), event.detail)));
  choose(recall(`gather ${number}`) ?? slider.value);
});
