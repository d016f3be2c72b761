"""The Fourier transform of a cube of traces, from split by shot to split by frequency."""

import numpy as np

from mpiseis import kernels
from mpiseis.parallel import Comm, block
from mpiseis.parallel.transpose import split_first, split_second
from mpiseis.survey import Array, TimeAxis

PADDING = 2  # holds the convolution of two whole records without wrapping round
LANES, STAGE = 8, 136  # the widths of the working arrays of kernels/fourier.c


def padded_length(samples: int) -> int:
    """The shortest of 2ᵃ, 3·2ᵃ, 9·2ᵃ and 27·2ᵃ that is long enough."""
    least = PADDING * samples
    return min(odd * 2 ** max((-(-least // odd) - 1).bit_length(), 1) for odd in (1, 3, 9, 27))


class BandTransform:
    """NumPy's padded real FFT, kept to a band, in single precision.

    In time a rank holds (own shots, receivers, samples). In frequency it holds (own frequencies,
    shots, receivers): whole matrices, ready to multiply. For any matrices M, the adjoint of
    `to_time(M · to_frequency(·))` is the same with Mᴴ.
    """

    def __init__(self, shots: int, time: TimeAxis, band: tuple[float, float], comm: Comm) -> None:
        self.comm, self._shots, self._samples = comm, shots, time.samples
        self._length = padded_length(time.samples)
        hz = np.fft.rfftfreq(self._length, time.interval)
        first = int(np.clip(np.searchsorted(hz, band[0]), 1, len(hz) - 3))
        last = int(np.clip(np.searchsorted(hz, band[1], "right"), first + 1, len(hz) - 1))
        self._first, self.hz = first, hz[first:last]
        self.own = block(len(self.hz), comm)
        self._roots = np.exp(-2j * np.pi * np.arange(self._length) / self._length).astype("c8")
        self._order = np.empty(self._length, np.int32)
        kernels.call("fft_order", self._length, self._order)

    def to_frequency(self, traces: Array) -> Array:
        spectra = np.empty((len(self.hz), *traces.shape[:2]), np.complex64)
        self._run("to_frequency", traces.shape, np.ascontiguousarray(traces, "f4"), spectra)
        return split_first(spectra, self._shots, self.comm)

    def to_time(self, matrices: Array) -> Array:
        spectra = split_second(np.ascontiguousarray(matrices, "c8"), len(self.hz), self.comm)
        traces = np.empty((*spectra.shape[1:], self._samples), np.float32)
        self._run("to_time", traces.shape, spectra, traces)
        return traces

    def _run(self, kernel: str, shape: tuple[int, ...], given: Array, result: Array) -> None:
        if shape[2] != self._samples:
            raise ValueError(f"traces of {self._samples} samples expected, not {shape[2]}")
        sizes = np.array([*shape, self._length, self._first, len(self.hz)], np.int64)
        work = kernels.aligned_zeros((self._length, LANES))
        stage = kernels.aligned_zeros((len(self.hz), STAGE))
        kernels.call(kernel, sizes, self._roots, self._order, work, stage, given, result)

    def joined(self, values: Array) -> Array:
        """One value for each of the band's frequencies, from each rank's own."""
        return np.concatenate(self.comm.allgather(values))
