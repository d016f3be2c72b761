"""The original EPSI of van Groenestijn and Verschuur: Algorithm 2 of Lin and Herrmann (2013).

The wavelet is fitted by least squares, where the paper takes one gradient step.
"""

import numpy as np

from mpiseis.demultiple.gaps import reconstruct
from mpiseis.demultiple.problem import GreenProblem, Spikes, linearized
from mpiseis.demultiple.robust import Estimate
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import Setup
from mpiseis.demultiple.start import seabed_arrivals
from mpiseis.demultiple.wavelet import matched_source
from mpiseis.parallel.monitor import Monitor, State
from mpiseis.solvers.space import HISTORY, recorded
from mpiseis.survey import Array

OPENING_ITERATIONS = 30  # over which the window grows from the seabed to the whole record


def original_epsi(setup: Setup, settings: EpsiSettings, monitor: Monitor) -> Estimate:
    """Alternate a sparsified gradient step on G with a fit of the wavelet, both from zero.

    Missing traces are reconstructed explicitly, as that method does, unless `gaps` is "none".
    """
    domain, space = Spikes(setup), setup.fields.space
    fills = setup.gaps == "reconstruct"
    spikes, source = domain.zeros(), np.zeros(len(setup.window))
    history: Array = np.empty(0, HISTORY)
    gap = setup.fields.store.zeros(setup.upgoing.shape, "c8") if fills else None
    if saved := monitor.restore():
        spikes, gap = saved.distributed["x"], saved.distributed.get("gap")
        source, history = saved.shared["source"], saved.shared["history"]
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
        monitor.keep(
            State(
                {"x": spikes} | ({} if gap is None else {"gap": gap}),
                {"source": source, "history": history},
            )
        )
        monitor.step("EPSI", len(history), settings.iterations, residual)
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
