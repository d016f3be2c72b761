"""Deghosting many gathers whose traces are subsets of one regular spread.

After reciprocity, every gather near an end of the line, or near a lost shot, lacks other traces.
Fitting each alone would cost the cube of its length at every frequency. Here the whole spread's
system K = A·Aᵀ + λ·I is inverted once, and each gather pays only for the traces m that it lacks:
the weights K⁻¹·d, less K⁻¹[:, m]·(K⁻¹[m, m])⁻¹·(K⁻¹·d)[m], are those of its own smaller system.
Toward an end of the line, each gather lacks all that the last one did. Their K⁻¹[m, m] are then
leading blocks of one matrix, and share its Cholesky factor.
"""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, get_lapack_funcs, solve_triangular

from mpiseis.common import Array
from mpiseis.parallel import Comm
from mpiseis.preprocess.direction import sides
from mpiseis.preprocess.planewaves import PlaneWaves, by_parts, wave_matrix
from mpiseis.signal import frequencies
from mpiseis.signal.fourier import BandTransform, fast_length
from mpiseis.signal.spectrum import unaliased_hz
from mpiseis.signal.traces import filter_length
from mpiseis.survey import Geometry, Line, Shot

ALONE_WORK = 1e5  # operations for each trace and frequency, to fit a gather alone and in pieces
COMPLEX_COST = 2.8  # the cost of a complex system over a real one, copying included
OPEN_NESTS = 64  # a gather may join only the latest nests, which keeps the sorting linear in time


class _Nest(NamedTuple):
    """Some `gathers` that each lack the first few of some `traces`: `lacks` is (trace, gather)."""

    traces: Array
    gathers: Array
    lacks: Array

    @classmethod
    def of(cls, gathers: Array, known: Array) -> "_Nest":
        missing = ~known[gathers]
        traces = np.argsort(-missing.sum(axis=0), kind="stable")[: missing[-1].sum()]
        return cls(traces, gathers, missing[:, traces].T)

    def lacking(self, inverse: Array, values: Array) -> Array:
        """What to take off the missing traces' values, so that they get no weight."""
        rows = inverse[self.traces]
        factor = cholesky(rows.take(self.traces, axis=1), lower=True, check_finite=False)
        solve = partial(solve_triangular, factor, lower=True, check_finite=False)
        halfway = by_parts(lambda v: solve(rows @ v), values[:, self.gathers].astype(complex), rows)
        return by_parts(partial(solve, trans="C"), halfway * self.lacks, rows)


def _nested(known: Array) -> list[Array]:
    """Sort incomplete gathers into series in which each lacks all that the one before lacks."""
    counts, nests = (~known).sum(axis=1), list[list[int]]()
    for gather in np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]:
        recent = nests[-OPEN_NESTS:]
        within = ~(known[gather] & ~known[[nest[-1] for nest in recent]]).any(axis=1)
        if within.any():
            max(compress(recent, within), key=lambda nest: counts[nest[-1]]).append(gather)
        else:
            nests.append([gather])
    return list(map(np.array, nests))


def on_lattice(geometry: Geometry, stations: Array) -> tuple[Array, Array]:
    """The line's offsets as steps of its spacing, and which of them each station's gather has."""
    by_step = geometry.by_offset(geometry.reach)
    used = by_step.any(axis=0)
    return np.flatnonzero(used) - geometry.reach, by_step[stations][:, used]


def cheaper_alone(known: Array) -> Array:
    """Which gathers of a (gather, step) mask lack so many traces that a separate fit is cheaper."""
    alone = np.zeros(len(known), bool)
    for gathers in _nested(known):
        factorizing = float(np.count_nonzero(~known[gathers[-1]])) ** 3 / 3
        alone[gathers] = factorizing > ALONE_WORK * known[gathers].sum()
    return alone


class LatticeFit:
    """The fit of `waves` to pressures at one depth, at offsets that are `steps` of a spacing.

    `known` says which steps each gather has.
    """

    def __init__(
        self, waves: PlaneWaves, steps: Array, known: Array, spacing: float, depth: float
    ) -> None:
        self._waves, self._spacing = waves, spacing
        self._nests = [_Nest.of(gathers, known) for gathers in _nested(known)]
        x = spacing * np.arange(np.ptp(steps) + 1)
        self._spread = Shot(0.0, depth, x, np.full(len(x), depth), np.empty((len(x), 0)))
        lags, (ahead, behind) = steps[:, None] - steps, sides(steps).astype(float)
        forward, backward = np.outer(ahead, ahead), np.outer(behind, behind)
        self._lags, self._shares = (
            np.abs(lags),
            (forward + backward, (forward - backward) * np.sign(lags)),
        )

    def upgoing(self, k: float, noise: float, pressure: Array) -> Array:
        """The upgoing field at one wavenumber. The (step, gather) `pressure` is overwritten."""
        system, across = self._covariances(k)
        np.fill_diagonal(system, system.diagonal() + noise)
        factor, invert = get_lapack_funcs(("potrf", "potri"), [system])
        half = invert(factor(system.T, overwrite_a=True)[0], overwrite_c=True)[0].T
        inverse = half + np.tril(half, -1).T.conj()
        for nest in self._nests:
            pressure[np.ix_(nest.traces, nest.gathers)] -= nest.lacking(inverse, pressure)
        matrix = (across @ inverse).astype("c8" if np.iscomplexobj(inverse) else "f4")
        return by_parts(matrix.__matmul__, pressure, matrix) * np.complex64(-1j)

    def _covariances(self, k: float) -> tuple[Array, Array]:
        """The covariance of the pressure with itself, and that of the upgoing field with it.

        For waves that travel one way they depend on the lag alone, so one row gives each matrix.
        """
        spread, kinds, lags = self._spread, ["pressure", "upgoing"], self._lags
        both = wave_matrix(
            spread,
            k,
            spread.receiver_x,
            spread.receiver_depth,
            kinds,
            self._waves.directivity,
            float,
        )
        cycles, back = k * self._spacing / (2 * np.pi), self._waves.backscatter
        if cycles <= 0.5 or not back:
            own, across = (both @ both[0]).reshape(2, -1)
            return own[lags], across[lags]
        both, (even, odd) = back.travelling(both, 1, cycles), self._shares
        own, across = (
            each.real[lags] * even + 1j * (each.imag[lags] * odd)
            for each in (both @ both[0].conj()).reshape(2, -1)
        )
        return own, across


def deghosted_together(
    pressure: Line, stations: Array, waves: PlaneWaves, depth: float, comm: Comm
) -> Iterator[tuple[int, Array]]:
    """Yield each of this rank's `stations`, with the upgoing field at its recorded traces.

    The ranks share out the frequencies, so that each system is inverted once. All must call this.
    """
    time, (steps, known) = pressure.time, on_lattice(pressure.geometry, stations)
    lattice = LatticeFit(waves, steps, known, pressure.geometry.spacing, depth)
    used = np.isfinite(waves.noise)
    hz, length = frequencies(time)[used], fast_length(filter_length(time))
    aliased = unaliased_hz(pressure.geometry, waves.velocity)
    fourier = BandTransform(
        pressure.spread.shape, time, (hz[0], hz[-1]), comm, pressure.store, length,
        lambda f: COMPLEX_COST if f > aliased else 1,
    )  # fmt: skip
    width = pressure.spread.width
    slots = steps[:, None] + stations - pressure.spread.first[stations]
    places = width * stations + np.clip(slots, 0, width - 1)
    kept = np.flatnonzero(known.T)

    planes, own = fourier.to_frequency(pressure.traces), fourier.hz[fourier.own]
    noises = np.interp(own, hz, waves.noise[used])
    for plane, f, noise in zip(pressure.store.rows(planes), own, noises, strict=True):
        found = lattice.upgoing(2 * np.pi * f / waves.velocity, noise, plane.take(places) * known.T)
        plane.put(places.take(kept), found.take(kept))
    for shots, gathers in fourier.to_time_in_chunks(planes):
        for station, gather in enumerate(gathers, pressure.shots.start + shots.start):
            if station in stations:
                yield station, gather[pressure.recorded[station]]
