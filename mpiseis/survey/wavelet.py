"""The source wavelet."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpiseis.common import Array, brief

PULSE_LEVEL = 0.6  # of the envelope's peak: above a precursor, and below a pulse that bubbles outdo


class Signature(NamedTuple):
    """What the near-trace fit found about a source. Zero stands for unknown.

    It peaks at `peak_s`, and then rings for `ringing_s`. `size` is its wavelet's `Wavelet.size`.
    The traces of a `point_source` have been corrected to those of a line source.
    """

    ringing_s: float = 0.0
    size: float = 0.0
    peak_s: float = 0.0
    point_source: bool = False


@dataclass(frozen=True, eq=False)
class Wavelet:
    """The source q(t), which makes the downgoing pressure q(t)·δ(x − xs) at the sea surface.

    It holds the source's ghost, and is the same on every rank.

    Attributes
    ----------
    time
        (sample,), evenly spaced, in seconds on the data's clock. It may start before zero.
    samples
        (sample,): q(t), in the data's units times metres.
    """

    time: Array
    samples: Array

    __repr__ = brief

    @classmethod
    def ricker(cls, peak_hz: float, delay_s: float, interval_s: float) -> "Wavelet":
        half = int(np.ceil(1.5 / peak_hz / interval_s))  # 1e-8 of the peak remains beyond this
        time = interval_s * (round(delay_s / interval_s) + np.arange(-half, half + 1))
        phase = (np.pi * peak_hz * (time - delay_s)) ** 2
        return cls(time, (1 - 2 * phase) * np.exp(-phase))

    @property
    def interval(self) -> float:
        return float(self.time[1] - self.time[0])

    @property
    def size(self) -> float:
        """The root of ∫ |f·q(f)|² df, in which the ill-known lowest frequencies hardly count."""
        hz = np.linspace(0, 0.5 / self.interval, 2 * len(self.time))
        return float(np.linalg.norm(hz * self.spectrum(hz)) * np.sqrt(hz[1]))

    @property
    def peak_s(self) -> float:
        """When the pulse's envelope peaks. A bubble may be stronger, but it is never earlier."""
        times = np.linspace(self.time[0], self.time[-1], 8 * len(self.time))
        envelope = self.envelope(times)
        strong = envelope >= PULSE_LEVEL * envelope.max()
        return float(times[np.argmax(strong & (envelope >= np.append(envelope[1:], 0)))])

    def envelope(self, times: Array) -> Array:
        """The envelope at these times, in no particular unit. No phase rotation changes it."""
        hz = np.linspace(0, 0.5 / self.interval, 2 * len(self.time))
        return np.abs(np.exp(2j * np.pi * np.outer(times, hz)) @ self.spectrum(hz))

    def spectrum(self, hz: Array) -> Array:
        """∫ q(t)·exp(−2πi·f·t) dt at real or complex frequencies; zero past Nyquist."""
        values = np.exp(-2j * np.pi * np.outer(hz, self.time)) @ self.samples * self.interval
        return np.where(np.abs(np.real(hz)) * self.interval <= 0.5, values, 0)
