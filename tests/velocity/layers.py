"""Flat layers under 300 m of water, and their reflections by exact ray tracing."""

import numpy as np

from mpiseis import api
from mpiseis.survey import Sea
from tests.lines import ALONE

THICKNESS = np.array([300, 130, 170, 110, 190, 150, 210, 180.0])
SPEEDS = np.array([1500, 1700, 1900, 1850, 2200, 2350, 2300, 2700.0])
TIMES = np.cumsum(2 * THICKNESS / SPEEDS)
RMS = np.sqrt(np.cumsum(2 * THICKNESS * SPEEDS) / TIMES)
TIME_TO_1000_M = np.interp(1000, np.cumsum(THICKNESS), TIMES)
SEA = Sea(1500.0, 25.0 * np.arange(120), np.full(120, TIMES[0]))
OFFSETS, DELAY, PEAK_HZ = -100 - 25.0 * np.arange(48), 0.08, 22
WAVELET = api.Wavelet.ricker(PEAK_HZ, DELAY, 0.004)


def gather(arrivals):
    phase = (
        np.pi * PEAK_HZ * (0.004 * np.arange(450) - DELAY - np.array(arrivals)[..., None])
    ) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).sum(axis=0)


def primaries():
    def arrival(count):
        h, v = THICKNESS[:count, None], SPEEDS[:count, None]
        sines = np.linspace(0, 0.999, 2000) * v / v.max()
        x, t = (2 * (h * a / np.sqrt(1 - sines**2)).sum(axis=0) for a in (sines, 1 / v))
        return np.interp(-OFFSETS, x, t)

    return gather([arrival(count + 1) for count in range(len(SPEEDS))])


def multiples():
    return 3 * gather([np.hypot(order * TIMES[0], OFFSETS / 1500) for order in (2, 3, 4)])


def shots(traces, comm=ALONE):
    x = 1300 + 25.0 * np.arange(64)
    traces = np.broadcast_to(traces, (len(x), len(OFFSETS), 450))
    return api.shots_of(traces, x, x[:, None] + OFFSETS, 0.004, comm=comm)
