"""The Fourier transform of a cube of traces, from a split by shot to a split by frequency."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft

from mpiseis import kernels
from mpiseis.common import Array, Store
from mpiseis.parallel import Comm, allgather_rows
from mpiseis.parallel.exchange import Groups, Transpose
from mpiseis.survey import TimeAxis

PADDING = 2  # holds the convolution of two whole records without wrapping round
THREES = 5  # the most factors of 3 in a length, which keeps the padding under a fifth
LANES, STAGE = 8, 136  # the widths of the working arrays of kernels/fourier.c


def fast_length(least: int, threes: int = THREES) -> int:
    """The shortest even 2ᵃ·3ᵇ that is long enough, with b up to `threes`."""
    odds = (3**power for power in range(threes + 1))
    return min(odd * 2 ** max((-(-least // odd) - 1).bit_length(), 1) for odd in odds)


def padded_length(samples: int, threes: int = THREES) -> int:
    return fast_length(PADDING * samples, threes)


class BandTransform:
    """NumPy's padded real FFT, kept to a band, in single precision.

    X(f) = Σₜ x(t)·exp(−2πi·f·t), and `to_time` is its inverse with zeros outside the band.

    In time a rank holds (own shots, slots, samples). In frequency it holds (own frequencies, shots,
    slots): whole matrices, ready to multiply. For any matrices M, the adjoint of
    `to_time(M · to_frequency(·))` is the same with Mᴴ. Frequencies are shared out by the `cost`
    of the work on each, if that is given. With several `groups` of ranks, the matrices have only
    the shots that a rank's group has `held`.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        time: TimeAxis,
        band: tuple[float, float],
        comm: Comm,
        store: Store,
        length: int | None = None,
        cost: Callable[[float], float] | None = None,
        groups: Groups = Groups(),
    ) -> None:
        self.comm, self._store, self._time, self._band = comm, store, time, band
        self._shots, self._gather = shape[0], (shape[1], time.samples)
        self._length = length or padded_length(time.samples)
        hz = np.fft.rfftfreq(self._length, time.interval)
        first = int(np.clip(np.searchsorted(hz, band[0]), 1, len(hz) - 3))
        last = int(np.clip(np.searchsorted(hz, band[1], "right"), first + 1, len(hz) - 1))
        self._first, self.hz = first, hz[first:last]
        costs = list(map(cost, self.hz)) if cost else None
        self._transpose = Transpose((len(self.hz), *shape), "c8", comm, store, costs, groups)
        self.own, self.held = self._transpose.own_planes, self._transpose.held
        self._roots = np.exp(-2j * np.pi * np.arange(self._length) / self._length).astype("c8")
        self._order = np.empty(self._length, np.int32)
        kernels.call("fft_order", self._length, self._order)
        shapes = (self._length, LANES), (len(self.hz), STAGE)
        self._work = [kernels.aligned_zeros(each) for each in shapes]

    def narrowed(self, slots: int) -> "BandTransform":
        """The same transform for the same shots, with fewer slots."""
        shape = self._shots, slots
        return BandTransform(shape, self._time, self._band, self.comm, self._store, self._length)

    def to_frequency(self, traces: Array | Callable[[slice], Array]) -> Array:
        """Transform this rank's traces, or those that a function makes for each chunk of shots."""

        def spectra(shots: slice) -> Array:
            some = np.ascontiguousarray(traces(shots) if callable(traces) else traces[shots], "f4")
            if some.shape[1:] != self._gather:
                raise ValueError(f"gathers of shape {self._gather} expected, not {some.shape[1:]}")
            result = np.empty((len(self.hz), *some.shape[:2]), np.complex64)
            self._run("to_frequency", len(some), some, result)
            return result

        return self._transpose.to_planes(spectra)

    def to_time(
        self, matrices: Array, finish: Callable[[Array, slice], None] | None = None
    ) -> Array:
        """Transform back. `finish(traces, shots)` may change each chunk while it is in cache."""
        own = self._transpose.own_shots
        traces = self._store.empty((own.stop - own.start, *self._gather))
        for shots, spectra in self._transpose.to_shots(matrices):
            self._run("to_time", spectra.shape[1], spectra, traces[shots])
            if finish:
                finish(traces[shots], shots)
        return traces

    def to_time_in_chunks(self, matrices: Array) -> Iterator[tuple[slice, Array]]:
        """As `to_time`, a chunk of the own shots at a time. Every rank must take them all."""
        for shots, spectra in self._transpose.to_shots(matrices):
            traces = np.empty((spectra.shape[1], *self._gather), "f4")
            self._run("to_time", len(traces), spectra, traces)
            yield shots, traces

    def _run(self, kernel: str, shots: int, given: Array, result: Array) -> None:
        sizes = np.array([shots, *self._gather, self._length, self._first, len(self.hz)], np.int64)
        kernels.call(kernel, sizes, self._roots, self._order, *self._work, given, result)

    def on_one_rank(self, spectra: Array) -> Array:
        """(..., time) traces from a few (..., frequency) spectra over the whole band."""
        padded = np.pad(spectra, [(0, 0)] * (spectra.ndim - 1) + [(self._first, 0)])
        return scipy.fft.irfft(padded, self._length)[..., : self._time.samples]

    def allgather(self, values: Array) -> Array:
        """One value for each of the band's frequencies, from each rank's own in one group."""
        return allgather_rows(values, self.comm)
