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
from mpiseis.parallel import Comm, Stretch
from mpiseis.parallel.stretches import width
from mpiseis.survey import Grid

PATCH_WAVELENGTHS = 12.0, 7.0  # dominant ones in water, along the line and down
SMOOTHING = 0.7, 2.5  # in a patch's wavenumbers: some ten independent values then give each gain
CLEAR = 0.7  # a share of signal above which the amplitude stays true


def without_noise(halves: Array, grid: Grid, wavelength: float, comm: Comm) -> Array:
    """This rank's (x, z) stretch, from that of the mean of two halves and half their difference."""
    half = [
        max(round(size * wavelength / step / 2), 2)
        for size, step in zip(PATCH_WAVELENGTHS, (grid.dx, grid.dz), strict=True)
    ]
    arches = (np.sin(np.pi * (np.arange(2 * each) + 0.5) / (2 * each)) for each in half)
    taper = np.outer(*arches)  # whose overlapping squares add up to 1
    stretch = Stretch(grid.nx, comm)
    own, halo = stretch.own, stretch.with_halo(2 * half[0])
    # Patches lie at whole steps from the line's start, whoever works on them.
    first = (own.start // half[0] - 1) * half[0]
    margins = (0, 0), (2 * half[0], 2 * half[0]), (half[1], 2 * half[1])
    both = np.pad(stretch.fetched(halves, halo, axis=1), margins)
    shift = 2 * half[0] - halo.start
    slopes, noise = np.gradient(both, axis=-1), np.zeros_like(both[0])
    lefts = range(first + shift, own.stop + shift, half[0]) if width(own) else ()
    for left, top in product(lefts, range(0, grid.nz + half[1], half[1])):
        patch = np.s_[..., left : left + 2 * half[0], top : top + 2 * half[1]]
        powers = np.abs(scipy.fft.fft2(slopes[patch] * taper)) ** 2
        whole, unshared = gaussian_filter(powers, (0, *SMOOTHING), mode="wrap")
        kept = np.clip((1 - unshared / (whole + TINY**2)) / CLEAR, 0, 1)
        removed = scipy.fft.ifft2(scipy.fft.fft2(both[0][patch] * taper) * (1 - kept))
        noise[patch] += removed.real * taper
    return np.asarray(halves[0] - noise[own.start + shift :][: width(own), half[1] : -2 * half[1]])
