"""The gain and the depth of tow that neither the job nor the headers state: found, and applied."""

from dataclasses import dataclass

from mpiseis.common import SILENT, Monitor, doubt, note
from mpiseis.parallel import Comm
from mpiseis.preprocess.depths import likely_depth, with_depths
from mpiseis.preprocess.editing import Edited
from mpiseis.preprocess.mending import GAIN_ADVICE
from mpiseis.preprocess.sample import near_spectrum
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.source.fit import FitConstraints, Locations
from mpiseis.source.unstated import gain_power, has_direct_wave


@dataclass(frozen=True)
class Unstated:
    """The n of a gain by tⁿ, and a depth for the cable and for guns that have none; or 0."""

    gain_power: float = 0.0
    depth_m: float = 0.0

    def applied(
        self, edited: Edited, settings: PrepareSettings, comm: Comm, monitor: Monitor
    ) -> Edited:
        return with_depths(edited.ungained(self.gain_power), settings, comm, monitor, self.depth_m)


def find_unstated(
    edited: Edited, settings: PrepareSettings, known: FitConstraints, comm: Comm, monitor: Monitor
) -> Unstated | None:
    """None if the shots are as they are said to be. Only a cable under water has a direct wave."""
    depth, placed = 0.0, with_depths(edited, settings, comm, SILENT)
    if not placed.submerged:
        if edited.shots.upgoing or settings.deghost is False:
            return None
        depth = likely_depth(edited.usable, known.first_velocity, comm)
        placed = with_depths(edited, settings, comm, SILENT, depth)
    line = Locations.of(placed.usable, near_spectrum(placed.usable, comm), known, comm)
    if not line.gathers or (depth and not has_direct_wave(line)):
        return None
    if depth:
        text = f"The headers give no depth for the cable, so it is taken as {depth:g} m."
        advice = "The primaries hardly depend on it. If you know it, set prepare.receiver_depth_m."
        monitor.report(note("found-depth", text, advice))

    power = gain_power(line)
    if power and (settings.gain_power or not settings.edit):
        text = (
            f"The traces fade as if they still had a gain by t^{power:g}, which breaks the "
            "relation of multiples to primaries."
        )
        monitor.report(doubt("gained", text, GAIN_ADVICE))
        power = 0.0
    if power:
        text = f"Edited: a gain by t^{power:g} was found and undone, and is put back in results."
        monitor.report(note("found-gain", text))
    return Unstated(power, depth) if power or depth else None
