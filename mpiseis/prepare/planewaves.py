"""Deghosting, up/down separation and receiver interpolation, as one fit of plane waves.

At each frequency, the waves' amplitudes are fitted to the traces by damped least squares, and then
summed wherever the field is wanted. Unlike a division in the f-k domain, this takes nothing to be
zero beyond the spread or in its gaps, and allows any receiver positions and depths. Amplitudes are
expected to fall as cos θ, as a ghosted source radiates; this holds down the grazing waves, which
their ghosts cancel and the traces therefore cannot show.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
from scipy.linalg.lapack import dposv, zposv
from scipy.ndimage import minimum_filter1d

from mpiseis.common.store import Shelf, Store
from mpiseis.measure.spectrum import Spectrum
from mpiseis.prepare import pieces
from mpiseis.prepare.basis import Directivity, heading_of, travelling, wave_count, wave_matrix
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.shots import Shot
from mpiseis.transforms.traces import frequencies, to_spectra, to_traces

QUIET = 1e-4  # of a trace's energy: what may come before its first arrival
FLOOR = 0.007  # of the spectrum's peak: 3 dB under the level at which the band ends
RAMP_SAMPLES = 2
# Shots of one geometry share the cost of each frequency's system. They are fitted this many
# stretches at a time, and their spectra and results then take about eight times as much.
FITTED_STRETCHES = 4


@dataclass(frozen=True, eq=False)
class Wanted:
    """A shot, and the x at which its field is wanted: at `depth`, or else at the cable's."""

    shot: Shot
    x: Array
    depth: Array | None = None

    @property
    def z(self) -> Array:
        if self.depth is None:
            return np.interp(self.x, self.shot.receiver_x, self.shot.receiver_depth)
        return self.depth


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """The fit in water of `velocity`, with `noise` over upgoing power at each frequency.

    Frequencies of infinite noise are left out. Where `ghosted` is false the traces are taken as
    they are, and only interpolated. Vertical components must be scaled to ρc·vz, with z down.
    """

    time: TimeAxis
    velocity: float
    ghosted: bool
    noise: Array
    store: Store = field(default_factory=Store)
    directivity: Directivity | None = None

    def fields(self, requests: list[Wanted], kinds: tuple[str, ...]) -> list[list[Array]]:
        """For each request and kind, the (x, time) traces. The kinds are those of `wave_matrix`."""
        groups = defaultdict(list)
        for number, request in enumerate(requests):
            if len(request.x):
                groups[geometry_of(request, kinds)].append(number)
        rows = sum(len(request.x) for request in requests)
        shelves, results = [Shelf(self.store, rows) for _ in kinds], {}
        for numbers in groups.values():
            for part in self.batches(len(numbers), len(kinds) * len(requests[numbers[0]].x)):
                fitted = self._fit([requests[number] for number in numbers[part]], kinds)
                for number, fields in zip(numbers[part], fitted, strict=True):
                    results[number] = list(map(Shelf.put, shelves, fields))
        nothing = [np.empty((0, self.time.samples), "f4")] * len(kinds)
        return [results.get(number, nothing) for number in range(len(requests))]

    def batches(self, shots: int, traces: int) -> Iterator[slice]:
        """The shots to fit together, where each gives this many traces."""
        return self.store.stretches(shots, 4 * traces * self.time.samples // FITTED_STRETCHES)

    def with_noise_of(self, spectrum: Spectrum, shot: Shot) -> "PlaneWaves":
        """The fit damped for the noise that a spectrum shows, on traces like this shot's.

        The spread's ends and what is left of the direct wave count as a faint white noise.
        """
        trace, hz = (
            replace(shot.only(np.array([len(shot.traces) // 2])), vertical=None),
            frequencies(self.time),
        )
        gains = [np.square(self._recorded(trace, k), dtype=float).sum() for k in self.wavenumbers]
        noise = np.hypot(spectrum.noise, FLOOR * spectrum.signal.max())
        ratio = gains * np.interp(hz, spectrum.hz, noise / spectrum.signal) ** 2
        return replace(self, noise=np.maximum(self.noise, ratio))

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.pi * frequencies(self.time) / self.velocity

    def _data(self, shot: Shot) -> Array:
        """The spectra, with the pressure divided by i so that one real matrix models them all."""
        pressure = to_spectra(shot.traces, self.time) * (-1j if self.ghosted else 1)
        if shot.vertical is None:
            return pressure
        return np.vstack([pressure, to_spectra(shot.vertical, self.time)])

    def _recorded(self, shot: Shot, k: float) -> Array:
        """The (trace, wave) matrix from amplitudes of unit variance to `_data`."""
        kinds = ["pressure" if self.ghosted else "upgoing"] + ["vertical"] * (
            shot.vertical is not None
        )
        return wave_matrix(shot, k, shot.receiver_x, shot.receiver_depth, kinds, self.directivity)

    def _fit(self, requests: list[Wanted], kinds: tuple[str, ...]) -> Array:
        shot, x = requests[0].shot, requests[0].x
        data = np.stack([self._data(request.shot).T for request in requests], axis=-1)
        data = np.ascontiguousarray(data, np.complex64).view(np.float32)
        fitted = np.zeros((len(data), len(kinds) * len(x), data.shape[2]), np.float32)
        wavenumbers, cut = self.wavenumbers, cache(partial(_cut, requests[0], len(kinds)))
        heading, aliased = heading_of(shot)
        for index in np.flatnonzero(np.isfinite(self.noise)):
            k, given, result = wavenumbers[index], data[index], fitted[index]
            if k > aliased:
                given, result = given.view(np.complex64), result.view(np.complex64)
            unknowns = min(len(shot.traces), 2 * wave_count(shot, k))
            for part, piece in cut(pieces.count_for(unknowns)):
                recorded = self._recorded(part.shot, k)
                wanted = wave_matrix(part.shot, k, part.x, part.z, list(kinds), self.directivity)
                if k > aliased:
                    recorded, wanted = travelling(recorded, heading), travelling(wanted, heading)
                amplitudes = _damped_solve(recorded, given[piece.rows], self.noise[index])
                result[piece.wanted] += piece.weights * (wanted @ amplitudes)
        spectra = fitted.view(np.complex64).T.reshape(len(requests), len(kinds), len(x), len(data))
        spectra[:, [kind in ("pressure", "reciprocal") for kind in kinds]] *= 1j
        traces = to_traces(spectra, self.time)
        for fields, request in zip(traces, requests, strict=True):
            fields[...] = self.causal(fields, request)
        return traces

    def causal(self, fitted: Array, request: Wanted) -> Array:
        """A fitted (..., x, time) field from where the traces around x begin.

        The ends of a spread leave grazing waves that run ahead of the first arrival. There the
        nearest recorded trace is kept instead: it is all but silent, and shows the noise's level.
        """
        shot = request.shot
        energy = np.cumsum(np.square(shot.traces, dtype=float), axis=1)
        onset = np.argmax(energy >= QUIET * energy[:, -1:], axis=1)
        onset = np.interp(request.x, shot.receiver_x, minimum_filter1d(onset, 3))
        rise = (shot.source_depth + request.z.max()) / self.velocity / self.time.interval
        ramp = (np.arange(self.time.samples) - onset[:, None]) / max(rise, RAMP_SAMPLES) + 2
        nearest = np.abs(request.x[:, None] - shot.receiver_x).argmin(axis=1)
        noise = shot.traces[nearest]
        return noise + np.clip(ramp, 0, 1).astype("f4") * (fitted - noise)


def vertical_gain(waves: PlaneWaves, shots: list[Shot]) -> tuple[float, float]:
    """The factor from the vertical component's unit and polarity to ρc·vz, and how well it fits.

    It is the regression on the velocity that the pressure alone predicts; the second number is
    their correlation.
    """
    requests = [Wanted(replace(shot, vertical=None), shot.receiver_x) for shot in shots]
    predicted = np.vstack([fields[0] for fields in waves.fields(requests, ("vertical",))])
    recorded = np.vstack([shot.vertical for shot in shots if shot.vertical is not None])
    predicted, recorded = predicted.astype(float), recorded.astype(float)
    product, power = np.vdot(predicted, recorded), np.vdot(predicted, predicted)
    return float(power / product), float(abs(product) / np.sqrt(power) / np.linalg.norm(recorded))


def geometry_of(request: Wanted, kinds: tuple[str, ...]) -> tuple[bytes, ...]:
    """What a fit depends on, to a centimetre. It is the same all along a steady streamer."""
    shot = request.shot
    first, source = shot.receiver_x[0], shot.source_depth * ("reciprocal" in kinds)
    parts = (
        shot.receiver_x - first,
        request.x - first,
        shot.receiver_depth,
        request.z,
        source,
        heading_of(shot)[0],
    )
    return tuple(np.round(100 * np.asarray(part)).astype(int).tobytes() for part in parts)


def _cut(request: Wanted, kinds: int, count: int) -> list[tuple[Wanted, pieces.Piece]]:
    """The request in pieces, whose rows run on through the shot's components and the kinds."""
    shot, x, z, parts = request.shot, request.x, request.z, []
    components = len(shot.traces) * np.arange(1 + (shot.vertical is not None))[:, None]
    for rows, wanted, weights in pieces.pieces(shot.receiver_x, x, count):
        places = (wanted + len(x) * np.arange(kinds)[:, None]).ravel()
        piece = pieces.Piece((rows + components).ravel(), places, np.tile(weights, kinds)[:, None])
        parts.append((Wanted(shot.only(rows), x[wanted], z[wanted]), piece))
    return parts


def _damped_solve(matrix: Array, data: Array, noise: float) -> Array:
    """argmin ‖matrix·a − data‖² + noise·‖a‖², by the smaller of the two normal equations."""
    matrix, solve = matrix.astype(np.result_type(matrix, float)), dposv
    adjoint, tall = matrix.T, matrix.shape[0] > matrix.shape[1]
    if np.iscomplexobj(matrix):
        adjoint, solve = adjoint.conj(), zposv
    normal = adjoint @ matrix if tall else matrix @ adjoint
    np.fill_diagonal(normal, normal.diagonal() + noise)
    solved = solve(normal, adjoint @ data if tall else data, overwrite_a=True)[1]
    return (solved if tall else adjoint @ solved).astype(data.dtype)
