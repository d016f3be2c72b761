"""The step between the primaries and the image: velocities from whatever there is, and stacks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpiseis.demultiple.designature import Designature
from mpiseis.parallel import Comm
from mpiseis.parallel.monitor import Monitor
from mpiseis.survey import Array, Wavelet
from mpiseis.survey.navigation import CdpNumbers
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.sea import Sea
from mpiseis.survey.shots import Shots
from mpiseis.velocity.background import VelocityInput, usual_field
from mpiseis.velocity.field import VelocityField, field_of_picks
from mpiseis.velocity.picking import Picked, Semblance, analysis_locations, panels, pick_velocities
from mpiseis.velocity.stack import Stacks, corrected_gathers, stack

STAGE = "Velocities and stacks"
SHOWN = 6  # midpoint gathers
SAMPLE_WORK = 1.4e4  # for each sample of input, as measured, in the unit of `Plan`


@dataclass(frozen=True, eq=False)
class Analysis:
    """The same on every rank. `picked` are the run's own picks, if it had to make some.

    `panel` is the semblance at the middle of the line, and `seabed_s` the seabed's time there.
    """

    field: VelocityField
    picked: Sequence[VelocityFunction] | None
    panel: Semblance
    seabed_s: float
    stacks: Stacks


def analyse(
    primaries: Shots,
    multiples: Shots,
    wavelet: Wavelet,
    sea: Sea,
    period: float,
    prior: VelocityInput,
    cdps: CdpNumbers,
    comm: Comm,
    monitor: Monitor,
) -> Analysis:
    """Stack with the user's picks, or else the model's vertical RMS velocity, or else our picks.

    `primaries` and `multiples` are this rank's shots. `period` is the wavelet's dominant one, in s.
    """
    monitor.step(STAGE, 0, 2)
    last, picked = float(primaries.time.times[-1]), None
    x, width, cable = analysis_locations(primaries, comm)
    blind = not (prior.picks or prior.medium)
    if prior.picks:
        field = field_of_picks(prior.picks, sea, last, monitor)
    elif prior.medium:
        field = VelocityField.of_medium(prior.medium, sea.x, last)
    else:
        field = usual_field(sea, last)
    x, shaped = x if blind else x[[len(x) // 2]], Designature(wavelet, primaries.time)
    found = panels(primaries, multiples, x, width, shaped, period, field, comm)
    if blind:
        picked = _announced(pick_velocities(found, sea, cable, comm), monitor).picks
        field = field_of_picks(picked, sea, last, monitor)
    monitor.step(STAGE, 1, 2)
    stacks, panel = (
        stack(primaries, multiples, field, wavelet.peak_s, cdps, comm),
        found[len(found) // 2],
    )
    monitor.step(STAGE, 2, 2)
    return Analysis(field, picked, panel, sea.under(panel.x), stacks)


def _announced(picked: Picked, monitor: Monitor) -> Picked:
    measures = f"semblance {picked.semblance:.2f}; its peaks scatter by {picked.scatter:.1%}"
    fastest = np.max([function.velocity.max() for function in picked.picks])
    monitor.note(
        f"No velocity is given, so it was picked on the primaries at {len(picked.picks)} places, "
        f"up to {fastest:.0f} m/s ({measures}). This holds for gentle structure only."
    )
    if picked.doubtful:
        monitor.warn(
            f"The velocities that were picked fit the gathers poorly ({measures}). The structure "
            "is not gentle, or the data are noisy: the stacks will be blurred. For better ones, "
            "give model.picks or model.velocity."
        )
    return picked


def midpoint_gathers(
    primaries: Shots, multiples: Shots, analysis: Analysis, delay: float, comm: Comm
) -> tuple[Array, list[Array]]:
    """A few evenly spread midpoints, and their `corrected_gathers`."""
    x, width, _ = analysis_locations(primaries, comm)
    x = np.unique(np.quantile(x, (np.arange(SHOWN) + 0.5) / SHOWN, method="nearest"))
    given = analysis.field, delay, analysis.stacks.time, x, width
    return x, corrected_gathers(primaries, multiples, *given, comm)
