"""What both modelling engines are asked to do, and the upgoing field under a free surface."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from mpiseis.signal.sinc import ramp
from mpiseis.survey import Array, Medium

WATER_WAVELENGTHS = 6  # of the shortest: the depth of the water-only model for the direct wave


@dataclass(frozen=True, eq=False)
class Acquisition:
    """Shots with a flat unit spectrum, and what to read of them, at complex frequencies `hz`.

    A source depth of 0 is the dipole that radiates δ(x − xs). Deeper it is a point source of
    strength 1/depth, which with its ghost tends to that dipole. With `gradient`, receivers read
    ∂p/∂z in place of p.
    """

    hz: Array
    source_x: Array
    receiver_x: Array
    source_z: float = 0.0
    receiver_z: float = 0.0
    gradient: bool = False
    free_surface: bool = False


def water_only(medium: Medium, shortest_wavelength: float) -> Medium:
    """The top row alone, a few wavelengths deep: its data are the direct wave."""
    rows = int(WATER_WAVELENGTHS * shortest_wavelength / medium.grid.dz) + 2
    return Medium(replace(medium.grid, nz=rows), np.repeat(medium.velocity[:1], rows, axis=0))


def upgoing_matrix(hz: complex, dense_x: Array, receiver_x: Array, velocity: float) -> Array:
    """The (dense, receiver) map from ∂p/∂z along a free surface to the upgoing pressure there.

    Where p = 0, the up- and downgoing waves are opposite and ∂p/∂z = 2i·kz·U. A damped frequency
    keeps kz from zero. The ends of the dense line are tapered, or they would diffract.
    """
    step, count = dense_x[1] - dense_x[0], scipy.fft.next_fast_len(8 * len(dense_x))
    kx = 2 * np.pi * np.fft.fftfreq(count, step)
    inverse = 0.5 / np.sqrt(kx**2 - (2 * np.pi * hz / velocity) ** 2)  # 1/(2i·kz), decaying
    inverse *= ramp(5 * (1 - np.abs(kx) * step / np.pi))  # no edge at Nyquist to ring
    nodes = (receiver_x - dense_x[0]) / step
    shifted = np.exp(-1j * np.outer(kx * step, nodes)) * inverse[:, None]
    margin = max(min(receiver_x[0] - dense_x[0], dense_x[-1] - receiver_x[-1]), step)
    taper = ramp(np.minimum(dense_x - dense_x[0], dense_x[-1] - dense_x) / (0.7 * margin))
    return (scipy.fft.ifft(shifted, axis=0)[: len(dense_x)] * taper[:, None]).astype("c8")
