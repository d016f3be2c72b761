"""The primaries as migration wants them: from a line source, with no signature and no ghost."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from mpiseis.signal.traces import filter_length, frequencies, pass_band, to_line_source, to_spectra
from mpiseis.survey import TimeAxis, Wavelet
from mpiseis.survey.shots import Shot, Shots

SAMPLES_PER_PERIOD = 6  # at the band's top, where linear interpolation then loses a tenth
WATER_LEVEL = 0.03  # of the peak of the ghosted wavelet's spectrum: it is not lifted from below


@dataclass(frozen=True, eq=False)
class Recording:
    """How the primaries were made: by a `wavelet` in water of this `velocity`.

    A point source has the time `fired_s` of its peak. `ghosted` traces hold the receiver's ghost.
    """

    wavelet: Wavelet
    velocity: float
    fired_s: float | None
    ghosted: bool


def pulses(primaries: Shots, recording: Recording, band: tuple[float, float]) -> Shots:
    """Each trace over |ω|·q(ω) within the band, finely sampled, on the clock of traveltimes.

    The ghost is divided out as it is for vertical waves. Migration's weights allow for the angle.
    """
    time, hz, velocity = primaries.time, frequencies(primaries.time), recording.velocity
    length = scipy.fft.next_fast_len(int(SAMPLES_PER_PERIOD * band[1] / hz[1]), real=True)
    interval = filter_length(time) * time.interval / length
    fine = TimeAxis(int(time.duration / interval), interval, time.start)
    kept = min(len(hz), length // 2)
    hz = hz[:kept]
    source = recording.wavelet.spectrum(hz)
    shaping = pass_band(hz, band) / (2 * np.pi * np.maximum(hz, hz[1])) * time.interval / interval

    def filtered(shot: Shot) -> Shot:
        traces, whole = shot.traces, source[None]
        if recording.fired_s is not None:
            traces = to_line_source(traces, time, velocity, recording.fired_s)
        if recording.ghosted:
            whole = source * 2j * np.sin(2 * np.pi * np.outer(shot.receiver_depth, hz) / velocity)
        power = np.abs(whole) ** 2
        inverse = shaping * whole.conj() / (power + WATER_LEVEL**2 * power.max(axis=1)[:, None])
        spectra = to_spectra(traces, time)[:, :kept] * inverse.astype("c8")
        return replace(shot, traces=scipy.fft.irfft(spectra, length)[:, : fine.samples])

    return primaries.like(map(filtered, primaries), fine)
