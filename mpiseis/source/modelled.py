"""The fit's model of the near traces at any midpoint, the gap's included."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpiseis.signal.sinc import ramp
from mpiseis.signal.traces import band_pass, to_line_source
from mpiseis.source.gathers import PASSED
from mpiseis.source.model import Cable, Model, Waves
from mpiseis.source.result import NearFit
from mpiseis.survey import Array, TimeAxis

PERIODS = 25.0  # after the first multiple, by which the fitted layers have stopped ringing
FADE = 4.0  # periods at the model's end
NODES = 10  # seabeds in a period, between which traces are interpolated to within 5%


class Modelled:
    """The reflections at some `offsets` and one `depth`, as from a line source, within a `band`.

    Each midpoint takes a blend of the earths to either side, hung from the seabed under it.
    """

    def __init__(
        self,
        fit: NearFit,
        offsets: Array,
        depth: float,
        time: TimeAxis,
        band: tuple[float, float] | None = None,
    ) -> None:
        self._fit, self._time, self._band = fit, time, band
        self._cable = Cable(offsets, np.full(len(offsets), depth), fit.source_depth)
        self._seabeds = np.array([earth.seabed_s for earth in fit.earths])
        self._table = lru_cache(3)(self._around)

    def __call__(self, midpoints: Array) -> Array:
        """(midpoint, offset, time)."""
        places = np.interp(midpoints, self._fit.x, np.arange(len(self._fit.x)))
        seabeds = np.interp(midpoints, self._fit.x, self._seabeds)
        result = np.zeros((len(midpoints), len(self._cable.offsets), self._time.samples), "f4")
        for k in range(int(places.min()), int(np.ceil(places.max())) + 1):
            nodes, traces = self._table(k)
            weights = np.array([np.interp(seabeds, nodes, row) for row in np.eye(len(nodes))]).T
            weights *= np.maximum(1 - np.abs(places - k), 0)[:, None]
            result += np.tensordot(weights.astype("f4"), traces, 1)
        return result

    def _around(self, k: int) -> tuple[Array, Array]:
        """Seabeds that span those beside a place, and its earth's (seabed, offset, time) traces."""
        fit, time, near = self._fit, self._time, self._seabeds[max(k - 1, 0) : k + 2]
        count = int(np.ceil(NODES * np.ptp(near) / fit.period - 0.1)) + 1
        nodes = np.linspace(near.min(), near.max(), count) if count > 1 else self._seabeds[[k]]
        last = min(2 * near.max() + fit.peak_s + PERIODS * fit.period, time.times[-1])
        axis, velocity = (
            TimeAxis(int(last / time.interval) + 2, time.interval),
            fit.acquisition.velocity,
        )
        # The sum's false sources focus at zero offset, so they must be further off than for a fit.
        reach = (
            self._cable.offsets.max() + velocity * axis.duration / 3 * fit.acquisition.point_source
        )
        waves = Waves(axis, reach, near.min() * velocity / 2, velocity)
        model = Model(waves, self._cable, replace(fit.acquisition, has_direct=False, lead_m=0))

        lead = max(int(time.start / time.interval), 0)
        omega, late = waves.frequencies, time.start - lead * time.interval
        signature = fit.signature.spectrum(omega / (2 * np.pi)) * np.exp(1j * omega * late)
        signature *= ramp((1 - omega.real * time.interval / np.pi) / (1 - PASSED)) / time.interval
        found = waves.traces(model.reflections(fit.earths[k], nodes) * signature[:, None, None]).T
        if last < time.times[-1]:
            found *= ramp((axis.duration - axis.times) / (FADE * fit.period))
        found = found[..., lead : lead + time.samples].astype("f4")
        traces = np.pad(found, ((0, 0), (0, 0), (0, time.samples - found.shape[2])))
        if fit.acquisition.point_source:
            traces = to_line_source(traces, time, velocity, fit.peak_s)
        return nodes, band_pass(traces, time, self._band) if self._band else traces
