"""Stacking velocities from whatever there is, and the stacks."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common import Array, Monitor, caution
from mpiseis.parallel import Comm, allgather
from mpiseis.signal.deconvolution import Designature
from mpiseis.survey import CdpNumbers, Medium, Sea, Shots, TimeAxis, VelocityFunction, Wavelet
from mpiseis.velocity.background import VelocityInput, usual_rock
from mpiseis.velocity.field import FieldUnder, RockVelocities, VelocityField, fit_to_picks
from mpiseis.velocity.picking import Picked, Semblance, analysis_locations, panels, pick_velocities
from mpiseis.velocity.stack import Stacks, corrected_gathers, stack

STAGE = "Velocities and stacks"
SHOWN = 6  # midpoint gathers


@dataclass(frozen=True, eq=False)
class VelocityAnalysis:
    """`picked` are the run's own picks, if it had to make some, and the `rock` fits any picks.

    `panel` is the semblance at the middle of the line. The seabed lies at `seabed_s` there, and
    `used` is the stacking velocity. Only the `stacks` differ between ranks.
    """

    rock: RockVelocities | None
    picked: list[VelocityFunction] | None
    panel: Semblance
    seabed_s: float
    used: Array
    stacks: Stacks


def stacking_field(
    rock: RockVelocities | None, medium: Medium | None, sea: Sea, last_s: float
) -> FieldUnder:
    if rock:
        return rock.under
    if medium:
        return lambda x: VelocityField.of_medium(medium, sea.beside(x).x, last_s)
    return usual_rock(sea, last_s).under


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
    rock = fit_to_picks(model.picks, sea, last, monitor, comm) if model.picks else None
    field = stacking_field(rock, model.medium, sea, last)
    x, shaped = x if blind else x[[len(x) // 2]], Designature(wavelet, primaries.time, False)
    found = panels(primaries, multiples, x, width, shaped, period, field, comm)
    if blind:
        picked = list(_announced(pick_velocities(found, sea, cable, comm), monitor).picks)
        rock = fit_to_picks(picked, sea, last, monitor, comm)
        field = rock.under
    monitor.step(STAGE, 1, 2)
    stacks = stack(primaries, multiples, field, wavelet.peak_s, cdps, comm)
    places = allgather((each.x for each in found), comm)
    middle = places[len(places) // 2]
    (panel,) = allgather((each for each in found if each.x == middle), comm)
    used = field(np.array([middle])).rms(np.array([middle]), panel.times)[0]
    monitor.step(STAGE, 2, 2)
    return VelocityAnalysis(rock, picked, panel, sea.under(middle), used, stacks)


def _announced(picked: Picked, monitor: Monitor) -> Picked:
    measures = (
        f"the semblance is {picked.semblance:.2f}, and its peaks scatter by {picked.scatter:.1%}"
    )
    fastest = np.max([function.velocity.max() for function in picked.picks])
    monitor.note(
        f"No velocity is given, so it was picked on the primaries at {len(picked.picks)} "
        f"locations, up to {fastest:.0f} m/s ({measures}). This holds for gentle structure only."
    )
    if picked.doubtful:
        text = (
            f"The picked velocities fit the gathers poorly ({measures}). The structure is not "
            "gentle, or the data are noisy, so the stacks will be blurred."
        )
        advice = "For better velocities, give model.picks or model.velocity."
        monitor.report(caution("poor-picks", text, advice))
    return picked


def midpoint_gathers(
    primaries: Shots, multiples: Shots, field: FieldUnder, delay: float, time: TimeAxis, comm: Comm
) -> tuple[Array, list[Array]]:
    """A few evenly spread midpoints, and their `corrected_gathers`."""
    x, width, _ = analysis_locations(primaries, comm)
    x = np.unique(np.quantile(x, (np.arange(SHOWN) + 0.5) / SHOWN, method="nearest"))
    return x, corrected_gathers(primaries, multiples, field, delay, time, x, width, comm)
