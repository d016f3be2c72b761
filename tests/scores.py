"""How near an image of a small line is to the truth, within the band and under the spread."""

import numpy as np
from scipy.ndimage import gaussian_filter


def _both(image, made, top, bottom):
    grid, x = made.true.grid, made.line.geometry.receiver_x
    inside = np.ix_(
        (grid.z > top) & (grid.z < bottom), (grid.x > x[0] + 120) & (grid.x < x[-1] - 120)
    )
    return [
        (gaussian_filter(a, 1.5) - gaussian_filter(a, (3, 1.5)))[inside]
        for a in (image.astype(float), made.image)
    ]


def similarity(image, made, top=190):
    """The correlation with the true image below the seabed, and the gain on it."""
    found, true = _both(image, made, top, made.true.grid.z[-1] - 30)
    return np.vdot(found, true) / np.linalg.norm(found) / np.linalg.norm(true), np.vdot(
        found, true
    ) / np.vdot(true, true)


def phantom(image, made):
    """The size of the error around twice the water depth."""
    return np.linalg.norm(np.subtract(*_both(image, made, 280, 370)))
