"""The sections of reports on traces: `run`, `epsi`, `model` and `prepare`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise

import numpy as np

from mpiseis.parallel import Comm
from mpiseis.preprocess.sample import shown
from mpiseis.report import figures
from mpiseis.report.page import Section
from mpiseis.survey import Array, Line, Medium, TimeAxis, Wavelet
from mpiseis.survey.shots import Shot, Shots

OTHER_UNIT = 30  # a ratio of mean amplitudes at which the weaker picture would be blank


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The middle shot, and the section at its nearest offset: traces, and their x."""

    time: TimeAxis
    receiver_x: Array
    gather: Array
    offset: float
    source_x: Array
    section: Array

    @classmethod
    def of(cls, line: Line, comm: Comm, offset: float | None = None) -> "Excerpt":
        geometry, own = line.geometry, []
        for shot, gather in line.gathers():
            live = np.flatnonzero(line.recorded[shot])
            slots = slice(live[0], live[-1] + 1) if len(live) else slice(0)
            x = geometry.receiver_x[line.spread.of_shot(shot)][slots]
            own.append(Shot(geometry.source_x[shot], 0, x, np.zeros(len(x)), gather[slots]))
        return cls.of_shots(Shots(line.time, own, line.store), comm, offset)

    @classmethod
    def of_shots(cls, shots: Shots, comm: Comm, offset: float | None = None) -> "Excerpt":
        middle = shown(shots, comm)
        if offset is None:
            offset = float(min(middle.offsets[middle.traces.any(axis=1)], key=abs, default=0))

        def nearest(shot: Shot) -> Array:
            apart = np.abs(shot.offsets - offset)
            if not len(apart):
                return np.zeros(shots.time.samples, "f4")
            return shot.traces[apart.argmin()].copy()

        own = [(shot.source_x, nearest(shot)) for shot in shots]
        x, section = zip(*chain(*comm.allgather(own)), strict=True)
        return cls(
            shots.time, middle.receiver_x, middle.traces, offset, np.array(x), np.array(section)
        )


def primaries_sections(
    before: Excerpt, after: Excerpt, wavelet: Wavelet, band: tuple[float, float], history: Array
) -> list[Section]:
    def compared(x: Array, data: Array, primaries: Array) -> list[figures.Panel]:
        shown = {
            "before": data,
            "after": primaries,
            "difference": (data - primaries) * data.any(axis=1)[:, None],
        }
        return [(title, x, before.time, traces) for title, traces in shown.items()]

    sections = [
        Section(
            "A shot gather",
            "The data, the primaries, and the multiples that were taken out, on one scale.",
            partial(figures.gathers, compared(before.receiver_x, before.gather, after.gather)),
        ),
        Section(
            "A common-offset section",
            f"At an offset of {before.offset:g} m. Time zero is the record's.",
            partial(
                figures.gathers,
                compared(before.source_x, before.section, after.section),
                "source x, m",
            ),
        ),
        Section(
            "Wavelet",
            "In the data's units, with no normalising.",
            partial(figures.wavelets, {"wavelet": wavelet}, band[1]),
        ),
        Section(
            "Convergence of the primaries",
            "Each dot ends a subproblem.",
            partial(figures.convergence, history),
        ),
    ]
    return sections if len(history) else sections[:-1]


def synthetic_sections(
    line: Excerpt, true: Medium, wavelet: Wavelet, highest_hz: float
) -> list[Section]:
    panels = [
        ("middle shot", line.receiver_x, line.time, line.gather),
        (f"offset {line.offset:g} m", line.source_x, line.time, line.section),
    ]
    return [
        Section(
            "Velocity",
            "The true model.",
            partial(figures.sections, {"": true.velocity}, true.grid, "m/s", signed=False),
        ),
        Section(
            "Data",
            "One shot, and one offset of all shots.",
            partial(figures.gathers, panels, "x, m"),
        ),
        Section(
            "Wavelet", "The true one.", partial(figures.wavelets, {"wavelet": wavelet}, highest_hz)
        ),
    ]


def stage_sections(stages: Sequence[figures.Panel]) -> list[Section]:
    """One shot before and after each step, on the later picture's scale unless the unit changes."""

    def section(before: figures.Panel, after: figures.Panel) -> Section:
        smaller, larger = sorted(np.abs(panel[3]).mean() for panel in (before, after))
        alike = larger <= OTHER_UNIT * smaller
        caption = "Before and after, " + ("on one scale." if alike else "each on its own scale.")
        draw = partial(figures.gathers, [before, after], scale_of=1 if alike else None)
        return Section(after[0], caption, draw)

    return [section(*pair) for pair in pairwise(stages)]
