"""From curvelet coefficients to an image, and on to the potentials that scatter waves."""

import numpy as np
from scipy.ndimage import gaussian_filter

from mpiseis.imaging.shared.scattering import Scattering
from mpiseis.parallel import Comm, block, total
from mpiseis.survey import Array, Grid, Medium
from mpiseis.transforms.curvelet import Curvelets
from mpiseis.transforms.sinc import Transfer, ramp

MUTE_ABOVE = 0.75  # wavelengths above the seabed where the image starts: its side lobe's reach
VELOCITY_POWER = 1.25  # 1 from the diagonal, and a little for the angles that refraction opens
DEPTH_POWER = 0.5


def image_grid(model: Grid, spacing: float) -> Grid:
    nz, nx = (int(extent / spacing + 1e-6) + 1 for extent in (model.z[-1], model.x[-1] - model.x0))
    return Grid(nz, nx, spacing, spacing, model.x0)


def taper(grid: Grid, seabed: Array, wavelength: float) -> Array:
    """1 in the rock, falling smoothly to 0 in the water and at the model's edges."""
    z, x = grid.z[:, None], grid.x
    top = np.maximum(seabed - MUTE_ABOVE * wavelength, seabed / 4)
    water = ramp((z - top) / np.maximum(2 / 3 * (seabed - top), grid.dz))
    bottom = ramp(2 * (z[-1] - z + grid.dz) / wavelength)
    return water * bottom * ramp((np.minimum(x - x[0], x[-1] - x) + grid.dx) / wavelength)


class ImageSpace:
    """The unknowns x, as (own planes, curvelets), and the linear maps that start from them.

    The planes are the contrasts of `Scattering`: the image, and one more if density is inverted.
    They lie on a grid just fine enough for the band. Rank 0 holds the first and rank 1 the second,
    so that the two share the transforms.

    A contrast is scaling · C*·x. The scaling mutes the water and evens out the Hessian. For level
    beds its diagonal goes as v² times the range of angles that reach a point, which shrinks as
    1/depth; the scaling is about the inverse root of that.
    """

    def __init__(
        self, medium: Medium, grid: Grid, seabed: Array, wavelength: float, planes: int, comm: Comm
    ) -> None:
        self.grid, self.planes, self.comm = grid, planes, comm
        self._own = range(planes)[block(planes, comm)]
        self._curvelets, self._scattering = Curvelets(grid.shape), Scattering(medium, grid)
        self._output = Transfer(grid, medium.grid)
        slowness2 = gaussian_filter(
            self._scattering.slowness2, wavelength / grid.dz / 2, mode="nearest"
        )
        water = medium.slowness2[0].mean()
        muting = taper(grid, np.interp(grid.x, medium.grid.x, seabed), wavelength)
        depth = (1 + grid.z[:, None] / max(seabed.mean(), wavelength)) ** DEPTH_POWER
        self._scaling = (
            water * muting * depth * (slowness2 / water) ** (VELOCITY_POWER / 2)
        ).astype("f4")

    def zeros(self) -> Array:
        return np.zeros((len(self._own), self._curvelets.size), np.complex64)

    def potentials(self, x: Array) -> Array:
        """A, and B if density is inverted, as (planes, nz, nx) on every rank."""
        return total(
            self._scattering.forward(self._contrasts(x), self._own, self.planes), self.comm
        )

    def potentials_adjoint(self, partial: Array) -> Array:
        """The adjoint of `potentials`, applied to the sum over ranks of `partial`."""
        contrasts = self._scattering.adjoint(total(partial, self.comm), self._own)
        return self._curvelets.analyse(self._scaling * contrasts)

    def contrasts(self, x: Array) -> Array:
        """All planes in s²/m² on the medium's own grid, on every rank."""
        planes = np.zeros((self.planes, *self.grid.shape), "f4")
        planes[self._own] = self._contrasts(x)
        return self._output.forward(total(planes, self.comm))

    def _contrasts(self, x: Array) -> Array:
        return self._scaling * self._curvelets.synthesise(x)
