"""The sections of reports on traces: `epsi`, `model` and `prepare`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from mpiseis.imaging.shared.result import middle_shot
from mpiseis.parallel import Comm, total
from mpiseis.report import figures
from mpiseis.report.page import Section
from mpiseis.survey import Array, Geometry, Line, Medium, TimeAxis, Wavelet


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The middle shot, and the section at the nearest offset that most shots recorded."""

    geometry: Geometry
    time: TimeAxis
    gather: Array
    offset: float
    section: Array

    @classmethod
    def of(cls, line: Line, comm: Comm) -> "Excerpt":
        geometry, middle = line.geometry, middle_shot(line.geometry)
        offsets = geometry.offsets[middle, geometry.recorded[middle]]
        offset = float(offsets[np.abs(offsets).argmin()])
        nearest = np.abs(geometry.offsets - offset).argmin(axis=1)
        gather, section = (
            np.zeros((count, line.time.samples), "f4") for count in geometry.shape[::-1]
        )
        section[line.shots] = line.traces[np.arange(len(line.traces)), nearest[line.shots]]
        if line.shots.start <= middle < line.shots.stop:
            gather[:] = line.traces[middle - line.shots.start]
        return cls(geometry, line.time, total(gather, comm), offset, total(section, comm))


def primaries_sections(
    before: Excerpt, after: Excerpt, wavelet: Wavelet, band: tuple[float, float], history: Array
) -> list[Section]:
    geometry = before.geometry

    def compared(x: Array, data: Array, primaries: Array) -> list[figures.Panel]:
        shown = {
            "before": data,
            "after": primaries,
            "difference": (data - primaries) * data.any(axis=1)[:, None],
        }
        return [(title, x, before.time, traces) for title, traces in shown.items()]

    return [
        Section(
            "A shot gather",
            "The data, the primaries, and the multiples that were taken out, on one scale.",
            partial(figures.gathers, compared(geometry.receiver_x, before.gather, after.gather)),
        ),
        Section(
            "A common-offset section",
            f"At an offset of {before.offset:g} m.",
            partial(
                figures.gathers,
                compared(geometry.source_x, before.section, after.section),
                "source x, m",
            ),
        ),
        Section(
            "Wavelet",
            "In the data's units, with no normalising.",
            partial(figures.wavelets, {"wavelet": wavelet}, band[1]),
        ),
        Section(
            "Convergence and the Pareto path",
            "Each dot ends a subproblem.",
            partial(figures.convergence, history),
        ),
    ]


def synthetic_sections(
    line: Excerpt, true: Medium, wavelet: Wavelet, highest_hz: float
) -> list[Section]:
    panels = [
        ("middle shot", line.geometry.receiver_x, line.time, line.gather),
        (f"offset {line.offset:g} m", line.geometry.source_x, line.time, line.section),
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
    """One shot before and after each step, each pair on the scale of the later picture."""
    return [
        Section(
            after[0],
            "Before and after, on one scale.",
            partial(figures.gathers, [before, after], scale_of=1),
        )
        for before, after in pairwise(stages)
    ]
