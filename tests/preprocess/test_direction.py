"""Deghosting where the channels alias, against exact fields of a 14 Hz wavelet."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis import api
from mpiseis.common import Store
from mpiseis.preprocess.deghosting import Deghosting
from mpiseis.preprocess.direction import SINES, Backscatter
from mpiseis.preprocess.planewaves import Wanted
from mpiseis.preprocess.redatuming import Redatuming
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.survey import TimeAxis
from tests.preprocess.fields import decibels, field, own_share, record, upgoing, with_ghosts

TIME, SPACING = (
    TimeAxis(256, 0.008),
    45.0,
)  # grazing waves alias from 17 Hz, and the band ends at 35
OFFSETS = SPACING * np.arange(2, 42)


def deghosted(shot, x, guided=True):
    waves = Deghosting(1500, True, damping=0.01).waves([shot], TIME, Store())
    waves = waves if guided else replace(waves, backscatter=None)
    return Redatuming(waves, [Wanted(shot, x)], ("upgoing",)).fields()[0][0]


@pytest.mark.parametrize("heading", [1, -1])
def test_an_aliased_cable_is_deghosted_and_interpolated_by_the_way_that_its_waves_travel(heading):
    x = np.sort(heading * OFFSETS)
    shot, between = record(0, x, seabed=400, direct=False, time=TIME), x[2:-3] + SPACING / 2
    true = upgoing(0, between, seabed=400, time=TIME)
    assert decibels(deghosted(shot, between), true) > 20
    assert decibels(deghosted(shot, between, guided=False), true) < 10


def test_waves_toward_the_source_are_measured_and_kept_where_the_earth_sends_them():
    scatterer = [(OFFSETS[-1], 2000, 1.0)]
    level = record(0, OFFSETS, seabed=400, direct=False, time=TIME)
    shot = replace(level, traces=field(with_ghosts(scatterer), OFFSETS, 9.0, TIME))
    none, some = (Backscatter.of([each], TIME, 1500, True).amplitudes for each in (level, shot))
    assert np.interp(0.4, SINES, none) < 0.02 and np.interp(0.4, SINES, some) == 1
    true = field(scatterer, OFFSETS[3:-3] + 20, 0.0, TIME)
    assert decibels(deghosted(shot, OFFSETS[3:-3] + 20), true) > 12


@pytest.mark.slow
def test_both_sides_of_a_gather_that_reciprocity_has_filled_are_deghosted_beyond_aliasing():
    comm, options = MPI.COMM_SELF, {"seabed": 400, "time": TIME}
    shots = [record(x, x + OFFSETS, **options) for x in SPACING * np.arange(50)]
    line = api.prepare(own_share(shots, comm, TIME), PrepareSettings(directivity=False), comm=comm)
    x, source_x = line.geometry.receiver_x[line.spread.of_shot(45)], line.geometry.source_x[45]
    inner = line.recorded[45] & (np.abs(x - source_x) < OFFSETS[-4])
    assert decibels(line.traces[45, inner], upgoing(source_x, x[inner], **options)) > 20
