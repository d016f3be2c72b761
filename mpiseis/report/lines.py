"""The sections of reports on traces: `run`, `epsi`, `model` and `prepare`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress, pairwise
from typing import Any

import numpy as np

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather, allgather_rows, block
from mpiseis.preprocess.editing import Edited
from mpiseis.preprocess.sample import shown
from mpiseis.report import figures
from mpiseis.report.page import Section
from mpiseis.source.drift import Drift
from mpiseis.survey import Line, Medium, Shot, Shots, TimeAxis, Wavelet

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

        x = allgather_rows(np.array([shot.source_x for shot in shots.own], float), comm)
        kept = np.zeros(len(x), bool)
        kept[figures.thinned(len(x))] = True
        own = np.array(list(map(nearest, compress(shots, kept[block(len(x), comm)]))), "f4")
        section = allgather_rows(own.reshape(-1, shots.time.samples), comm)
        return cls(shots.time, middle.receiver_x, middle.traces, offset, x[kept], section)


def primaries_sections(
    before: Excerpt, after: Excerpt, wavelet: Wavelet, band: tuple[float, float], history: Array
) -> list[Section]:
    def compared(x: Array, data: Array, primaries: Array, label: str) -> Any:
        difference = (data - primaries) * data.any(axis=1)[:, None]  # on the recorded traces
        shown = {"before": data, "after": primaries, "difference": difference}
        return figures.gathers([(name, x, before.time, v) for name, v in shown.items()], label)

    sections = [
        Section(
            "A shot gather",
            "The data, the primaries, and the multiples that were subtracted, on one scale.",
            partial(compared, before.receiver_x, before.gather, after.gather, "receiver x, m"),
        ),
        Section(
            "A common-offset section",
            f"At an offset of {before.offset:g} m. Time zero is the record's.",
            partial(compared, before.source_x, before.section, after.section, "source x, m"),
        ),
        wavelet_section(wavelet, band[1]),
    ]
    if len(history):
        draw = partial(figures.convergence, history)
        sections.append(
            Section("Convergence of the primaries", "Each dot ends a subproblem.", draw)
        )
    return sections


def synthetic_sections(
    line: Excerpt, true: Medium, wavelet: Wavelet, highest_hz: float
) -> list[Section]:
    shot = "middle shot", line.receiver_x, line.time, line.gather
    section = f"offset {line.offset:g} m", line.source_x, line.time, line.section
    draw_data = partial(figures.gathers, [shot, section], "x, m")
    return [
        Section("Velocity", "The true model.", partial(figures.velocity, true)),
        Section("Data", "One shot, and one offset of all shots.", draw_data),
        wavelet_section(wavelet, highest_hz, "The true one."),
    ]


def wavelet_section(
    wavelet: Wavelet, highest_hz: float, caption: str = "In the data's units, with no normalising."
) -> Section:
    return Section("Wavelet", caption, partial(figures.wavelets, {"wavelet": wavelet}, highest_hz))


def evenness_sections(edited: Edited, drift: Drift | None, comm: Comm) -> list[Section]:
    """What was evened out for the work, along the line and along the cable."""
    x, sections = np.array(allgather((shot.source_x for shot in edited.shots.own), comm)), []
    curves = {"strength": allgather_rows(edited.strengths, comm)}
    if edited.delays is not None:
        curves["delay, ms"] = 1000 * allgather_rows(edited.delays, comm)
    if edited.signatures is not None:
        cepstra = allgather_rows(edited.signatures, comm)
        curves["strength"] = curves["strength"] * np.exp(cepstra[:, 0])
        curves["other signature, %"] = 100 * np.linalg.norm(cepstra[:, 1:], axis=1)
    if drift:
        curves["drift, %"] = 100 * drift.sizes(x)
    used = np.array(allgather((sound.any() for sound in edited.sound), comm))
    if len(curves) > 1 or (curves["strength"] != 1).any():
        curves = {name: np.where(used, values, np.nan) for name, values in curves.items()}
        caption = (
            "Each shot against the line's usual one. The results keep these differences. "
            "A gap is a shot that was not used, such as a misfire."
        )
        sections.append(Section("The shots", caption, partial(figures.along_line, x, curves)))
    if edited.sensitivities:
        channels = {"found": tuple(np.array(sorted(edited.sensitivities.items())).T)}
        draw = partial(figures.curves, channels, "channel", "sensitivity")
        sections.append(Section("The channels", "Each one against the cable's trend.", draw))
    return sections


def stage_sections(stages: Sequence[figures.Gather]) -> list[Section]:
    """One shot before and after each step, on the later picture's scale unless the unit changes."""
    sections = []
    for before, after in pairwise(stages):
        smaller, larger = sorted(np.abs(traces).mean() for *_, traces in (before, after))
        alike = larger <= OTHER_UNIT * smaller
        caption = "Before and after, " + ("on one scale." if alike else "each on its own scale.")
        draw = partial(figures.gathers, [before, after], scale_of=1 if alike else None)
        sections.append(Section(after[0], caption, draw))
    return sections
