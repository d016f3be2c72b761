"""The parts of a long model in which its shots are modelled, so that cost follows its length.

Windows overlap by twice the aperture, and all see the one image. A shot is in one alone, so nothing
is blended: the gradient is still a plain sum over shots. Windows follow from the geometry, never
from ranks or memory, so neither can change a result.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mpiseis.common import Array
from mpiseis.signal import ramp
from mpiseis.survey import Geometry, Grid

STEEPEST_DIP = np.tan(np.radians(30))  # at the model's bottom and the longest offset; more above
FADE_WAVELENGTHS = 2.0  # over which the image fades at a window's side, so that it cannot diffract


@dataclass(frozen=True)
class Window:
    """Some neighbouring `shots`, the `receivers` that they reach, and the model around them."""

    shots: range
    receivers: range
    centre: float
    width: float
    fade: float

    @property
    def reached(self) -> slice:
        return slice(self.receivers.start, self.receivers.stop)

    def filled(self, geometry: Geometry) -> "Window":
        """With all the receivers that stand over its model, and not only those in reach."""
        ends = geometry.receiver_x.searchsorted(self.centre + self.width * np.array([-0.5, 0.5]))
        return replace(self, receivers=range(*ends.tolist()))

    def columns(self, grid: Grid, border: int = 0) -> slice:
        """The window's part of a grid, and `border` more columns to either side.

        At the grid's ends it is moved inward, so windows of one width have as many columns.
        """
        count = int(min(np.ceil(self.width / grid.dx) + 2 + 2 * border, grid.nx))
        first = round((self.centre - grid.x0) / grid.dx - (count - 1) / 2)
        first = min(max(first, 0), grid.nx - count)
        return slice(first, first + count)

    def grid(self, grid: Grid, border: int = 0) -> Grid:
        return grid.within(self.columns(grid, border))

    def taper(self, grid: Grid, border: int = 0) -> Array:
        """Weights on its columns: 1, falling to 0 at those sides that are not the grid's own."""
        columns = self.columns(grid, border)
        rising = ramp((np.arange(columns.stop - columns.start) - border) * grid.dx / self.fade)
        left = rising if columns.start else 1
        right = rising[::-1] if columns.stop < grid.nx else 1
        return (np.ones(len(rising)) * left * right).astype("f4")


@dataclass(frozen=True, eq=False)
class Aperture:
    """How far the model is used to either side of a shot: `metres`, of which the last `fade`.

    `cable` is the longest offset.
    """

    geometry: Geometry
    cable: float
    metres: float
    fade: float

    @classmethod
    def of(
        cls, geometry: Geometry, depth: float, wavelength: float, given: float | None
    ) -> "Aperture":
        """It holds the cable, and what dipping beds reflect from beyond the furthest midpoint."""
        x, fade = geometry.receiver_x, FADE_WAVELENGTHS * wavelength
        ends = np.clip(geometry.nearest + geometry.reach * np.array([[-1], [1]]), 0, len(x) - 1)
        cable = float(np.abs(x[ends] - geometry.source_x)[:, geometry.live].max())
        wanted = given or cable / 2 + STEEPEST_DIP * depth
        return cls(geometry, cable, max(wanted, cable) + fade, fade)

    def windows(self) -> tuple[Window, ...]:
        """Runs of shots about two apertures long: a shorter run would be mostly overlap."""
        x, live = self.geometry.source_x, self.geometry.live
        first, length = float(x[live][0]), float(np.ptp(x[live]))
        count = max(round(length / (2 * self.metres)), 1)
        run = length / count
        edges = [0, *np.searchsorted(x, first + run * np.arange(1, count)).tolist(), len(x)]
        return tuple(
            self._window(range(start, stop), first + (number + 0.5) * run, run)
            for number, (start, stop) in enumerate(pairwise(edges))
            if live[start:stop].any()
        )

    def around(self, shot: int) -> Window:
        """The window of one shot alone."""
        return self._window(range(shot, shot + 1), float(self.geometry.source_x[shot]), 0.0)

    def _window(self, shots: range, centre: float, run: float) -> Window:
        geometry = self.geometry
        nearest = geometry.nearest[shots][geometry.live[shots]]
        first, last = int(nearest[0]) - geometry.reach, int(nearest[-1]) + geometry.reach
        receivers = range(max(first, 0), min(last + 1, geometry.shape[1]))
        return Window(shots, receivers, centre, run + 2 * self.metres, self.fade)
