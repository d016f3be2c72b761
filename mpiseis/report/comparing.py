"""The report of a sweep: its runs side by side, and the job lines of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import interp1d

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather_columns
from mpiseis.report.browser import GATHER_GAIN, ShotBrowser, StoredShot
from mpiseis.report.page import Part, as_toml, render
from mpiseis.report.stacks import STACK_GAIN, time_zero
from mpiseis.report.verdict import FIGURES, Outcome
from mpiseis.report.viewer import LAYER_BYTES, MOST_GAIN, Axis, Viewer
from mpiseis.survey import Sea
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
    """What is compared of one run. Its source's signature peaks at `peak_s`."""

    outcome: Outcome
    sea: Sea
    peak_s: float
    shots: Sequence[StoredShot]
    stacks: Stacks
    image: Panel | None

    def whole(self, comm: Comm) -> "Shown":
        """With all ranks' stretches of the stacks and the image."""
        if image := self.image:
            image = image._replace(values=allgather_columns(image.values, comm))
        return replace(self, stacks=self.stacks.whole(comm), image=image)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `runs`, each with its `choices` of the varied keys. None stands for a key's default."""

    choices: Sequence[Mapping[str, Any]]
    runs: Sequence[Shown]
    seconds: Sequence[float]

    @property
    def names(self) -> list[str]:
        return [f"{number}: {worded(each)}" for number, each in enumerate(self.choices, 1)]

    def html(self, warnings: Sequence[str]) -> str:
        """The page's opening."""
        return render(
            "comparison", comparison=self, metrics=FIGURES, warnings=warnings, job_lines=job_lines
        )

    def sections(self) -> list[Part]:
        first = self.runs[0]
        caption = (
            "Click on the strip, or reach it with Tab and use the arrows, to choose a shot. It has "
            "the first run's seabed and grades. All panels share one scale, zoom and gain. Time "
            "zero is the record's."
        )
        shots = {shot: self._shot_viewers(shot) for shot in first.shots}
        browser = ShotBrowser("Shot gathers", caption, first.sea, first.outcome.verdict, shots)
        after, removed, images = {}, {}, {}
        for name, run in zip(self.names, self.runs, strict=True):
            axes = Axis("x, m", run.stacks.x), Axis("time, s", run.stacks.time.times, 2)
            after[name] = Panel(run.stacks.primaries.T, *axes)
            removed[name] = Panel(run.stacks.multiples.T, *axes)
            if run.image:
                images[name] = run.image
        remark = time_zero(first.peak_s)
        parts = [browser, *_viewers(after, removed, STACK_GAIN, SECTION_BYTES, "Stacks", remark)]
        if images:
            parts += _viewers(images, {}, MOST_GAIN, SECTION_BYTES, "Images")
        return parts

    def _shot_viewers(self, shot: StoredShot) -> list[Part]:
        """Where the runs stored other shots, each shows its nearest, and says which that is."""
        after, removed = {}, {}
        for name, run in zip(self.names, self.runs, strict=True):
            nearest = min(run.shots, key=lambda each: abs(each.x - shot.x))
            label = name if nearest.name == shot.name else f"{name} ({nearest.name})"
            after[label] = Panel(nearest.after, *nearest.axes)
            removed[label] = Panel(nearest.removed, *nearest.axes)
        return _viewers(after, removed, GATHER_GAIN, SHOT_BYTES / len(self.runs[0].shots))


def _viewers(
    after: Mapping[str, Panel],
    removed: Mapping[str, Panel],
    most_gain: float,
    budget: float,
    title: str = "",
    remark: str = "",
) -> list[Part]:
    """Rows of the runs' results, of what each `removed`, and of how each differs from the first.

    All their pictures take `budget` bytes at most. Shots have no `title`.
    """
    first, *others = after
    reference = after[first]
    results = {name: panel.on(reference) for name, panel in after.items()}
    multiples = {name: panel.on(reference) for name, panel in removed.items()}
    before = results[first] + multiples.get(first, 0)
    if title and any(_differ(results[name] + multiples[name], before) for name in multiples):
        differences = {name: multiples[first] - multiples[name] for name in others}
        compared = (
            "The runs were stacked with different velocities, time zeros or traces, which "
            "would outweigh all else. So this is what the first run removed less what each did"
        )
    else:
        differences = {name: results[name] - results[first] for name in others}
        compared = "Each result less that of the first run"
    size = np.linalg.norm(results[first]) or 1
    rows = {
        f"Each run's result. {remark}": {"before": before, **results} if removed else results,
        "What each run removed.": multiples,
        f"{compared}, with its size as a share of the first result's.": {
            f"{name} ({np.linalg.norm(values) / size:.1%})": values
            for name, values in differences.items()
        },
    }
    layer_bytes = min(budget / sum(map(len, rows.values())), LAYER_BYTES)
    return [
        Viewer(
            "" if row else title, caption, layers.copy, reference.across, reference.down,
            most_gain=most_gain, side_by_side=True, link=title or "shot", scale_of=before,
            most_bytes=layer_bytes,
        )
        for row, (caption, layers) in enumerate(rows.items())
        if layers
    ]  # fmt: skip


def worded(choice: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key} = {'default' if value is None else as_toml(value)}" for key, value in choice.items()
    )


def job_lines(choice: Mapping[str, Any]) -> str:
    lines = []
    for name, keys in groupby(sorted(choice), lambda key: key.split(".")[0]):
        lines.append(f"[{name}]")
        for key in keys:
            short, value = key.split(".")[1], choice[key]
            lines.append(f"# leave {short} out" if value is None else f"{short} = {as_toml(value)}")
    return "\n".join(lines)


def _differ(ours: Array, theirs: Array) -> bool:
    return bool(np.linalg.norm(ours - theirs) > ROUNDING * np.linalg.norm(theirs))
