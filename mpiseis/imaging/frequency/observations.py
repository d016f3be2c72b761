"""The data by frequency, encoded and weighted as a draw asks."""

import numpy as np

from mpiseis.imaging.frequency.draws import Draw, Sampler
from mpiseis.imaging.frequency.engine import Engine
from mpiseis.imaging.frequency.memory import Memory
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.weights import obliquity, spectral_weights
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.survey import Array, Line


class Observations:
    """This rank's shots by frequency, and the weights that the misfit puts on them.

    The spectra are those of the data with any gap filled: what the surface reflects. Draws of
    single shots fit only the recorded traces of it. Without `weights` the misfit is plain, by angle
    too. `solves` counts this rank's wave-equation solves.
    """

    def __init__(
        self,
        line: Line,
        fill: Array | None,
        multiples: bool,
        scene: ImagingSetup,
        engine: Engine,
        weights: Array | None,
        comm: Comm,
    ) -> None:
        self.scene, self.engine, self.comm, self._line = scene, engine, comm, line
        self.weights, self.multiples, self.solves = weights, multiples, 0
        shape, fourier = (
            (len(line.traces), len(engine.hz), line.spread.width),
            scene.fourier(engine.hz),
        )
        self._spectra = line.store.zeros(shape, "c8", spill_first=True)
        for row, gather in enumerate(line.store.rows(line.traces)):
            self._spectra[row] = fourier(gather if fill is None else gather + fill[row])

    @classmethod
    def of(
        cls,
        line: Line,
        fill: Array | None,
        multiples: bool,
        scene: ImagingSetup,
        sampler: Sampler,
        planes: int,
        weighted: bool,
        comm: Comm,
    ) -> "Observations":
        """With an engine in the room that the `sampler`'s draws and `planes` of unknowns leave."""
        memory = Memory.of(scene, sampler, planes, line.store, comm.size)
        engine = Engine(scene, memory.room, memory.spare)
        weights = spectral_weights(engine.hz.real, scene.spectrum) if weighted else None
        return cls(line, fill, multiples, scene, engine, weights, comm)

    def weighted(self, draw: Draw, window: int) -> Array:
        """A window's encoding with the weights by frequency and, where shots mix, by angle."""
        encoding, mixed = draw.encodings[window].copy(), np.s_[:, int(draw.single == window) :]
        source_x = self.scene.geometry.source_x[self.scene.windows[window].shots]
        for matrix, frequency in zip(encoding, draw.frequencies, strict=True):
            if draw.simultaneous:  # a filter over shots commutes with their encoding
                matrix[mixed] = self.angles(source_x, frequency) @ matrix[mixed]
            if self.weights is not None:
                matrix *= self.weights[frequency]
        return encoding

    def encoded(self, frequencies: Array, encoding: Array, number: int) -> Array:
        """(frequency, experiment, window's receiver), summed in double so ranks do not matter."""
        window, line = self.scene.windows[number], self._line
        sums = np.zeros((len(frequencies), encoding.shape[2], len(window.receivers)), complex)
        for shot in window.shots.start + np.flatnonzero(encoding.any(axis=(0, 2))):
            if line.shots.start <= shot < line.shots.stop:
                weights = encoding[:, shot - window.shots.start].astype(float)
                spectra = self._spectra[shot - line.shots.start, frequencies]
                spectra = line.spread.moved(spectra.T, shot, window.reached).T
                place, experiment = np.nonzero(weights)
                sums[place, experiment] += weights[place, experiment, None] * spectra[place]
                line.store.release()
        return allreduce_sum(sums, self.comm).astype("c8")

    def angles(self, x: Array, frequency: int) -> Array:
        if self.weights is None:
            return np.eye(len(x), dtype="f4")
        wavenumber = 2 * np.pi * self.engine.hz[frequency].real / self.scene.water_velocity
        return obliquity(x, wavenumber, float(np.median(np.diff(x))) if len(x) > 1 else 1.0)
