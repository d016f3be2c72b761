"""Robust EPSI's first wavelet, from one picked event a trace (Algorithm 3, lines 2 and 3)."""

import numpy as np

from mpiseis.demultiple.problem import GreenProblem, Spikes, linearized
from mpiseis.demultiple.setup import Setup
from mpiseis.demultiple.wavelet import matched_source
from mpiseis.survey import Array


def seabed_arrivals(setup: Setup) -> Array:
    """When the seabed's reflection arrives in G, as (own shots, slot, 1)."""
    line, sea = setup.fields.line, setup.timing.sea
    stations = line.geometry.receiver_x
    receivers = stations[line.spread.receivers[line.shots]]
    shots = line.geometry.source_x[line.shots, None]
    vertical = np.interp((shots + receivers) / 2, stations, sea.seabed)
    return np.hypot(vertical, (receivers - shots) / sea.velocity)[..., None].astype("f4")


def first_wavelet(setup: Setup) -> Array:
    """Pick the seabed in the data's autocorrelation, scale it to explain the multiples, match q.

    The pick is the strongest peak within half a period of the seabed's expected arrival.
    """
    domain, nothing = Spikes(setup), np.zeros(len(setup.window))
    problem = GreenProblem(setup, domain, linearized(setup, nothing, setup.upgoing), setup.observed)
    spikes = problem.descent(domain.zeros())
    reach = max(setup.timing.period / 2, setup.fields.time.interval)
    for gather, arrival in zip(
        setup.fields.store.rows(spikes), seabed_arrivals(setup), strict=True
    ):
        near = np.maximum(gather, 0) * (np.abs(setup.fields.time.times - arrival) <= reach)
        gather[:] = near * (np.arange(setup.fields.time.samples) == near.argmax(axis=1)[:, None])
    setup.fields.space.scaled(problem.best_scale(problem.predict(spikes)), spikes, out=spikes)
    return matched_source(setup, setup.green(spikes), setup.upgoing, nothing)
