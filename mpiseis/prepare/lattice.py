"""Deghosting many gathers whose traces are subsets of one regular spread.

After reciprocity, every gather near an end of the line, or near a lost shot, lacks other traces.
Fitting each alone would cost the cube of its length at every frequency. Here the whole spread's
system K = A·Aᵀ + λ·I is inverted once, and each gather pays only for the traces m that it lacks:
the weights K⁻¹·d, less K⁻¹[:, m]·(K⁻¹[m, m])⁻¹·(K⁻¹·d)[m], are those of its own smaller system.
Toward an end of the line, each gather lacks all that the last one did. Their K⁻¹[m, m] are then
leading blocks of one matrix, and share its Cholesky factor.
"""

from collections.abc import Callable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dtrtrs

from mpiseis.prepare.basis import wave_matrix
from mpiseis.prepare.planewaves import PlaneWaves
from mpiseis.survey import Array, Geometry
from mpiseis.survey.shots import Shot
from mpiseis.transforms.traces import frequencies, to_spectra, to_traces

ALONE_WORK = 1e5  # operations for each trace and frequency, to fit a gather alone and in pieces
OPEN_NESTS = 64  # that a gather may join, so that sorting them costs as the line's length


class _Nest(NamedTuple):
    """Gathers that each lack the first few of some `traces`: as (trace, column), those it `lacks`.

    A gather has two `columns`, for its real and imaginary parts.
    """

    traces: Array
    columns: Array
    lacks: Array

    @classmethod
    def of(cls, gathers: Array, known: Array) -> "_Nest":
        missing = ~known[gathers]
        traces = np.argsort(-missing.sum(axis=0), kind="stable")[: missing[-1].sum()]
        lacks = np.repeat(missing[:, traces].T, 2, axis=1)
        return cls(traces, (2 * gathers[:, None] + [0, 1]).ravel(), lacks)


def _nested(known: Array) -> list[Array]:
    """Series of gathers, each lacking all that the one before it does. Whole ones are in none."""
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
    spread = geometry.spread()
    recorded = spread.band(geometry.recorded)
    offsets = spread.receivers - np.arange(len(recorded))[:, None]
    steps = np.unique(offsets[recorded])
    return steps, np.array([np.isin(steps, offsets[s, recorded[s]]) for s in stations])


def cheaper_alone(known: Array) -> Array:
    """Which gathers of a (gather, step) mask lack so much that the lattice does not pay."""
    alone = np.zeros(len(known), bool)
    for gathers in _nested(known):
        factorizing = float(np.count_nonzero(~known[gathers[-1]])) ** 3 / 3
        alone[gathers] = factorizing > ALONE_WORK * known[gathers].sum()
    return alone


def factorized_sizes(known: Array) -> Array:
    """Of the matrices that a `LatticeFit` of these gathers factorizes at each frequency."""
    lacking = [np.count_nonzero(~known[gathers[-1]]) for gathers in _nested(known)]
    return np.array([known.shape[1], *lacking] if len(known) else [], float)


class LatticeFit:
    """The fit of `waves` to pressures at one depth, at offsets that are `steps` of a spacing."""

    def __init__(self, waves: PlaneWaves, steps: Array, spacing: float, depth: float) -> None:
        self._waves, self._lags = waves, np.abs(steps[:, None] - steps)
        self._used = np.flatnonzero(np.isfinite(waves.noise))
        # On a lattice, covariances depend on the lag alone: those with the first trace are all.
        x = spacing * np.arange(self._lags.max() + 1)
        depths, self._covariances = np.full(len(x), depth), []
        spread = Shot(0.0, depth, x, depths, np.empty((len(x), 0)))
        for k in waves.wavenumbers[self._used]:
            both = wave_matrix(
                spread, k, x, depths, ["pressure", "upgoing"], waves.directivity, float
            )
            self._covariances.append((both @ both[0]).reshape(2, len(x)))

    def upgoing(self, pressure: Callable[[int], Array], known: Array) -> Iterator[Array]:
        """Each gather's upgoing field, from its `pressure` at the steps that are `known`.

        Both are (known step, time), and `known` is (gather, step).
        """
        time, store = self._waves.time, self._waves.store
        nests = [_Nest.of(gathers, known) for gathers in _nested(known)]
        spectra = store.zeros((len(self._used), *known.shape), "c8", seldom=True)
        for part in store.stretches(len(known), spectra[:, :1].nbytes):
            for gather in range(len(known))[part]:
                own = to_spectra(pressure(gather), time)[:, self._used].T
                spectra[:, gather, known[gather]] = own * -1j
        for number, plane in enumerate(store.rows(spectra)):
            values = np.ascontiguousarray(plane.T).view(np.float32).astype(float)
            plane[...] = self._fitted(number, values, nests).astype("f4").view("c8").T
        for part in store.stretches(len(known), spectra[:, :1].nbytes):
            for gather in range(len(known))[part]:
                whole = np.zeros((known[gather].sum(), len(frequencies(time))), np.complex64)
                whole[:, self._used] = spectra[:, gather, known[gather]].T
                yield to_traces(whole, time)

    def _fitted(self, number: int, values: Array, nests: list[_Nest]) -> Array:
        """At one of the frequencies in use, from (step, column) values, which are overwritten."""
        own, across = self._covariances[number]
        system = own[self._lags]
        np.fill_diagonal(system, own[0] + self._waves.noise[self._used[number]])
        half = dpotri(dpotrf(system.T, overwrite_a=True)[0], overwrite_c=True)[0]
        inverse = half + np.triu(half, 1).T
        weights = inverse @ values
        for traces, columns, lacks in nests:  # put in the values that leave those traces no weight
            factor = dpotrf(inverse[traces].take(traces, axis=1).T, overwrite_a=True)[0]
            halfway = dtrtrs(factor, weights[traces[:, None], columns], trans=1)[0] * lacks
            values[traces[:, None], columns] -= dtrtrs(factor, halfway)[0]
        return np.ascontiguousarray(across[self._lags] @ (inverse @ values))
