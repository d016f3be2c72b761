"""The default method from the cable and back, against the exact series of a level seabed."""

from dataclasses import replace

import numpy as np
import pytest

from mpiseis.common import Context
from mpiseis.demultiple.direct import by_direct_inversion
from mpiseis.demultiple.prediction import DIRECT, DemultipleProblem
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.subtract import subtract
from mpiseis.demultiple.timing import Timing
from mpiseis.pipeline import to_primaries
from mpiseis.preprocess.cable import to_cable
from mpiseis.survey import Shot
from tests.lines import ALONE
from tests.preprocess.fields import bounces, chain_of, decibels, over_a_slope, repeated

OFFSETS, SHOTS = -15.0 * np.arange(3, 33)[::-1], 44
INNER = np.s_[22:-8]  # the shots whose multiples bounce within the line
LOUD_M = 450, 650


@pytest.fixture(scope="module")
def chain():
    return chain_of(repeated(bounces(range(6), OFFSETS), OFFSETS, SHOTS).own)


def test_direct_inversion_is_the_default_and_keeps_its_decibels(chain):
    assert chain[to_primaries.find_multiples].method == DIRECT
    found = np.array([shot.traces for shot in chain[to_primaries.subtract_multiples].multiples])
    true = np.broadcast_to(bounces(range(2, 6), OFFSETS), found.shape)
    assert decibels(found[INNER], true[INNER]) > 22.7  # 23.7 was measured


def test_the_first_shots_lose_their_multiples_though_these_bounced_where_no_shot_was_fired(chain):
    found = np.array([shot.traces for shot in chain[to_primaries.subtract_multiples].multiples])
    true = np.broadcast_to(bounces(range(2, 6), OFFSETS), found.shape)
    assert min(decibels(found[end], true[end]) for end in (np.s_[:8], np.s_[-3:])) > 15


def multiples_of(shots):
    chain = chain_of(shots)
    subtraction = chain[to_primaries.subtract_multiples]
    return chain[to_primaries.fit_source], np.array([s.traces for s in subtraction.as_fired()[1]])


def test_the_first_shots_lose_them_too_where_the_seabed_behind_the_line_is_at_another_depth():
    places, offsets = 22.5 * np.arange(60), -15.0 * np.arange(3, 63)[::-1]
    whole, true = (
        np.array([over_a_slope(orders, x, offsets, 140, 0.035) for x in places])
        for orders in (range(6), range(2, 6))
    )
    depths = np.full(len(offsets), 10.0)
    shots = [Shot(x, 6.0, x + offsets, depths, each) for x, each in zip(places, whole, strict=True)]
    fit, found = multiples_of(shots)
    assert fit.drift is None
    assert decibels(found[:8], true[:8]) > 11.5  # 12.7 was measured, and stand-ins alone give 4.9


def test_a_signature_that_drifts_along_the_line_is_followed_and_stays_in_the_multiples():
    def drifting(gather):
        echo = np.pad(gather, [(0, 0), (10, 0)])[:, :-10]
        along = np.linspace(0, 1, 120, dtype="f4")[:, None, None]
        return (1 - 0.25 * along) * gather + 0.3 * along * echo

    whole, true = (drifting(bounces(orders, OFFSETS)) for orders in (range(6), range(2, 6)))
    shots = repeated(whole[0], OFFSETS, len(whole)).own
    fit, found = multiples_of([replace(s, traces=t) for s, t in zip(shots, whole, strict=True)])
    assert fit.drift.sizes(fit.x[[0, -1]]) == pytest.approx(0.19, abs=0.06)
    assert (
        decibels(found[INNER], true[INNER]) > 21
    )  # 22.1 was measured, and one signature gives 18.4


@pytest.mark.parametrize("factor", [3, 10])
def test_a_wavelet_too_weak_for_some_shots_makes_none_louder_and_spares_the_others(chain, factor):
    """The input of the subtraction has no direct wave, whose energy would hide any error."""

    def strength(x):
        return np.where((x > LOUD_M[0]) & (x < LOUD_M[1]), factor, 1).astype("f4")

    layout, upgoing = chain[to_primaries.lay_out], chain[to_primaries.make_upgoing]
    line, shots = upgoing.line, upgoing.reflections
    line = replace(line, traces=line.traces * strength(line.geometry.source_x)[:, None, None])
    shots = shots.like(replace(s, traces=s.traces * strength(s.source_x)) for s in shots)
    timing = Timing.of(line, EpsiSettings(), chain[to_primaries.summarise])
    on_cable = layout.on_cable
    problem = DemultipleProblem(line, on_cable, timing, EpsiSettings(), upgoing.wavelet)
    predicted = by_direct_inversion(problem, Context(ALONE)).multiples
    multiples = to_cable(replace(line, traces=predicted), timing.band, layout, upgoing.fit)
    found = subtract(replace(layout.edited, shots=shots), shots, multiples, ALONE)
    before, after = (
        np.array([np.square(shot.traces, dtype=float).sum() for shot in each])
        for each in (shots, found.primaries)
    )
    assert np.all(10 * np.log10(after / before) <= 1)
    # The cables trail toward lower x, so those of the first shots never pass over the loud ones.
    clear = found.source_x <= LOUD_M[0]
    assert found.rejected.any() and not found.rejected[clear].any()
