"""Stacking velocities from whatever there is, and the stacks."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common import Array, Monitor, caution
from mpiseis.parallel import Comm
from mpiseis.signal.deconvolution import Designature
from mpiseis.survey import CdpNumbers, Sea, Shots, VelocityFunction, Wavelet
from mpiseis.velocity.background import VelocityInput, usual_field
from mpiseis.velocity.field import VelocityField, field_of_picks
from mpiseis.velocity.picking import Picked, Semblance, analysis_locations, panels, pick_velocities
from mpiseis.velocity.stack import Stacks, corrected_gathers, stack

STAGE = "Velocities and stacks"
SHOWN = 6  # midpoint gathers


@dataclass(frozen=True, eq=False)
class VelocityAnalysis:
    """The same on every rank. `picked` are the run's own picks, if it had to make some.

    `panel` is the semblance at the middle of the line, and `seabed_s` the seabed's time there.
    """

    field: VelocityField
    picked: list[VelocityFunction] | None
    panel: Semblance
    seabed_s: float
    stacks: Stacks


def analyse_velocities(
    primaries: Shots,
    multiples: Shots,
    wavelet: Wavelet,
    sea: Sea,
    period: float,
    model: VelocityInput,
    cdps: CdpNumbers,
    comm: Comm,
    monitor: Monitor,
) -> VelocityAnalysis:
    """Stack with the user's picks, or else the model's vertical RMS velocity, or else our picks.

    `primaries` and `multiples` are this rank's shots. `period` is the wavelet's dominant one, in s.
    """
    monitor.step(STAGE, 0, 2)
    last, picked = float(primaries.time.times[-1]), None
    x, width, cable = analysis_locations(primaries, comm)
    blind = not (model.picks or model.medium)
    if model.picks:
        field = field_of_picks(model.picks, sea, last, monitor)
    elif model.medium:
        field = VelocityField.of_medium(model.medium, sea.x, last)
    else:
        field = usual_field(sea, last)
    x, shaped = x if blind else x[[len(x) // 2]], Designature(wavelet, primaries.time, False)
    found = panels(primaries, multiples, x, width, shaped, period, field, comm)
    if blind:
        picked = list(_announced(pick_velocities(found, sea, cable, comm), monitor).picks)
        field = field_of_picks(picked, sea, last, monitor)
    monitor.step(STAGE, 1, 2)
    stacks, panel = (
        stack(primaries, multiples, field, wavelet.peak_s, cdps, comm),
        found[len(found) // 2],
    )
    monitor.step(STAGE, 2, 2)
    return VelocityAnalysis(field, picked, panel, sea.under(panel.x), stacks)


def _announced(picked: Picked, monitor: Monitor) -> Picked:
    measures = f"semblance {picked.semblance:.2f}; its peaks scatter by {picked.scatter:.1%}"
    fastest = np.max([function.velocity.max() for function in picked.picks])
    monitor.note(
        f"No velocity is given, so it was picked on the primaries at {len(picked.picks)} places, "
        f"up to {fastest:.0f} m/s ({measures}). This holds for gentle structure only."
    )
    if picked.doubtful:
        text = (
            f"The velocities that were picked fit the gathers poorly ({measures}). The structure "
            "is not gentle, or the data are noisy: the stacks will be blurred."
        )
        advice = "For better ones, give model.picks or model.velocity."
        monitor.report(caution("poor-picks", text, advice))
    return picked


def midpoint_gathers(
    primaries: Shots, multiples: Shots, analysis: VelocityAnalysis, delay: float, comm: Comm
) -> tuple[Array, list[Array]]:
    """A few evenly spread midpoints, and their `corrected_gathers`."""
    x, width, _ = analysis_locations(primaries, comm)
    x = np.unique(np.quantile(x, (np.arange(SHOWN) + 0.5) / SHOWN, method="nearest"))
    given = analysis.field, delay, analysis.stacks.time, x, width
    return x, corrected_gathers(primaries, multiples, *given, comm)
