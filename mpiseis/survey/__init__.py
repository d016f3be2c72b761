"""Grids, media, geometry, traces and wavelets, in SI units with z down from the sea surface."""

from mpiseis.common.arrays import Array
from mpiseis.survey.grids import (
    EDGE_ROUNDING,
    FEWEST_SAMPLES,
    FOOT,
    SEA_WATER,
    WATER_DENSITY,
    WATER_VELOCITY,
    Grid,
    Medium,
    TimeAxis,
)
from mpiseis.survey.line import Geometry, Line, Spread
from mpiseis.survey.wavelet import Wavelet

__all__ = [
    "EDGE_ROUNDING", "FEWEST_SAMPLES", "FOOT", "SEA_WATER", "WATER_DENSITY", "WATER_VELOCITY",
    "Array", "Geometry", "Grid", "Line", "Medium", "Spread", "TimeAxis", "Wavelet",
]  # fmt: skip
