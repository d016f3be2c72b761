"""From one field along the cables to others, through the plane waves that fit it."""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.linalg.lapack import get_lapack_funcs

from mpiseis.common import Array
from mpiseis.common.operator import Operator
from mpiseis.common.store import TraceBuffer
from mpiseis.parallel import Comm, allgather, allreduce_max
from mpiseis.parallel.collectives import alltoall, assembled
from mpiseis.preprocess.direction import heading_of
from mpiseis.preprocess.planewaves import PlaneWaves, Wanted, by_parts, geometry_of, wave_count
from mpiseis.signal import to_spectra, to_traces
from mpiseis.survey import Shot

# In unknowns of a fit: traces, or plane waves where those are fewer. There are three waves for
# each wavelength of cable.
WHOLE = 192  # up to here, one system is about as quick as several
CORE = 128  # of a piece: what it alone decides
MARGIN = 32  # to either side: the errors at a piece's ends fade within ten wavelengths


class Piece(NamedTuple):
    """The `rows` of traces to fit, which `wanted` places they serve, and with what `weights`."""

    rows: Array
    wanted: Array
    weights: Array


def count_for(unknowns: int) -> int:
    return 1 if unknowns <= WHOLE else -(-unknowns // CORE)


def cut_into_pieces(receiver_x: Array, x: Array, count: int) -> list[Piece]:
    """Of equally many traces. At each x, their weights add up to one."""
    numbers = np.arange(len(receiver_x))
    if count == 1:
        return [Piece(numbers, np.arange(len(x)), np.ones(len(x), np.float32))]
    edges = np.linspace(0, numbers[-1], count + 1)
    margin, place = edges[1] * MARGIN / CORE, np.interp(x, receiver_x, numbers)
    # The share of the pieces beyond each edge rises over the middle half of an overlap.
    beyond = [np.clip((place - edge) / margin + 0.5, 0, 1) for edge in edges[1:-1]]
    shares = -np.diff([np.ones(len(x)), *beyond, np.zeros(len(x))], axis=0).astype(np.float32)
    return [
        Piece(numbers[(numbers >= first - margin) & (numbers <= last + margin)], used, share[used])
        for first, last, share in zip(edges, edges[1:], shares, strict=False)
        if len(used := np.flatnonzero(share))
    ]


class Redatuming(Operator):
    """From the traces of shots to other fields along their cables, as `ghost` makes it.

    At each frequency, plane waves are fitted to each shot and then summed where they are wanted.
    `prepare` deghosts and interpolates with it, and `run` puts the ghost back on the multiples.
    The model and the data are (trace, time), shot after shot. A rank holds its own shots'
    positions, and works on those shots.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> x = 12.5 * np.arange(16)
    >>> shots = api.shots_of(np.ones((2, 16, 50)), x[:2], x, 0.004, receiver_depth_m=10)
    >>> api.ghost(shots).dims
    (32, 50)
    """

    def __init__(
        self,
        waves: PlaneWaves,
        requests: list[Wanted],
        kinds: tuple[str, ...],
        comm: Comm = MPI.COMM_SELF,
    ) -> None:
        """The `kinds` are those of `wave_matrix`. All ranks of the `comm` apply it together."""
        self._waves, self._requests, self._kinds, self._comm = waves, requests, kinds, comm
        sizes = [
            (len(_components(r.shot)) * len(r.shot.traces), len(kinds) * len(r.x)) for r in requests
        ]
        self._sizes = np.reshape(sizes, (-1, 2)).astype(int).T  # in the model, and in the data
        totals = np.array(comm.allgather(self._sizes.sum(axis=1)))
        self._firsts = totals[: comm.rank].sum(axis=0)
        super().__init__(*((int(rows), waves.time.samples) for rows in totals.sum(axis=0)))

    def fields(self) -> list[list[Array]]:
        """For each request and kind, the (x, time) traces, kept quiet ahead of their onsets."""
        waves, requests, kinds = self._waves, self._requests, self._kinds
        rows = sum(len(request.x) for request in requests)
        shelves, results = [TraceBuffer(waves.store, rows) for _ in kinds], {}
        for number, traces in self._each([_components(request.shot) for request in requests]):
            fields = traces.reshape(len(kinds), -1, waves.time.samples)
            results[number] = list(
                map(TraceBuffer.put, shelves, waves.causal(fields, requests[number]))
            )
        nothing = [np.empty((0, waves.time.samples), "f4")] * len(kinds)
        return [results.get(number, nothing) for number in range(len(requests))]

    def apply(self, model: Array) -> Array:
        return self._whole(model, adjoint=False)

    def apply_adjoint(self, data: Array) -> Array:
        return self._whole(data, adjoint=True)

    def _whole(self, given: Array, adjoint: bool) -> Array:
        source, target = (1, 0) if adjoint else (0, 1)
        edges = np.cumsum(np.pad(self._sizes, ((0, 0), (1, 0))), axis=1)
        gathers = np.split(given, self._firsts[source] + edges[source])[1:-1]
        own = np.zeros((edges[target, -1], given.shape[1]), "f4")
        for number, traces in self._each([[gather] for gather in gathers], adjoint):
            own[edges[target, number] : edges[target, number + 1]] = traces
        rows = slice(self._firsts[target], self._firsts[target] + len(own))
        return assembled(own, rows, (self.dims, self.dimsd)[target][0], self._comm)

    def _each(
        self, gathers: list[list[Array]], adjoint: bool = False
    ) -> Iterator[tuple[int, Array]]:
        """Each request's number and its result. Shots of one geometry share their systems."""
        groups, waves, requests = defaultdict(list), self._waves, self._requests
        for number, request in enumerate(requests):
            if len(request.x):
                source = round(request.shot.offsets[0], 2) * waves.from_source
                groups[geometry_of(request, self._kinds), source].append(number)
        models = {key: _positions(requests[numbers[0]]) for key, numbers in groups.items()}
        comm = self._comm if _worth_sharing(list(groups), self._comm) else MPI.COMM_SELF
        # Of several ranks' models of one geometry, the first counts.
        for key, model in dict(reversed(allgather(models.items(), comm))).items():
            numbers = groups[key]
            most = allreduce_max(len(numbers), comm)
            for part in waves.batches(most, len(self._kinds) * len(model.x)):
                some = [gathers[number] for number in numbers[part]]
                yield from zip(numbers[part], self._fit(model, some, adjoint, comm), strict=True)

    def _fit(
        self, request: Wanted, gathers: list[list[Array]], adjoint: bool, comm: Comm
    ) -> Iterator[Array]:
        """Of gathers that all have the request's geometry. The ranks take turns by frequency."""
        waves = self._waves
        used, (before, after) = np.flatnonzero(np.isfinite(waves.noise)), self._phases(request)
        if adjoint:
            before, after = after.conj(), before.conj()
        data = np.empty((len(used), len(gathers), len(before)), "c8")
        for number, gather in enumerate(gathers):
            data[:, number] = (to_spectra(np.vstack(gather), waves.time) * before)[:, used].T
        own, counts = used[comm.rank :: comm.size], allgather([len(gathers)], comm)
        data = _by_frequency(data, counts, comm)
        data = self._solved(request, own, data, len(after), adjoint)
        fitted = _by_gather(data, counts, len(used), comm)
        del data
        spectra = np.zeros((len(after), len(waves.noise)), "c8")
        for number in range(len(gathers)):
            spectra[:, used] = fitted[:, number].T
            yield to_traces(spectra * after, waves.time)

    def _solved(
        self, request: Wanted, used: Array, data: Array, count: int, adjoint: bool
    ) -> Array:
        """(frequency, gather, `count`) from (frequency, gather, trace), where those are `used`."""
        waves, kinds, shot = self._waves, self._kinds, request.shot
        fitted = np.zeros((*data.shape[:2], count), "c8")
        spread, cut = heading_of(shot), cache(partial(_cut, request, len(kinds)))
        for k, noise, given, result in zip(
            waves.wavenumbers[used], waves.noise[used], data, fitted, strict=True
        ):
            total = np.zeros(result.shape[::-1], "c8")
            pieces = cut(count_for(min(len(shot.traces), 2 * wave_count(shot, k))))
            for part, (rows, places, weights) in pieces:
                recorded, wanted = waves.matrices(part, k, kinds, *spread)
                if adjoint:
                    matrix = _damped_fit(recorded, wanted, np.eye(len(rows), dtype="c8"), noise)
                    total[rows] += matrix.T.conj() @ (weights * given.T[places])
                else:
                    total[places] += weights * _damped_fit(recorded, wanted, given.T[rows], noise)
            result[...] = total.T
        return fitted

    def _phases(self, request: Wanted) -> tuple[Array, Array]:
        """On the given traces and on the wanted ones: real matrices model pressures over i."""
        given = [-1j if self._waves.ghosted else 1, 1][: len(_components(request.shot))]
        wanted = [1j if kind in ("pressure", "reciprocal") else 1 for kind in self._kinds]
        return (
            np.repeat(np.array(given, "c8"), len(request.shot.traces))[:, None],
            np.repeat(np.array(wanted, "c8"), len(request.x))[:, None],
        )


def _by_frequency(data: Array, counts: list[int], comm: Comm) -> Array:
    """(own frequency, every rank's gathers, trace) from (frequency, own gather, trace)."""
    if comm.size == 1:
        return data
    sent = [data[rank :: comm.size] for rank in range(comm.size)]
    result = np.empty((len(sent[comm.rank]), sum(counts), data.shape[2]), data.dtype)
    alltoall(sent, np.split(result, np.cumsum(counts)[:-1], axis=1), comm)
    return result


def _by_gather(data: Array, counts: list[int], frequencies: int, comm: Comm) -> Array:
    """The way back."""
    if comm.size == 1:
        return data
    result = np.empty((frequencies, counts[comm.rank], data.shape[2]), data.dtype)
    received = [result[rank :: comm.size] for rank in range(comm.size)]
    alltoall(np.split(data, np.cumsum(counts)[:-1], axis=1), received, comm)
    return result


def _positions(request: Wanted) -> Wanted:
    """Without its samples."""
    shot = request.shot
    vertical = None if shot.vertical is None else shot.vertical[:, :0]
    return replace(request, shot=replace(shot, traces=shot.traces[:, :0], vertical=vertical))


def _worth_sharing(geometries: list[Any], comm: Comm) -> bool:
    """All ranks make a steady cable's few systems together. A wandering one has too many."""
    own = [zlib.crc32(repr(each).encode()) for each in geometries]
    return 2 * len(set(allgather(own, comm))) <= comm.size * allreduce_max(len(own), comm)


def _components(shot: Shot) -> list[Array]:
    return [shot.traces] if shot.vertical is None else [shot.traces, shot.vertical]


def vertical_gain(waves: PlaneWaves, shots: list[Shot]) -> tuple[float, float]:
    """The factor from the vertical component's unit and polarity to ρc·vz, and how well it fits.

    It is the regression on the velocity that the pressure alone predicts; the second number is
    their correlation.
    """
    requests = [Wanted(replace(shot, vertical=None), shot.receiver_x) for shot in shots]
    predicted = np.vstack(
        [fields[0] for fields in Redatuming(waves, requests, ("vertical",)).fields()]
    )
    recorded = np.vstack([shot.vertical for shot in shots if shot.vertical is not None])
    predicted, recorded = predicted.astype(float), recorded.astype(float)
    product, power = np.vdot(predicted, recorded), np.vdot(predicted, predicted)
    return float(power / product), float(abs(product) / np.sqrt(power) / np.linalg.norm(recorded))


def _cut(request: Wanted, kinds: int, count: int) -> list[tuple[Wanted, Piece]]:
    """The request in pieces, whose rows run on through the shot's components and the kinds."""
    shot, x, z, parts = request.shot, request.x, request.z, []
    components = len(shot.traces) * np.arange(1 + (shot.vertical is not None))[:, None]
    for rows, wanted, weights in cut_into_pieces(shot.receiver_x, x, count):
        places = (wanted + len(x) * np.arange(kinds)[:, None]).ravel()
        piece = Piece((rows + components).ravel(), places, np.tile(weights, kinds)[:, None])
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
