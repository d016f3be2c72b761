"""The steps around the sparse inversion: the Radon fill, anti-aliasing, matching, zero phase."""

from dataclasses import replace

import numpy as np
import pytest

from mpiseis import api
from mpiseis.demultiple.antialias import Antialias, antialiased
from mpiseis.demultiple.denoise import Denoising
from mpiseis.demultiple.matching import Matching
from mpiseis.demultiple.series import Banded
from mpiseis.demultiple.timing import Timing
from mpiseis.signal import DataSummary
from mpiseis.signal.deconvolution import Designature
from mpiseis.source.fill import gap_filled
from tests import lines
from tests.lines import ALONE, error, gaussian
from tests.preprocess.fields import TIME, upgoing, with_bubbles
from tests.recorder import Recorder


def timing(line):
    return Timing.of(line, api.EpsiSettings(), DataSummary.of(line, ALONE))


def radon_filled(line, timing, monitor):
    return gap_filled(line, timing.sea, timing.delay, timing.band[1], ALONE, monitor)


def exact(x, **earth):
    return api.line_of(np.array([upgoing(s, x, **earth) for s in x]), x, x, 0.008, comm=ALONE)


@pytest.mark.parametrize(("noise", "most"), [(0, 0.08), (0.3, 0.3)])
def test_the_near_gap_over_a_dipping_seabed_is_filled_as_far_as_noise_allows(noise, most):
    whole = exact(12.5 * np.arange(64), seabed=150, dip=0.15)
    noisy = whole.traces + noise * whole.traces.std() * gaussian(0, whole.traces.shape)
    line = lines.with_near_gap(replace(whole, traces=noisy), 100)
    filled = radon_filled(line, timing(line), Recorder())
    kept, inner = line.geometry.recorded, np.s_[16:-16]
    assert np.array_equal(filled.traces[kept], line.traces[kept])
    assert filled.geometry.recorded[inner].all()
    assert error(*(each.traces[inner][~kept[inner]] for each in (filled, whole))) < most


def test_a_gap_beside_noise_alone_is_warned_of(born):
    line, monitor = lines.with_near_gap(born.line, 60), Recorder()
    noise = gaussian(0, line.traces.shape) * line.recorded[..., None]
    radon_filled(replace(line, traces=noise), timing(line), monitor)
    assert monitor.kinds == {"poor-fill"}


def test_sparse_stations_predict_the_multiple_of_dense_ones_once_steep_waves_are_filtered():
    def multiple(spacing, filtered):
        x = np.arange(0, 1441.0, spacing)
        line = exact(x, seabed=100)
        line = antialiased(line, Antialias.of(line, timing(line))) if filtered else line
        spectra, banded = np.fft.rfft(line.traces, 256).astype("c8").T.copy(), Banded(line.spread)
        middle = [banded.product(p, p)[len(x) // 2, len(x) // 2] for p in spectra]
        return spacing * np.fft.irfft(middle)[: TIME.samples]

    dense = multiple(12, False)
    assert error(multiple(45, True), dense) < 0.7 * error(multiple(45, False), dense)


def events(seed):
    """Flat ones, the worst case for a match, since all its traces are alike."""
    pulse = api.Wavelet.ricker(20, 0, 0.008).samples
    return np.tile(np.convolve(gaussian(seed, 2000), pulse, "same"), (24, 1))


def test_the_guarded_match_mends_a_poor_prediction_but_spares_primaries():
    multiples, primaries, match = events(0), events(1), Matching.guarded(6, 5)
    poor = 0.5 * np.roll(multiples, 1, axis=1)
    assert (
        error(match(multiples + 0.2 * primaries, poor), multiples)
        < 0.2
        < 0.8
        < error(poor, multiples)
    )
    guarded, plain = (
        error(m(multiples + primaries, multiples), multiples)
        for m in (match, replace(match, guard=0))
    )
    assert guarded < plain / 2


def test_designature_leaves_a_symmetric_pulse_at_the_events_own_time_with_no_bubbles():
    pulse = api.Wavelet.ricker(18, 0.1, 0.008)
    samples = with_bubbles(np.interp(TIME.times, pulse.time, pulse.samples, 0, 0))
    half_derivative = np.sqrt(2j * np.pi * np.fft.rfftfreq(512, TIME.interval))
    reflection = np.fft.irfft(np.fft.rfft(np.roll(samples, 40), 512) * half_derivative)[:128]
    shaped = Designature(api.Wavelet(TIME.times, samples), TIME, False)(reflection)
    assert shaped.argmax() == 40 and 0.7 < shaped.max() / np.abs(reflection).max() < 1.2
    assert error(shaped[39:20:-1], shaped[41:60]) < 0.01
    assert np.abs(shaped[52:]).max() / shaped.max() < 0.04 < np.abs(samples[25:]).max() / 8


@pytest.mark.parametrize(("stated", "least", "most"), [(1, 0, 0.6), (0, 0.999, 1.001)])
def test_noise_leaves_a_prediction_only_as_far_as_the_data_are_known_to_hold_it(
    stated, least, most
):
    clean = upgoing(0.0, 15.0 * np.arange(-40, 40)).astype("f4")
    size, hz = 0.3 * clean.std(), np.fft.rfftfreq(TIME.samples, TIME.interval)
    travelling = np.abs(np.fft.fftfreq(80))[:, None] <= hz * 15 / 1500
    noise = np.fft.irfft2(np.fft.rfft2(size * gaussian(0, clean.shape)) * travelling, clean.shape)
    denoised = Denoising(TIME, 15 / 1500, 1 / 15, hz, stated * size**2 * travelling.mean(axis=0))
    noisy = (clean + noise).astype("f4")
    assert least < error(denoised(noisy), clean) / error(noisy, clean) < most
