"""The primaries as migration takes them: without the wavelet and the absorption, finely sampled."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from mpiseis.common import Array
from mpiseis.parallel import Comm, blocks, borrow
from mpiseis.signal import ramp
from mpiseis.signal.deconvolution import inverse_spectrum
from mpiseis.signal.sinc import linear
from mpiseis.signal.traces import pass_band
from mpiseis.survey import Line, Sea, Shot, Shots, TimeAxis, Wavelet
from mpiseis.velocity.field import VelocityField
from mpiseis.velocity.split import SplitMedium

SAMPLES_PER_PERIOD = 6  # at the band's top. What linear interpolation then loses is made up for
END_PERIODS = 2.0  # over which the record fades, so that its end images as no reflector
MOST_RESTORED = 20.0  # times: what absorption has weakened more is not restored, lest noise be
PHASE_STEP = 0.5  # radians at the band's top, between the losses for which a trace is filtered
STEEPEST_SECANT = 1.6  # of a ray in the rock: 51°, beyond the widest angle that is kept


@dataclass(frozen=True, eq=False)
class Separated:
    """An upgoing `line`, this rank's surface `multiples` in it, and the `wavelet` of both.

    The (shot, slot) pairs that are `migrated` hold all that was recorded, and any fill of the near
    gap. The others were made from those.
    """

    line: Line
    multiples: Array
    wavelet: Wavelet
    migrated: Array

    def primaries(self, comm: Comm) -> Shots:
        """This rank's even share of the shots, since not every station has one."""
        line, counts = self.line, self.migrated.sum(axis=1)
        fired, own = np.flatnonzero(counts), range(len(counts))[line.shots]

        def shot(station: int, traces: Array) -> Shot:
            x = line.geometry.receiver_x[line.spread.of_shot(station)][self.migrated[station]]
            return Shot(float(line.geometry.source_x[station]), 0.0, x, np.zeros(len(x)), traces)

        differences = (
            shot(station, (total - multiples)[self.migrated[station]])
            for station, total, multiples in zip(own, line.traces, self.multiples, strict=True)
        )
        held = Shots.stored(differences, int(counts[line.shots].sum()), line.time, line.store)
        needs = [fired[part] for part in blocks(len(fired), comm.size)]
        shapes = [(count, line.time.samples) for count in counts]
        traces = borrow([each.traces for each in held.own], needs, shapes, comm, line.store)
        return replace(held, own=list(map(shot, needs[comm.rank], traces)))


@dataclass(frozen=True, eq=False)
class Absorption:
    """`losses` are ∫dt/Q down to each vertical time and back, as (x, time) like the `field`.

    Frequencies above `highest_hz` are taken to have lost no more than that one.
    """

    field: VelocityField
    losses: Array
    highest_hz: float = np.inf

    @classmethod
    def of(cls, medium: SplitMedium, sea: Sea, shots: Shots) -> "Absorption":
        """Under some shots."""
        sea = sea.beside(np.array([shot.midpoints.mean() for shot in shots.own]))
        grid, last_s = medium.grid, float(shots.time.times[-1])
        part = medium.around(sea.x)
        field = VelocityField.of_medium(part, sea.x, last_s)
        losses = np.broadcast_to(1 / (np.inf if part.q is None else part.q), part.grid.shape)
        columns = linear(part.grid.x, sea.x) @ losses.T
        loss = np.array(
            [np.interp(z, grid.z, each) for z, each in zip(field.depth, columns, strict=True)]
        )
        in_rock = field.times > sea.seabed[:, None]
        return cls(field, np.cumsum(loss * in_rock, axis=1) * field.times[1])

    def along_paths(self, shot: Shot, times: Array) -> Array:
        """(trace, time): the same along each reflection's straight path."""
        here, field = shot.midpoints.mean(keepdims=True), self.field
        slowness = 1 / field.rms(here, times)[0]
        vertical = np.sqrt(np.maximum(times**2 - np.outer(shot.offsets, slowness) ** 2, 1e-9))
        losses = np.interp(vertical, field.times, (linear(field.x, here) @ self.losses)[0])
        return np.asarray(losses * np.clip(times / vertical, 1, STEEPEST_SECANT), "f4")


@dataclass(frozen=True)
class Passband:
    """The part of a `band` that lies `above` one frequency and `below` another, if those are set.

    The two parts to either side of one frequency add up to the band.
    """

    band: tuple[float, float]
    above: float | None = None
    below: float | None = None

    @property
    def highest_hz(self) -> float:
        return self.below or self.band[1]

    def at(self, hz: Array) -> Array:
        passed = pass_band(hz, self.band)
        if self.below:
            passed = passed * pass_band(hz, (0, self.below))
        if self.above:
            passed = passed * (1 - pass_band(hz, (0, self.above)))
        return passed


def deconvolved(
    shots: Shots, wavelet: Wavelet, absorption: Absorption, shaping: Passband, dominant_hz: float
) -> Shots:
    """The primaries over |ω|·q(ω), within a band.

    A constant Q weakens and delays each frequency (Kjartansson, 1979). A trace is filtered for a
    few evenly spaced losses, and each sample is interpolated between those.
    """
    time, top = shots.time, shaping.highest_hz
    padded = scipy.fft.next_fast_len(2 * time.samples, real=True)
    length = scipy.fft.next_fast_len(int(SAMPLES_PER_PERIOD * top * padded * time.interval), True)
    interval = padded * time.interval / length
    fine = TimeAxis(int(time.duration / interval), interval, time.start)
    hz = scipy.fft.rfftfreq(padded, time.interval)[: length // 2]
    positive = np.maximum(hz, hz[1])
    inverse = inverse_spectrum(wavelet.spectrum(hz), hz) / (2 * np.pi * positive)
    inverse *= shaping.at(hz) * time.interval / interval / np.sinc(hz * interval) ** 2

    step = PHASE_STEP / (np.pi * top)
    losses = np.arange(0, STEEPEST_SECANT * absorption.losses.max() + step, step)[:, None]
    left = np.exp(-np.pi * np.minimum(hz, absorption.highest_hz) * losses)
    restoring = left * (1 + MOST_RESTORED**-2 / 4) / (left**2 + MOST_RESTORED**-2 / 4)
    dispersion = np.exp(-2j * hz * losses * np.log(positive / dominant_hz))
    filters = (inverse * restoring * dispersion).astype("c8")
    fading = ramp((time.times[-1] - time.times) * dominant_hz / END_PERIODS).astype("f4")

    def filtered(shot: Shot) -> Shot:
        spectra = scipy.fft.rfft(shot.traces * fading, padded)[:, : len(hz)]
        index = absorption.along_paths(shot, fine.times) / np.float32(step)
        traces = np.zeros_like(index)
        for k in range(int(np.ceil(index.max())) + 1):
            restored = scipy.fft.irfft(spectra * filters[k], length)[:, : fine.samples]
            traces += np.maximum(1 - np.abs(index - k), 0) * restored
        return replace(shot, traces=traces)

    return shots.like(map(filtered, shots), fine)
