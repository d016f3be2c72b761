"""Which way waves travel along a cable, at the frequencies that its channels alias.

There a steep wave away from the source fits the traces as well as a gentler one toward it. Lower
frequencies tell the two apart, and the dips are the same at all frequencies. So the energy ratio in
the highest unaliased octave decides between them.
"""

from dataclasses import dataclass

import numpy as np

from mpiseis.common import Array
from mpiseis.signal import frequencies, ramp, to_spectra
from mpiseis.survey import Shot, TimeAxis

TURN = 4  # intervals to either side of a source, within which waves travel both ways
SINES = np.linspace(0, 1, 21)
BEAMS = 24  # frequencies in the octave
BLUR = 0.1  # in sine: what a cable of ten wavelengths resolves


def heading_of(shot: Shot) -> tuple[int, float]:
    """The sign of an end-on spread's offsets, or 0 for a split one; and its usual interval."""
    gaps, (first, last) = np.diff(shot.receiver_x), shot.offsets[[0, -1]]
    interval = float(np.median(gaps)) if len(gaps) else 0.0
    split = min(-first, last) > TURN * interval
    return 0 if split else int(np.sign(first + last)), interval


def sides(steps: Array) -> Array:
    """The (2, step) shares of waves that travel toward +x and −x, so many intervals from a source.

    Their squares add up to one.
    """
    angle = np.pi / 4 * (1 - np.clip(steps / TURN, -1, 1))
    return np.array([np.cos(angle), np.sin(angle)], "f4")


@dataclass(frozen=True, eq=False)
class Backscatter:
    """The `amplitudes` of waves toward the source at the `SINES`, over those of waves away."""

    amplitudes: Array

    @classmethod
    def of(cls, some: list[Shot], time: TimeAxis, velocity: float, ghosted: bool) -> "Backscatter":
        """Measure the backscatter by beamforming along the longer side of some shots' spreads."""
        sines, hz = np.append(-SINES[::-1], SINES), frequencies(time)
        power = np.zeros(len(sines))
        for shot in some:
            ahead = shot.offsets * (np.sign(shot.offsets[[0, -1]].sum()) or 1)
            if (rows := ahead > 0).sum() < 2 or not (interval := heading_of(shot)[1]):
                continue
            top = hz.searchsorted(min(velocity / (2 * interval), hz[-1]))
            bins = np.unique(np.linspace(top / 2, top, BEAMS, endpoint=False).astype(int))
            traces = shot.traces[rows].astype(float) * np.hanning(rows.sum() + 2)[1:-1, None]
            phases = (
                2 * np.pi / velocity * np.multiply.outer(np.outer(hz[bins], sines), ahead[rows])
            )
            beams = np.exp(1j * phases) @ to_spectra(traces, time).T[bins, :, None]
            power += np.sum(np.abs(beams[..., 0]) ** 2, axis=0)
        # Divide out the decay with angle that the source and receiver ghosts cause.
        back, forth = np.split(power / np.maximum(1 - sines**2, 2 * BLUR) ** (1 + ghosted), 2)
        return cls(np.sqrt(np.minimum(back[::-1] / forth.mean(), 1)) if forth.any() else SINES**0)

    def travelling(self, standing: Array, heading: int, cycles: float) -> Array:
        """Turn a `wave_matrix` into travelling waves. A grazing one has `cycles` cycles per trace.

        Waves toward the source are damped only where they alias onto a wave away from it.
        """
        cosines, sines = np.split(standing, 2, axis=1)
        sine = (np.arange(cosines.shape[1]) + 0.5) / cosines.shape[1]
        alike = ramp(1 + (sine + 1 - 1 / cycles) / BLUR)
        weak = np.maximum(np.interp(sine, SINES, self.amplitudes), 1 - alike).astype("f4")
        turned = np.complex64(1j * heading) * sines
        return np.hstack([cosines - turned, (cosines + turned) * weak]) * np.float32(0.5**0.5)

    def outward(self, standing: Array, steps: Array, cycles: float) -> Array:
        """As `travelling`, for a split spread whose rows lie `steps` intervals from the source."""
        ahead, behind = sides(np.resize(steps, len(standing)))[..., None]
        forward = self.travelling(standing, 1, cycles)
        return np.hstack([ahead * forward, behind * forward.conj()])
