"""The orthogonal cubic-spline (third-order Battle-Lemarié) wavelet transform."""

import numpy as np

from mpiseis.survey import Array

LEVELS = 4
SPLINE_AUTOCORRELATION = np.array([2416, 1191, 120, 1]) / 5040  # the degree-7 B-spline at 0..3


def lowpass(omega: Array) -> Array:
    """The scaling filter's response: the B-spline's cos⁴(ω/2), made orthonormal (Battle, 1987)."""

    def overlap(at: Array) -> Array:
        lags = np.arange(1, 4)
        return (
            SPLINE_AUTOCORRELATION[0] + 2 * np.cos(np.outer(at, lags)) @ SPLINE_AUTOCORRELATION[1:]
        )

    return np.sqrt(2 * overlap(omega) / overlap(2 * omega)) * np.cos(omega / 2) ** 4


def analysis_matrix(samples: int) -> Array:
    """(coefficients, samples) with orthonormal columns; the transpose is the synthesis.

    The signal is taken as periodic, after zeros pad it to a multiple of 2^LEVELS.
    """
    smooth = np.eye(-(-samples // 2**LEVELS) * 2**LEVELS, samples)
    details = []
    for _ in range(LEVELS):
        omega = 2 * np.pi * np.fft.fftfreq(len(smooth))
        spectrum = np.fft.fft(smooth, axis=0)
        details.append(np.fft.ifft(lowpass(omega + np.pi)[:, None] * spectrum, axis=0).real[1::2])
        smooth = np.fft.ifft(lowpass(omega)[:, None] * spectrum, axis=0).real[::2]
    return np.concatenate([smooth, *details[::-1]]).astype(np.float32)
