"""What a demultiple is judged by: stacks, CMP gathers, semblance and the verdict's figures."""

from collections.abc import Sequence

import numpy as np

from mpiseis.common import Array
from mpiseis.qc.places import listed, worded_place
from mpiseis.qc.verdict import Verdict
from mpiseis.report.axes import DISTANCE, Axis
from mpiseis.report.pictures import ColourScale
from mpiseis.report.plots import Plot, Plots
from mpiseis.report.shots import SHADED
from mpiseis.report.verdict import FIGURES
from mpiseis.report.viewer import Viewer
from mpiseis.signal.sinc import linear
from mpiseis.survey import CdpNumbers, Sea, TimeAxis
from mpiseis.velocity.analysis import VelocityAnalysis
from mpiseis.velocity.picking import VELOCITIES
from mpiseis.velocity.stack import Stacks

STACK_GAIN = 1e4  # at most: stacks keep the data's spreading and absorption
PARTING = 1 / 8  # of a gather's width, between two
SEMBLANCE = ColourScale("semblance", 0, 1, ("#ffffff", "#6aa8d8", "#0a2860"))


def along_the_line(verdict: Verdict, sea: Sea, cdps: CdpNumbers) -> Plots:
    def plot(label: str, values: Array, includes: Sequence[float], down: bool = False) -> Plot:
        curve = {label: (verdict.x, values)}
        return Plot(DISTANCE, label, curve, includes, down, cdps, verdict.segments)

    plots = [plot("water depth, m", sea.at(verdict.x).depths, [0], down=True)]
    for name, metric in FIGURES.items():
        if name in verdict.evidence:
            label, factor = metric.on_an_axis()
            plots.append(plot(label, factor * verdict.evidence[name], [0]))
    caption = "These are the water bottom and the verdict's figures, for one shot in each segment."
    return Plots("Along the line", caption + SHADED if verdict.segments else caption, plots, True)


def time_zero(peak_s: float) -> str:
    return (
        f"Time zero is here the peak of the wavelet, at {peak_s:.3f} s of the record, so that a "
        "time is a reflector's own, as in velocity picks."
    )


def stack_viewer(stacks: Stacks, peak_s: float, cdps: CdpNumbers) -> Viewer:
    def layers() -> dict[str, Array]:
        stacked = {"before": stacks.input, "after": stacks.primaries, "removed": stacks.multiples}
        return {name: traces.T for name, traces in stacked.items()}

    return Viewer(
        "Stacks",
        "The three have one scale, and one gain that grows with time. What was removed should not "
        f"mirror the geology at its own time. {time_zero(peak_s)}",
        layers,
        Axis.along(stacks.x, cdps),
        Axis.of_time(stacks.time),
        wipe=True,
        most_gain=STACK_GAIN,
        split=True,
    )


def semblance_viewer(analysis: VelocityAnalysis, cdps: CdpNumbers) -> Viewer:
    panel = analysis.panel
    fastest = min(1.4 * analysis.used.max(), VELOCITIES[-1])
    even = np.linspace(VELOCITIES[0], fastest, len(VELOCITIES))
    both = {"before": panel.before, "after": panel.after}
    return Viewer(
        "Semblance",
        f"This is {worded_place(panel.x, cdps)}, on the stacks' times. The line is the stacking "
        "velocity. Multiples lie to its left, and should fade. Semblance ignores amplitude, so "
        "even a faint remnant shows.",
        lambda: {name: (linear(VELOCITIES, even) @ each).T for name, each in both.items()},
        Axis("RMS velocity, m/s", even),
        Axis("time, s", panel.times, 2),
        side_by_side=True,
        colours=SEMBLANCE,
        curve=np.column_stack([analysis.used, panel.times]),
    )


def midpoint_viewer(x: Array, gathers: Sequence[Array], time: TimeAxis, cdps: CdpNumbers) -> Viewer:
    """Of (2, trace, time) primaries and multiples under the midpoints `x`."""
    after, columns = _abreast([gather[0] for gather in gathers])
    removed, _ = _abreast([gather[1] for gather in gathers])
    return Viewer(
        "CMP gathers",
        f"From the left, they lie at {listed([worded_place(each, cdps) for each in x])}. They "
        "have the stacks' NMO and mute, and offset grows to the right. Primaries should be flat. "
        "They curve up if the velocity is too slow, and down if it is too fast, as multiples do.",
        lambda: {"before": after + removed, "after": after, "removed": removed},
        Axis("gather", columns, 1, gather_cdps=cdps.at(x).tolist()),
        Axis.of_time(time),
        wipe=True,
        most_gain=STACK_GAIN,
    )


def _abreast(gathers: Sequence[Array]) -> tuple[Array, Array]:
    """(trace, time) gathers as one (time, across) section, in which the nth is centred on n."""
    width = int((1 + PARTING) * max(map(len, gathers))) + 1
    padded = []
    for gather in gathers:
        spare = width - len(gather)
        padded.append(np.pad(gather, ((spare // 2, spare - spare // 2), (0, 0))))
    columns = np.arange(len(gathers) * width) - (width - 1) / 2
    return np.concatenate(padded).T, 1 + columns / width
