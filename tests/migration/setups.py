"""Migrations of exact primaries: of a plane in water, and of ray-traced layers."""

from functools import cache

import numpy as np

from mpiseis import api
from mpiseis.migration.kirchhoff import Kirchhoff
from mpiseis.migration.layout import Layout
from mpiseis.migration.traces import Absorption, Separated
from mpiseis.survey import Geometry, Line, Sea
from tests.lines import ALONE, share
from tests.media import split
from tests.velocity import layers

GRID = api.Grid(150, 340, 10.0, 10.0)


def separated(gathers, source_x, offsets, time, wavelet, comm=ALONE):
    """An upgoing line with no multiples, from (shot, offset, time) gathers."""
    positions = source_x[:, None] + offsets
    stations = np.unique(np.r_[source_x, positions.ravel()])
    pairs = np.arange(len(source_x))[:, None], stations.searchsorted(positions)
    cube = np.zeros((len(source_x), len(stations), time.samples), "f4")
    recorded = np.zeros(cube.shape[:2], bool)
    cube[pairs], recorded[pairs] = gathers, True
    line = share(Line(Geometry(source_x, stations, recorded), time, slice(None), cube), comm)
    return Separated(line, np.zeros_like(line.traces), wavelet, line.recorded)


def migration(data, medium, sea, band, dominant_hz, comm=ALONE):
    layout = Layout.of(data, medium.grid, sea, band, dominant_hz, 1500.0, comm)
    shots = data.primaries(comm)
    return Kirchhoff.of(
        shots, data.wavelet, Absorption.of(split(medium, comm), sea, shots), layout, comm
    )


@cache
def of_layers():
    return layers_on(ALONE)


def layers_on(comm):
    source_x, time = 1300 + 25.0 * np.arange(64), api.TimeAxis(450, 0.004)
    data = separated(layers.primaries(), source_x, layers.OFFSETS, time, layers.WAVELET, comm)
    return migration(data, layered(), layers.SEA, (6, 45), layers.PEAK_HZ, comm)


def layered(factor=1.0):
    """The layers' medium, with the rock's velocity times a factor."""
    bed = np.cumsum(layers.THICKNESS).searchsorted(GRID.z, "right").clip(max=len(layers.SPEEDS) - 1)
    column = layers.SPEEDS[bed] * np.where(bed > 0, factor, 1)
    return api.Medium(GRID, np.tile(column[:, None], GRID.nx).astype("f4"))


def shallow_sea():
    return Sea.level(1500.0, GRID.x, 50.0)
