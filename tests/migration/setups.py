"""Migrations of exact primaries: of a plane in water, and of ray-traced layers."""

from functools import cache

import numpy as np

from mpiseis import api
from mpiseis.survey import Sea
from mpiseis.migration.kirchhoff import Kirchhoff, Recording, deconvolved
from mpiseis.migration.layout import Layout
from tests.lines import ALONE
from tests.velocity import layers

GRID = api.Grid(150, 340, 10.0, 10.0)


def migration(shots, recording, sea, band, dominant_hz, comm=ALONE):
    layout = Layout.of(shots, GRID, sea, (dominant_hz, band[1]), 1500.0, comm)
    return Kirchhoff(deconvolved(shots, recording, band), recording.ghosted, layout, comm)


@cache
def of_layers():
    return layers_on(ALONE)


def layers_on(comm):
    shots = layers.shots(layers.primaries(), comm)
    recording = Recording(layers.WAVELET, 1500.0, None, False)
    return migration(shots, recording, layers.SEA, (6, 45), layers.PEAK_HZ, comm)


def layered(factor=1.0):
    """The layers' medium, with the rock's velocity times a factor."""
    bed = np.cumsum(layers.THICKNESS).searchsorted(GRID.z, "right").clip(max=len(layers.SPEEDS) - 1)
    column = layers.SPEEDS[bed] * np.where(bed > 0, factor, 1)
    return api.Medium(GRID, np.tile(column[:, None], GRID.nx).astype("f4"))


def shallow_sea():
    return Sea.level(1500.0, GRID.x, 50.0)
