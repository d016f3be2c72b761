"""Waveform inversion of some gathers, for the earth under each and the source that they share.

The traces are linear in the signature, so it is solved for anew after each Gauss-Newton step
(variable projection, as in Tu et al.). Each gather's own unknowns are eliminated first, by a Schur
complement, which leaves one small system for all ranks.
"""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from mpi4py import MPI
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather, allgather_rows
from mpiseis.source.earth import PRIOR_MEANS, PRIOR_SIGMAS, SHEAR, Earth, layer_derivatives
from mpiseis.source.gathers import QUIETEST, Gather
from mpiseis.source.model import STEP, Model, Waves
from mpiseis.source.source import LEADING_PERIODS, Source
from mpiseis.survey import SEA_WATER, WATER_VELOCITY, TimeAxis, Wavelet

LAYERS_IN_PERIOD = 3.5  # two in the shortest period that the fit's band has much of
DEEPEST = 1.3  # times the window below the seabed, to which layers reach where multiples come late
SEDIMENT, ROCK = 1.2, 2.0  # times the water's velocity: reflections' moveout, and head waves'
CORRELATED = 4.0  # samples that count as one, since what the model misses is coherent
LEAST_VARIANCE = 0.03  # of the mean square residual: no part of a gather is trusted more than that
LEAST_MISFIT = 0.015  # that counts. Weights that followed a smaller one would magnify rounding
# Prior standard deviations: of sea water in m/s; of the arrays' length and lead in group intervals.
# Guns lead by four times that, but the direct wave's errors, which all gathers share, mimic a lead.
WATER_SIGMA, ARRAY_SIGMA, LEAD_SIGMA = 20.0, 2.0, 0.025
SHARED = 4  # unknowns: the water's velocity, the arrays' squared length, the lead, and the gain
CONVERGED, MOST_STEPS = 0.003, 20  # the share of the cost that a step must gain; ten are usual
TRIALS = 5  # of ever shorter steps
LEAST_DAMPING = 0.01  # undamped steps magnify rounding in the layers that the data barely see


class Free(NamedTuple):
    """What the inversion may change, beside the seabed under each gather."""

    layers: bool = False
    signature: bool = False
    velocity: bool = False
    arrays: bool = False
    gain: bool = False

    @property
    def shared(self) -> Array:
        return np.array([self.velocity, self.arrays, self.arrays, self.gain])


class LocalFit(NamedTuple):
    """The result for one gather by itself."""

    misfit: float
    earth: Earth
    source: Source


def layer_count(seabed_s: float, period: float, periods: float) -> int:
    """To explain the primaries down to so many `periods` after the first multiple."""
    return int(LAYERS_IN_PERIOD * min(seabed_s / period + periods, DEEPEST * periods))


def window(gather: Gather, seabed_s: float, source: Source, periods: float) -> Array:
    """The (time, trace) samples to fit: to so many `periods` after the first multiple.

    In deep water that leaves out the primaries between the last layer and that multiple.
    """
    period, lags = source.period, gather.cable.offsets / source.acquisition.velocity
    times = gather.time.times[:, None]
    since, multiple = times - source.peak_s, np.hypot(2 * seabed_s, lags)
    bottom = seabed_s + layer_count(seabed_s, period, periods) * period / LAYERS_IN_PERIOD
    live = since < np.hypot(bottom, lags / SEDIMENT) - 2 * period
    live |= since > multiple - 2 * period
    live &= (since > lags / ROCK - LEADING_PERIODS * period) & (times >= gather.first_s)
    return live & (since < multiple.min() + periods * period)


class GatherFit:
    """A gather's `live` samples, their `weights`, and an `earth`'s impulse `response` there.

    The ranks of a `team` share its modelling, and the one that `leads` speaks for them.
    """

    def __init__(
        self, gather: Gather, live: Array, earth: Earth, source: Source, team: Comm = MPI.COMM_SELF
    ) -> None:
        samples = np.flatnonzero(live.any(axis=1)).max(initial=1) + 1
        time, velocity = TimeAxis(samples, gather.time.interval), source.acquisition.velocity
        depth = earth.seabed_s * velocity / 2
        self.waves = Waves(time, gather.cable.offsets.max(), depth, velocity, team)
        self.leads = team.rank == 0
        self.earth, self.model = earth, Model(self.waves, gather.cable, source.acquisition)
        self.response = self.model.response(earth)
        self.traces, self.live = gather.traces[:samples], live[:samples]
        self._times = np.maximum(time.times, time.interval)[:, None]
        self._gain = self._times**source.gain_power
        self._widths = 2 * source.period / time.interval, 2
        self._coverage = gaussian_filter(self.live.astype(float), self._widths, mode="nearest")
        # The square root of an AGC: weak multiples then count, and noise between events does not.
        level = np.sqrt(self._local_mean(self.traces**2))
        self._balance = self.live / np.sqrt(level + (QUIETEST * level.max() or 1))
        self._balance /= np.linalg.norm(self._balance * self.traces) or 1
        self.weights = self._balance * np.sqrt(self.live.sum() / CORRELATED)

    def moved(self, earth: Earth, source: Source) -> "GatherFit":
        """The same samples and weights, under another model."""
        other = copy(self)
        other.earth, other.model = earth, self.model.of(source.acquisition)
        other._gain = self._times**source.gain_power
        other.response = other.model.response(earth)
        return other

    def residual(self, signature: Wavelet) -> Array:
        modelled = self.waves.traces(self.response * self._spectrum(signature)[:, None])
        return self.traces - self._gain * modelled

    def misfit(self, signature: Wavelet) -> float:
        """The share of the balanced amplitude that the model leaves."""
        if not self.live.any():
            return 1.0
        return float(np.linalg.norm(self._balance * self.residual(signature)))

    def reweigh(self, signature: Wavelet, evenly: bool) -> None:
        """By the residual's variance: `evenly` over the gather, or else around each sample."""
        power = (self._balance * self.residual(signature)) ** 2
        mean, least = np.array([power.sum(), LEAST_MISFIT**2]) / max(self.live.sum(), 1)
        variance = least + (mean if evenly else self._local_mean(power) + LEAST_VARIANCE * mean)
        self.weights = self._balance / np.sqrt(CORRELATED * variance)

    def convolution(self, source: Source) -> Array:
        """The weighted (sample, coefficient) Toeplitz matrix from the signature to the traces."""
        waves, times = self.waves, source.signature.time
        rows, columns = self.live.nonzero()
        damped = scipy.fft.irfft(self.response.T, waves.length).astype(float)
        lags = np.round(times / waves.time.interval).astype(int)
        last = waves.time.samples - 1
        backwards = damped[:, np.arange(last - lags[0], -lags[-1] - 1, -1) % waves.length]
        matrix = sliding_window_view(backwards, len(lags), axis=1)[columns, last - rows]
        matrix *= (waves.undamping[rows] * (self._gain * self.weights)[self.live])[:, None]
        matrix *= np.exp(waves.frequencies[0].imag * times)
        return matrix if source.given is None else matrix @ source.basis()

    def normal_equations(self, source: Source, free: Free) -> Array:
        """[JᵀJ | Jᵀr] with the earth's prior, for its unknowns, the `SHARED`, and the signature."""
        earth, model = self.earth, self.model
        below, by_layers = layer_derivatives(earth, self.waves.omega, self.waves.k)
        count = len(earth.unknowns) if free.layers else len(PRIOR_MEANS)
        by_earth = model.derivatives(earth, below, by_layers[:count])
        by_shared = np.zeros((*self.response.shape, SHARED), "c8")
        for k in np.flatnonzero(free.shared[:-1]):
            moved = model.of(_moved_source(source, STEP * np.eye(SHARED)[k]).acquisition)
            by_shared[..., k] = (moved.response(earth, below) - self.response) / STEP

        spectrum = self._spectrum(source.signature)
        size = np.abs(spectrum).max() or 1.0  # so that the data's units never meet single precision
        spectra = np.concatenate([by_earth, by_shared], axis=2)
        traces = self.waves.traces(spectra * (spectrum / size).astype("c8")[:, None, None])
        if free.gain:
            ungained = self.waves.traces(self.response * spectrum[:, None] / size)
            traces[..., -1] = np.log(self._times) * ungained
        weights = (size * (self._gain * self.weights)[self.live]).astype("f4")
        jacobian = (traces[self.live] * weights[:, None]).astype(float)
        if free.signature:
            jacobian = np.hstack([jacobian, self.convolution(source)])
        descent = jacobian.T @ (self.weights * self.residual(source.signature))[self.live]
        system = np.column_stack([jacobian.T @ jacobian, descent])
        rock, precision = np.arange(1, 1 + count), earth.prior()[1][:count]
        # Reflections go by the square of the shear velocity. Near zero that leaves J no slope, and
        # a step would overshoot without the Hessian's second term.
        system[1 + SHEAR, 1 + SHEAR] += abs(descent[1 + SHEAR]) * PRIOR_SIGMAS[SHEAR] / earth.shear
        system[rock, rock] += precision
        system[rock, -1] -= precision * earth.unknowns[:count]
        return system

    def _local_mean(self, power: Array) -> Array:
        smoothed = gaussian_filter(power * self.live, self._widths, mode="nearest")
        return smoothed / (self._coverage + 1e-3)

    def _spectrum(self, signature: Wavelet) -> Array:
        return signature.spectrum(self.waves.frequencies / (2 * np.pi)) / self.waves.time.interval


def invert_gathers(
    fits: list[GatherFit], source: Source, free: Free, steps: int, comm: Comm, evenly: bool = False
) -> tuple[list[GatherFit], Source]:
    """Levenberg-Marquardt steps, from this rank's `fits` and the `source` of all ranks.

    Unless they are to count `evenly`, the parts of a gather that fit best count most.
    """
    if free.signature and not source.signature.samples.any():
        source = _with_best_signature(fits, source, comm)
    damping = LEAST_DAMPING
    for _ in range(max(steps, 1)):
        for fit in fits:
            fit.reweigh(source.signature, evenly)
        if free.signature:
            source = _with_best_signature(fits, source, comm)
        if not steps:
            break
        cost = _cost(fits, source, comm)
        systems = [fit.normal_equations(source, free) for fit in fits]
        for _ in range(TRIALS):
            trial = _step(fits, systems, source, free, damping, comm)
            new_cost = _cost(*trial, comm)
            if new_cost < cost:
                break
            damping *= 8
        else:
            break
        fits, source = trial
        damping = max(damping / 5, LEAST_DAMPING)
        if new_cost > (1 - CONVERGED) * cost:
            break
    return fits, source


def fit_alone(start: GatherFit, source: Source, free: Free, evenly: bool = True) -> LocalFit:
    """Invert one gather, on this rank alone."""
    steps = 6 if free.layers else 2
    (fit,), source = invert_gathers([start], source, free, steps, MPI.COMM_SELF, evenly)
    return LocalFit(fit.misfit(source.signature), fit.earth, source)


def _with_best_signature(fits: list[GatherFit], source: Source, comm: Comm) -> Source:
    own = []
    for fit in (fit for fit in fits if fit.leads):
        matrix = fit.convolution(source)
        match = matrix.T @ (fit.weights * fit.traces)[fit.live]
        own.append(np.column_stack([matrix.T @ matrix, match]))
    system = _summed(own, source.basis().shape[1], comm)
    normal, match = system[:, :-1], system[:, -1]
    samples = source.basis() @ np.linalg.solve(normal + source.prior(normal), match)
    return replace(source, signature=replace(source.signature, samples=samples))


def _summed(systems: list[Array], unknowns: int, comm: Comm) -> Array:
    """All ranks' normal equations, added in the gathers' order so that the ranks do not matter."""
    own = np.reshape(systems, (-1, unknowns, unknowns + 1))
    return np.asarray(allgather_rows(own, comm).sum(axis=0))


def _cost(fits: list[GatherFit], source: Source, comm: Comm) -> float:
    """Twice the negative log-posterior. The sum is exact, so the ranks do not matter."""
    fits = [fit for fit in fits if fit.leads]
    residuals = (fit.weights * fit.residual(source.signature) for fit in fits)
    own = [np.sum(r**2) + fit.earth.prior()[0] for r, fit in zip(residuals, fits, strict=True)]
    shared = _unknowns(source)
    prior = [] if comm.rank else [shared @ shared]  # sent, so that all ranks take the same steps
    return math.fsum(allgather(own + prior, comm))


def _step(
    fits: list[GatherFit],
    systems: list[Array],
    source: Source,
    free: Free,
    damping: float,
    comm: Comm,
) -> tuple[list[GatherFit], Source]:
    """Eliminate each earth from its system, solve for the source, and substitute back."""
    eliminated, complements = [], []
    for fit, system in zip(fits, systems, strict=True):
        own = 1 + len(fit.earth.unknowns if free.layers else PRIOR_MEANS)
        diagonal = system.diagonal()[:own]
        damped = system[:own, :own] + damping * np.diag(diagonal / 10 + np.median(diagonal))
        eliminated.append(np.linalg.solve(damped, system[:own, own:]))
        if fit.leads:
            complements.append(system[own:, own:] - system[own:, :own] @ eliminated[-1])

    unknowns = SHARED + (source.basis().shape[1] if free.signature else 0)
    shared = _summed(complements, unknowns, comm)
    normal, descent = shared[:, :-1], shared[:, -1]
    normal[:SHARED, :SHARED] += np.diag(1 + damping * normal.diagonal()[:SHARED])
    descent[:SHARED] -= _unknowns(source) * free.shared
    if free.signature:
        normal[SHARED:, SHARED:] += source.prior(normal[SHARED:, SHARED:])
    if not source.acquisition.array_m and np.linalg.solve(normal, descent)[1] < 0:
        normal[1] = normal[:, 1] = descent[1] = 0  # hold the arrays' length, which is 0 already
        normal[1, 1] = 1
    change = np.linalg.solve(normal, descent)

    source, moved = _moved_source(source, change[:SHARED] * free.shared), []
    for fit, rows in zip(fits, eliminated, strict=True):
        earth = _moved_earth(fit.earth, rows[:, -1] - rows[:, :-1] @ change, source.period)
        moved.append(fit.moved(earth, source))
    return moved, _with_best_signature(moved, source, comm) if free.signature else source


def _unknowns(source: Source) -> Array:
    """In prior standard deviations. The arrays' response goes by the square of their length."""
    acquisition, group = source.acquisition, source.acquisition.group_m
    speed = (acquisition.velocity - WATER_VELOCITY) / WATER_SIGMA
    square = (acquisition.array_m / group / ARRAY_SIGMA) ** 2
    return np.array([speed, square, acquisition.lead_m / group / LEAD_SIGMA, source.gain_power])


def _moved_source(source: Source, change: Array) -> Source:
    """What does not change is kept exactly."""
    speed, square, lead, power = _unknowns(source) + change
    group = source.acquisition.group_m
    values = {
        "velocity": np.clip(WATER_VELOCITY + WATER_SIGMA * speed, *SEA_WATER),
        "array_m": ARRAY_SIGMA * group * max(square, 0) ** 0.5,
        "lead_m": LEAD_SIGMA * group * lead,
    }
    moved = {k: float(v) for (k, v), step in zip(values.items(), change[:-1], strict=True) if step}
    acquisition = replace(source.acquisition, **moved)  # type: ignore[arg-type]
    return replace(source, acquisition=acquisition, gain_power=float(power))


def _moved_earth(earth: Earth, step: Array, period: float) -> Earth:
    """The step is clipped to where the linearisation can hold."""
    shift = np.clip(step[0] * earth.layer_s, -min(period, earth.seabed_s) / 4, period / 4)
    changes = np.pad(np.clip(step[1:], -3, 3), (0, len(earth.unknowns) + 1 - len(step)))
    return earth.perturbed(changes, float(shift))
