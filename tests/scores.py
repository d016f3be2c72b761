"""How near an image of a small line is to the truth, within the band and under the spread."""

import numpy as np
from scipy.ndimage import gaussian_filter

SIDE_LOBES_M = 50


def _both(image, made, top, bottom, left=0):
    grid, x = made.true.grid, made.line.geometry.receiver_x
    inside = np.ix_(
        (grid.z > top) & (grid.z < bottom),
        (grid.x > max(x[0] + 120, left)) & (grid.x < x[-1] - 120),
    )
    return [
        (gaussian_filter(a, 1.5) - gaussian_filter(a, (3, 1.5)))[inside]
        for a in (image.astype(float), made.image)
    ]


def similarity(image, made, top=None, left=0):
    """The correlation with the true image, and the gain on it, from a depth and an x on.

    That depth is by default under the seabed's side lobes, which would outweigh all the beds.
    """
    grid, sea = made.true.grid, (made.true.velocity == made.true.velocity[0, 0]).any(axis=1)
    found, true = _both(image, made, top or grid.z[sea].max() + SIDE_LOBES_M, grid.z[-1] - 30, left)
    match = np.vdot(found, true)
    return match / np.linalg.norm(found) / np.linalg.norm(true), match / np.vdot(true, true)


def phantom(image, made):
    """The size of the error around twice the water depth."""
    return np.linalg.norm(np.subtract(*_both(image, made, 280, 370)))
