"""The papers' inversion from zero, and the correction of a migration."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis import api
from mpiseis.imaging.shared.setup import Bands
from mpiseis.signal import DataSummary
from tests import lines
from tests.lines import ALONE, error, wavelet_error
from tests.recorder import Recorder
from tests.scores import phantom, similarity

FROM_ZERO = {"migration": False, "frequencies": 10, "sources": 4, "iterations": 40}
QUICK = {"frequencies": 4, "sources": 4, "iterations": 12}
PUBLISHED = {
    "start": "impulse",
    "wavelet_update": "iteration",
    "short_wavelet": False,
    "density": False,
    "frequencies": 16,
    "even_draws": False,
    "band_hz": (5, 39),
}


def image(made, line=None, comm=ALONE, monitor=None, wavelet=None, estimate=None, **settings):
    settings = api.ImageSettings(**FROM_ZERO | settings)
    line = lines.share(line or made.line, comm)
    return api.image(
        line,
        made.background,
        settings,
        wavelet=wavelet,
        estimate=estimate,
        comm=comm,
        monitor=monitor or Recorder(),
    )


@pytest.mark.slow
def test_on_born_data_the_blind_wavelet_comes_back_unnormalised():
    made = lines.roomy()
    found = api.image(made.line, made.background, api.ImageSettings(migration=False), comm=ALONE)
    assert wavelet_error(found.wavelet, made.wavelet) < 0.05
    correlation, gain = similarity(found.image, made, top=100)  # which is mostly the seabed's
    assert correlation > 0.9 and 0.85 < gain < 1.1
    assert error(found.fit.modelled, found.fit.observed) < 0.2


def test_the_beds_under_the_seabed_come_back_at_their_true_amplitude():
    made = lines.roomy(earth="sediment")
    found = api.image(made.line, made.background, api.ImageSettings(migration=False), comm=ALONE)
    correlation, gain = similarity(found.image, made)
    assert correlation > 0.9 and 0.85 < gain < 1.1
    seabed_alone = made.image * (made.true.grid.z[:, None] < 240)
    assert similarity(seabed_alone, made)[0] < 0.5


def test_the_multiples_alone_image_the_seabed_and_the_beds(born):
    found = image(born, wavelet=born.wavelet, primaries=False)
    assert similarity(found.image, born, top=100)[0] > 0.7 and found.migration is None


def test_two_draws_of_correction_leave_the_migration_no_further_from_the_truth(born):
    """One draw, the default, leaves crosstalk that costs this line 0.001 of its correlation."""
    settings = api.ImageSettings(iterations=8)
    found = api.image(born.line, born.background, settings, wavelet=born.wavelet, comm=ALONE)
    start, end = (
        similarity(-each * born.background.slowness2, born)[0]
        for each in (found.migration, found.impedance)
    )
    assert end >= start > 0.8


@pytest.mark.slow
def test_the_published_treatment_of_the_wavelet_converges():
    made = lines.roomy(earth="sediment", density=False, delay_s=0, phase_deg=0)
    found = api.image(made.line, made.background, api.ImageSettings(**PUBLISHED), comm=ALONE)
    correlation, gain = similarity(found.image, made)
    assert correlation > 0.9 and 0.85 < gain < 1.1
    assert wavelet_error(found.wavelet, made.wavelet) < 0.15


@pytest.mark.slow
def test_multiples_correct_a_first_guess_of_the_wrong_size_and_phase():
    born, guess = lines.roomy(), api.Wavelet.ricker(18, 0.12, 0.008)
    guess = replace(guess, samples=0.4 * guess.samples)
    found = image(born, wavelet=guess, estimate=True, sources=8, iterations=80)
    assert (
        wavelet_error(found.wavelet, born.wavelet) < 0.25 < 0.7 < wavelet_error(guess, born.wavelet)
    )


@pytest.mark.parametrize("solver", ["spgl1", "bregman"])
def test_the_areal_source_removes_the_seabeds_phantom(born, solver):
    used, ignored = (
        image(born, wavelet=born.wavelet, solver=solver, multiples=m) for m in (True, False)
    )
    assert phantom(used.image, born) < 0.5 * phantom(ignored.image, born)


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_the_datas_units_do_not_matter(born, factor):
    plain, scaled = (
        image(born, replace(born.line, traces=born.line.traces * np.float32(f)), **QUICK)
        for f in (1, factor)
    )
    assert error(scaled.image, plain.image) < 1e-3
    assert error(scaled.wavelet.samples / factor, plain.wavelet.samples) < 1e-3


def test_shots_off_the_stations_start_from_the_seabeds_reflection():
    made, monitor = lines.roomy(), Recorder()
    geometry = made.line.geometry
    sparse = api.line_of(
        made.line.traces[::3], geometry.source_x[::3], geometry.receiver_x, 0.008, comm=ALONE
    )
    found = image(made, sparse, monitor=monitor, iterations=60)
    assert "first-wavelet" in monitor.kinds
    assert wavelet_error(found.wavelet, made.wavelet) < 0.25


@pytest.mark.parametrize("state", [1, -3], ids=["in the quick EPSI", "in the inversion"])
def test_a_kept_state_continues_to_the_same_image(born, state):
    line = lines.with_near_gap(born.line, 40)
    whole = image(born, line, monitor=(monitor := Recorder()), **QUICK)
    resumed = image(born, line, monitor=(again := Recorder(monitor.states[state])), **QUICK)
    assert error(resumed.image, whole.image) < 1e-3
    assert len(again.states) == len(monitor.states[state:]) - 1


def test_a_constant_bias_does_not_move_the_band(born):
    biased = replace(born.line, traces=born.line.traces + 0.3 * born.line.traces.max())
    assert image(born, biased, wavelet=born.wavelet, iterations=1).band == pytest.approx(
        image(born, wavelet=born.wavelet, iterations=1).band, abs=1
    )


def test_only_a_migration_takes_the_weakest_low_frequencies(born):
    """They would cost `lsrtm` 0.016 of its shallow correlation on the Marmousi line."""
    line = born.line
    given = DataSummary.of(line, ALONE), line.time, line.limits, line.geometry.spacing
    migrated, from_zero, in_time = (
        Bands.of(settings, "image", *given).whole[0]
        for settings in (
            api.ImageSettings(migration=True),
            api.ImageSettings(migration=False),
            api.LsrtmSettings(),
        )
    )
    assert migrated < from_zero == in_time == given[0].spectrum.band()[0]


def test_a_recording_delay_does_not_move_the_image(born):
    late = replace(
        born.line,
        time=api.TimeAxis(born.line.time.samples - 10, 0.008, 0.08),
        traces=born.line.traces[..., 10:],
    )
    found, plain = image(born, late), image(born)
    assert (
        similarity(found.image, born)[0] > 0.8 and wavelet_error(found.wavelet, plain.wavelet) < 0.1
    )


def test_an_incomplete_spread_is_imaged_from_shot_subsets_and_says_so(born):
    monitor, offsets = Recorder(), np.abs(born.line.geometry.offsets)
    found = image(born, lines.masked(born.line, (offsets > 40) & (offsets < 450)), monitor=monitor)
    assert similarity(found.image, born)[0] > 0.8
    assert any("subsets of shots" in note for note in monitor.notes)


def test_the_strength_of_each_shot_is_found(born):
    true = np.random.default_rng(0).uniform(0.6, 1.4, 32).astype("f4")
    true /= true.mean()
    line = replace(born.line, traces=born.line.traces * true[:, None, None])
    found = image(born, line, shot_strengths=True, sources=8).strengths
    inner = np.s_[4:-4]  # at the ends of the spread, a weak shot and a dim image look alike
    assert error(found[inner], true[inner]) < error(np.ones(24), true[inner]) / 3


def test_sigma_stops_the_inversion_and_the_result_says_so(born):
    found = image(born, wavelet=born.wavelet, sigma=0.4)
    assert found.stopped == "residual reached sigma" and len(found.history) < 30


@pytest.mark.parametrize(
    ("gain", "lag", "warned"), [(1, 0, False), (8, 0, True), (-1, 0, True), (1, 0.025, True)]
)
def test_a_wavelet_that_the_multiples_contradict_is_warned_of(born, gain, lag, warned):
    wavelet = api.Wavelet(born.wavelet.time + lag, gain * born.wavelet.samples)
    image(born, monitor=(monitor := Recorder()), wavelet=wavelet)
    assert ("wavelet-contradicted" in monitor.kinds) == warned


def test_an_image_that_explains_little_is_warned_of(born):
    line = replace(born.line, traces=born.line.traces[:, ::-1])  # the cable the wrong way round
    image(born, line, monitor=(monitor := Recorder()), wavelet=born.wavelet, iterations=12)
    assert "unexplained" in monitor.kinds


def test_one_draw_is_enough_for_the_last_fit_of_a_short_wavelet(born):
    every, few = (image(born, predict_all=choice) for choice in (True, False))
    assert wavelet_error(few.wavelet, every.wavelet) < 0.03 and few.solves < every.solves
    assert np.array_equal(few.image, every.image) and few.fit is None


def test_primaries_alone_come_with_a_warning(born):
    image(born, monitor=(monitor := Recorder()), multiples=False, **QUICK)
    assert "scale-unknown" in monitor.kinds


def test_an_aliased_areal_source_is_warned_of_with_the_safe_frequency(born):
    image(born, monitor=(monitor := Recorder()), wavelet=born.wavelet, band_hz=(3, 38), **QUICK)
    assert "above 34.1 Hz" in monitor.warnings[0]


def test_rtm_places_the_seabed_with_the_right_sign(born):
    found = api.rtm(born.line, born.background, wavelet=born.wavelet, comm=ALONE)
    assert similarity(found.image, born, top=100)[0] > 0.6


@pytest.mark.mpi
@pytest.mark.parametrize(
    "settings",
    [
        {"migration": True, "iterations": 8},
        {"iterations": 40},
        {"frequencies": 2, "start": "zero"},
        {
            "frequencies": 1,
            "sources": 8,  # with 2, the data's last bit moves this wavelet by 2e-3 on one rank
            "start": "impulse",
            "wavelet_update": "iteration",
            "short_wavelet": False,
        },
        {"solver": "bregman", "shot_strengths": True, "density": False},
    ],
    ids=["default", "from zero", "more ranks than frequencies", "more ranks than tasks", "bregman"],
)
def test_one_two_and_three_ranks_agree(born, settings):
    world = MPI.COMM_WORLD
    together = image(born, comm=world, **QUICK | settings)
    group = world.Split(world.rank == 0)  # rank 0 alone, and the others together
    apart = image(born, comm=group, **QUICK | settings)
    assert error(apart.contrasts, together.contrasts) < 1e-3
    assert error(apart.wavelet.samples, together.wavelet.samples) < 1e-3
