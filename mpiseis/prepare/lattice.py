"""Deghosting many gathers whose traces are subsets of one regular spread.

After reciprocity, every gather near an end of the line, or near a lost shot, lacks other traces.
Fitting each alone would cost the cube of its length at every frequency. Here the whole spread's
system K = A·Aᵀ + λ·I is inverted once, and each gather pays only for the traces m that it lacks:
the weights K⁻¹·d, less K⁻¹[:, m]·(K⁻¹[m, m])⁻¹·(K⁻¹·d)[m], are those of its own smaller system.
"""

from collections import defaultdict

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dpotri

from mpiseis.prepare.filters import frequencies, to_spectra, to_traces
from mpiseis.prepare.planewaves import PlaneWaves, wave_matrix
from mpiseis.survey import Array
from mpiseis.survey.shots import Shot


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
            both = wave_matrix(spread, k, x, depths, ["pressure", "upgoing"], float)
            self._covariances.append((both @ both[0]).reshape(2, len(x)))

    def upgoing(self, pressure: Array, known: Array) -> Array:
        """From (gather, step, time) traces, zero where not `known`, to the upgoing field."""
        time = self._waves.time
        data = np.ascontiguousarray(to_spectra(pressure, time).T[self._used], np.complex64) * -1j
        groups: dict[bytes, list[int]] = defaultdict(list)
        for number, row in enumerate(known):
            groups[row.tobytes()] += [2 * number, 2 * number + 1]  # its real and imaginary columns
        gaps = [(np.flatnonzero(~known[c[0] // 2]), np.array(c)) for c in groups.values()]
        fitted = np.zeros((len(frequencies(time)), *data.shape[1:]), np.complex64)
        for index, (own, across), spectra in zip(self._used, self._covariances, data, strict=True):
            system = own[self._lags]
            np.fill_diagonal(system, own[0] + self._waves.noise[index])
            half = dpotri(dpotrf(system.T, overwrite_a=True)[0], overwrite_c=True)[0]
            inverse = half + np.triu(half, 1).T
            values = spectra.view(np.float32).astype(float)
            weights = inverse @ values
            for lacking, columns in gaps:  # put in the values that leave those traces no weight
                if len(lacking):
                    rows = lacking[:, None]
                    corner = inverse[lacking].take(lacking, axis=1)
                    values[rows, columns] = -dposv(corner.T, weights[rows, columns])[1]
            fitted[index].view(np.float32)[...] = across[self._lags] @ (inverse @ values)
        return to_traces(fitted.T, time)
