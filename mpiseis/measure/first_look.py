"""What both EPSI and imaging measure on a line first, so that a chain of them does it once."""

from dataclasses import dataclass

from mpiseis.measure.seabed import Picks, pick_first_arrivals
from mpiseis.measure.spectrum import Spectrum
from mpiseis.parallel import Comm
from mpiseis.survey import WATER_VELOCITY, Line


@dataclass(frozen=True, eq=False)
class FirstLook:
    """The same on every rank."""

    spectrum: Spectrum
    picks: Picks

    @classmethod
    def at(cls, line: Line, comm: Comm, water_velocity: float = WATER_VELOCITY) -> "FirstLook":
        return cls(Spectrum.of(line, comm), pick_first_arrivals(line, comm, water_velocity))
