"""The fit against sums of mirror sources, which share no code with its plane waves."""

import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis import api
from mpiseis.common import Store
from mpiseis.formats.results.codec import decode, encode
from mpiseis.preprocess.assumptions import check_fit
from mpiseis.preprocess.sample import near_spectrum
from mpiseis.source.fit import EARTH_BAND, FitConstraints, Locations, fit_near_traces
from mpiseis.source.result import NearFit
from mpiseis.source.search import SeabedPicker
from mpiseis.survey import Shots, TimeAxis
from tests.formats.shared import shared
from tests.lines import ALONE, error, gaussian, wavelet_error
from tests.preprocess.fields import (
    FIRED_S,
    TIME,
    bounces,
    field,
    mirrors,
    record,
    repeated,
    true_wavelet,
    with_ghosts,
)

CABLE = -15.0 * np.arange(6, 36)[::-1]


def fitted(shots, comm=ALONE, **known):
    return fit_near_traces(shots, near_spectrum(shots, comm), FitConstraints(**known), comm)


def level(depth, z=10.0, count=12, comm=ALONE, **options):
    gather = bounces(range(12), CABLE, depth, z, **options)
    return repeated(gather, CABLE, count, z, comm=comm)


@pytest.mark.parametrize("kind", ["pressure", "point"])
@pytest.mark.parametrize("depth", [60, 90, 200])
def test_the_seabed_the_wavelet_and_the_water_are_found_under_overlapping_bubbles(depth, kind):
    fit = fitted(level(depth, kind=kind, velocity=1480.0))
    assert fit.sea.depths == pytest.approx(depth, abs=2)
    assert fit.acquisition.velocity == pytest.approx(1480, abs=4 if depth > 100 else 15)
    assert fit.acquisition.point_source == (kind == "point")
    assert wavelet_error(fit.wavelet(TIME.interval), true_wavelet()) < 0.1
    assert fit.trusted and 0.36 <= fit.ringing_s < 0.51


def test_a_slanted_cable_and_the_length_of_the_gun_array_are_allowed_for():
    guns = 5.0 * np.arange(-4, 5)
    fit = fitted(level(120, np.linspace(22, 10, len(CABLE)), guns=guns, kind="point"))
    assert fit.acquisition.array_m == pytest.approx(45, rel=0.1)
    assert wavelet_error(fit.wavelet(TIME.interval), true_wavelet()) < 0.1


def test_a_dipping_seabed_is_followed_along_the_line():
    dip, x = 0.1, 30.0 * np.arange(40)
    fit = fitted(Shots(TIME, [record(s, s + CABLE, seabed=260, dip=dip) for s in x]))
    assert len(fit.x) > 2
    assert fit.sea.depths == pytest.approx(260 + np.tan(dip) * fit.x, abs=5)


def test_the_velocity_and_the_firing_time_are_found_despite_a_recording_delay():
    time = TimeAxis(128, 0.008, 0.048)
    fit = fitted(Shots(time, [record(0, CABLE, seabed=400, velocity=1470, time=time)]))
    assert fit.acquisition.velocity == pytest.approx(1470, abs=3)
    assert fit.peak_s == pytest.approx(FIRED_S, abs=time.interval)


@pytest.mark.parametrize("ghost", [True, False])
@pytest.mark.parametrize("told", [True, False])
@pytest.mark.slow
def test_a_signature_in_any_unit_and_on_any_clock_gives_the_wavelet(ghost, told):
    true = true_wavelet()
    hz = np.fft.rfftfreq(TIME.samples, TIME.interval)
    far = np.fft.rfft(true.samples) * (1j * hz if ghost else 1 / np.sinc(2 * hz * 6 / 1500))
    signature = replace(true, time=true.time - 0.043, samples=1e4 * np.fft.irfft(far))
    shots = level(90, kind="point")
    fit = fitted(shots, signature=signature, signature_ghost=ghost if told else None)
    assert fit.trusted and wavelet_error(fit.wavelet(TIME.interval), true) < 0.1


def test_the_water_rings_at_its_two_way_time_and_noise_at_none():
    def ringing_s(shots):
        line = Locations.of(shots, near_spectrum(shots, ALONE), FitConstraints(), ALONE)
        return SeabedPicker(line.gather(0, EARTH_BAND), 1500, line.period).ringing_s()

    assert ringing_s(level(70)) == pytest.approx(2 * 70 / 1500, abs=0.005)
    assert ringing_s(repeated(gaussian(0, (len(CABLE), TIME.samples)), CABLE, 4)) is None


def test_noise_alone_is_not_trusted_and_shows_no_seabed():
    fit = fitted(repeated(gaussian(0, (len(CABLE), TIME.samples)), CABLE, 4))
    assert not fit.trusted and not fit.shows_seabed


@pytest.mark.parametrize("depth", [90, 200])
def test_the_fit_converges_so_that_rounding_cannot_move_it(depth):
    """A seabed with no shear strength is the hardest case, since the misfit is flat there."""
    gather = bounces(range(12), CABLE, depth, kind="point")
    gather += 0.002 * np.abs(gather).max() * gaussian(0, gather.shape)
    first, *others = (
        fitted(repeated(gather * (1 + 1e-6 * gaussian(seed, gather.shape)), CABLE, 2))
        for seed in (1, 2, 3)
    )
    assert max(error(each.signature.samples, first.signature.samples) for each in others) < 1e-3


def test_rounding_moves_no_multiples_through_the_layers_that_fill_the_gap(tmp_path):
    sizes = "--shots 28 --channels 20 --group-spacing 20 --shot-spacing 20 --near 40 --samples 160"
    earth = "--interval 0.008 --top-hz 30 --water 225 --depth 800"
    maker = sys.executable, "-B", shared("layered_line.py"), tmp_path
    subprocess.run([*maker, *sizes.split(), *earth.split()], check=True)
    exact, rng = api.read(tmp_path / "recorded.sgy", comm=ALONE), np.random.default_rng(3)
    # Positions that scatter, as navigation's do, leave a misfit that the layers try to explain.
    shots = exact.like(
        replace(
            shot,
            source_x=rng.normal(shot.source_x, 0.5),
            receiver_x=rng.normal(shot.receiver_x, 0.5),
        )
        for shot in exact
    )

    def multiples(seed):
        rounded = shots.processed(
            lambda traces, _: traces * (1 + 1e-6 * gaussian(seed, traces.shape)), shots.own
        )
        return api.run(rounded, until="primaries", comm=ALONE).multiples.whole(ALONE)

    assert error(multiples(1), multiples(2)) < 1e-3


def test_a_fit_that_ends_far_from_the_jobs_seabed_time_is_doubted():
    fit = fitted(level(200, count=2))

    def kinds(seabed_s):
        return {finding.kind for finding in check_fit(fit, FitConstraints(seabed_s=seabed_s))}

    assert "seabed-time" not in kinds(None) | kinds(200 / 750 + fit.period / 4)
    assert "seabed-time" in kinds(200 / 750 + fit.period)


def test_a_poor_fit_gives_way_to_the_period_at_which_the_water_rings(monkeypatch):
    monkeypatch.setattr("tests.preprocess.fields.REFLECTION", 0.7)
    gather = field(with_ghosts(mirrors(range(1, 12), 130, (0.0,))), CABLE, 10.0)
    shots = repeated(gather, CABLE, 2)
    line = Locations.of(shots, near_spectrum(shots, ALONE), FitConstraints(), ALONE)
    right = fitted(shots)
    poor = replace(right, misfits=np.full(len(right.x), 0.5))
    deeper = [replace(earth, seabed_s=1.5 * earth.seabed_s) for earth in right.earths]
    assert line.rings_otherwise(replace(poor, earths=deeper))
    assert not line.rings_otherwise(poor)
    assert not line.rings_otherwise(replace(right, earths=deeper))
    candidates = replace(line, by_ringing=True).candidates(0, 1500, right.peak_s)
    assert candidates[0].seabed_s == pytest.approx(130 / 750, abs=right.period / 4)


def test_a_fit_comes_back_whole_from_a_checkpoints_datasets():
    fit = fitted(level(200, count=2))
    again = decode(encode(fit, Store(), ALONE), NearFit, Store(), ALONE)
    np.testing.assert_equal(asdict(again), asdict(fit))
    assert np.array_equal(again.wavelet(0.004).samples, fit.wavelet(0.004).samples)


@pytest.mark.mpi
def test_the_fit_is_the_same_on_any_number_of_ranks():
    world = MPI.COMM_WORLD
    together, apart = (
        fitted(level(90, count=60, comm=comm), comm)
        for comm in (world, world.Split(world.rank == 0))
    )
    assert error(together.signature.samples, apart.signature.samples) < 1e-3
    assert error(together.sea.seabed, apart.sea.seabed) < 1e-4
