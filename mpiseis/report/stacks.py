"""What a processor judges a demultiple by: stacks, gathers, semblance and autocorrelations."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mpiseis.common import Array
from mpiseis.qc.verdict import Verdict
from mpiseis.report import figures
from mpiseis.report.browser import autocorrelations, lag_axis
from mpiseis.report.lines import Excerpt
from mpiseis.report.page import Part, Section
from mpiseis.report.viewer import Axis, Viewer, abreast
from mpiseis.survey import Sea, TimeAxis
from mpiseis.velocity.analysis import VelocityAnalysis
from mpiseis.velocity.picking import VELOCITIES

STACK_GAIN = 1e4  # at most: stacks keep the data's spreading and absorption


def along_the_line(verdict: Verdict, sea: Sea) -> Section:
    curves = {figures.WATER: sea.at(verdict.x).depths}
    for name in ("misfit", "quieter_db", "ringing", "kept"):
        if name in verdict.evidence:
            curves[name.replace("_db", ", dB")] = verdict.evidence[name]
    caption = (
        "The seabed, and the verdict's figures in each stretch. Doubtful parts of the "
        "line are orange, and failed ones red."
    )
    draw = partial(figures.along_line, verdict.x, curves, verdict.grades)
    return Section("Along the line", caption, draw)


def time_zero(peak_s: float) -> str:
    return (
        f"Time zero is here the peak of the source's signature, which the shots have at "
        f"{1000 * peak_s:.0f} ms, so that a time is a reflector's own, as in velocity picks."
    )


def judging_sections(
    analysis: VelocityAnalysis, before: Excerpt, after: Excerpt, peak_s: float
) -> list[Part]:
    stacks, panel = analysis.stacks, analysis.panel
    semblances = {"before": panel.before, "after": panel.after}

    def layers() -> dict[str, Array]:
        stacked = {"before": stacks.input, "after": stacks.primaries, "removed": stacks.multiples}
        return {name: traces.T for name, traces in stacked.items()}

    def correlations() -> list[figures.Gather]:
        pairs = {"before": before, "after": after}.items()
        lags = lag_axis(before.time, analysis.seabed_s)
        return [(n, e.source_x, lags, autocorrelations(e.section, e.time, lags)) for n, e in pairs]

    return [
        Viewer(
            "Stacks",
            "Before, after and removed, on one scale and with one gain that grows with time. What "
            "was removed should not mirror the geology at its own time. CDP "
            f"{stacks.numbers[0]} is at x = {stacks.x[0]:.0f} m, and {stacks.numbers[-1]} at "
            f"{stacks.x[-1]:.0f} m. {time_zero(peak_s)}",
            layers,
            Axis("CDP", stacks.numbers),
            Axis("time, s", stacks.time.times, 2),
            wipe=True,
            most_gain=STACK_GAIN,
            split=True,
        ),
        Section(
            "Semblance",
            f"At x = {panel.x:.0f} m, on the stacks' times. The line is the stacking velocity. "
            "Multiples lie to its left, and should fade. Semblance ignores amplitude, so even a "
            "faint remnant shows.",
            partial(figures.semblance, semblances, VELOCITIES, panel.times, analysis.used),
        ),
        Section(
            "Autocorrelations",
            f"Of the traces at an offset of {before.offset:g} m. Water-bottom multiples repeat "
            f"every {analysis.seabed_s:.2f} s or so, and should fade. The bubble, at shorter "
            "lags, stays.",
            lambda: figures.gathers(correlations(), "source x, m", down="lag, s", clip=0.95),
        ),
    ]


def midpoint_viewer(x: Array, gathers: Sequence[Array], time: TimeAxis) -> Viewer:
    """Of (2, trace, time) primaries and multiples under the midpoints `x`."""
    numbers = np.arange(1.0, len(gathers) + 1)
    after, columns = abreast([gather[0] for gather in gathers], numbers)
    removed, _ = abreast([gather[1] for gather in gathers], numbers)
    return Viewer(
        "Midpoint gathers",
        f"At x = {', '.join(f'{each:.0f}' for each in x)} m, with offset growing to the right, "
        "after NMO and the mute of the stacks. Primaries should be flat. They curve up if "
        "the velocity is too slow, and down if it is too fast, as multiples do.",
        lambda: {"before": after + removed, "after": after, "removed": removed},
        Axis("gather", columns, 1),
        Axis("time, s", time.times, 2),
        wipe=True,
        most_gain=STACK_GAIN,
    )
