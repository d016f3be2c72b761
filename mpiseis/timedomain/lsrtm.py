"""Sparsity-promoting least-squares RTM with multiples, by linearized Bregman (Yang and Herrmann)."""

import math
from dataclasses import dataclass

import numpy as np

from mpiseis.migration.data import DAMPING, obliquity, spectral_weights
from mpiseis.migration.result import Fit, Image, middle_shot, running_mean
from mpiseis.migration.scene import Scene
from mpiseis.migration.source import Source, Start
from mpiseis.monitor import Monitor, State
from mpiseis.optim.bilinear import colour_from_multiples, evidence, inner_products
from mpiseis.optim.bregman import Dual, bregman_step
from mpiseis.optim.space import Space
from mpiseis.parallel import Comm, total
from mpiseis.survey import Array, Line, Wavelet
from mpiseis.timedomain.engine import BornEngine, Discretisation, in_turn
from mpiseis.timedomain.settings import LsrtmSettings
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


def _onset(wavelet: Wavelet) -> float:
    sizes = np.abs(wavelet.samples)
    return float(wavelet.time[np.argmax(sizes >= 1e-3 * sizes.max())])


def batches(scene: Scene, settings: LsrtmSettings) -> list[Array]:
    """The shots of each update: every pass takes them all once, in a new random order."""
    live, every = np.flatnonzero(scene.geometry.recorded.any(axis=1)), []
    for number in range(math.ceil(settings.passes)):
        order = np.random.default_rng([settings.seed, number]).permutation(live)
        every += np.split(order, range(settings.batch, len(order), settings.batch))
    return every[: math.ceil(settings.passes * len(every) / math.ceil(settings.passes))]


@dataclass(frozen=True, eq=False)
class Shot:
    """(frequency, receiver) spectra: the record as the misfit sees it, and as the surface reflects it."""

    number: int
    observed: Array
    areal: Array


class Shots:
    """The weighted Born operator of single shots, with the areal source Q − P of eq. 2."""

    def __init__(
        self,
        line: Line,
        fill: Array | None,
        scene: Scene,
        model: Discretisation,
        settings: LsrtmSettings,
        comm: Comm,
    ) -> None:
        self._line, self._fill, self._scene, self._comm = line, fill, scene, comm
        self._multiples, self._hz = settings.multiples, model.hz
        self.damped_hz = model.hz - 1j * DAMPING / (2 * np.pi * scene.time.duration)
        x, window = scene.geometry.receiver_x, self._window(model.times)
        self.engine = in_turn(lambda: BornEngine(model, x, 1 + settings.density, window), comm)
        self.in_band = (model.hz >= scene.band[0]) & (model.hz <= scene.band[1])
        self._weights = (spectral_weights(model.hz, scene.spectrum) * self.in_band).astype("f4")
        wavenumbers = 2 * np.pi * model.hz / scene.water_velocity
        self._angles = np.array([obliquity(x, k, scene.geometry.spacing) for k in wavenumbers])

    def _window(self, times: Array) -> Array:
        time = self._scene.time
        end = ramp((time.times[-1] - times) * self._scene.spectrum.dominant_hz / END_PERIODS)
        return (
            np.exp(-DAMPING * times / time.duration)
            * end
            * (times >= time.start - time.interval / 2)
        )

    def deal(self, numbers: Array) -> list[Shot]:
        """Hand a batch's shots from the ranks that hold them to the ranks that will model them."""
        line, scene = self._line, self._scene
        spectra = np.zeros((len(numbers), 2, len(self._hz), scene.geometry.shape[1]), "c8")
        for number, (observed, areal) in zip(numbers, spectra, strict=True):
            if line.shots.start <= number < line.shots.stop:
                own = np.s_[number - line.shots.start, None]
                filled = line.traces[own] + (0 if self._fill is None else self._fill[own])
                observed[:] = scene.spectra(
                    line.traces[own], self._hz, self._window(scene.time.times)
                )[:, 0]
                areal[:] = scene.spectra(filled, self._hz)[:, 0]
        dealt = zip(numbers, total(spectra, self._comm), strict=True)
        return [Shot(number, *both) for number, both in dealt][self._comm.rank :: self._comm.size]

    def born(
        self, shot: Shot, potentials: Array, wavelet: Wavelet, multiples: bool = True
    ) -> Array:
        """The recorded traces' spectra, before weighting. The background stays for `adjoint`."""
        geometry = self._scene.geometry
        x, downgoing = geometry.source_x[[shot.number]], wavelet.spectrum(self._hz)[:, None]
        if multiples and self._multiples:
            x = np.append(x, geometry.receiver_x)
            downgoing = np.hstack([downgoing, -geometry.spacing * shot.areal])
        self.engine.illuminate(x, downgoing)
        if not potentials.any():
            return np.zeros_like(shot.observed)
        return self.engine.forward(potentials) * geometry.recorded[shot.number]

    def weighted(self, spectra: Array) -> Array:
        """By frequency and by angle: a symmetric operator."""
        pairs = np.ascontiguousarray(spectra, "c8").view("f4").reshape(*spectra.shape, 2)
        return (self._angles @ pairs).view("c8")[..., 0] * self._weights[:, None]

    def adjoint(self, shot: Shot, residual: Array) -> Array:
        return self.engine.adjoint(
            self.weighted(residual) * self._scene.geometry.recorded[shot.number]
        )


def least_squares_rtm(
    line: Line,
    scene: Scene,
    start: Start,
    window: Array,
    settings: LsrtmSettings,
    comm: Comm,
    monitor: Monitor,
) -> Image:
    """Solve eq. 3, one batch of shots to a step. An estimated wavelet lies on the times `window`."""
    wavelet, fill = start.wavelet, start.fill
    model = discretise(scene, min(_onset(wavelet), window[0] if start.estimate else 0))
    shots, space = (
        Shots(line, fill, scene, model, settings, comm),
        scene.image_space(settings.density, comm),
    )
    transfer, order = Transfer(scene.grid, model.grid), batches(scene, settings)
    first = Wavelet(wavelet.time, wavelet.samples / scene.scale)
    source = Source.starting(
        shots.damped_hz, window, first.spectrum(shots.damped_hz), scene.geometry.shape[0]
    )
    source = source.anchored(scene.spectrum.dominant_hz) if start.trusted else source
    dual, mean = Dual(space.zeros()), space.zeros()
    if saved := monitor.restore():
        dual, source = (
            Dual.restored(saved.distributed["x"], saved.shared),
            source.restored(saved.shared),
        )
        mean = saved.distributed["mean"]

    # The primaries of any wavelet follow from those of one that has no hole in the band.
    probe = Wavelet.ricker(scene.band[1] / 2, float(window.mean()), scene.time.interval / 2)
    probed = probe.spectrum(shots.damped_hz)[:, None]

    def current() -> Wavelet:
        return source.wavelet(window) if source.evidence.any() else first

    for numbers in order[len(dual.history) :]:
        potentials = transfer.forward(space.potentials(dual.x))
        fitting = start.estimate and len(dual.history) >= (len(order) // 2 if start.trusted else 1)
        gradient, powers = np.zeros_like(potentials), np.zeros(2)
        products = np.zeros((5, len(model.hz)), complex)
        for shot in shots.deal(numbers):
            data = shots.weighted(shot.observed)
            unit = (
                shots.weighted(shots.born(shot, potentials, probe, False)) / probed
                if fitting
                else None
            )
            modelled = shots.weighted(shots.born(shot, potentials, current()))
            gradient += shots.adjoint(shot, data - modelled)
            powers += [np.square(np.abs(a), dtype=float).sum() for a in (data - modelled, data)]
            if unit is not None:
                products += inner_products(unit, modelled - source.spectrum[:, None] * unit, data)
        misfit, data_norm = np.sqrt(total(powers, comm))
        descent = space.potentials_adjoint(transfer.adjoint(gradient))
        dual = bregman_step(
            dual, descent, misfit, data_norm, Space(comm), settings.sigma, settings.sparsity
        )
        if fitting:
            products = total(products, comm)
            early = settings.multiples and len(dual.history) <= len(order) // 2
            source = source.fitted(
                evidence(products, colour_from_multiples(products) if early else 1.0)
            )
        mean = running_mean(mean, dual.x, len(dual.history), 1)
        monitor.keep(State({"x": dual.z, "mean": mean}, dual.scalars() | source.saved()))
        monitor.step("Least-squares RTM", len(dual.history), len(order), misfit / data_norm)

    potentials, fits = transfer.forward(space.potentials(mean)), []
    for shot in shots.deal(np.array([middle_shot(scene.geometry)])):
        both = shot.observed, shots.born(shot, potentials, current())
        traces = (scene.gather(s[shots.in_band], shots.damped_hz[shots.in_band]) for s in both)
        fits.append(Fit(float(scene.geometry.source_x[shot.number]), *traces))
    found = Wavelet(current().time, current().samples * scene.scale)
    solves = total(shots.engine.propagations, comm)
    return Image(
        scene.medium,
        space.contrasts(mean),
        found,
        source.strengths,
        scene.band,
        dual.history,
        "last pass",
        solves,
        comm.bcast(fits)[0],
    )
