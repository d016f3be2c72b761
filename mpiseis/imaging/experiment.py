"""Born modelling of one draw with point and areal sources, spread over ranks, and its adjoint."""

from dataclasses import dataclass

import numpy as np

from mpiseis.helmholtz.born import Wave
from mpiseis.imaging.draws import Draw, partition
from mpiseis.imaging.engine import Engine, Level
from mpiseis.migration.data import obliquity
from mpiseis.migration.scene import Scene
from mpiseis.parallel import Comm, total
from mpiseis.survey import Array, Line


class Survey:
    """This rank's shots by frequency, and the weights that the misfit puts on them.

    `filled` is the data with any gap filled: what the surface reflects. Draws of single shots fit
    only the recorded traces of it. `weights` None means a plain misfit, with no weighting by angle either.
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

    def encoded(self, frequencies: Array, encoding: Array) -> Array:
        """(frequency, experiment, receiver), summed in double so that ranks do not matter."""
        parts = [
            e[self.shots].T.astype(float) @ self.filled[f]
            for f, e in zip(frequencies, encoding, strict=True)
        ]
        return total(np.array(parts), self.comm).astype("c8")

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
    Predictions are (kind, row, receiver). At first the kinds are the primaries of a unit wavelet
    and, if used, the multiples. `fix_wavelet` merges them into one, which halves the solves.
    Given a `wavelet` spectrum, they are merged from the start.
    """

    def __init__(
        self, survey: Survey, draw: Draw, strengths: Array, wavelet: Array | None = None
    ) -> None:
        self._survey, self.comm = survey, survey.comm
        engine, geometry, comm = survey.engine, survey.scene.geometry, survey.comm
        encoding = draw.encoding.copy()
        for matrix, frequency in zip(encoding, draw.frequencies, strict=True):
            if draw.simultaneous:  # a filter over shots commutes with their encoding
                matrix[:, draw.single :] = (
                    survey.angles(geometry.source_x, frequency) @ matrix[:, draw.single :]
                )
            if survey.weights is not None:
                matrix *= survey.weights[frequency]
        upgoing = survey.encoded(draw.frequencies, encoding)

        tasks = partition(engine.nodes[draw.frequencies], encoding.shape[2], comm.size)
        tasks = [task for task in tasks if task.rank == comm.rank]
        pairs = [
            (t.place, e) for t in tasks for e in range(t.experiments.start, t.experiments.stop)
        ]
        place, experiment = np.array(pairs, int).reshape(-1, 2).T
        self.frequency, self.experiment = draw.frequencies[place], experiment
        self.shot = draw.encoding.argmax(axis=1)[place, experiment]  # if shots are not mixed
        self._mask = (
            np.float32(1) if draw.simultaneous else geometry.recorded[self.shot].astype("f4")
        )
        self.data = upgoing[place, experiment] * self._mask

        self._parts, first = [], 0
        waves = engine.waves([int(draw.frequencies[task.place]) for task in tasks])
        for task, wave in zip(tasks, waves, strict=True):
            frequency = int(draw.frequencies[task.place])
            level, points = engine.level(frequency), encoding[task.place, :, task.experiments]
            sources = [
                (
                    level.shots,
                    points * strengths[:, None] * (1 if wavelet is None else wavelet[frequency]),
                )
            ]
            if survey.multiples:
                sources.append(
                    (level.areal, -geometry.spacing * upgoing[task.place, task.experiments].T)
                )
            fields = (
                [wave.radiate(s) for s in sources] if wavelet is None else [wave.radiate(*sources)]
            )
            rows = slice(first, first := first + points.shape[1])
            self._parts.append(
                _Part(
                    frequency,
                    rows,
                    level,
                    wave,
                    survey.angles(geometry.receiver_x, frequency),
                    fields,
                )
            )
        self.kinds = 1 + survey.multiples if wavelet is None else 1
        survey.solves += self.kinds * len(self.data)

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
