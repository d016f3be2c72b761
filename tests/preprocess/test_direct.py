import numpy as np
import pytest

from mpiseis.preprocess.direct import without_direct
from mpiseis.preprocess.sample import near_spectrum
from mpiseis.source.fit import FitConstraints, fit_near_traces
from tests.lines import ALONE
from tests.preprocess.fields import (
    bounces,
    decibels,
    field,
    mirrors,
    repeated,
    with_bubbles,
    with_ghosts,
)

X = 12.5 * np.arange(48)


def fitted(shots, **known):
    return fit_near_traces(shots, near_spectrum(shots, ALONE), FitConstraints(**known), ALONE)


def rest(shots, fit):
    return without_direct(shots, shots, fit, ALONE).own[0].traces


@pytest.mark.parametrize(
    ("near", "seabed", "least"),
    [
        (0, 200, 35),
        (100, 200, 35),
        (0, 60, 18),
        (100, 100, 18),
        (100, 60, 24),
        (100, 40, 12),
        (200, 50, 18),
    ],
)
def test_the_direct_wave_goes_and_the_reflections_that_it_overlaps_stay(near, seabed, least):
    whole, reflections = (bounces(range(first, 16), near + X, seabed) for first in (0, 1))
    shots = repeated(whole, near + X, 1)
    assert decibels(rest(shots, fitted(shots, point_source=False)), reflections) > least


def test_a_point_source_and_a_stronger_shot_are_matched():
    whole, reflections = (
        field(with_ghosts(mirrors(range(first, 6), 200)), 50 + X, 10.0, kind="point")
        for first in (0, 1)
    )
    usual, louder = (repeated(strength * whole, 50 + X, 1) for strength in (1.0, 1.2))
    assert decibels(rest(louder, fitted(usual)), 1.2 * reflections) > 55


@pytest.mark.parametrize(("period", "ringing"), [(None, 0.1), (0.08, 0.24), (0.12, 0.36)])
def test_the_direct_wave_is_removed_for_as_long_as_the_source_rings(period, ringing):
    parts = [field(with_ghosts(mirrors(range(n, 6), 200)), 100 + X, 10.0) for n in (0, 1)]
    whole, reflections = (with_bubbles(part, period) if period else part for part in parts)
    fit = fitted(shots := repeated(whole, 100 + X, 1))
    assert ringing <= fit.ringing_s < ringing + 0.15
    assert decibels(rest(shots, fit), reflections) > 28
