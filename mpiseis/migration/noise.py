"""A Wiener filter for a migrated stack, which two halves of its data design.

What the halves share is signal. Their sum holds noise too, which dividing by the wavelet and
restoring the absorption have raised. So each dip and wavenumber of each patch of the image is kept
as far as the halves agree on it. No dip is preferred.
"""

from itertools import product

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from mpiseis.common import Array
from mpiseis.migration.moveout import TINY
from mpiseis.survey import Grid

PATCH_WAVELENGTHS = 12.0, 7.0  # dominant ones in water, along the line and down
SMOOTHING = 0.7, 2.5  # in a patch's wavenumbers: some ten independent values then give each gain
CLEAR = 0.7  # a share of signal above which the amplitude stays true


def without_noise(stack: Array, difference: Array, grid: Grid, wavelength: float) -> Array:
    """(x, z) from the mean of two halves and half their difference."""
    half = [
        max(round(size * wavelength / step / 2), 2)
        for size, step in zip(PATCH_WAVELENGTHS, (grid.dx, grid.dz), strict=True)
    ]
    arches = (np.sin(np.pi * (np.arange(2 * each) + 0.5) / (2 * each)) for each in half)
    taper = np.outer(*arches)  # whose overlapping squares add up to 1
    margins = [(each, 2 * each) for each in half]
    both = np.pad([stack, difference], [(0, 0), *margins])
    slopes, noise = np.gradient(both, axis=-1), np.zeros_like(both[0])
    starts = (range(0, size + each, each) for size, each in zip(stack.shape, half, strict=True))
    for left, top in product(*starts):
        patch = np.s_[..., left : left + 2 * half[0], top : top + 2 * half[1]]
        powers = np.abs(scipy.fft.fft2(slopes[patch] * taper)) ** 2
        whole, unshared = gaussian_filter(powers, (0, *SMOOTHING), mode="wrap")
        kept = np.clip((1 - unshared / (whole + TINY**2)) / CLEAR, 0, 1)
        removed = scipy.fft.ifft2(scipy.fft.fft2(both[0][patch] * taper) * (1 - kept))
        noise[patch] += removed.real * taper
    return np.asarray(stack - noise[half[0] : -2 * half[0], half[1] : -2 * half[1]])
