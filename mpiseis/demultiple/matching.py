"""Predicted multiples shaped to the data by a short filter in each of many windows.

Such filters can also eat primaries. So a guarded filter is used only in windows where it explains
more than a chance fit to primaries would. The callers decide whether to match at all.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpiseis.common import Array

WINDOW_PERIODS = 12  # long enough that a filter cannot match the primaries too
TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Matching:
    """For windows of some `traces`, and data whose dominant `period` is in samples.

    In each window the model m becomes m + f∗m, where f minimises ‖d − m − f∗m‖² + pull·‖m‖²·‖f‖².

    Filters reach some `periods` to either side. A share `pull` of a window's energy holds its
    filter toward no change. A filter is used only as far as it explains more than the share `guard`
    of what the model leaves in its window.
    """

    period: float
    traces: float
    periods: float
    pull: float
    guard: float = 0.0

    @classmethod
    def of_srme(cls, period: float) -> "Matching":
        """Short filters, since nothing guards the primaries from them."""
        return cls(period, traces=48, periods=0.25, pull=0.1)

    @classmethod
    def guarded(cls, period: float, wavelength: float) -> "Matching":
        """Filters that can change the spectrum too, over a Fresnel zone. Lengths are in traces.

        A window has about two freedoms in each period, for its traces are too much alike to count
        apart. By chance a filter explains its own share of them, which is 3 periods in 12.
        """
        return cls(period, 8 * wavelength, periods=1, pull=0.03, guard=1.2 * 3 / WINDOW_PERIODS)

    @classmethod
    def brief(cls, period: float, traces: float) -> "Matching":
        """For the water layer, whose prediction errs a little in time and strength everywhere."""
        return cls(period, traces, periods=0.25, pull=0.05)

    def __call__(self, data: Array, model: Array, used: Array | None = None) -> Array:
        """A (receiver, time) model after matching to the traces that are `used`, or to all."""
        reach, samples = max(round(self.periods * self.period), 1), model.shape[1]
        padded, size = np.pad(model.astype(float), ((0, 0), (reach, reach))), 2 * reach + 1
        shifted, rest = sliding_window_view(padded, samples, axis=1), data.astype(float) - model
        used = np.ones(len(data), bool) if used is None else used
        first, last = np.flatnonzero(used)[[0, -1]]
        # Traces beyond those that are used take the filters of the nearest.
        applied = np.pad(
            _tapers(last + 1 - first, self.traces), ((0, 0), (first, len(data) - 1 - last)), "edge"
        )
        across = applied * used
        along = _tapers(samples, WINDOW_PERIODS * self.period)

        normal = np.empty((len(across), len(along), size, size))
        for lag in range(size):
            products = across @ (padded[:, lag:] * padded[:, : padded.shape[1] - lag])
            for tap in range(size - lag):
                sums = products[:, tap : tap + samples] @ along.T
                normal[..., tap, tap + lag] = normal[..., tap + lag, tap] = sums
        match = np.stack([across @ (shifted[:, k] * rest) @ along.T for k in range(size)], axis=2)
        energy = across @ rest**2 @ along.T
        filters = guarded_solution(normal, match, energy, self.pull, self.guard)
        change = sum(applied.T @ filters[..., k] @ along * shifted[:, k] for k in range(size))
        return model + change


def guarded_solution(
    normal: Array, match: Array, energy: Array, pull: float, guard: float
) -> Array:
    """The filter of each window, from its normal equations and the `energy` to be matched."""
    size = match.shape[-1]
    ridge = pull * np.trace(normal, axis1=-2, axis2=-1) / size + TINY
    damped = normal + ridge[..., None, None] * np.eye(size)
    filters = np.linalg.solve(damped, match[..., None])[..., 0]
    explained = (filters * match).sum(axis=-1) + TINY
    chance = np.minimum(guard * energy, explained)
    return np.asarray(filters * (1 - (chance / explained)[..., None] ** 2))


def _tapers(count: int, length: float) -> Array:
    """Overlapping triangles, about `length` long, that add up to one."""
    centres = np.linspace(0, count - 1, max(round(2 * count / max(round(length), 4)), 1) + 1)
    return np.maximum(1 - np.abs(np.arange(count) - centres[:, None]) / (centres[1] or 1), 0)
