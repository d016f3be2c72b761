"""The sections of reports on traces: `run`, `epsi`, `model` and `prepare`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather, allgather_rows, block
from mpiseis.preprocess.editing import Edited
from mpiseis.preprocess.sample import Picture, shown
from mpiseis.qc.places import worded_place
from mpiseis.report.axes import DISTANCE, Axis, evenly_spaced, unsigned
from mpiseis.report.browser import GATHER_GAIN
from mpiseis.report.page import Part
from mpiseis.report.pictures import usual_amplitude
from mpiseis.report.plots import Plot, Plots
from mpiseis.report.shots import autocorrelation_viewer
from mpiseis.report.viewer import Viewer
from mpiseis.source.drift import Drift
from mpiseis.survey import CdpNumbers, Line, Shot, Shots, TimeAxis, Wavelet

OTHER_UNIT = 30  # a ratio of mean amplitudes at which the weaker picture would be blank
MOST_SHOTS = 400  # in a common-offset section, or up to twice as many: a panel's pixels
PANEL_BYTES = 150_000


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The middle shot, and the section at its nearest offset: traces, and their x."""

    time: TimeAxis
    shot_x: float
    receiver_x: Array
    gather: Array
    offset: float
    source_x: Array
    section: Array

    @property
    def midpoints(self) -> Array:
        """Of the section's traces."""
        return self.source_x + self.offset / 2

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
        kept[:: max(len(x) // MOST_SHOTS, 1)] = True
        own = np.array(list(map(nearest, compress(shots, kept[block(len(x), comm)]))), "f4")
        section = allgather_rows(own.reshape(-1, shots.time.samples), comm)
        gather = middle.source_x, middle.receiver_x, middle.traces
        return cls(shots.time, *gather, offset, x[kept], section)


def _panels(
    title: str, caption: str, layers: Mapping[str, Array], across: Axis, time: TimeAxis
) -> Viewer:
    return Viewer(
        title,
        caption,
        lambda: layers,
        across,
        Axis.of_time(time),
        most_gain=GATHER_GAIN,
        side_by_side=True,
        most_bytes=PANEL_BYTES,
    )


def _evened(positions: Array, panels: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
    placed = {name: evenly_spaced(positions, traces) for name, traces in panels.items()}
    return next(iter(placed.values()))[0], {name: each[1] for name, each in placed.items()}


def gather_viewer(
    title: str, caption: str, offsets: Array, time: TimeAxis, panels: Mapping[str, Array]
) -> Viewer:
    """(offset, time) `panels` side by side, on one scale."""
    even, layers = _evened(unsigned(offsets), panels)
    return _panels(title, caption, layers, Axis("offset, m", even), time)


def _compared(data: Array, primaries: Array) -> dict[str, Array]:
    removed = (data - primaries) * data.any(axis=1)[:, None]  # on the recorded traces
    return {"before": data, "after": primaries, "removed": removed}


def shot_section(before: Excerpt, after: Excerpt, cdps: CdpNumbers | None) -> Viewer:
    caption = f"This is the shot at {worded_place(before.shot_x, cdps)}. The panels have one scale."
    offsets, panels = before.receiver_x - before.shot_x, _compared(before.gather, after.gather)
    return gather_viewer("A shot gather", caption, offsets, before.time, panels)


def offset_section(before: Excerpt, after: Excerpt, cdps: CdpNumbers | None) -> Viewer:
    caption = (
        f"This is each shot's trace nearest to an offset of {abs(before.offset):.0f} m, under its "
        "midpoint. Time zero is the record's."
    )
    x, layers = _evened(before.midpoints, _compared(before.section, after.section))
    return _panels("Common-offset section", caption, layers, Axis.along(x, cdps), before.time)


def autocorrelation_section(
    before: Excerpt, after: Excerpt, seabed_s: float, cdps: CdpNumbers
) -> Viewer:
    """`seabed_s` is the longest water-bottom time."""
    caption = (
        "These are the autocorrelations of the same traces. The event that follows the "
        "water-bottom time should fade. Any bubble, at shorter lags, stays."
    )
    x, layers = _evened(before.midpoints, {"before": before.section, "after": after.section})
    across = Axis.along(x, cdps)
    return autocorrelation_viewer(
        "Autocorrelations", caption, layers, across, before.time, seabed_s
    )


def synthetic_sections(line: Excerpt) -> list[Part]:
    offsets, shot = line.receiver_x - line.shot_x, {worded_place(line.shot_x, None): line.gather}
    x, section = _evened(line.midpoints, {f"offset {abs(line.offset):.0f} m": line.section})
    gained = "It has a gain that grows with time."
    return [
        gather_viewer("A shot gather", gained, offsets, line.time, shot),
        _panels("Common-offset section", gained, section, Axis.along(x, None), line.time),
    ]


def wavelet_section(wavelet: Wavelet, highest_hz: float, title: str = "Wavelet") -> Plots:
    times = np.linspace(wavelet.time[0], wavelet.time[-1], 400)
    smooth = np.sinc((times[:, None] - wavelet.time) / wavelet.interval) @ wavelet.samples
    hz = np.linspace(0, 1.2 * highest_hz, 200)
    spectrum = {"spectrum": (hz, np.abs(wavelet.spectrum(hz)))}
    plots = [
        Plot("time, s", "amplitude", {"wavelet": (times, smooth)}),
        Plot("frequency, Hz", "amplitude spectrum", spectrum, includes=[0]),
    ]
    caption = "This is the source signature with any ghost, in the data's units and not normalised."
    return Plots(title, caption, plots)


def convergence_section(title: str, caption: str, history: Array) -> Plots:
    """The residual by iteration, and against ‖x‖₁: the path beside the Pareto curve."""
    along = {
        "iteration": np.arange(1, len(history) + 1),
        "ℓ1 norm of the unknowns": history["norm1"],
    }
    plots = [
        Plot(
            label, "relative residual", {"residual": (x, history["residual"])}, [0], x_includes=[0]
        )
        for label, x in along.items()
    ]
    return Plots(title, caption, plots)


def epsi_convergence(history: Array) -> list[Part]:
    caption = "The residual falls as the bound on the ℓ1 norm is raised."
    title = "Convergence of the primaries"
    return [convergence_section(title, caption, history)] if len(history) else []


def evenness_sections(
    edited: Edited, drift: Drift | None, cdps: CdpNumbers, comm: Comm
) -> list[Part]:
    """What was evened out for the work, along the line and along the cable."""
    x, sections = (
        np.array(allgather((shot.source_x for shot in edited.shots.own), comm)),
        list[Part](),
    )
    curves = {"strength": allgather_rows(edited.strengths, comm)}
    if edited.delays is not None:
        curves["delay, ms"] = 1000 * allgather_rows(edited.delays, comm)
    if edited.signatures is not None:
        cepstra = allgather_rows(edited.signatures, comm)
        curves["strength"] = curves["strength"] * np.exp(cepstra[:, 0])
        curves["departure from the usual signature, %"] = 100 * np.linalg.norm(
            cepstra[:, 1:], axis=1
        )
    if drift:
        curves["drift of the signature, %"] = 100 * drift.sizes(x)
    used = np.array(allgather((sound.any() for sound in edited.sound), comm))
    if len(curves) > 1 or (curves["strength"] != 1).any():
        plots = [
            Plot(DISTANCE, name, {name: (x, np.where(used, values, np.nan))}, [0], cdps=cdps)
            for name, values in curves.items()
        ]
        caption = (
            "Each shot is compared with the line's usual one. The results keep the differences."
        )
        if not used.all():
            caption += " A gap is a shot that was not used, such as a misfire."
        sections.append(Plots("Variation between shots", caption, plots, stacked=True))
    if edited.sensitivities:
        channels, found = np.array(sorted(edited.sensitivities.items())).T
        plot = Plot("channel", "sensitivity", {"sensitivity": (channels, found)})
        caption = "Each channel is compared with the trend along the cable."
        sections.append(Plots("Variation between channels", caption, [plot]))
    return sections


def stage_sections(stages: Sequence[Picture], cdps: CdpNumbers | None) -> list[Part]:
    """One shot before and after each step, on the later picture's scale unless the unit changes."""
    viewers = [_stage_section(before, after, cdps) for before, after in pairwise(stages)]
    return [replace(viewers[0], title="Preprocessing"), *viewers[1:]] if viewers else []


def _stage_section(before: Picture, after: Picture, cdps: CdpNumbers | None) -> Viewer:
    sizes = [float(np.abs(each.gather).mean()) or 1.0 for each in (before, after)]
    alike = max(sizes) <= OTHER_UNIT * min(sizes)
    layers, axes = {}, {}
    names = f"before: {before.title}", f"after: {after.title}"
    for name, picture, size in zip(names, (before, after), sizes, strict=True):
        x, section = evenly_spaced(picture.receiver_x, picture.gather)
        layers[name] = section if alike else section * (sizes[1] / size)
        axes[name] = Axis("receiver x, m", x, 0, cdps), Axis.of_time(picture.time)
    scales = "one scale" if alike else "scales of their own"
    return Viewer(
        "",
        f"This is one shot before and after a step, on {scales} and with no gain with time.",
        layers.copy,
        *axes[names[0]],
        side_by_side=True,
        # The panels may differ in their samples, so they share one amplitude for all times.
        scale_of=np.full((1, 1), usual_amplitude(layers[names[1]]).max()),
        most_bytes=PANEL_BYTES,
        axes=axes,
    )
