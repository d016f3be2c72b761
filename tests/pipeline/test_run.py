"""`api.run` on arrays."""

import numpy as np
import pytest
import scipy.signal
from mpi4py import MPI

from mpiseis import api
from tests import lines
from tests.lines import ALONE, error, wavelet_error
from tests.preprocess import fields
from tests.recorder import Recorder
from tests.scores import similarity

DEPTHS = {"source_depth_m": 6, "receiver_depth_m": 10}
QUICK = {
    "image": api.ImageSettings(frequencies=3, sources=2, iterations=8),
}


def run(arrays=None, comm=ALONE, medium=None, **options):
    traces, source_x, receiver_x = arrays or lines.on_channels(lines.towed().line)
    shots = api.shots_of(traces, source_x, receiver_x, 0.008, comm=comm, **DEPTHS)
    options = {"until": "image" if medium else "primaries"} | options
    found = api.run(shots, medium, comm=comm, **options)
    return found, api.array_of(found.multiples, traces.shape, comm)


def test_a_towed_line_gives_its_wavelet_and_image_blind():
    made = lines.towed()
    found, _ = run(medium=made.background)
    first_shot = lines.on_channels(made.line)[1].min()
    correlation, gain = similarity(found.image.image, made, left=first_shot)
    assert correlation > 0.8 and 0.8 < gain < 1.2
    assert wavelet_error(found.wavelet, made.wavelet) < 0.25


@pytest.mark.slow
def test_with_no_velocity_the_image_is_that_of_the_runs_own_picks():
    blind, _ = run(until="image", **QUICK)
    again, _ = run(until="image", picks=blind.picks, **QUICK)
    rows = min(len(found.image.image) for found in (blind, again))
    assert np.array_equal(blind.stacks.primaries, again.stacks.primaries) and again.picks is None
    assert error(*(found.image.background.velocity[:rows] for found in (blind, again))) < 1e-3
    grid, true = blind.image.background.grid, lines.towed().true
    seabed = true.grid.z[np.argmax(true.velocity[:, true.grid.nx // 2] > 1600)]
    column = blind.image.image[:, grid.x.searchsorted(700)]
    assert grid.z[np.gradient(column).argmin()] == pytest.approx(seabed, abs=12)


def bounces(orders, offsets, shots, **options):
    return np.tile(fields.bounces(orders, offsets, **options), (shots, 1, 1))


@pytest.mark.parametrize("kind", ["pressure", "point"])
def test_an_air_guns_multiples_are_those_that_the_cable_recorded(kind):
    offsets, source_x, inner = -15.0 * np.arange(3, 33), 22.5 * np.arange(44), np.s_[22:-8]
    direct, primaries, true = (bounces(n, offsets, 44, kind=kind) for n in ([0], [1], [2, 3, 4, 5]))
    found, multiples = run((direct + primaries + true, source_x, source_x[:, None] + offsets))
    assert error(multiples[inner], true[inner]) < 0.2
    assert error(api.array_of(found.primaries, true.shape, ALONE)[inner], primaries[inner]) < 0.1


@pytest.mark.slow
def test_steep_multiples_are_predicted_at_frequencies_that_the_channels_alias(monkeypatch):
    offsets, source_x, far = -30.0 * np.arange(2, 28), 30.0 * np.arange(48), np.s_[28:-6, 14:]
    true = bounces([2, 3, 4, 5], offsets, 48)
    arrays = bounces([0, 1], offsets, 48) + true, source_x, source_x[:, None] + offsets
    plain = api.EpsiSettings(method="robust", local_match=False)
    found = error(run(arrays, epsi=plain)[1][far], true[far])
    monkeypatch.setattr("mpiseis.demultiple.papers.steep_multiples", lambda *given: 0 * given[-1])
    assert found < 0.7 * error(run(arrays, epsi=plain)[1][far], true[far])


def sparse_line(spacing):
    """The error of the multiples, and the kinds of the verdict's findings."""
    offsets, source_x = -spacing * np.arange(2, 30), spacing * np.arange(50)
    time, inner = api.TimeAxis(200, 0.008), np.s_[30:-6]
    true = bounces([2, 3, 4, 5], offsets, 50, depth=250, time=time)
    traces = bounces([0, 1], offsets, 50, depth=250, time=time) + true
    found, multiples = run((traces, source_x, source_x[:, None] + offsets))
    return error(multiples[inner], true[inner]), {each.kind for each in found.verdict.findings}


@pytest.mark.slow
def test_the_division_holds_where_the_channels_alias_and_says_where_it_cannot():
    wrong, kinds = sparse_line(45.0)  # grazing waves alias from 17 Hz, and the peak is at 14
    assert wrong < 0.25 and not {"aliased", "undersampled"} & kinds
    assert {"aliased", "undersampled"} & sparse_line(100.0)[1]


@pytest.mark.slow
def test_shots_and_channels_come_back_in_the_order_given_and_dead_traces_as_zeros():
    traces, source_x, receiver_x = lines.on_channels(lines.towed().line)
    traces[5, 7] = 0
    rng = np.random.default_rng(0)
    shots, channels = np.ix_(*map(rng.permutation, traces.shape[:2]))
    mixed = traces[shots, channels], source_x[shots[:, 0]], receiver_x[shots, channels]
    plain = run((traces, source_x, receiver_x), **QUICK)[1]
    assert np.array_equal(run(mixed, **QUICK)[1], plain[shots, channels])
    assert np.argwhere(~plain.any(axis=2)).tolist() == [[5, 7]]


@pytest.mark.slow
def test_a_shot_with_no_traces_passes_through_every_step_to_the_image():
    traces, source_x, receiver_x = lines.on_channels(lines.towed().line)
    traces = np.pad(traces, [(0, 0), (0, 0), (0, traces.shape[2])])  # long enough to tell a Q
    traces[20] = 0
    keys = api.ImageSettings(frequencies=2, sources=1, iterations=1)
    found, multiples = run((traces, source_x, receiver_x), until="image", image=keys)
    assert np.flatnonzero(~multiples.any(axis=(1, 2))).tolist() == [20] and found.image.image.any()


@pytest.mark.parametrize("migration", [True, False])
def test_an_aliased_cable_is_migrated_over_its_whole_band_and_inverted_below_aliasing(migration):
    traces, source_x, receiver_x = lines.on_channels(lines.towed().line)
    sparse, made = (traces[:, ::2], source_x, receiver_x[:, ::2]), lines.towed()
    keys = QUICK["image"].model_copy(update={"migration": migration})
    top, aliasing_hz = run(sparse, medium=made.background, image=keys)[0].image.band[1], 1500 / 80
    assert top > 1.25 * aliasing_hz if migration else top == pytest.approx(aliasing_hz, rel=0.02)


@pytest.mark.parametrize("band", [None, (1, 20)])
@pytest.mark.slow
def test_no_frequency_is_imaged_at_which_the_line_was_cut_and_its_wavelet_was_not(band):
    settings = QUICK["image"].model_copy(update={"band_hz": band, "iterations": 1})
    found, _ = run(medium=lines.towed().background, image=settings)
    assert found.image.band[0] == pytest.approx(0.15 * 1500 / (2 * np.pi * 10))


def test_an_image_band_is_cut_to_the_interval_of_the_work_and_not_refused():
    traces, source_x, receiver_x = lines.on_channels(lines.towed().line)
    finer = scipy.signal.resample_poly(traces, 2, 1, axis=2, window=("kaiser", 10))
    shots = api.shots_of(finer, source_x, receiver_x, 0.004, comm=ALONE, **DEPTHS)
    options = {
        "epsi": api.EpsiSettings(band_hz=(3, 20)),
        "image": api.ImageSettings(frequencies=2, sources=1, iterations=1, band_hz=(3, 100)),
    }
    found = api.run(shots, lines.towed().background, monitor=(heard := Recorder()), **options)
    assert 20 <= found.image.band[1] < 22 and any("short of" in note for note in heard.notes)
    with pytest.raises(api.InputError, match="until"):
        api.run(shots, until="primary", comm=ALONE)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"source_x": np.zeros(3)}, "same source_x"),
        ({"receiver_x": np.zeros((3, 5))}, r"receiver_x has shape \(3, 5\)"),
        ({"traces": np.full((3, 4, 16), np.nan)}, "not finite"),
        ({"traces": np.zeros((3, 4, 16))}, "Every trace is zero"),
        ({"receiver_depth_m": -8}, "depth is negative"),
    ],
)
def test_arrays_that_cannot_be_shots_are_refused(change, cause):
    given = {"traces": np.ones((3, 4, 16)), "source_x": np.arange(3), "receiver_x": np.arange(4)}
    with pytest.raises(api.InputError, match=cause):
        api.shots_of(interval_s=0.004, comm=ALONE, **given | change)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["auto", "water-layer"])
def test_the_direct_methods_and_their_verdict_agree_on_one_two_and_three_ranks(method):
    world, keys = MPI.COMM_WORLD, api.EpsiSettings(method=method)
    (together, multiples), (apart, others) = (
        run(comm=comm, epsi=keys) for comm in (world, world.Split(world.rank == 0))
    )
    assert error(others, multiples) < 1e-3
    assert apart.verdict.grades == together.verdict.grades
    assert apart.verdict.figures == pytest.approx(together.verdict.figures, abs=1e-3)


@pytest.mark.mpi
def test_one_two_and_three_ranks_agree():
    world, medium = MPI.COMM_WORLD, lines.towed().background
    (together, multiples), (apart, others) = (
        run(comm=comm, medium=medium, **QUICK) for comm in (world, world.Split(world.rank == 0))
    )
    assert error(others, multiples) < 1e-3
    assert error(apart.image.image, together.image.image) < 1e-3


@pytest.mark.slow
def test_srme_finds_the_filter_of_a_source_whose_peak_is_far_from_the_middle_of_its_window():
    offsets, source_x, inner = -15.0 * np.arange(3, 33), 22.5 * np.arange(44), np.s_[22:-8]
    true = bounces([2, 3, 4, 5], offsets, 44)
    arrays = bounces([0, 1], offsets, 44) + true, source_x, source_x[:, None] + offsets
    keys = api.EpsiSettings(method="srme", local_match=False)
    assert error(run(arrays, epsi=keys)[1][inner], true[inner]) < 0.45
