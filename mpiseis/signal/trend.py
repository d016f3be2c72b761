"""A smooth trend and the scatter about it, with no length of smoothing to choose."""

import numpy as np
import scipy.fft
from scipy.ndimage import median_filter

from mpiseis.common import Array

AROUND = 9  # values, whose median four outliers cannot move


def departures(values: Array) -> Array:
    """The residuals from a robust trend, whose smoothness is estimated from the values.

    The trend is a smoothing spline, which damps each cosine by its curvature (Garcia, 2010). Its
    stiffness is the likeliest one, if the scatter is white. Cosines have no slope at the ends, so a
    line or a parabola is taken out first, if that pays by Schwarz's (1978) criterion.
    """
    usual, count = median_filter(values, AROUND, mode="nearest"), len(values)
    reach = 5 * np.median(np.abs(np.diff(values)))
    plain = np.where(np.abs(values - usual) > reach, usual, values)
    lengths = np.geomspace(AROUND, 8 * count, 30)[:, None]
    stiffness = (lengths * np.arange(1, count) / (2 * count)) ** 4
    scatter, place, trends = stiffness / (1 + stiffness), np.linspace(-1, 1, count), {}
    for degree in range(3):
        polynomial = np.polyval(np.polyfit(place, plain, degree), place)
        cosines = scipy.fft.dct(plain - polynomial, norm="ortho")[1:]
        variances = np.mean(scatter * cosines**2, axis=1) + np.finfo(float).tiny
        costs = np.log(variances) - np.log(scatter).mean(axis=1) + degree * np.log(count) / count
        smooth = np.append(0, (1 - scatter[costs.argmin()]) * cosines)
        trends[costs.min()] = polynomial + scipy.fft.idct(smooth, norm="ortho")
    return np.asarray(values - trends[min(trends)])
