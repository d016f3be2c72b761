"""Born modelling of one draw with point and areal sources, spread over ranks, and its adjoint."""

from dataclasses import dataclass

import numpy as np

from mpiseis.helmholtz.born import Wave
from mpiseis.imaging.frequency.draws import Draw, draw_tasks
from mpiseis.imaging.frequency.engine import Engine, Level
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.shared.source import Source
from mpiseis.imaging.shared.weights import obliquity
from mpiseis.parallel import Comm, total
from mpiseis.survey import Array, Line


class Observations:
    """This rank's shots by frequency, and the weights that the misfit puts on them.

    `filled` is the data with any gap filled: what the surface reflects. Draws of single shots fit
    only the recorded traces of it. Without `weights` the misfit is plain, by angle too.
    """

    def __init__(
        self,
        line: Line,
        fill: Array | None,
        multiples: bool,
        scene: Scene,
        engine: Engine,
        weights: Array | None,
        comm: Comm,
    ) -> None:
        self.scene, self.engine, self.comm, self.shots = scene, engine, comm, line.shots
        self.weights = weights
        self.filled = scene.spectra(line.traces if fill is None else line.traces + fill, engine.hz)
        self.multiples = multiples
        self.solves = 0

    def weighted(self, draw: Draw) -> Array:
        """The draw's encoding with the weights by frequency and, where shots mix, by angle."""
        encoding, mixed = draw.encoding.copy(), np.s_[:, draw.single :]
        for matrix, frequency in zip(encoding, draw.frequencies, strict=True):
            if draw.simultaneous:  # a filter over shots commutes with their encoding
                matrix[mixed] = self.angles(self.scene.geometry.source_x, frequency) @ matrix[mixed]
            if self.weights is not None:
                matrix *= self.weights[frequency]
        return encoding

    def encoded(self, frequencies: Array, encoding: Array) -> Array:
        """(frequency, experiment, receiver), summed in double so that ranks do not matter."""
        own = encoding[:, self.shots].transpose(0, 2, 1).astype(float)
        return total(own @ self.filled[frequencies], self.comm).astype("c8")

    def angles(self, x: Array, frequency: int) -> Array:
        if self.weights is None:
            return np.eye(len(x), dtype="f4")
        wavenumber = 2 * np.pi * self.engine.hz[frequency].real / self.scene.water_velocity
        return obliquity(x, wavenumber, float(np.median(np.diff(x))) if len(x) > 1 else 1.0)


@dataclass(eq=False)
class _Part:
    """One task: its rows in this rank's data, and its background fields."""

    frequency: int
    rows: slice
    level: Level
    wave: Wave
    angles: Array
    backgrounds: list[Array]


class Experiment:
    """The operator ∇F[m₀, w·s − u] of Tu et al.'s eq. 12, for one draw.

    Data are (row, receiver), a row for each of this rank's (frequency, experiment) pairs.
    Predictions are (kind, row, receiver). Kept `apart`, the kinds are the primaries of a unit
    wavelet and, if used, the multiples. Otherwise, or after `fix_wavelet`, they are one, for half
    the solves.
    """

    def __init__(self, survey: Observations, draw: Draw, source: Source, apart: bool) -> None:
        self._survey, self.comm, self.band = survey, survey.comm, len(source.hz)
        engine, geometry = survey.engine, survey.scene.geometry
        encoding = survey.weighted(draw)
        upgoing = survey.encoded(draw.frequencies, encoding)
        tasks = draw_tasks(
            engine.nodes, draw.frequencies, draw.edges, encoding.shape[2], self.comm.size
        )
        tasks = [task for task in tasks if task.rank == self.comm.rank]

        rows = [(t.place, e) for t in tasks for e in range(encoding.shape[2])[t.experiments]]
        place, self.experiment = np.array(rows, int).reshape(-1, 2).T
        self.frequency = draw.frequencies[place]
        self.shot = draw.encoding.argmax(axis=1)[place, self.experiment]  # if shots are not mixed
        self._mask = geometry.recorded[self.shot] | draw.simultaneous
        self.data = upgoing[place, self.experiment] * self._mask
        self.kinds = 1 + (apart and survey.multiples)
        survey.solves += self.kinds * len(self.data)

        self._parts: list[_Part] = []
        waves = engine.waves([int(draw.frequencies[task.place]) for task in tasks])
        for task, wave in zip(tasks, waves, strict=True):
            frequency = int(draw.frequencies[task.place])
            strengths = source.strengths[:, None] * (1 if apart else source.spectrum[frequency])
            points = strengths * encoding[task.place, :, task.experiments]
            areal = -(geometry.widths * upgoing[task.place, task.experiments]).T
            self._illuminate(frequency, wave, points, areal)

    def _illuminate(self, frequency: int, wave: Wave, points: Array, areal: Array) -> None:
        """Add a task, with the background fields of its (station, experiment) amplitudes."""
        survey, level = self._survey, self._survey.engine.level(frequency)
        sources = [(level.shots, points), (level.areal, areal)][: 1 + survey.multiples]
        fields = [wave.radiate(*sources)] if self.kinds == 1 else list(map(wave.radiate, sources))
        first = self._parts[-1].rows.stop if self._parts else 0
        rows = slice(first, first + points.shape[1])
        angles = survey.angles(survey.scene.geometry.receiver_x, frequency)
        self._parts.append(_Part(frequency, rows, level, wave, angles, fields))

    def fix_wavelet(self, wavelet: Array) -> None:
        for part in self._parts:
            part.backgrounds[0] *= np.complex64(wavelet[part.frequency])
            if self.kinds == 2:
                part.backgrounds[0] += part.backgrounds.pop()
        self.kinds = 1

    def born(self, potentials: Array) -> Array:
        prediction = np.empty((self.kinds, *self.data.shape), "c8")
        for level, parts in self._by_level():
            on_mesh = level.transfer.forward(potentials)
            for part in parts:
                potential = self._omega2(part) * on_mesh[0]
                if len(on_mesh) > 1:
                    potential += on_mesh[1]
                for kind, background in zip(prediction, part.backgrounds, strict=True):
                    data = part.wave.born(
                        potential, background, level.receivers, self._survey.engine.work
                    )
                    kind[part.rows] = data.T[: part.rows.stop - part.rows.start]
        self._survey.solves += self.kinds * len(self.data)
        return prediction * self._mask

    def born_adjoint(self, residual: Array, planes: int, wavelet: Array | None = None) -> Array:
        """This rank's share of the potentials' gradient, with the kinds joined by a wavelet."""
        residual = residual * self._mask
        gradient = np.zeros((planes, *self._survey.scene.grid.shape), "f4")
        for level, parts in self._by_level():
            on_mesh = np.zeros((planes, *level.mesh.grid.shape), "f4")
            for part in parts:
                image, *others = part.wave.born_adjoint(
                    residual[part.rows].T,
                    part.backgrounds,
                    level.receivers,
                    self._survey.engine.work,
                )
                if wavelet is not None:
                    image = sum(others, np.complex64(wavelet[part.frequency]).conj() * image)
                on_mesh[0] += (self._omega2(part).conj() * image).real
                on_mesh[1:] += image.real
            gradient += level.transfer.adjoint(on_mesh)
        self._survey.solves += len(self.data)
        return gradient

    def weighted(self, data: Array) -> Array:
        """(..., row, receiver) with the receivers' weighting by angle, which is symmetric."""
        result = np.empty_like(data)
        for part in self._parts:
            result[..., part.rows, :] = data[..., part.rows, :] @ part.angles
        return result

    def _omega2(self, part: _Part) -> np.complex64:
        return np.complex64((2 * np.pi * self._survey.engine.hz[part.frequency]) ** 2)

    def _by_level(self) -> list[tuple[Level, list[_Part]]]:
        levels = dict.fromkeys(part.level for part in self._parts)
        return [(level, [p for p in self._parts if p.level is level]) for level in levels]
