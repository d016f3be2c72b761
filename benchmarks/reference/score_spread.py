"""The scores of a result.h5 on a fixed spread, whose folder holds the truth.

That is reference_image.npy, wavelet.txt and primaries.su, with the geometry in line.json.
"""

from pathlib import Path

import h5py
import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.reference.files import Array, Facts, facts_of

WAVELET_BAND_HZ = np.arange(5.0, 30.0, 0.5)


def cosine(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real / (np.linalg.norm(a) * np.linalg.norm(b)))


def score_image(line: Path, facts: Facts, image: Array) -> dict[str, float]:
    """Compare below the seabed, under the spread, in the wavenumbers that the data carry."""
    reference = np.load(line / "reference_image.npy")
    if image.shape != reference.shape:
        raise ValueError(f"The image is {image.shape}, and the model is {reference.shape}.")

    def band(a):
        a = a.astype(float)
        return gaussian_filter(a, 2, mode="nearest") - gaussian_filter(a, (6, 2), mode="nearest")

    h, water = facts["spacing_m"], facts["water_depth_m"]
    across = slice(int(facts["first_x_m"] / h) + 40, int(facts["last_x_m"] / h) - 40)
    below = np.s_[int((water + 100) / h) : -30, across]
    phantom = np.s_[int((water + 100) / h) : int((2 * water + 100) / h), across]
    a, b = band(image), band(reference)
    return {
        "image_ncc": cosine(a[below], b[below]),
        "image_gain": float((a[below] * b[below]).sum() / (b[below] ** 2).sum()),
        "shallow_ncc": cosine(a[phantom], b[phantom]),
    }


def score_wavelet(line: Path, time: Array, samples: Array) -> dict[str, float]:
    """Compare spectra with no shift, sign flip or scaling allowed."""

    def spectrum(t, q):
        return np.exp(-2j * np.pi * WAVELET_BAND_HZ[:, None] * t) @ q * (t[1] - t[0])

    true = spectrum(*np.loadtxt(line / "wavelet.txt", unpack=True))
    found = spectrum(time, samples)
    return {
        "wavelet_ncc": cosine(true, found),
        "wavelet_gain": float(np.linalg.norm(found) / np.linalg.norm(true)),
    }


def score_primaries(
    line: Path, facts: Facts, primaries: Array, min_offset: float
) -> dict[str, float]:
    """Signal-to-error ratio against the simulation without a free surface."""
    n, nt = facts["stations"], facts["samples"]
    true = np.fromfile(line / "primaries.su", "<f4").reshape(n, n, 60 + nt)[..., 60:]
    x = np.linspace(facts["first_x_m"], facts["last_x_m"], n)
    kept = abs(x[:, None] - x) >= min_offset
    error = (primaries - true)[kept].astype(float)
    ratio = np.linalg.norm(true[kept].astype(float)) / np.linalg.norm(error)
    return {"primaries_db": float(20 * np.log10(ratio))}


def score(line: Path, result: Path, min_offset: float = 0.0) -> dict[str, float]:
    facts = facts_of(line)
    figures = {}
    with h5py.File(result) as f:
        if "image" in f:
            figures |= score_image(line, facts, f["image"][()])
        if "wavelet" in f:
            figures |= score_wavelet(line, f["wavelet/time"][()], f["wavelet/samples"][()])
        if "primaries" in f:
            figures |= score_primaries(line, facts, f["primaries"][()], min_offset)
    return figures
