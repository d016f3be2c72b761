"""Detecting a gain, a towing depth or a deghosting that neither the job nor the headers state."""

from dataclasses import dataclass, replace

from mpiseis.common import SILENT, Monitor, doubt, note
from mpiseis.parallel import Comm
from mpiseis.preprocess.depths import likely_depth, with_depths
from mpiseis.preprocess.editing import Edited
from mpiseis.preprocess.mending import GAIN_ADVICE
from mpiseis.preprocess.sample import near_spectrum
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.source.fit import FitConstraints, Locations
from mpiseis.source.unstated import Processing


@dataclass(frozen=True)
class Unstated:
    """The exponent n of a gain by tⁿ, and a depth for a cable and guns that have none. 0 is none.

    Traces that are `deghosted` are the upgoing field, whatever depths their headers state.
    """

    gain_power: float = 0.0
    depth_m: float = 0.0
    deghosted: bool = False

    def applied(
        self, edited: Edited, settings: PrepareSettings, comm: Comm, monitor: Monitor
    ) -> Edited:
        if self.deghosted:
            return replace(edited, shots=replace(edited.shots, upgoing=True), found_deghosted=True)
        return with_depths(edited.ungained(self.gain_power), settings, comm, monitor, self.depth_m)


def find_unstated(
    edited: Edited, settings: PrepareSettings, known: FitConstraints, comm: Comm, monitor: Monitor
) -> Unstated | None:
    """Test the near traces for each. The result is None if the shots are as they are said to be."""
    depth, placed = 0.0, with_depths(edited, settings, comm, SILENT)
    if not placed.submerged:
        if edited.shots.upgoing or settings.deghost is False:
            return None
        depth = likely_depth(edited.usable, known.first_velocity, comm)
        placed = with_depths(edited, settings, comm, SILENT, depth)
    line = Locations.of(placed.usable, near_spectrum(placed.usable, comm), known, comm)
    if not len(line.x):
        return None
    done = Processing(line)
    if depth and not done.has_direct_wave():
        return None
    if not (depth or settings.deghost or settings.remove_direct) and done.deghosted():
        text = "The traces have no direct wave and no receiver ghost, so they are taken as upgoing."
        monitor.report(
            note("found-deghosted", text, "To overrule that, set prepare.deghost = true.")
        )
        return Unstated(deghosted=True)
    if depth:
        text = f"The headers give no depth for the cable, so it is taken as {depth:g} m."
        advice = "The primaries hardly depend on it. If you know it, set prepare.receiver_depth_m."
        monitor.report(note("found-depth", text, advice))

    power = done.gain_power()
    if power and (settings.gain_power or settings.gain_db or not settings.edit):
        text = (
            f"The traces decay as if they still had a gain by t^{power:g}, which breaks the "
            "relation of multiples to primaries."
        )
        monitor.report(doubt("gained", text, GAIN_ADVICE))
        power = 0.0
    if power:
        text = f"Edited: a gain by t^{power:g} was found and removed. It is restored in the output."
        advice = "That power assumes a point source. For a 2D simulation, set prepare.point_source."
        monitor.report(note("found-gain", text, advice if known.point_source is None else ""))
    return Unstated(power, depth) if power or depth else None
