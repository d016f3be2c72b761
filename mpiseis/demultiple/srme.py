"""Iterative SRME (Verschuur and Berkhout, 1997): predict by convolution, subtract by matching."""

import numpy as np

from mpiseis.demultiple.matching import Matching
from mpiseis.demultiple.robust import Estimate
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import Setup
from mpiseis.demultiple.wavelet import band_products, fitted_source
from mpiseis.parallel.monitor import Monitor
from mpiseis.solvers.space import HISTORY, recorded
from mpiseis.solvers.wavelet_fit import Products, fit_short
from mpiseis.survey import Array


def srme(setup: Setup, settings: EpsiSettings, monitor: Monitor) -> tuple[Estimate, Array]:
    """The estimate, and the multiples in the input's units after adaptive subtraction in windows.

    Each round predicts P₀·P and matches it to the data by one short filter A. That filter stands
    for −1/Q, which gives the wavelet and G = P₀/Q.
    """
    fourier, space = setup.fields.fourier, setup.fields.space
    data = setup.fields.store.empty(setup.observed.shape)
    for shots in setup.fields.store.along(data):
        data[shots] = setup.fields.padded(shots)
    primaries, history = setup.upgoing, np.empty(0, HISTORY)
    lags = _filter_lags(setup)
    for number in range(settings.srme_rounds):
        convolved = _convolved(setup, primaries)
        match = _match(setup, fourier.to_frequency(setup.fields.record(convolved)), setup.upgoing)
        fitted = fit_short(fourier.hz, match.primaries_data, match.primaries_power.real, lags)
        inverse = fitted.spectrum(setup.fields.hz).astype("c8")
        multiples = setup.fields.record(setup.fields.filtered(inverse, convolved, out=convolved))
        rest = space.combined(data, -1, multiples)
        primaries, residual = fourier.to_frequency(rest), space.norm(rest) / space.norm(data)
        history = recorded(history, number, residual, space.norm1(rest))
        monitor.step("SRME", number + 1, settings.srme_rounds, residual)
    green = setup.fields.filtered(-inverse, primaries)
    source = fitted_source(setup, _match(setup, green, primaries))
    for gather, model in zip(setup.fields.store.rows(data), multiples, strict=True):
        model[:] = Matching.of_srme(setup.timing.period / setup.fields.time.interval)(gather, model)
    return Estimate(green, None, source, history, "last round"), setup.fields.unscaled(multiples)


def _filter_lags(setup: Setup) -> Array:
    """Half the wavelet's window, since a longer filter could shift multiples onto primaries.

    A source with bubbles is close to minimum phase, so its inverse too has a tail after its peak.
    """
    times = setup.source_times
    margin, peak = len(times) // 4, int(np.abs(setup.window - setup.timing.delay).argmin())
    if setup.timing.ringing_s <= setup.timing.delay - setup.window[0]:
        return -times[margin : len(times) - margin][::-1]
    return (times - 2 * times[peak])[peak // 2 : (len(times) + peak) // 2]


def _convolved(setup: Setup, primaries: Array) -> Array:
    return setup.fields.each(lambda f: setup.series.product(setup.upgoing[f], primaries[f]))


def _match(setup: Setup, model: Array, data: Array) -> Products:
    """The whitened products with which to fit a filter from the model to the data."""
    gains, none = setup.whitening, np.zeros(1, "c8")
    return band_products(setup, lambda f: (gains[f] * model[f], none, gains[f] * data[f]))
