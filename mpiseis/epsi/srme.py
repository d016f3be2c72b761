"""Iterative SRME (Verschuur and Berkhout, 1997): predict by convolution, subtract by matching."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpiseis.epsi.robust import Estimate
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.setup import Setup
from mpiseis.optim.bilinear import Products
from mpiseis.optim.problem import HISTORY, recorded
from mpiseis.optim.short_filter import fit_short
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array

PATCH_PERIODS, PATCH_TRACES = 12, 48  # long enough that a filter cannot match the primaries too
FILTER_PERIODS = 0.25  # to either side
FILTER_PULL = 0.1  # of a window's energy: pulls its filter toward the global one


def srme(setup: Setup, settings: EpsiSettings, monitor: Monitor) -> tuple[Estimate, Array]:
    """The estimate, and the multiples in time after adaptive subtraction in windows.

    Each round predicts P₀·P and matches it to the data by one short filter A. That filter stands
    for −1/Q, which gives the wavelet and G = P₀/Q.
    """
    fourier, space = setup.fourier, setup.space
    data = setup.store.empty(setup.observed.shape)
    for shots in setup.store.along(data):
        data[shots] = setup.padded(shots)
    primaries, history = setup.upgoing, np.empty(0, HISTORY)
    # The middle half of the wavelet's window: a longer filter could shift multiples onto primaries.
    margin = len(setup.source_times) // 4
    lags = -setup.source_times[margin : len(setup.source_times) - margin][::-1]
    for number in range(settings.srme_rounds):
        convolved = _convolved(setup, primaries)
        match = _match(setup, fourier.to_frequency(setup.record(convolved)), setup.upgoing)
        matched = fit_short(fourier.hz, match.primaries_data, match.primaries_power.real, lags)
        inverse = matched.spectrum(setup.hz).astype("c8")
        multiples = setup.record(setup.filtered(inverse, convolved, out=convolved))
        rest = space.combined(data, -1, multiples)
        primaries, residual = fourier.to_frequency(rest), space.norm(rest) / space.norm(data)
        history = recorded(history, number, residual, space.norm1(rest))
        monitor.step("SRME", number + 1, settings.srme_rounds, residual)
    green = setup.filtered(-inverse, primaries)
    source = setup.fit_source(_match(setup, green, primaries))
    period = 1 / (setup.dominant_hz * setup.time.interval)
    for gather, model in zip(setup.store.rows(data), multiples, strict=True):
        model[:] = matched_in_windows(
            gather, model, round(PATCH_PERIODS * period), max(round(FILTER_PERIODS * period), 1)
        )
    return Estimate(green, None, source, history, "last round"), multiples


def _convolved(setup: Setup, primaries: Array) -> Array:
    return setup.each(lambda f: setup.series.product(setup.upgoing[f], primaries[f]))


def _match(setup: Setup, model: Array, data: Array) -> Products:
    """The whitened products with which to fit a filter from the model to the data."""
    gains, none = setup.whitening, np.zeros(1, "c8")
    return setup.products(lambda f: (gains[f] * model[f], none, gains[f] * data[f]))


def _tapers(count: int, length: int) -> Array:
    """Overlapping triangles, about `length` long, that add up to one."""
    centres = np.linspace(0, count - 1, max(round(2 * count / length), 1) + 1)
    return np.maximum(1 - np.abs(np.arange(count) - centres[:, None]) / centres[1], 0)


def matched_in_windows(data: Array, model: Array, length: int, reach: int) -> Array:
    """A (receiver, time) model shaped to the data by a least-squares filter in each window."""
    shifted = sliding_window_view(np.pad(model, ((0, 0), (reach, reach))), 2 * reach + 1, axis=1)
    result, size = model.astype(float), 2 * reach + 1
    for across in _tapers(data.shape[0], PATCH_TRACES):
        for along in _tapers(data.shape[1], length):
            inside = np.ix_(across > 0, along > 0)
            weights = np.outer(across, along)[inside]
            basis = shifted[inside].reshape(-1, size).astype(float)
            weighted = basis.T * weights.ravel()
            normal = weighted @ basis
            if energy := np.trace(normal):
                damped = normal + FILTER_PULL * energy / size * np.eye(size)
                change = np.linalg.solve(damped, weighted @ (data - model)[inside].ravel())
                result[inside] += weights * (basis @ change).reshape(weights.shape)
    return result
