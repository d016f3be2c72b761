"""The transforms in which images and traces are sparse: curvelets, and spline wavelets."""

from collections.abc import Callable
from itertools import groupby

import numpy as np
from curvelets.numpy import UDCT
from scipy import fft, sparse

from mpiseis.common import Array, InputError
from mpiseis.common.operator import Operator, as_pairs, from_pairs

COARSEST_CELLS = 12  # along the shorter side of the coarsest scale, at least
MOST_SCALES = 5
BATCH_CELLS = 2**17  # of the planes transformed together: enough to hide Python, and in cache
LEVELS = 4  # of the wavelet transform
SPLINE_AUTOCORRELATION = np.array([2416, 1191, 120, 1]) / 5040  # the degree-7 B-spline at 0..3


class Curvelets(Operator):
    """The papers' C, from a plane to its curvelets. It is a tight frame, so `C.H` inverts it.

    Every rank that applies it transforms the whole plane by itself, with no communication.

    This is the uniform discrete curvelet transform (Nguyen and Chauris, 2010): C = F⁻¹·W·F, where W
    cuts the plane's spectrum into wedges and folds each into a small rectangle, and F⁻¹ acts on
    each rectangle. It is tight only on multiples of its largest decimation, so planes are padded
    with zeros to one.

    The wedges and the order of the coefficients are those of the `curvelets` package. Its own
    transform takes one plane and one wedge at a time, in double precision, which is slower.

    Parameters
    ----------
    shape
        That of the plane, such as an image's (nz, nx). The data are (curvelet, 2): the real and
        imaginary part of each coefficient.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> plane, C = np.eye(40), api.Curvelets((40, 40))
    >>> np.allclose(C.H @ (C @ plane), plane, atol=1e-5)
    True
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        if np.shape(shape) != (2,) or min(shape) < 1:
            raise InputError(f"Give the shape of a plane, as two positive numbers, not {shape}.")
        scales = int(np.clip(np.log2(min(shape) / COARSEST_CELLS) + 1, 3, MOST_SCALES))
        multiple = 2 ** (scales + 1)
        self._padded = (-(-shape[0] // multiple) * multiple, -(-shape[1] // multiple) * multiple)
        udct = UDCT(shape=self._padded, num_scales=scales, wedges_per_direction=3)
        self._windows, rectangles = _folded_windows(udct)
        self._runs = [(len(list(run)), *sides) for sides, run in groupby(rectangles)]
        self._ends = np.cumsum(np.prod(self._runs, axis=1))[:-1]
        self.size = self._windows.shape[0]
        super().__init__(tuple(shape), (self.size, 2))

    def apply(self, model: Array) -> Array:
        return as_pairs(self.analyse(model[None])[0])

    def apply_adjoint(self, data: Array) -> Array:
        return self.synthesise(from_pairs(data)[None])[0]

    def analyse(self, planes: Array) -> Array:
        """From real (count, *shape) to complex64 (count, size)."""
        result = np.empty((len(planes), self.size), np.complex64)
        for batch in self._batches(len(planes)):
            spectra = fft.fft2(planes[batch].astype("f4", copy=False), self._padded, norm="ortho")
            result[batch] = _applied(self._windows, spectra.reshape(len(spectra), -1))
            self._on_each_wedge(fft.ifft2, result[batch])
        return result

    def synthesise(self, coefficients: Array) -> Array:
        result = np.empty((len(coefficients), *self.dims), np.float32)
        for batch in self._batches(len(coefficients)):
            wedges = coefficients[batch].astype("c8")
            self._on_each_wedge(fft.fft2, wedges)
            spectra = _applied(self._windows.T, wedges).reshape(-1, *self._padded)
            padded = fft.ifft2(spectra, norm="ortho").real
            result[batch] = padded[:, : self.dims[0], : self.dims[1]]
        return result

    def _batches(self, count: int) -> list[slice]:
        step = max(BATCH_CELLS // (self._padded[0] * self._padded[1]), 1)
        return [slice(start, start + step) for start in range(0, count, step)]

    def _on_each_wedge(self, transform: Callable[..., Array], rows: Array) -> None:
        """In place, on each run of rectangles of one shape at once."""
        for run, part in zip(self._runs, np.split(rows, self._ends, axis=1), strict=True):
            part[:] = transform(part.reshape(-1, *run), norm="ortho").reshape(part.shape)


def _folded_windows(udct: UDCT) -> tuple[sparse.csr_array, list[tuple[int, int]]]:
    """W, and the sides of each wedge's rectangle."""
    blocks, rectangles = [], []
    for scale, directions in enumerate(udct.windows):
        gain = 2**0.5 if scale else 1  # a wedge also stands for its mirror image
        for wedges, decimation in zip(directions, udct.decimation_ratios[scale], strict=True):
            rows, columns = map(int, udct.shape // decimation)
            for wedge in wedges:
                cells = np.unravel_index(wedge.indices, udct.shape)
                folded = np.ravel_multi_index(cells, (rows, columns), mode="wrap")
                entries = (gain * wedge.values).astype("f4"), (folded, wedge.indices)
                blocks.append(sparse.coo_array(entries, (rows * columns, np.prod(udct.shape))))
                rectangles.append((rows, columns))
    return sparse.vstack(blocks, "csr"), rectangles


def _applied(matrix: sparse.csr_array | sparse.csc_array, rows: Array) -> Array:
    """A real matrix times each complex row."""
    return (matrix @ np.ascontiguousarray(rows.T).view("f4")).view("c8").T


def _lowpass(omega: Array) -> Array:
    """The scaling filter's response: the B-spline's cos⁴(ω/2), made orthonormal (Battle, 1987)."""

    def overlap(at: Array) -> Array:
        cosines = np.cos(np.outer(at, np.arange(1, 4)))
        return SPLINE_AUTOCORRELATION[0] + 2 * cosines @ SPLINE_AUTOCORRELATION[1:]

    return np.sqrt(2 * overlap(omega) / overlap(2 * omega)) * np.cos(omega / 2) ** 4


def analysis_matrix(samples: int) -> Array:
    """The cubic-spline (Battle-Lemarié) wavelet transform, as (coefficients, samples).

    Its columns are orthonormal. The signal is periodic, once padded to a multiple of 2^LEVELS.
    """
    smooth = np.eye(-(-samples // 2**LEVELS) * 2**LEVELS, samples)
    details = []
    for _ in range(LEVELS):
        omega = 2 * np.pi * np.fft.fftfreq(len(smooth))
        spectrum = np.fft.fft(smooth, axis=0)
        details.append(np.fft.ifft(_lowpass(omega + np.pi)[:, None] * spectrum, axis=0).real[1::2])
        smooth = np.fft.ifft(_lowpass(omega)[:, None] * spectrum, axis=0).real[::2]
    return np.concatenate([smooth, *details[::-1]]).astype(np.float32)
