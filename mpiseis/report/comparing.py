"""The report of a sweep: its runs side by side, and the job lines of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import interp1d

from mpiseis.report.browser import GATHER_GAIN, Browser, Place, StoredShot
from mpiseis.report.markup import Cell, as_toml, paragraphs, table
from mpiseis.report.page import Part
from mpiseis.report.stacks import STACK_GAIN, time_zero
from mpiseis.report.verdict import FIGURES, Outcome
from mpiseis.report.viewer import LAYER_BYTES, MOST_GAIN, Axis, Viewer
from mpiseis.survey import Array
from mpiseis.survey.sea import Sea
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


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `runs`, each with its `choices` of the varied keys. None stands for a key's default."""

    choices: Sequence[Mapping[str, Any]]
    runs: Sequence[Shown]
    seconds: Sequence[float]

    @property
    def names(self) -> list[str]:
        return [f"{number}: {worded(each)}" for number, each in enumerate(self.choices, 1)]

    def html(self, warnings: str) -> str:
        """The page's opening."""
        verdicts, numbers = [run.outcome.verdict for run in self.runs], range(1, len(self.runs) + 1)
        rows: list[Sequence[Any]] = [
            ("run", *(Cell(f"{n}: its report", link=f"{n}/report.html") for n in numbers), "usual"),
            *((key, *(_value(each[key]) for each in self.choices)) for key in self.choices[0]),
            ("verdict", *(Cell(verdict.grade, verdict.grade) for verdict in verdicts)),
            ("multiples by", *(verdict.method for verdict in verdicts)),
            *(
                (f.meaning, *(f.shown(run.outcome.figures.get(name)) for run in self.runs), f.usual)
                for name, f in FIGURES.items()
            ),
            ("seconds, less for shared steps", *(f"{seconds:.0f}" for seconds in self.seconds)),
        ]
        each = (
            f"<h3>{escape(name)}</h3>"
            + paragraphs([*run.outcome.verdict.reasons, *run.outcome.warnings()], "warning")
            + f"<pre>{escape(job_lines(choice))}</pre>"
            for name, choice, run in zip(self.names, self.choices, self.runs, strict=True)
        )
        return (
            f'<section class="compared"><h2>Verdicts</h2>{table(rows)}'
            + paragraphs(
                ["Taking primaries makes the data quieter too, so look at what was removed."]
            )
            + f"{warnings}<h2>Each choice, as lines of the job</h2>{''.join(each)}</section>"
        )

    def sections(self) -> list[Part]:
        first, stacks = self.runs[0], [run.stacks for run in self.runs]
        browser = Browser(
            "Shot gathers",
            "Click on the strip, or reach it with Tab and use the arrows, to choose a shot. It has "
            "the first run's seabed and stretches. All panels share one scale, zoom and gain. Time "
            "zero is the record's.",
            first.sea, first.outcome.verdict, [self._place(shot) for shot in first.shots],
        )  # fmt: skip
        axes = [(Axis("x, m", each.x), Axis("time, s", each.time.times, 2)) for each in stacks]
        after = [Panel(each.primaries.T, *pair) for each, pair in zip(stacks, axes, strict=True)]
        removed = [Panel(each.multiples.T, *pair) for each, pair in zip(stacks, axes, strict=True)]
        title = "Stacks", time_zero(first.peak_s)
        parts = self._viewers(title, self.names, after, removed, STACK_GAIN, SECTION_BYTES)
        imaged = {n: run.image for n, run in zip(self.names, self.runs, strict=True) if run.image}
        if imaged:
            panels, title = list(imaged.values()), ("Images", "")
            parts += self._viewers(title, list(imaged), panels, [], MOST_GAIN, SECTION_BYTES)
        return [browser, *parts]

    def _place(self, shot: StoredShot) -> Place:
        """Where the runs took other shots, each shows its nearest, and says which that is."""
        own = [min(run.shots, key=lambda each: abs(each.x - shot.x)) for run in self.runs]
        names = [
            name if each.name == shot.name else f"{name} ({each.name})"
            for name, each in zip(self.names, own, strict=True)
        ]
        after = [Panel(each.after, *each.axes) for each in own]
        removed = [Panel(each.removed, *each.axes) for each in own]
        budget = SHOT_BYTES / len(self.runs[0].shots)
        return Place(shot, self._viewers(("", ""), names, after, removed, GATHER_GAIN, budget))

    @staticmethod
    def _viewers(
        heading: tuple[str, str],
        names: Sequence[str],
        after: Sequence[Panel],
        removed: Sequence[Panel],
        most_gain: float,
        budget: float,
    ) -> list[Part]:
        """The results, what each run removed, and how each differs from the first."""
        first, (title, remark) = after[0], heading
        before = first.values + removed[0].values if removed else first.values
        results = {name: panel.on(first) for name, panel in zip(names, after, strict=True)}
        taken = {name: panel.on(first) for name, panel in zip(names, removed, strict=False)}
        differences = {name: results[name] - first.values for name in names[1:]}
        compared = "Each result less that of the first run"
        if title and any(_differ(results[name] + taken[name], before) for name in taken):
            differences = {name: taken[names[0]] - taken[name] for name in names[1:]}
            compared = (
                "The runs were stacked with different velocities, time zeros or traces, which "
                "would outweigh all else. So this is what the first run removed less what each did"
            )
        size = np.linalg.norm(first.values) or 1
        rows = {
            f"Each run's result. {remark}": ({"before": before} if removed else {}) | results,
            "What each run removed.": taken,
            f"{compared}, with its size as a share of the first result's.": {
                f"{name} ({np.linalg.norm(values) / size:.1%})": values
                for name, values in differences.items()
            },
        }
        each = min(budget / sum(map(len, rows.values())), LAYER_BYTES)
        return [
            Viewer(
                title * (k == 0), caption, layers.copy, first.across, first.down,
                most_gain=most_gain, side_by_side=True, link=title or "shot", scale_of=before,
                most_bytes=each,
            )
            for k, (caption, layers) in enumerate(rows.items())
            if layers
        ]  # fmt: skip


def worded(choice: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {_value(value)}" for key, value in choice.items())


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


def _value(value: Any) -> str:
    return "default" if value is None else as_toml(value)
