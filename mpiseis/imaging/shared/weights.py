"""Weights on the data, over frequency and over angle."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import j1

from mpiseis.common import Array
from mpiseis.signal import Spectrum

WHITENING = 0.8  # the power of the spectrum that is divided out; all of it boosts errors
WATER_LEVEL = 0.03  # of the peak: the spectrum is not boosted from below this
TILT = 0.5  # the power of frequency that is divided out too
# Data and waves alike are damped by exp(−DAMPING·t/T) over a record of length T. The record's end
# cuts off multiples that the model predicts, and damping makes them count less. It also keeps the
# Helmholtz solver's tiles from resonating.
DAMPING = 1.5
LOWEST_TILTED = 0.3  # of the dominant frequency


def spectral_weights(hz: Array, spectrum: Spectrum) -> Array:
    """Weights that even out the Hessian over vertical wavenumber.

    They whiten the data, and favour low frequencies, which Born scattering's ω² starves.
    """
    relative = np.maximum(hz / spectrum.dominant_hz, LOWEST_TILTED)
    return spectrum.whitening(hz, WHITENING, WATER_LEVEL) * relative**-TILT


def obliquity(x: Array, wavenumber: float, spacing: float) -> Array:
    """The symmetric matrix that weights a wavefield at stations x by cos θ, and drops the rest.

    Born scattering is most wrong at wide angles, where a hard seabed reflects most. In space the
    filter is J₁(k·x)/(2x), the inverse transform of √(1 − kx²/k²).
    """
    k = min(wavenumber, np.pi / spacing)

    def at(distance: Array) -> Array:
        phase = np.maximum(k * np.abs(distance), 1e-6)
        return (k * spacing / 2 * j1(phase) / phase).astype("f4")

    regular = np.allclose(np.diff(x), spacing, rtol=1e-9)
    return toeplitz(at(x - x[0])) if regular else at(x[:, None] - x)
