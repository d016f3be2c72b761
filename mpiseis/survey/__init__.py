"""Grids, media, geometry, traces and wavelets, in SI units with z down from the sea surface."""

from mpiseis.survey.grids import (
    FEWEST_SAMPLES,
    FOOT,
    SEA_WATER,
    WATER_VELOCITY,
    Grid,
    Medium,
    Sea,
    TimeAxis,
)
from mpiseis.survey.line import Geometry, Line, Spread
from mpiseis.survey.navigation import CdpNumbers, Navigation
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.shots import Shot, Shots
from mpiseis.survey.wavelet import Wavelet

__all__ = [
    "FEWEST_SAMPLES", "FOOT", "SEA_WATER", "WATER_VELOCITY", "CdpNumbers", "Geometry", "Grid",
    "Line", "Medium", "Navigation", "Sea", "Shot", "Shots", "Spread", "TimeAxis",
    "VelocityFunction", "Wavelet",
]  # fmt: skip
