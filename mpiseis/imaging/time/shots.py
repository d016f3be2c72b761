"""The weighted Born operator of single shots in the time domain, and their hand-over."""

from dataclasses import dataclass

import numpy as np

from mpiseis.imaging.shared.result import Fit, middle_shot
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.shared.source import Start
from mpiseis.imaging.shared.weights import DAMPING, obliquity, spectral_weights
from mpiseis.imaging.time.engine import BornEngine, Discretisation
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.parallel import Comm, total
from mpiseis.survey import Array, Line, Wavelet
from mpiseis.transforms.sinc import Transfer, ramp

BAND_MARGIN = 1.1  # sources reach past the band, since windowing the record mixes neighbours
LEAD_PERIODS = 1.0  # before time zero, for the ringing of band-limited sources
END_PERIODS = 2.0  # over which the record is tapered to its end


def discretise(scene: Scene, earliest: float) -> Discretisation:
    """Space and time for a scene, from the earlier of the data's and the wavelet's start."""
    start = min(scene.time.start, earliest, 0.0) - LEAD_PERIODS / scene.spectrum.dominant_hz
    period = scene.time.start + scene.time.duration - start
    hz = np.arange(1, BAND_MARGIN * scene.band[1] * period + 1) / period
    return Discretisation.of(scene.medium, scene.grid.dz, hz, start)


@dataclass(frozen=True, eq=False)
class Record:
    """A shot's (frequency, receiver) spectra: as the misfit sees them, and as the surface does."""

    number: int
    observed: Array
    areal: Array


class ShotOperator:
    """∇F[m₀, ρ₀; Q − P] of Yang and Herrmann's eq. 2, one shot at a time.

    Records are damped and tapered in time, so their spectra are those at `hz`, which is complex.
    """

    def __init__(
        self, line: Line, scene: Scene, start: Start, settings: LsrtmSettings, comm: Comm
    ) -> None:
        self._line, self._fill, self._scene, self._comm = line, start.fill, scene, comm
        self._multiples = settings.multiples
        sizes = np.abs(start.wavelet.samples)
        onset = start.wavelet.time[np.argmax(sizes >= 1e-3 * sizes.max())]
        model = discretise(scene, min(onset, start.times[0] if start.estimate else 0))
        self.hz = model.hz - 1j * DAMPING / (2 * np.pi * scene.time.duration)
        self.transfer = Transfer(scene.grid, model.grid)
        x, window = scene.geometry.receiver_x, self._window(model.times)
        self.engine = BornEngine(model, x, 1 + settings.density, comm, window)

        self._in_band = (model.hz >= scene.band[0]) & (model.hz <= scene.band[1])
        self._weights = (spectral_weights(model.hz, scene.spectrum) * self._in_band).astype("f4")
        wavenumbers = 2 * np.pi * model.hz / scene.water_velocity
        self._angles = np.array([obliquity(x, k, scene.geometry.spacing) for k in wavenumbers])
        # The primaries of any wavelet follow from those of one that has no hole in the band.
        middle = float(start.times.mean())
        probe = Wavelet.ricker(scene.band[1] / 2, middle, scene.time.interval / 2)
        self._probe = Wavelet(probe.time, probe.samples * scene.scale)

    def _window(self, times: Array) -> Array:
        time = self._scene.time
        end = ramp((time.times[-1] - times) * self._scene.spectrum.dominant_hz / END_PERIODS)
        begun = times >= time.start - time.interval / 2
        return np.exp(-DAMPING * times / time.duration) * end * begun

    def deal(self, numbers: Array) -> list[Record]:
        """Hand a batch's shots from the ranks that hold them to the ranks that will model them."""
        line, scene, hz = self._line, self._scene, self.hz.real
        spectra = np.zeros((len(numbers), 2, len(hz), scene.geometry.shape[1]), "c8")
        for number, (observed, areal) in zip(numbers, spectra, strict=True):
            if line.shots.start <= number < line.shots.stop:
                own = np.s_[number - line.shots.start, None]
                filled = line.traces[own] + (0 if self._fill is None else self._fill[own])
                observed[:] = scene.spectra(line.traces[own], hz, self._window(scene.time.times))[
                    :, 0
                ]
                areal[:] = scene.spectra(filled, hz)[:, 0]
        dealt = zip(numbers, total(spectra, self._comm), strict=True)
        return [Record(number, *both) for number, both in dealt][self._comm.rank :: self._comm.size]

    def born(self, shot: Record, potentials: Array, wavelet: Wavelet, areal: bool = True) -> Array:
        """The recorded traces' spectra, before weighting. The background stays for `adjoint`."""
        geometry = self._scene.geometry
        x = geometry.source_x[[shot.number]]
        downgoing = wavelet.spectrum(self.hz.real)[:, None] / self._scene.scale
        if areal and self._multiples:
            x = np.append(x, geometry.receiver_x)
            downgoing = np.hstack([downgoing, -geometry.widths * shot.areal])
        self.engine.illuminate(x, downgoing)
        if not potentials.any():
            return np.zeros_like(shot.observed)
        return self.engine.forward(potentials) * geometry.recorded[shot.number]

    def unit_primaries(self, shot: Record, potentials: Array) -> Array:
        """The same for a wavelet whose spectrum is 1, with no areal source."""
        spectrum = self._probe.spectrum(self.hz)[:, None] / self._scene.scale
        return self.born(shot, potentials, self._probe, areal=False) / spectrum

    def weighted(self, spectra: Array) -> Array:
        """By frequency and by angle: a symmetric operator."""
        pairs = np.ascontiguousarray(spectra, "c8").view("f4").reshape(*spectra.shape, 2)
        return (self._angles @ pairs).view("c8")[..., 0] * self._weights[:, None]

    def adjoint(self, shot: Record, residual: Array) -> Array:
        """The adjoint of `weighted(born(·))`."""
        recorded = self._scene.geometry.recorded[shot.number]
        return self.engine.adjoint(self.weighted(residual) * recorded)

    def fit(self, potentials: Array, wavelet: Wavelet) -> Fit:
        """The middle shot as recorded and as predicted, on every rank."""
        fits, band = [], self._in_band
        for shot in self.deal(np.array([middle_shot(self._scene.geometry)])):
            modelled = self.born(shot, potentials, wavelet)
            fits.append(Fit.of(self._scene, self.hz[band], shot.observed[band], modelled[band]))
        return self._comm.bcast(fits)[0]
