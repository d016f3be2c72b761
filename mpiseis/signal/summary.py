"""What both EPSI and imaging measure on a line first, so that a chain of them does it once."""

from dataclasses import dataclass

from mpiseis.parallel import Comm
from mpiseis.signal.seabed import FirstBreaks, delay_from_moveout, pick_first_breaks, picked_sea
from mpiseis.signal.spectrum import Spectrum
from mpiseis.survey import WATER_VELOCITY, Line
from mpiseis.survey.sea import Sea

SPECTRUM_SHOTS = 64  # more would change a smoothed spectrum by about a per cent


@dataclass(frozen=True, eq=False)
class DataSummary:
    """The same on every rank: the water's `velocity`, the wavelet's `delay`, and the `sea`.

    The latter is under each receiver, or None if the first arrivals show no seabed. The
    `first_breaks` are None if a fit to the near traces has told all that already.
    """

    spectrum: Spectrum
    velocity: float
    delay: float
    sea: Sea | None
    first_breaks: FirstBreaks | None = None

    @classmethod
    def at(cls, line: Line, comm: Comm, velocity: float | None = None) -> "DataSummary":
        velocity, geometry = velocity or line.water_velocity or WATER_VELOCITY, line.geometry
        spectrum, first_breaks = Spectrum.of(line, comm), pick_first_breaks(line, comm, velocity)
        delay = delay_from_moveout(first_breaks, geometry, line.time.interval)
        return cls(
            spectrum, velocity, delay, picked_sea(first_breaks, delay, geometry), first_breaks
        )

    @classmethod
    def knowing(cls, sea: Sea, delay: float, line: Line, comm: Comm) -> "DataSummary":
        spectrum = Spectrum.of(line, comm, max(line.geometry.shape[0] // SPECTRUM_SHOTS, 1))
        return cls(spectrum, sea.velocity, delay, sea.at(line.geometry.receiver_x))
