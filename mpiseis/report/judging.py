"""What a processor judges a demultiple by: stacks, semblance and autocorrelations."""

from functools import partial

import numpy as np

from mpiseis.pipeline.velocities import Analysis
from mpiseis.pipeline.verdict import GRADES, Verdict
from mpiseis.report import figures
from mpiseis.report.lines import Excerpt
from mpiseis.report.page import Part, Section
from mpiseis.report.places import LAGS, autocorrelations, lag_axis
from mpiseis.report.viewer import Axis, Viewer
from mpiseis.survey import Array
from mpiseis.survey.sea import Sea
from mpiseis.velocity.picking import VELOCITIES

STACK_GAIN = 1e4  # at most: stacks keep the data's spreading and absorption


def along_the_line(verdict: Verdict, sea: Sea) -> Section:
    names = {"misfit": "misfit", "quieter_db": "quieter, dB", "ringing": "ringing", "kept": "kept"}
    curves = {"water, m": sea.at(verdict.x).depths}
    curves |= {
        label: verdict.evidence[name] for name, label in names.items() if name in verdict.evidence
    }
    flags = np.array([GRADES.index(grade) for grade in verdict.grades])
    return Section(
        "Along the line",
        "The seabed, and the evidence behind the verdict. Doubtful stretches are orange, and "
        "failed ones red.",
        partial(figures.along_line, verdict.x, curves, flags),
    )


def time_zero(peak_s: float) -> str:
    return (
        f"Time zero is here the peak of the source's signature, which the shots have at "
        f"{1000 * peak_s:.0f} ms, so that a time is a reflector's own, as in velocity picks."
    )


def judging_sections(
    analysis: Analysis, before: Excerpt, after: Excerpt, peak_s: float
) -> list[Part]:
    stacks, panel = analysis.stacks, analysis.panel
    used = analysis.field.rms(np.array([panel.x]), panel.times)[0]
    semblances = {"before": panel.before, "after": panel.after}

    def layers() -> dict[str, Array]:
        return {
            "before": stacks.input.T,
            "after": stacks.primaries.T,
            "removed": stacks.multiples.T,
        }

    def correlations() -> list[figures.Panel]:
        pairs = {"before": before, "after": after}.items()
        lags = lag_axis(before.time, LAGS * analysis.seabed_s)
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
        ),
        Section(
            "Semblance",
            f"At x = {panel.x:.0f} m, on the stacks' times. The line is the stacking velocity. "
            "Multiples lie to its left, and should fade. Semblance ignores amplitude, so even a "
            "faint remnant shows.",
            partial(figures.semblance, semblances, VELOCITIES, panel.times, used),
        ),
        Section(
            "Autocorrelations",
            f"Of the traces at an offset of {before.offset:g} m. The seabed's multiples make bands "
            f"every {analysis.seabed_s:.2f} s or so, which should fade. A bubble's, at shorter "
            "lags, stay.",
            lambda: figures.gathers(correlations(), "source x, m", down="lag, s", clip=0.95),
        ),
    ]
