"""The two older methods: the original EPSI, and iterative SRME (Verschuur and Berkhout, 1997).

The former is that of van Groenestijn and Verschuur, and Algorithm 2 of Lin and Herrmann (2013). Its
wavelet is fitted by least squares here, where the paper takes one gradient step.
"""

import numpy as np

from mpiseis.common import Array, Context, Monitor
from mpiseis.demultiple.gaps import reconstruct
from mpiseis.demultiple.matching import Matching
from mpiseis.demultiple.problem import GreenProblem, Spikes, linearized
from mpiseis.demultiple.robust import EpsiState, Estimate
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import Setup
from mpiseis.demultiple.wavelet import band_products, fitted_source, matched_source, seabed_arrivals
from mpiseis.solvers.space import HISTORY, recorded
from mpiseis.solvers.spgl1 import Iterate
from mpiseis.solvers.wavelet_fit import Products, fit_short

OPENING_ITERATIONS = 30  # over which the window grows from the seabed to the whole record


def original_epsi(setup: Setup, settings: EpsiSettings, context: Context) -> Estimate:
    """Alternate a sparsified gradient step on G with a fit of the wavelet, both from zero.

    Missing traces are reconstructed explicitly, as that method does, unless `gaps` is "none".
    """
    domain, space = Spikes(setup), setup.fields.space
    start = context.checkpoint.restore(EpsiState)
    start = (start or EpsiState.first(setup, domain.zeros(), np.zeros(0))).on(setup)
    spikes, history = start.iterate.x, start.iterate.history
    source, gap = start.source, start.gap
    del start
    sigma, green = setup.sigma(settings), setup.green(spikes)
    while len(history) < settings.iterations and not np.any(history["residual"] <= sigma):
        upgoing = setup.filled(gap)
        operator = linearized(setup, source, upgoing)
        problem = GreenProblem(setup, domain, operator, setup.observed, gap=gap)
        prediction = problem.predict_from(green)
        gradient = problem.descent(prediction)
        update = _largest_events(setup, gradient, settings.events, len(history))  # S of line 4
        change = problem.predict(update)
        step = space.dot(gradient, update) / (space.dot(change, change) or 1)
        spikes = space.combined(spikes, step, update, out=update)
        green = setup.green(spikes)
        source = matched_source(setup, green, upgoing, source)  # lines 5 and 6
        if gap is not None:
            gap = reconstruct(setup, green, source, gap, solve=False)
        residual = (
            problem.misfit(space.combined(prediction, step, change, out=change)) / problem.data_norm
        )
        history = recorded(history, len(history), residual, space.norm1(spikes))
        context.checkpoint.keep(EpsiState(Iterate(spikes, history=history), source, gap), True)
        context.monitor.step("EPSI", len(history), settings.iterations, residual)
    stopped = "residual reached sigma" if history["residual"][-1] <= sigma else "iteration limit"
    return Estimate(green, gap, source, history, stopped)


def _largest_events(setup: Setup, gradient: Array, events: int, iteration: int) -> Array:
    """Each trace's largest extrema, in a window that starts around the seabed and grows."""
    times, period = setup.fields.time.times, setup.timing.period
    length = 0.5 * period + setup.fields.time.duration * iteration / OPENING_ITERATIONS
    update, slots = setup.fields.store.zeros(gradient.shape), np.arange(gradient.shape[1])
    for kept, gather, arrival in zip(
        setup.fields.store.rows(update), gradient, seabed_arrivals(setup), strict=True
    ):
        earliest = arrival - (0.5 * period if iteration == 0 else length)
        sizes = np.abs(gather) * ((times >= earliest) & (times <= arrival + length))
        sizes *= (sizes >= np.roll(sizes, 1, axis=1)) & (sizes > np.roll(sizes, -1, axis=1))
        # With no wavelet yet, only the seabed shows.
        for _ in range(min(events, len(times)) if iteration else 1):
            peaks = slots, sizes.argmax(axis=1)
            kept[peaks] += gather[peaks] * (sizes[peaks] > 0)
            sizes[peaks] = 0
    return update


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
