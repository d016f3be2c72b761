from dataclasses import replace

import numpy as np
import pytest

from mpiseis.preprocess.direction import SINES, Backscatter
from mpiseis.preprocess.lattice import LatticeFit, cheaper_alone
from mpiseis.preprocess.planewaves import PlaneWaves, Wanted
from mpiseis.preprocess.redatuming import Redatuming, count_for, cut_into_pieces
from mpiseis.signal import frequencies
from mpiseis.survey import TimeAxis
from tests.lines import error, gaussian
from tests.preprocess.fields import TIME, decibels, record, upgoing


def waves(time, noise=1e-4):
    hz = frequencies(time)
    return PlaneWaves(time, 1500, True, np.where((hz > 0) & (hz < 50), noise, np.inf))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_pieces_weights_add_up_to_one_also_beyond_the_cable(count):
    rng = np.random.default_rng(count)
    receivers, x = np.sort(rng.uniform(0, 5000, 600)), rng.uniform(-300, 5300, 900)
    sums = np.zeros(len(x))
    for piece in cut_into_pieces(receivers, x, count):
        sums[piece.wanted] += piece.weights
        assert len(piece.rows) <= 1.5 * len(receivers) / count + 1
    np.testing.assert_allclose(sums, 1, atol=1e-6)


def test_a_long_wandering_cable_is_deghosted_in_pieces_without_seams():
    time, regular = TimeAxis(400, 0.008), 100 + 12.5 * np.arange(300)
    x = regular + np.random.default_rng(0).uniform(-2, 2, len(regular))
    assert count_for(len(x)) == 3
    shot = record(0, x, z=9 + np.sin(x / 300), seabed=800, direct=False, time=time)
    ((found,),) = Redatuming(waves(time), [Wanted(shot, regular)], ("upgoing",)).fields()
    truth = upgoing(0, regular, seabed=800, time=time)
    assert min(map(decibels, found[10:-10], truth[10:-10])) > 35


@pytest.mark.parametrize("k", [0.1, 0.35], ids=["unaliased", "aliased"])
def test_gathers_on_a_lattice_get_the_fit_of_their_own_traces_whatever_they_lack(k):
    fit = replace(waves(TIME), backscatter=Backscatter(0.1 + 0 * SINES))
    steps, rng = np.arange(-25, 26), np.random.default_rng(0)
    known = np.ones((12, len(steps)), bool)
    for gather in range(1, 7):  # toward an end of the line
        known[gather, : 3 * gather] = False
    known[5, 40] = False
    known[7:] = rng.random((5, len(steps))) > 0.1
    pressure = gaussian(1, known.T.shape, "c8") * known.T
    together = LatticeFit(fit, steps, known, 12.5, 9.0).upgoing(k, 1e-2, pressure.copy())
    for row, given, found in zip(known, pressure.T, together.T, strict=True):
        alone = LatticeFit(fit, steps, row[None] | True, 12.5, 9.0)
        system, across = (each[np.ix_(row, row)] for each in alone._covariances(k))
        expected = across @ np.linalg.solve(system + 1e-2 * np.eye(row.sum()), -1j * given[row])
        assert error(found[row], expected) < 1e-5


def test_only_gathers_that_lack_much_and_share_it_with_no_others_are_fitted_alone():
    steps = np.arange(1000)
    ends = steps >= np.arange(0, 900, 3)[:, None]
    sliding = np.abs(steps - np.arange(100, 800, 50)[:, None]) < 40
    assert not cheaper_alone(ends).any() and cheaper_alone(sliding).all()
