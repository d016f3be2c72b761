"""The pictures of a sweep's report, in which `sweep.js` lets a reader flip or wipe between runs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import interp1d

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather_columns
from mpiseis.report.axes import Axis
from mpiseis.report.browser import GATHER_GAIN, ShotBrowser, StoredShot
from mpiseis.report.page import Part, render
from mpiseis.report.pictures import MOST_GAIN, usual_amplitude
from mpiseis.report.stacks import STACK_GAIN, time_zero
from mpiseis.report.verdict import Outcome
from mpiseis.report.viewer import LAYER_BYTES, Viewer
from mpiseis.survey import CdpNumbers, Sea
from mpiseis.velocity.stack import Stacks

ROUNDING = 1e-3  # of a stack: what runs on the same traces and velocities may differ by
SHOTS = 3  # that are compared
SHOT_BYTES, SECTION_BYTES = 6e6, 5e6  # for all layers of the shots; of the stacks, or the images


class Panel(NamedTuple):
    """`values` are (down, across)."""

    values: Array
    across: Axis
    down: Axis

    def on(self, other: "Panel") -> Array:
        """On the axes of another, which differ only if the runs' data or grids do."""
        values = self.values
        for axis, ours, theirs in (0, self.down, other.down), (1, self.across, other.across):
            if not np.array_equal(ours.values, theirs.values):
                moved = interp1d(ours.values, values, axis=axis, bounds_error=False, fill_value=0)
                values = np.nan_to_num(moved(theirs.values))
        return values


@dataclass(frozen=True, eq=False)
class Shown:
    """What is compared of one run. Its source's signature peaks at `peak_s`.

    `found` are the values that it took for keys that can be left to the data.
    """

    outcome: Outcome
    sea: Sea
    peak_s: float
    shots: Sequence[StoredShot]
    stacks: Stacks
    image: Panel | None
    found: Mapping[str, Any] = field(default_factory=dict)

    @property
    def cdps(self) -> CdpNumbers | None:
        return self.shots[0].cdps

    def whole(self, comm: Comm) -> "Shown":
        """With all ranks' stretches of the stacks and the image."""
        if image := self.image:
            image = image._replace(values=allgather_columns(image.values, comm))
        return replace(self, stacks=self.stacks.whole(comm), image=image)


class Layer(NamedTuple):
    """One picture of a `RunViewer`: its `kind`, the `run` that it is of, and what it is called.

    The `name` is short enough to stand on the picture.
    """

    kind: str
    run: int
    name: str
    caption: str
    values: Array


@dataclass(frozen=True, eq=False)
class RunViewer:
    """The runs' `results` and what they `removed`, on the `reference` run's axes and scale.

    All are by the runs' numbers, as are the `names`. The pictures take `most_bytes` together.
    """

    title: str
    caption: str
    results: Mapping[int, Panel]
    removed: Mapping[int, Panel]
    names: Mapping[int, str]
    reference: int
    most_gain: float
    most_bytes: float

    def difference(self, one: int, other: int) -> float:
        """The RMS difference of two runs' results as they are displayed, over the reference's RMS.

        Without the display's gain, the water bottom would outweigh all that lies below it.
        """
        return self._size(self._result(one) - self._result(other))

    def label(self, run: int) -> str:
        """Its name without the keys, which would leave no room in a list for the values."""
        return re.sub(r"\w+\.\w+ = ", "", self.names[run]).replace("run", "Run", 1)

    def html(self) -> str:
        axes, layers = self.results[self.reference], self._layers()
        pictures = {layer.name: layer.values for layer in layers}
        viewer = Viewer(
            self.title, self.caption, pictures.copy, axes.across, axes.down,
            most_gain=self.most_gain,
            link=self.title or "shot", scale_of=self._input(self.reference),
            most_bytes=min(self.most_bytes / len(layers), LAYER_BYTES),
        )  # fmt: skip
        return render(
            "run_viewer", runs=self, layers=layers, viewer=viewer, pictures=viewer.pictures()
        )

    def _result(self, run: int) -> Array:
        return self.results[run].on(self.results[self.reference])

    def _removed(self, run: int) -> Array:
        return self.removed[run].on(self.results[self.reference])

    def _input(self, run: int) -> Array:
        return self._result(run) + self._removed(run) if self.removed else self._result(run)

    @cached_property
    def _gain(self) -> Array:
        """With which the reference run's result has a norm of 1."""
        gain = 1 / usual_amplitude(self._input(self.reference), self.most_gain)[:, None]
        return gain / (np.linalg.norm(gain * self._result(self.reference)) or 1)

    def _size(self, values: Array) -> float:
        return float(np.linalg.norm(self._gain * values))

    def _layers(self) -> list[Layer]:
        subject, layers = "primaries" if self.removed else "image", []
        for run in self.results:
            caption = f"the {subject} of {self.names[run]}"
            layers.append(Layer("result", run, f"Run {run}", caption, self._result(run)))
        for run in self.removed:
            caption = f"what {self.names[run]} removed"
            layers.append(Layer("removed", run, f"Removed by {run}", caption, self._removed(run)))
        layers += self._differences(subject)
        if self.removed:
            before = self._input(self.reference)
            layers.append(Layer("input", self.reference, "Input", "the input", before))
        return layers

    def _differences(self, subject: str) -> list[Layer]:
        """Stacks with other velocities differ in all events, which would hide what was removed."""
        first, layers = self.reference, []
        for run in sorted(self.results.keys() - {first}):
            values = self._result(run) - self._result(first)
            caption = (
                f"the {subject} of {self.names[run]} minus {'those' if self.removed else 'that'} "
                f"of run {first}, a difference of {self.difference(run, first):.1%}"
            )
            if self.removed and self._size(self._input(run) - self._input(first)) > ROUNDING:
                values = self._removed(first) - self._removed(run)
                caption = (
                    f"what run {first} removed minus what {self.names[run]} removed, since their "
                    "traces or velocities differ too"
                )
            layers.append(Layer("difference", run, f"{run} minus {first}", caption, values))
        return layers


@dataclass(frozen=True, eq=False)
class Pictures:
    """Of the `runs` that finished, by their numbers. Each has a name among the `names`."""

    runs: Mapping[int, Shown]
    names: Mapping[int, str]
    reference: int

    def parts(self) -> list[Part]:
        """The image leads, if there is one."""
        first = self.runs[self.reference]
        caption = (
            "Click on the strip, or reach it with Tab and use the arrow keys, to choose a shot. It "
            f"shows the water bottom and the grades of run {self.reference}. Time zero is the "
            "record's."
        )
        shots = {shot: [viewer] for shot, viewer in self._shots.items()}
        browser = ShotBrowser(
            "Shot gathers", caption, first.sea, first.outcome.verdict, shots, cdps=first.cdps
        )
        return [*filter(None, [self._images]), self._stacks, browser]

    def differences(self, one: int, other: int) -> dict[str, float]:
        """Between two runs' "images", "stacks" and "shot gathers", of which the largest counts."""
        found = {}
        if self._images and {one, other} <= self._images.results.keys():
            found["images"] = self._images.difference(one, other)
        found["stacks"] = self._stacks.difference(one, other)
        found["shot gathers"] = max(each.difference(one, other) for each in self._shots.values())
        return found

    @cached_property
    def _images(self) -> RunViewer | None:
        images = {number: run.image for number, run in self.runs.items() if run.image}
        if not images:
            return None
        reference = self.reference if self.reference in images else min(images)
        caption = "These are the reflectivities, with one gain that evens them out with depth."
        return RunViewer(
            "Images", caption, images, {}, self.names, reference, MOST_GAIN, SECTION_BYTES
        )

    @cached_property
    def _stacks(self) -> RunViewer:
        results, removed = {}, {}
        for number, run in self.runs.items():
            axes = Axis.along(run.stacks.x, run.cdps), Axis.of_time(run.stacks.time)
            results[number] = Panel(run.stacks.primaries.T, *axes)
            removed[number] = Panel(run.stacks.multiples.T, *axes)
        caption = (
            "All stacks share one gain. Look at what each run removed: an event there that follows "
            f"the geology is a lost primary. {time_zero(self.runs[self.reference].peak_s)}"
        )
        return RunViewer(
            "Stacks", caption, results, removed, self.names, self.reference, STACK_GAIN,
            SECTION_BYTES,
        )  # fmt: skip

    @cached_property
    def _shots(self) -> dict[StoredShot, RunViewer]:
        return {shot: self._shot(shot) for shot in self.runs[self.reference].shots}

    def _shot(self, shot: StoredShot) -> RunViewer:
        """Where the runs stored other shots, each shows its nearest, and says which that is."""
        results, removed, names = {}, {}, dict(self.names)
        for number, run in self.runs.items():
            nearest = min(run.shots, key=lambda each: abs(each.x - shot.x))
            results[number] = Panel(nearest.after, *nearest.axes)
            removed[number] = Panel(nearest.removed, *nearest.axes)
            if nearest.name != shot.name:
                names[number] += f" [{nearest.name}]"
        most_bytes = SHOT_BYTES / len(self.runs[self.reference].shots)
        return RunViewer("", "", results, removed, names, self.reference, GATHER_GAIN, most_bytes)
