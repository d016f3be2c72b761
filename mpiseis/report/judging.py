"""What a processor judges a demultiple by: stacks, semblance and autocorrelations."""

from functools import partial

import numpy as np
import scipy.fft

from mpiseis.chain.velocities import Analysis
from mpiseis.chain.verdict import GRADES, Verdict
from mpiseis.report import figures
from mpiseis.report.lines import Excerpt
from mpiseis.report.page import Part, Section
from mpiseis.report.viewer import Axis, Viewer
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.sea import Sea
from mpiseis.velocity.semblance import VELOCITIES

STACK_GAIN = 1e4  # at most: stacks keep the data's spreading and absorption
LAGS = 3.5  # seabed times: three orders of its multiple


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


def judging_sections(analysis: Analysis, before: Excerpt, after: Excerpt) -> list[Part]:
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
        longest = LAGS * analysis.seabed_s
        return [(name, each.source_x, *autocorrelations(each, longest)) for name, each in pairs]

    return [
        Viewer(
            "Stacks",
            "Before, after and removed, on one scale and with one gain that grows with time. What "
            "was removed should not mirror the geology at its own time. CDP "
            f"{stacks.numbers[0]} is at x = {stacks.x[0]:.0f} m, and {stacks.numbers[-1]} at "
            f"{stacks.x[-1]:.0f} m.",
            layers,
            Axis("CDP", stacks.numbers),
            Axis("time, s", stacks.time.times, 2),
            wipe=True,
            most_gain=STACK_GAIN,
        ),
        Section(
            "Semblance",
            f"At x = {panel.x:.0f} m. The line is the stacking velocity. Multiples lie to its "
            "left, and should fade. Semblance ignores amplitude, so even a faint remnant shows.",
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


def autocorrelations(excerpt: Excerpt, longest_s: float) -> tuple[TimeAxis, Array]:
    """Of each trace of the section, gained as t, over its value at zero lag."""
    time = excerpt.time
    lags = TimeAxis(int(np.clip(longest_s / time.interval, 2, time.samples)), time.interval)
    power = np.abs(scipy.fft.rfft(excerpt.section * time.times, 2 * time.samples)) ** 2
    values = scipy.fft.irfft(power)[:, : lags.samples]
    return lags, values / (values[:, :1] + np.finfo(float).tiny)
