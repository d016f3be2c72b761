"""Deghosting, up/down separation and receiver interpolation, as one fit of plane waves.

At each frequency, the waves' amplitudes are fitted to the traces by damped least squares, and then
summed wherever the field is wanted. Unlike a division in the f-k domain, this takes nothing to be
zero beyond the spread or in its gaps, and allows any receiver positions and depths. Amplitudes are
expected to fall as cos θ, as a ghosted source radiates; this holds down the grazing waves, which
their ghosts cancel and the traces therefore cannot show.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs
from scipy.ndimage import minimum_filter1d

from mpiseis.common.store import Shelf, Store
from mpiseis.measure.spectrum import Spectrum
from mpiseis.prepare import pieces
from mpiseis.prepare.basis import Directivity, wave_count, wave_matrix
from mpiseis.prepare.direction import Backscatter, heading_of
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.shots import Shot
from mpiseis.transforms.traces import frequencies, to_spectra, to_traces

QUIET = 1e-4  # of a trace's energy: what may come before its first arrival
FLOOR = 0.007  # of the spectrum's peak: 3 dB under the level at which the band ends
TRAVELLING = 0.5  # of the noise's power: about what lies at the wavenumbers of waves in water
RAMP_SAMPLES = 2
BATCH_SHARE, BATCH_BYTES = 0.02, (2**21, 2**27)  # of a rank's budget, and the least and most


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

    Where an end-on spread aliases, the `backscatter` says which way waves travel. So it does on a
    split one if `from_source` is set, but shots on a fixed spread can then share no systems.
    """

    time: TimeAxis
    velocity: float
    ghosted: bool
    noise: Array
    store: Store = field(default_factory=Store)
    directivity: Directivity | None = None
    backscatter: Backscatter | None = None
    from_source: bool = False

    def fields(self, requests: list[Wanted], kinds: tuple[str, ...]) -> list[list[Array]]:
        """For each request and kind, the (x, time) traces. The kinds are those of `wave_matrix`."""
        groups = defaultdict(list)
        for number, request in enumerate(requests):
            if len(request.x):
                source = round(request.shot.offsets[0], 2) * self.from_source
                groups[geometry_of(request, kinds), source].append(number)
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
        step = max(batch_bytes(self.store) // (4 * traces * self.time.samples), 1)
        return map(slice, range(0, shots, step), range(step, shots + step, step))

    def with_noise_of(self, spectrum: Spectrum, shot: Shot) -> "PlaneWaves":
        """The fit damped for the noise that a spectrum shows, on traces like this shot's.

        The spread's ends and what is left of the direct wave count as a faint white noise.
        """
        trace = replace(shot.only(np.array([len(shot.traces) // 2])), vertical=None)
        gains = [np.square(self._recorded(trace, k), dtype=float).sum() for k in self.wavenumbers]
        noise = TRAVELLING * spectrum.noise**2 + (FLOOR * spectrum.signal.max()) ** 2
        # A signal of under half the noise may be no more than an error in the noise's level.
        ratio = noise / spectrum.signal**2 * (1 + (spectrum.noise / spectrum.signal / 2) ** 4)
        ratio = gains * np.interp(frequencies(self.time), spectrum.hz, ratio)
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

    def _fit(self, requests: list[Wanted], kinds: tuple[str, ...]) -> Iterator[Array]:
        """Each request's (kind, x, time) traces. All have the geometry of the first."""
        shot, x = requests[0].shot, requests[0].x
        used = np.flatnonzero(np.isfinite(self.noise))
        rows = len(shot.traces) * (1 + (shot.vertical is not None))
        data = np.empty((len(used), len(requests), rows), "c8")
        for number, request in enumerate(requests):
            data[:, number] = self._data(request.shot)[:, used].T
        fitted = np.zeros((len(used), len(requests), len(kinds) * len(x)), "c8")
        spread, cut = heading_of(shot), cache(partial(_cut, requests[0], len(kinds)))
        for k, noise, given, result in zip(
            self.wavenumbers[used], self.noise[used], data, fitted, strict=True
        ):
            total = np.zeros(result.shape[::-1], "c8")
            for part, piece in cut(
                pieces.count_for(min(len(shot.traces), 2 * wave_count(shot, k)))
            ):
                recorded, wanted = self._matrices(part, k, kinds, *spread)
                found = _damped_fit(recorded, wanted, given.T[piece.rows], noise)
                total[piece.wanted] += piece.weights * found
            result[...] = total.T
        del data
        turned = np.array([1j if kind in ("pressure", "reciprocal") else 1 for kind in kinds], "c8")
        spectra = np.zeros((len(kinds), len(x), len(self.noise)), "c8")
        for number, request in enumerate(requests):
            spectra[..., used] = fitted[:, number].T.reshape(len(kinds), len(x), -1)
            yield self.causal(to_traces(spectra * turned[:, None, None], self.time), request)

    def _matrices(
        self, part: Wanted, k: float, kinds: tuple[str, ...], heading: int, interval: float
    ) -> tuple[Array, Array]:
        """From the waves to what was recorded, and to what is wanted."""
        shot, recorded = part.shot, self._recorded(part.shot, k)
        wanted = wave_matrix(shot, k, part.x, part.z, list(kinds), self.directivity)
        cycles, back = k * interval / (2 * np.pi), self.backscatter
        if cycles <= 0.5 or not back or not (heading or self.from_source):
            return recorded, wanted
        if heading:
            return back.travelling(recorded, heading, cycles), back.travelling(
                wanted, heading, cycles
            )
        steps = shot.offsets / interval, (part.x - shot.source_x) / interval
        return back.outward(recorded, steps[0], cycles), back.outward(wanted, steps[1], cycles)

    def causal(self, fitted: Array, request: Wanted) -> Array:
        """A fitted (..., x, time) field from where the traces around x begin, in place.

        The ends of a spread leave grazing waves that run ahead of the first arrival. There the
        nearest recorded trace is kept instead: it is all but silent, and shows the noise's level.
        """
        shot = request.shot
        energy = np.cumsum(np.square(shot.traces / (np.abs(shot.traces).max() or 1)), axis=1)
        onset = np.argmax(energy >= QUIET * energy[:, -1:], axis=1)
        onset = np.interp(request.x, shot.receiver_x, minimum_filter1d(onset, 3))
        rise = (shot.source_depth + request.z.max()) / self.velocity / self.time.interval
        early = np.arange(int(onset.max()))
        ramp = (early - onset[:, None]).astype("f4") / float(max(rise, RAMP_SAMPLES)) + 2
        nearest = np.abs(request.x[:, None] - shot.receiver_x).argmin(axis=1)
        noise, start = shot.traces[nearest, : len(early)], fitted[..., : len(early)]
        start[...] = noise + np.clip(ramp, 0, 1) * (start - noise)
        return fitted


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


def _damped_fit(recorded: Array, wanted: Array, data: Array, noise: float) -> Array:
    """wanted·a for the a that minimises ‖recorded·a − data‖² + noise·‖a‖², in each column.

    The smaller of the two normal equations is solved: for the data, or for the identity if that
    has fewer columns.
    """
    matrix = recorded.astype(np.result_type(recorded, float))
    adjoint, tall = matrix.T.conj(), len(matrix) > matrix.shape[1]
    normal = adjoint @ matrix if tall else matrix @ adjoint
    np.fill_diagonal(normal, normal.diagonal() + noise)
    solve = partial(get_lapack_funcs("posv", [normal]), normal, overwrite_a=True)

    def fit(values: Array) -> Array:
        amplitudes = solve(adjoint @ values)[1] if tall else adjoint @ solve(values)[1]
        return wanted @ amplitudes.astype(recorded.dtype)

    if data.shape[1] * (2 - np.iscomplexobj(matrix)) < len(data):
        return by_parts(fit, data, matrix)
    return by_parts(fit(np.eye(len(data))).__matmul__, data, matrix)


def by_parts(linear: Callable[[Array], Array], values: Array, matrix: Array) -> Array:
    """A map of complex columns. If its `matrix` is real, it takes both their parts as real ones."""
    values = np.ascontiguousarray(values)
    if np.iscomplexobj(matrix):
        return linear(values)
    return np.ascontiguousarray(linear(values.view(values.real.dtype))).view(values.dtype)


def batch_bytes(store: Store) -> int:
    """Of the traces of one geometry that share the cost of making each frequency's system."""
    return int(np.clip(BATCH_SHARE * store.budget, *BATCH_BYTES))
