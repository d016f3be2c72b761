"""Stacking-velocity picks."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common import Array

POSSIBLE_PICKS = (1200.0, 8000.0)  # m/s: below any sea water, and above any rock of the crust
LONGEST_RECORD_S = 30.0

Faults = list[tuple[list[int], str]]  # a pick or two, by their indices from 0, and what is wrong


@dataclass(frozen=True, eq=False)
class VelocityFunction:
    """Stacking-velocity picks under one midpoint.

    Attributes
    ----------
    x
        The midpoint, in metres along the line.
    time
        (pick,): increasing two-way times in seconds, from the peak of the source's signature.
    velocity
        (pick,): the RMS velocity from the sea surface down to each, in m/s.
    """

    x: float
    time: Array
    velocity: Array

    def faults(self) -> tuple[Faults, Faults]:
        """The picks that are impossible, and those whose interval velocity is unlikely."""
        (low, high), times, speeds = POSSIBLE_PICKS, self.time, self.velocity
        impossible = [
            ([k], f"{speed:.6g} m/s at {time:.6g} s is not a possible pick")
            for k, (time, speed) in enumerate(zip(times, speeds, strict=True))
            if not (low <= speed <= high and 0 <= time <= LONGEST_RECORD_S)
        ] or [
            ([k, k + 1], f"{times[k + 1]:g} s does not come after the {times[k]:g} s before it")
            for k in np.flatnonzero(np.diff(times) <= 0).tolist()
        ]
        if impossible:
            return impossible, []
        unlikely = []
        for k, squared in enumerate(np.diff(speeds**2 * times) / np.diff(times)):  # by Dix
            pair = f"{speeds[k + 1]:.0f} m/s at {times[k + 1]:g} s, after {speeds[k]:.0f} m/s at "
            pair += f"{times[k]:g} s, needs an interval velocity"
            if squared <= 0:
                impossible.append(([k, k + 1], f"{pair} that is imaginary"))
            elif not low**2 <= squared <= high**2:
                unlikely.append(([k, k + 1], f"{pair} of {np.sqrt(squared):.0f} m/s"))
        return impossible, unlikely
