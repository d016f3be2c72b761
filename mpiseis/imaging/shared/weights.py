"""Weights on the data, over frequency and over angle."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import j1

from mpiseis.common import Array
from mpiseis.signal import Spectrum

WHITENING = 0.8  # the power of the spectrum that is divided out; all of it boosts errors
WATER_LEVEL = 0.03  # of the peak: the spectrum is not boosted from below this
TILT = 0.5  # the power of frequency that is divided out too
LOWEST_TILTED = 0.3  # of the dominant frequency


class Weighting(NamedTuple):
    """How an inversion weighs times, depths and angles.

    Data and waves alike are damped by exp(−damping·t/T) over a record of length T. The record's end
    cuts off multiples that the model predicts, and damping makes them count less. It also keeps the
    Helmholtz solver's tiles from resonating. The unknowns are scaled by depth to `depth_power`,
    since fewer angles reach deep rock. Waves fade between two `sines` of their angle in the water,
    or without those as its cosine.
    """

    damping: float
    depth_power: float
    sines: tuple[float, float] | None


FROM_ZERO = Weighting(1.5, 0.5, None)
# A migration has all depths alike already, so its correction weighs late times nearly as early
# ones. It leaves out the seabed's wide angles, whose misfit would outweigh all the rock below.
CORRECTING = Weighting(0.3, 0.0, (0.35, 0.65))


def spectral_weights(hz: Array, spectrum: Spectrum) -> Array:
    """Weights that even out the Hessian over vertical wavenumber.

    They whiten the data, and favour low frequencies, which Born scattering's ω² starves.
    """
    relative = np.maximum(hz / spectrum.dominant_hz, LOWEST_TILTED)
    return spectrum.whitening(hz, WHITENING, WATER_LEVEL) * relative**-TILT


def obliquity(
    x: Array, wavenumber: float, spacing: float, sines: tuple[float, float] | None = None
) -> Array:
    """The symmetric matrix that weights a wavefield at stations x by cos θ, and drops the rest.

    Born scattering is most wrong at wide angles, where a hard seabed reflects most. In space the
    filter is J₁(k·x)/(2x), the inverse transform of √(1 − kx²/k²). Between two `sines` it is a
    raised cosine instead. Where the stations alias, the angles narrow as the frequency rises.
    """
    k = min(wavenumber, np.pi / spacing / (sines[1] if sines else 1))

    def at(distance: Array) -> Array:
        phase = np.maximum(k * np.abs(distance), 1e-6)
        if sines:
            middle, turns = np.mean(sines), np.ptp(sines) * phase / (2 * np.pi)
            taper = np.sinc(turns + 0.5) + np.sinc(turns - 0.5)
            return (k * spacing / 4 * np.sin(middle * phase) / phase * taper).astype("f4")
        return (k * spacing / 2 * j1(phase) / phase).astype("f4")

    regular = np.allclose(np.diff(x), spacing, rtol=1e-9)
    return toeplitz(at(x - x[0])) if regular else at(x[:, None] - x)
