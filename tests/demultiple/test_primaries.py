from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis import api
from mpiseis.common import Context
from mpiseis.demultiple import robust
from mpiseis.demultiple.complete import completed
from mpiseis.demultiple.gaps import reconstruct
from mpiseis.demultiple.problem import CurveletWavelet, GreenProblem, Spikes, linearized
from mpiseis.demultiple.robust import estimate_of, robust_epsi
from mpiseis.demultiple.setup import Setup
from mpiseis.demultiple.timing import Timing
from mpiseis.signal import DataSummary
from tests import lines
from tests.lines import ALONE, assert_adjoint, error, gaussian, wavelet_error
from tests.recorder import Recorder

AS_PUBLISHED = dict.fromkeys(("antialias", "complete", "denoise", "local_match"), False)


def epsi(line, comm=ALONE, monitor=None, **settings):
    return api.epsi(
        lines.share(line, comm),
        api.EpsiSettings(**settings),
        comm=comm,
        monitor=monitor or Recorder(),
    )


def decibels(found, line, model=lines.born):
    """How far the multiples on the recorded traces are reduced."""
    true, kept = model(surface="absorbing").line.traces, line.geometry.recorded
    return 20 * np.log10(
        error(line.traces[kept], true[kept]) / error(found.primaries[kept], true[kept])
    )


@pytest.mark.parametrize("cable", [np.inf, 200])
@pytest.mark.parametrize("domain", [Spikes, CurveletWavelet])
def test_the_operator_from_unknowns_to_traces_passes_the_dot_test(born, domain, cable):
    line, settings = lines.with_near_gap(born.line, 50, cable).banded(), api.EpsiSettings()
    setup = Setup.of(line, Timing.of(line, settings, DataSummary.of(line, ALONE)), settings, ALONE)
    source, green = gaussian(2, len(setup.window)), setup.upgoing / np.abs(setup.upgoing).max()
    operator = linearized(setup, source, setup.upgoing, green)
    problem = GreenProblem(setup, domain(setup), operator, np.zeros_like(setup.observed), alpha=1.7)
    x = domain(setup).analyse(gaussian(0, setup.observed.shape))
    y = gaussian(1, setup.observed.shape) * line.recorded[..., None]
    assert_adjoint(x, problem.predict(x), y, problem.descent(-y))


@pytest.mark.slow
def test_a_spike_series_and_its_wavelet_are_recovered_exactly():
    stations, samples, dt, spikes = 4, 256, 0.008, {30: 0.4, 47: -0.2, 101: 0.15}
    wavelet, hz = api.Wavelet.ricker(18, 0.08, dt), np.fft.rfftfreq(4096, dt)
    green = (
        np.sqrt(1j * hz / 40)
        / np.sinc(hz * dt)
        * sum(r * np.exp(-2j * np.pi * hz * k * dt) for k, r in spikes.items())
    )
    primaries, data = (
        np.eye(stations)[..., None] * np.fft.irfft(wavelet.spectrum(hz) * response)[:samples] / dt
        for response in (green, green / (1 + green))
    )
    line = api.line_of(data, np.arange(4.0), np.arange(4.0), dt, comm=ALONE)
    line = replace(line, geometry=api.Geometry.fixed_spread(np.arange(4.0)))
    found = epsi(
        line,
        seabed_time_s=0.24,
        wavelet_window_s=(0, 0.16),
        band_hz=(0, 60),
        sigma=1e-3,
        iterations=400,
    )
    assert error(found.primaries, primaries) < 0.01
    assert error(found.direct, primaries) < 0.01
    assert wavelet_error(found.wavelet, wavelet) < 0.02


@pytest.mark.parametrize(
    ("settings", "least"),
    [
        ({}, 16),
        ({"method": "original", "iterations": 40}, 12),
        ({"method": "srme"}, 6),
        ({"transform": "curvelet-wavelet", "iterations": 30}, 10),
    ],
)
def test_each_method_removes_multiples_and_finds_the_wavelet(settings, least):
    born = lines.roomy()
    found = epsi(born.line, **settings)
    assert decibels(found, born.line, lines.roomy) > least
    assert wavelet_error(found.wavelet, born.wavelet) < (0.3 if settings else 0.1)
    true = lines.roomy(surface="absorbing").line.traces
    assert error(found.direct, true) < error(born.line.traces, true)


def test_g_convolved_with_the_wavelet_is_the_direct_primaries(born):
    found = epsi(born.line, iterations=20)
    hz = np.fft.rfftfreq(1024, 0.008)
    convolved = np.fft.irfft(np.fft.rfft(found.green, 1024) * found.wavelet.spectrum(hz))
    assert error(convolved[..., :110], found.direct[..., :110]) < 0.02


@pytest.mark.parametrize(
    "gaps", ["radon", "radon-start", "relinearize", "gauss-newton", "reconstruct"]
)
def test_each_treatment_of_a_gap_beats_ignoring_it(born, gaps):
    line = lines.with_near_gap(born.line, 60)
    found, ignored = epsi(line, gaps=gaps), epsi(line, gaps="none")
    assert decibels(found, line) > decibels(ignored, line) + 1
    assert error(found.fill, born.line.traces - line.traces) < error(
        ignored.fill, born.line.traces - line.traces
    )


def test_completion_does_not_take_a_reconstructed_gaps_multiples_for_primaries(born):
    settings = api.EpsiSettings(gaps="reconstruct", complete=True)
    timing = Timing.of(born.line, settings, DataSummary.of(born.line, ALONE))
    whole = Setup.of(born.line.banded(), timing, settings, ALONE)
    setup = Setup.of(lines.with_near_gap(born.line, 60).banded(), whole.timing, settings, ALONE)
    found = estimate_of(whole, settings, *robust_epsi(whole, settings, Context(ALONE)))
    known = replace(found, green=found.green.copy(), gap=whole.upgoing - setup.upgoing)
    with_gap, without = completed(setup, known)[1], completed(whole, found)[1]
    assert error(with_gap, without) < 0.05


@pytest.mark.parametrize("gaps", ["gauss-newton", "relinearize"])
def test_either_linearization_needs_the_weight_on_the_gap(born, gaps, monkeypatch):
    line, kept = lines.with_near_gap(born.line, 100), np.abs(born.line.geometry.offsets) >= 100
    true = lines.born(surface="absorbing").line.traces[kept]
    weighted = error(epsi(line, gaps=gaps, **AS_PUBLISHED).direct[kept], true)
    monkeypatch.setattr("mpiseis.demultiple.robust.gap_gain", lambda *_: 1.0)
    monkeypatch.setattr("mpiseis.demultiple.robust.FIRST_GAP_GAIN", 1.0)
    assert weighted < 0.75 * error(epsi(line, gaps=gaps, **AS_PUBLISHED).direct[kept], true)


def test_given_g_and_the_wavelet_reconstruction_solves_for_the_gap(born):
    line, settings = lines.with_near_gap(born.line, 60).banded(), api.EpsiSettings()
    timing = Timing.of(born.line, settings, DataSummary.of(born.line, ALONE))
    whole = Setup.of(born.line.banded(), timing, settings, ALONE)
    setup = Setup.of(line, whole.timing, settings, ALONE)
    found = estimate_of(whole, settings, *robust_epsi(whole, settings, Context(ALONE)))
    gap = reconstruct(setup, found.green, found.source, 0 * setup.upgoing, solve=True)
    assert error(setup.fields.traces(gap), born.line.traces - line.traces) < 0.05


def test_the_wavelet_does_not_swell_where_a_transform_starves_g():
    made = lines.roomy()
    found = epsi(made.line, transform="curvelet-wavelet", **AS_PUBLISHED | {"iterations": 30})
    assert wavelet_error(found.wavelet, made.wavelet) < 0.15


@pytest.mark.parametrize("start", [0.08, -0.035])
def test_a_recording_delay_changes_nothing(born, start):
    cut = max(round(start / 0.008), 0)
    hz = np.fft.rfftfreq(512, 0.008)
    moved = np.fft.irfft(np.fft.rfft(born.line.traces, 512) * np.exp(2j * np.pi * hz * start))
    line = replace(
        born.line,
        time=api.TimeAxis(125 - cut, 0.008, start),
        traces=moved[..., : 125 - cut].astype("f4"),
    )
    assert (
        wavelet_error(epsi(line, iterations=30).wavelet, epsi(born.line, iterations=30).wavelet)
        < 0.05
    )


def test_noise_stops_the_inversion_at_its_own_level():
    found = epsi(lines.born(noise_db=10).line)
    assert found.stopped == "residual reached sigma" and len(found.history) < 60


def test_nothing_is_removed_before_a_multiple_can_arrive():
    born = lines.roomy(noise_db=15)
    found, early = epsi(born.line), born.line.time.times < 0.12 + 2 * 188 / 750 - 0.15
    assert not found.multiples[..., early].any() and found.multiples[..., ~early].any()


def test_completing_a_sparse_g_removes_more_and_leaves_its_primaries_as_they_were():
    line = lines.roomy().line
    sparse, complete = (
        epsi(line, iterations=15, complete=choice, local_match=False) for choice in (False, True)
    )
    assert decibels(complete, line, lines.roomy) > decibels(sparse, line, lines.roomy) + 2
    assert error(complete.direct, sparse.direct) < 1e-4


@pytest.mark.parametrize("state", [0, -2], ids=["on the fill", "after it"])
def test_a_start_from_the_radon_fill_resumes_to_the_same_result(born, state):
    line = lines.with_near_gap(born.line, 60)
    whole = epsi(line, monitor=(monitor := Recorder()), gaps="radon-start")
    resumed = epsi(line, monitor=Recorder(monitor.states[state]), gaps="radon-start")
    assert error(resumed.multiples, whole.multiples) < 1e-4


@pytest.mark.parametrize("settings", [{"iterations": 10}, {"sigma": 0.3}], ids=str)
def test_a_start_from_the_radon_fill_always_goes_on_to_the_recorded_line(
    born, settings, monkeypatch
):
    coverages, advance = [], robust.advance

    def watched(problem, *arguments):
        coverages.append(problem._setup.fields.line.geometry.coverage)
        return advance(problem, *arguments)

    monkeypatch.setattr(robust, "advance", watched)
    epsi(line := lines.with_near_gap(born.line, 60), gaps="radon-start", **settings)
    assert coverages[0] > coverages[-1] == line.geometry.coverage


def test_only_regular_undersampling_is_warned_of(born):
    def warned(recorded):
        epsi(lines.masked(born.line, recorded), monitor=(monitor := Recorder()), iterations=1)
        return "undersampled" in monitor.kinds

    assert warned(np.arange(32)[:, None] % 2 * np.ones(32) > 0)
    assert not warned(np.abs(born.line.geometry.offsets) > 100)
    assert not warned(np.random.default_rng(0).random((32, 32)) > 0.2)


def test_shots_off_the_stations_are_refused_with_the_fix(born):
    geometry = replace(born.line.geometry, source_x=born.line.geometry.source_x + 8)
    with pytest.raises(api.InputError, match="mpiseis prepare"):
        epsi(replace(born.line, geometry=geometry))


EVERY_METHOD = [
    {},
    {"gaps": "radon-start"},
    {"gaps": "relinearize"},
    {"gaps": "gauss-newton"},
    {"gaps": "reconstruct"},
    {"transform": "curvelet-wavelet"},
    {"method": "original"},
    {"method": "srme"},
]


@pytest.mark.parametrize("settings", EVERY_METHOD, ids=str)
def test_a_line_in_scratch_files_gives_the_result_of_one_in_memory(born, settings):
    line = lines.with_near_gap(born.line, 40, 250).banded()
    settings = api.EpsiSettings(iterations=8, **settings)
    whole = api.epsi(line, settings, comm=ALONE)
    divided = api.epsi(line, settings, solver=api.SolverSettings(memory_gb=0.01), comm=ALONE)
    assert lines.in_scratch(divided.multiples) and not lines.in_scratch(whole.multiples)
    assert error(divided.multiples, whole.multiples) < 1e-5


def test_a_band_removes_multiples_as_well_as_the_whole_cube_does():
    line = lines.with_near_gap(lines.roomy().line, 0, 300)
    # One far trace stretches the band over all pairs, with the rest of them as a gap.
    recorded = line.geometry.recorded.copy()
    recorded[0, -1] = True
    banded, cube = epsi(line), epsi(lines.masked(lines.roomy().line, recorded))
    assert line.geometry.spread().width == 49
    assert decibels(banded, line, lines.roomy) > max(decibels(cube, line, lines.roomy) - 1, 20)


@pytest.mark.mpi
@pytest.mark.parametrize("cable", [np.inf, 250])
@pytest.mark.parametrize("settings", EVERY_METHOD, ids=str)
def test_one_two_and_three_ranks_agree(born, settings, cable):
    world, line = MPI.COMM_WORLD, lines.with_near_gap(born.line, 40, cable)

    def whole(comm):
        found = epsi(line, comm, iterations=12, **settings)
        return np.concatenate(comm.allgather(found.primaries)), found.wavelet.samples

    assert max(map(error, whole(world), whole(world.Split(world.rank == 0)))) < 1e-4
