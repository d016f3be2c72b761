"""Removal of the direct wave and its ghost, as the fit to the near traces has modelled them.

A mute would also take the seabed's reflection, which the direct wave overlaps at far offsets and
in shallow water. Only ahead of that reflection is anything matched to the traces, or faded out.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from mpiseis.common import Array
from mpiseis.parallel import Comm
from mpiseis.preprocess.sample import NEAR_TRACES, nearest, sample
from mpiseis.signal import frequencies, ramp, to_traces
from mpiseis.signal.mutes import muted_like
from mpiseis.source.result import NearFit
from mpiseis.source.source import NEAREST
from mpiseis.survey import Shot, Shots, TimeAxis

MODEL_ERROR = 0.03  # of the direct wave: what a depth that is 3% off leaves of it
SIGNIFICANT = 9.0  # a power over that of an error: three standard deviations
SIDE_TRACES = 8  # on each side of a trace: more than the near field reaches


def without_direct(shots: Shots, usable: Shots, fit: NearFit, comm: Comm) -> Shots:
    """Both components of all the `shots`. The model is checked on a few `usable` ones."""
    some, wave = sample(usable, comm), DirectWave(fit, shots.time)
    error = wave.error([nearest(shot, NEAR_TRACES) for shot in some])
    unit = 0.0 if some[0].vertical is None else wave.vertical_unit(some)

    def rest(shot: Shot) -> Shot:
        if not len(shot.traces):
            return shot
        vertical = shot.vertical
        if vertical is not None:
            vertical = wave.subtracted(vertical, unit * wave.vertical(shot), shot, error)
        traces = wave.subtracted(shot.traces, wave.pressure(shot), shot, error)
        return replace(shot, traces=traces, vertical=vertical)

    return shots.like(map(rest, shots))


@dataclass(frozen=True, eq=False)
class DirectWave:
    """Models are (receiver, time) on the axis `time`."""

    fit: NearFit
    time: TimeAxis

    def pressure(self, shot: Shot, deeper: float = 0.0) -> Array:
        geometry = np.round([shot.offsets, shot.receiver_depth + deeper], 2)
        model = _modelled(self, geometry.tobytes(), round(shot.source_depth, 2))
        return muted_like(model, shot.traces, shot.offsets, self.time, self.fit.period)

    def vertical(self, shot: Shot) -> Array:
        """The vertical particle velocity, up to a constant: ∫ ∂p/∂z dt."""
        slope = self.pressure(shot, NEAREST / 5) - self.pressure(shot, -NEAREST / 5)
        length = 2 * self.time.samples
        inverse = np.append(0, 1 / (1j * np.arange(1, length // 2 + 1)))
        return np.fft.irfft(np.fft.rfft(slope, length) * inverse)[:, : self.time.samples]

    def ahead(self, shot: Shot) -> Array:
        """A (receiver, time) weight that falls to 0 before the seabed's reflection begins."""
        sea = self.fit.sea.at(shot.midpoints)
        arrival = np.hypot(sea.seabed, shot.offsets / sea.velocity) + self.fit.peak_s
        return ramp((arrival[:, None] - self.time.times) / self.fit.period - 1)

    def error(self, shots: list[Shot]) -> float:
        """The share that the model leaves of these shots, ahead of the seabed's reflection."""
        left = whole = 0.0
        for shot in shots:
            model, ahead = self.pressure(shot).astype(float), self.ahead(shot)
            left += np.sum(ahead * (shot.traces - model) ** 2)
            # In shallow water only the faint start of the wave is ahead, and that shows little.
            whole += np.sum(np.maximum(ahead, 1 / SIGNIFICANT) * model**2)
        return float(np.clip(np.sqrt(left / (whole or np.inf)), MODEL_ERROR, 1))

    def vertical_unit(self, shots: list[Shot]) -> float:
        """The factor from `vertical` to the recorded component."""
        pairs = [(self.vertical(shot) * self.ahead(shot), shot) for shot in shots]
        match = sum(np.vdot(model, shot.vertical * self.ahead(shot)) for model, shot in pairs)
        return float(match / (sum(np.vdot(model, model) for model, _ in pairs) or np.inf))

    def subtracted(self, traces: Array, model: Array, shot: Shot, error: float) -> Array:
        """The traces less a model that has this `error`, scaled to the shot's own strength."""
        strength, ahead = self._energy(model), self.ahead(shot)
        if not strength.any():
            return traces
        floor = 1e-12 * strength.max()
        peaks = strength.max(axis=1, keepdims=True)
        weight = ahead / (self._energy(traces - model) + error**2 * peaks + floor)
        prior = self.fit.period / self.time.interval / error  # as much as a few clear traces
        gain = (prior + np.sum(weight * model * traces)) / (prior + np.sum(weight * model**2))
        rest = traces - gain * model
        left = self._energy(rest) + floor
        # Beside the source, even a small error in the model outweighs the reflections. These are
        # much the same on neighbouring traces, which gives the Wiener weight of what is left.
        signal = _median_of_neighbours(left)
        rest *= signal / (signal + (gain * MODEL_ERROR) ** 2 * strength)
        # Real arrays are no lines of equal guns, so what is within the model's error is faded.
        uncertainty = uniform_filter1d(
            SIGNIFICANT * (gain * error) ** 2 * strength, 3 * self._period
        )
        return (rest * (1 - ahead / (1 + (left / (uncertainty + floor)) ** 2))).astype(np.float32)

    @property
    def _period(self) -> int:
        """In samples, and odd, for windows that have a middle."""
        return round(self.fit.period / self.time.interval) | 1

    def _energy(self, traces: Array) -> Array:
        return np.maximum(uniform_filter1d(np.square(traces, dtype=float), self._period), 0)


@lru_cache(4)  # a steady cable has one geometry
def _modelled(wave: DirectWave, geometry: bytes, source_depth: float) -> Array:
    fit, time, (offsets, depths) = wave.fit, wave.time, np.frombuffer(geometry).reshape(2, -1)
    omega = 2 * np.pi * frequencies(time)[1:]
    spectra = fit.acquisition.direct(omega + 0j, offsets, source_depth, depths).T
    # After the bubbles it holds only the fit's errors, which the nearest traces would magnify.
    fading = ramp((fit.peak_s + fit.ringing_s - fit.signature.time) / fit.period + 1)
    signature = replace(fit.signature, samples=fit.signature.samples * fading)
    spectra *= signature.spectrum(omega / (2 * np.pi)) * np.exp(1j * omega * time.start)
    traces = to_traces(np.pad(spectra, ((0, 0), (1, 0))) / time.interval, time)
    # What lies outside the record would wrap around into it.
    since = time.times - np.abs(offsets)[:, None] / fit.acquisition.velocity
    first, last = fit.signature.time[[0, -1]]
    return traces * ((since > first - fit.period) & (since < last + time.duration / 2))


def _median_of_neighbours(values: Array) -> Array:
    """Over traces, mirrored at the ends. It is taken along one axis, where SciPy is far quicker."""
    padded = np.pad(values.T, [(0, 0), (SIDE_TRACES, SIDE_TRACES)], "reflect")
    medians = median_filter(padded.ravel(), 2 * SIDE_TRACES + 1).reshape(padded.shape)
    return medians[:, SIDE_TRACES:-SIDE_TRACES].T
