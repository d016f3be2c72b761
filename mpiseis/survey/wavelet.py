"""The source wavelet."""

from dataclasses import dataclass

import numpy as np

from mpiseis.common.arrays import Array


@dataclass(frozen=True, eq=False)
class Wavelet:
    """q(t): the source makes the downgoing pressure q(t)·δ(x − xs) at the sea surface."""

    time: Array
    samples: Array

    @classmethod
    def ricker(cls, peak_hz: float, delay_s: float, interval_s: float) -> "Wavelet":
        half = int(np.ceil(1.5 / peak_hz / interval_s))  # 1e-8 of the peak remains beyond this
        time = interval_s * (round(delay_s / interval_s) + np.arange(-half, half + 1))
        phase = (np.pi * peak_hz * (time - delay_s)) ** 2
        return cls(time, (1 - 2 * phase) * np.exp(-phase))

    @property
    def interval(self) -> float:
        return float(self.time[1] - self.time[0])

    def spectrum(self, hz: Array) -> Array:
        """∫ q(t)·exp(−2πi·f·t) dt at real or complex frequencies; zero past Nyquist."""
        values = np.exp(-2j * np.pi * np.outer(hz, self.time)) @ self.samples * self.interval
        return np.where(np.abs(np.real(hz)) * self.interval <= 0.5, values, 0)
