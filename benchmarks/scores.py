"""How near results are to a synthetic line's truth. Nothing is shifted or normalised first."""

import numpy as np
from scipy.ndimage import gaussian_filter

from mpiseis.common import Array
from mpiseis.survey import WATER_VELOCITY, Grid, Wavelet


def _correlation(found: Array, true: Array) -> float:
    return float(np.vdot(true, found).real / (np.linalg.norm(true) * np.linalg.norm(found)))


def image_scores(
    found: Array, true: Array, grid: Grid, stations: Array, water: float, peak_hz: float
) -> dict[str, float]:
    """Correlation and gain from a wavelength under the seabed, and correlation near its multiple.

    Both images are first held to the wavenumbers that the data carry.
    """
    wavelength = WATER_VELOCITY / peak_hz
    fine = 0.1 * wavelength / grid.dz
    across = (grid.x > stations[0] + 2 * wavelength) & (grid.x < stations[-1] - 2 * wavelength)
    found, true = (
        (gaussian_filter(a, fine) - gaussian_filter(a, (3 * fine, fine)))[:, across]
        for a in (found.astype(float), true.astype(float))
    )
    below = (grid.z > water + wavelength) & (grid.z < grid.z[-1] - wavelength)
    shallow = below & (grid.z < 2 * water + wavelength)
    return {
        "image_ncc": _correlation(found[below], true[below]),
        "image_gain": float(np.vdot(found[below], true[below]) / np.vdot(true[below], true[below])),
        "shallow_ncc": _correlation(found[shallow], true[shallow]),
    }


def wavelet_scores(found: Wavelet, true: Wavelet, peak_hz: float) -> dict[str, float]:
    hz = peak_hz * np.linspace(1 / 3, 2, 50)
    ours, theirs = found.spectrum(hz), true.spectrum(hz)
    gain = float(np.linalg.norm(ours) / np.linalg.norm(theirs))
    return {"wavelet_ncc": _correlation(ours, theirs), "wavelet_gain": gain}
