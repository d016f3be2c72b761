"""Removal of the direct wave and its ghost, by modelling them with a fitted signature.

A mute would also take the seabed's reflection, which the direct wave overlaps at far offsets and
in shallow water. The direct wave is known but for the signature w and the water's velocity:
d = w ∗ (G(r) − G(r′)), with r′ the distance from the source's mirror image above the surface.

Plain least squares would let the reflections leak into w. So the fit is generalized: it counts
for little whatever upgoing plane waves and their ghosts could have made. What they cannot make is
the direct wave's near field, and its travel along the cable.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.fft
from mpi4py import MPI
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.special import j0, y0

from mpiseis.parallel import Comm, block
from mpiseis.prepare.basis import wave_matrix
from mpiseis.prepare.filters import filter_length, frequencies, to_spectra, to_traces
from mpiseis.prepare.planewaves import NOISE_RATIOS, UNALIASED
from mpiseis.survey import WATER_VELOCITY, Array, TimeAxis, Wavelet
from mpiseis.survey.shots import Shot
from mpiseis.transforms.sinc import ramp

FITTED_TRACES = 32  # the nearest of a shot, where the direct wave is strongest
SIDE_TRACES = 8  # on each side of a trace: more than the near field reaches
PERIODS = 2.0  # of the signature on each side of its peak; a Ricker wavelet needs 1.5
SIGNIFICANT = 9.0  # the signature's power over its variance: three standard deviations
BANDWIDTH = 5.0  # dominant frequencies; a flat spectrum ends at 2, and a Ricker wavelet at 3
MODEL_ERROR = 0.03  # of the direct wave: what a depth that is 3% off leaves of it
LONGEST_RINGING = 0.8  # s after the peak: four bubbles of the largest guns
LONGEST_PAUSE = 0.2  # s between one bubble and the next
FIRST_BUBBLE = 0.05  # of the peak: that of a well-tuned array, and more than reflections leak
FAINTEST_BUBBLE = 0.015  # of the peak: fainter ones are below what the model's error leaves
NEAREST = 0.5  # m; the least distance and depth, since the field is singular or zero at 0


@dataclass(frozen=True, eq=False)
class DirectWave:
    """The spectrum of the `signature` at `frequencies(time)`, the time of its peak, and how long
    it rings after that. `error` is the share of the recorded wave that this model misses.

    `period` is the data's dominant one in seconds. `vertical` models ∂p/∂z / iω, which is the
    vertical particle velocity up to a constant, instead of the pressure. The ranks of `comm` share
    the work of a fit, and must all give it the same shots.
    """

    time: TimeAxis
    period: float
    point_source: bool = False
    vertical: bool = False
    velocity: float = WATER_VELOCITY
    signature: Array | float = 0.0
    peak_s: float = 0.0
    ringing_s: float = 0.0
    error: float = MODEL_ERROR
    comm: Comm = field(default_factory=lambda: MPI.COMM_SELF)

    def response(self, shot: Shot, hz: Array) -> Array:
        """The spectra, as (receiver, frequency), that a unit signature makes above 0 Hz."""
        k = 2 * np.pi * hz / self.velocity
        source = max(shot.source_depth, NEAREST)

        def ghosted(depth: Array) -> Array:
            direct, ghost = (
                np.maximum(np.hypot(shot.offsets, depth + side * source), NEAREST)[:, None]
                for side in (-1, 1)
            )
            return self._green(k, direct) - self._green(k, ghost)

        if not self.vertical:
            return ghosted(shot.receiver_depth)
        above, below = (ghosted(shot.receiver_depth + side * NEAREST / 10) for side in (-1, 1))
        return (below - above) / (1j * k)

    def traces(self, shot: Shot) -> Array:
        """The modelled direct wave, as (receiver, time)."""
        spectra = np.pad(self.response(shot, frequencies(self.time)[1:]), ((0, 0), (1, 0)))
        # What arrives after the record ends would wrap around into it.
        begins = np.abs(shot.offsets) / self.velocity + self.peak_s - PERIODS * self.period
        spectra[begins > self.time.start + self.time.duration] = 0
        return to_traces(spectra * self.signature, self.time)

    def wavelet(self, source_depth: float) -> Wavelet:
        """The signature with the source's ghost, straight down, on a clock of its own."""
        ghost = source_depth * np.sinc(2 * frequencies(self.time) * source_depth / self.velocity)
        samples = scipy.fft.irfft(self.signature * ghost, filter_length(self.time))
        first = round(
            (self.peak_s - self.time.start - 2 * PERIODS * self.period) / self.time.interval
        )
        return Wavelet(self.time.interval * np.arange(len(samples)), np.roll(samples, -first))

    def energy(self, traces: Array) -> Array:
        """The mean square over one period around each sample."""
        return np.maximum(
            uniform_filter1d(np.square(traces, dtype=float), self.samples_in_period), 0
        )

    @property
    def samples_in_period(self) -> int:
        """Made odd, for windows that have a middle."""
        return round(self.period / self.time.interval) | 1

    def _green(self, k: Array, r: Array) -> Array:
        if self.point_source:
            return np.exp(-1j * k * r) / (4 * np.pi * r)
        return -0.25j * (j0(k * r) - 1j * y0(k * r))


def fit_direct(blank: DirectWave, shots: list[Shot], ringing: float | None) -> DirectWave | None:
    """Fit the signature to a few shots. None if they show no such wave.

    It is kept from `PERIODS` before its peak to `ringing` seconds after it. By default that is as
    long as it stands above its own error.
    """
    shots = near_traces(shots)
    wave = _fit_signature(blank, shots, ringing) if shots else None
    if wave is None:
        return None
    wave = _with_sharper_pulse(wave, shots)
    error = misfit_ahead(wave, near_traces(shots, SIDE_TRACES))
    return replace(wave, error=float(np.clip(error, MODEL_ERROR, 0.5)))


def _with_sharper_pulse(wave: DirectWave, shots: list[Shot]) -> DirectWave:
    """Fit once more what is left around the peak, with the later reflections cut away.

    Where traces alias, plane waves can mimic the direct wave, and only time tells the two apart.
    """
    time, length = wave.time, filter_length(wave.time)
    spacing = np.median(
        [np.median(np.diff(shot.receiver_x)) for shot in shots if len(shot.traces) > 1] or 0
    )
    aliased = ramp(4 * (2 * spacing * frequencies(time) / wave.velocity / UNALIASED - 1) + 1)
    if not aliased[frequencies(time) < 2 / wave.period].any():
        return wave

    def pulse(since: Array) -> Array:
        return ramp(PERIODS + 0.5 - np.abs(since) / wave.period)

    def rest(shot: Shot) -> Shot:
        since = time.times - wave.peak_s - np.abs(shot.offsets)[:, None] / wave.velocity
        return replace(shot, traces=(shot.traces - wave.traces(shot)) * pulse(since))

    spectrum, variance = _estimate(wave, list(map(rest, near_traces(shots, FITTED_TRACES // 2))))
    change = scipy.fft.irfft(np.append(0, spectrum * _wiener(spectrum, variance)), length)
    lags = (np.arange(length) - round((wave.peak_s - time.start) / time.interval)) % length
    change *= pulse(time.interval * np.minimum(lags, length - lags))
    return replace(wave, signature=wave.signature + aliased * scipy.fft.rfft(change))


def _wiener(spectrum: Array, variance: Array) -> Array:
    return 1 - 1 / np.maximum(uniform_filter1d(np.abs(spectrum) ** 2 / variance, 5), 1)


def near_traces(shots: list[Shot], count: int = FITTED_TRACES) -> list[Shot]:
    """Closer than its own depth, no real source is a point."""
    shots = [nearest(shot, count, shot.source_depth) for shot in shots]
    return [shot for shot in shots if len(shot.traces)]


def misfit_ahead(wave: DirectWave, shots: list[Shot]) -> float:
    """The share that the model leaves of the direct wave's onset, where reflections are least."""
    left = recorded = 0.0
    for shot in shots:
        since = wave.time.times - wave.peak_s - np.abs(shot.offsets)[:, None] / wave.velocity
        ahead = (since > -PERIODS * wave.period) & (since < 0)
        left += np.square(shot.traces - wave.traces(shot), dtype=float)[ahead].sum()
        recorded += np.square(shot.traces, dtype=float)[ahead].sum()
    return float(np.sqrt(left / recorded)) if recorded else 1.0


def _fit_signature(wave: DirectWave, shots: list[Shot], ringing: float | None) -> DirectWave | None:
    time, length = wave.time, filter_length(wave.time)
    spectrum, variance = _estimate(wave, shots)
    wiener = _wiener(spectrum, variance)
    if wiener.max() < 1 - 1 / SIGNIFICANT:
        return None
    spectrum = np.append(0, spectrum * wiener)

    early = (length - time.samples) // 2  # a recording delay puts the shot before the first sample
    envelope = np.abs(np.roll(scipy.fft.ifft(spectrum, length), early))
    summits = envelope == maximum_filter1d(envelope, wave.samples_in_period)
    # Whatever leaks in from reflections comes later, so the first strong peak is the signature's.
    peak = int(np.argmax(summits & (envelope >= envelope.max() / 2))) - early
    if ringing is None:  # reflections leak into the fits of more and of fewer traces differently
        other = _estimate(wave, near_traces(shots, FITTED_TRACES // 2))[0] * wiener
        both = np.abs(scipy.fft.ifft([spectrum, spectrum - np.append(0, other)], length))
        envelope, error = np.roll(both, -peak, axis=1)
        ringing = _ringing(envelope, error, wave)
    before, after = (
        min(int(np.ceil(seconds / time.interval)), time.samples // 2)
        for seconds in (PERIODS * wave.period, ringing)
    )
    window = np.zeros(length)
    window[np.arange(peak - before, peak + after + 1) % length] = 1
    signature = scipy.fft.rfft(scipy.fft.irfft(spectrum, length) * window)
    peak_s = time.start + peak * time.interval
    return replace(wave, signature=signature, peak_s=peak_s, ringing_s=after * time.interval)


def _ringing(envelope: Array, error: Array, wave: DirectWave) -> float:
    """How long a signature's bubbles go on, from its envelope and its error's, from the peak."""
    lags = wave.time.interval * np.arange(len(envelope))
    floor = np.maximum(np.median(envelope), uniform_filter1d(error, 3 * wave.samples_in_period))
    floor = np.maximum(SIGNIFICANT**0.5 * floor, FAINTEST_BUBBLE * envelope[0])
    loud = lags[(envelope > floor) & (lags < LONGEST_RINGING)]
    last = loud[np.argmax(np.diff(loud, append=np.inf) > LONGEST_PAUSE)] if len(loud) else 0.0
    bubbles = envelope[(lags > PERIODS * wave.period) & (lags <= last)]
    rings = bubbles.max(initial=0) > FIRST_BUBBLE * envelope[0]
    return float(last + wave.period) if rings else PERIODS * wave.period


def subtract_direct(wave: DirectWave, shot: Shot) -> Array:
    """The shot's traces without the direct wave, scaled to this shot's strength."""
    model = wave.traces(shot)
    strength = wave.energy(model)
    if not strength.any():
        return shot.traces
    floor = 1e-12 * strength.max()
    # The strength is measured only where the direct wave stands clear, since reflections bias it.
    misfit = wave.energy(shot.traces - model)
    weight = (strength > SIGNIFICANT * misfit) / (misfit + MODEL_ERROR**2 * strength + floor)
    gain = (1 + np.sum(weight * model * shot.traces)) / (1 + np.sum(weight * model**2))
    rest = shot.traces - gain * model
    # Beside the source, even a small error in the model outweighs the reflections. These are much
    # the same on neighbouring traces, which gives the Wiener weight of what is left.
    signal = _median_of_neighbours(wave.energy(rest)) + floor
    rest *= signal / (signal + (gain * MODEL_ERROR) ** 2 * strength)
    if wave.error > MODEL_ERROR:
        # Real arrays are no points. What is no stronger than the model's error is that error,
        # on traces whose reflections are far too strong to be taken for it.
        error, left = SIGNIFICANT * (gain * wave.error) ** 2 * strength, wave.energy(rest) + floor
        error = uniform_filter1d(error, 3 * wave.samples_in_period)
        safe = SIGNIFICANT * error.max(axis=1) < left.max(axis=1)
        rest[safe] /= (1 + (error / left) ** 2)[safe]
    return rest.astype(np.float32)


def _median_of_neighbours(values: Array) -> Array:
    """Over traces, mirrored at the ends. It is taken along one axis, where SciPy is far quicker."""
    padded = np.pad(values.T, [(0, 0), (SIDE_TRACES, SIDE_TRACES)], "reflect")
    medians = median_filter(padded.ravel(), 2 * SIDE_TRACES + 1).reshape(padded.shape)
    return medians[:, SIDE_TRACES:-SIDE_TRACES].T


def is_doubtful(wave: DirectWave, shot: Shot) -> bool:
    """Whether the model is suspiciously strong where its ghost should have all but cancelled it."""
    near = nearest(shot, FITTED_TRACES)
    far_field = np.abs(near.offsets).min() > wave.velocity * wave.period / 2
    return bool(far_field and np.linalg.norm(wave.traces(near)) > np.linalg.norm(near.traces) / 2)


def nearest(shot: Shot, count: int, beyond: float = 0.0) -> Shot:
    """The shot with only the `count` nearest pressure traces from an offset of `beyond`."""
    distance = np.abs(shot.offsets)
    rows = np.argsort(distance, kind="stable")
    return replace(shot.only(np.sort(rows[distance[rows] >= beyond][:count])), vertical=None)


def _estimate(wave: DirectWave, shots: list[Shot]) -> tuple[Array, Array]:
    """The signature w and its variance from the first frequency above 0 to the band's end.

    The traces are w·g plus reflections and noise of covariance s·(A·Aᵀ + λ·N), with A the plane
    waves. N is diagonal, and grows with g to allow for errors in it. w, s and λ are the likeliest.
    """
    hz = frequencies(wave.time)[1:]
    hz = hz[: hz.searchsorted(BANDWIDTH / wave.period) + 1]
    own = block(len(hz), wave.comm)
    hz, kinds = hz[own], ["vertical" if wave.vertical else "pressure"]
    gains, models, data = [], [], []
    for shot in shots:
        response = wave.response(shot, hz).T
        strength = np.abs(response) ** 2
        scale = 1 / np.sqrt(1 + strength / (strength.mean(axis=1, keepdims=True) + 1e-300))
        covariance = np.empty((len(hz), len(shot.traces), len(shot.traces)))
        for row, k in enumerate(2 * np.pi * hz / wave.velocity):
            waves = wave_matrix(shot, k, shot.receiver_x, shot.receiver_depth, kinds)
            waves = waves * scale[row, :, None]
            covariance[row] = waves @ waves.T
        values, vectors = np.linalg.eigh(covariance)
        spectra = to_spectra(shot.traces.astype(float), wave.time)[:, 1:][:, own].T
        gains.append(np.maximum(values, 0))
        models.append(np.einsum("fij,fi->fj", vectors, scale * response))
        data.append(np.einsum("fij,fi->fj", vectors, scale * spectra))
    model, recorded = np.hstack(models), np.hstack(data)
    weight = 1 / (np.hstack(gains) + NOISE_RATIOS[:, None, None])  # (λ, frequency, component)
    precision = np.sum(weight * np.abs(model) ** 2, axis=2) + 1e-300
    signature = np.sum(weight * model.conj() * recorded, axis=2) / precision
    power = np.mean(weight * np.abs(recorded - signature[..., None] * model) ** 2, axis=2) + 1e-300
    cost = np.log(power) - np.log(weight).mean(axis=2)
    best = cost.argmin(axis=0), np.arange(len(hz))
    # Shots along a line have much the same reflections, so they count as one in the variance.
    found = wave.comm.allgather((signature[best], len(shots) * power[best] / precision[best]))
    signatures, variances = zip(*found, strict=True)
    return np.concatenate(signatures), np.concatenate(variances)
