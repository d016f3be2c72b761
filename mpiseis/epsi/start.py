"""Robust EPSI's first wavelet, from one picked event a trace (Algorithm 3, lines 2 and 3)."""

import numpy as np

from mpiseis.epsi.problem import GreenProblem, Spikes
from mpiseis.epsi.series import Linearized
from mpiseis.epsi.setup import Setup
from mpiseis.survey import WATER_VELOCITY, Array


def seabed_arrivals(setup: Setup) -> Array:
    """When the seabed's reflection arrives in G, as (own shots, receivers, 1)."""
    receivers = setup.line.geometry.receiver_x
    shots = setup.line.geometry.source_x[setup.line.shots, None]
    vertical = np.interp((shots + receivers) / 2, receivers, setup.seabed)
    return np.hypot(vertical, (receivers - shots) / WATER_VELOCITY)[..., None].astype("f4")


def first_wavelet(setup: Setup) -> Array:
    """Pick the seabed in the data's autocorrelation, scale it to explain the multiples, match q.

    The pick is the strongest peak within half a period of the seabed's expected arrival.
    """
    problem = GreenProblem(setup, Spikes(setup), Linearized.plain(-setup.upgoing), setup.observed)
    spikes = problem.descent(np.zeros_like(setup.observed))
    reach = max(0.5 / setup.dominant_hz, setup.time.interval)
    for gather, arrival in zip(spikes, seabed_arrivals(setup), strict=True):
        near = np.maximum(gather, 0) * (np.abs(setup.time.times - arrival) <= reach)
        gather[:] = near * (np.arange(setup.time.samples) == near.argmax(axis=1)[:, None])
    spikes *= problem.best_scale(problem.predict(spikes))
    nothing = np.zeros(len(setup.window))
    return setup.match_wavelet(setup.green(spikes), setup.upgoing, nothing, 0)[0]
