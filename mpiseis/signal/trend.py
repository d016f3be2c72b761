"""A smooth trend and the scatter about it, with no length of smoothing to choose."""

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter

from mpiseis.common import Array

AROUND = 9  # values, whose median four outliers cannot move


def departures(values: Array) -> Array:
    """From a trend that is as stiff as the values bear out, and that outliers do not pull.

    The trend is a smoothing spline, which damps each cosine by its curvature (Garcia, 2010). Its
    stiffness is the likeliest one, if the scatter is white. A parabola is taken out first, since
    cosines have no slope at the ends.
    """
    usual, place = median_filter(values, AROUND, mode="nearest"), np.linspace(-1, 1, len(values))
    reach = 5 * np.median(np.abs(np.diff(values)))
    plain = np.where(np.abs(values - usual) > reach, usual, values)
    parabola = np.polyval(np.polyfit(place, plain, 2), place)
    cosines = scipy.fft.dct(plain - parabola, norm="ortho")[1:]
    lengths = np.geomspace(AROUND, 4 * len(values), 30)[:, None]
    stiffness = (lengths * np.arange(1, len(values)) / (2 * len(values))) ** 4
    scatter = stiffness / (1 + stiffness)
    variance = np.mean(scatter * cosines**2, axis=1) + np.finfo(float).tiny
    likeliest = np.argmin(np.log(variance) - np.log(scatter).mean(axis=1))
    trend = scipy.fft.idct(np.append(0, (1 - scatter[likeliest]) * cosines), norm="ortho")
    return np.asarray(values - parabola - trend)
