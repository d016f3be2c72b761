"""Born modelling of one draw with point and areal sources, spread over ranks, and its adjoint."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, groupby

import numpy as np
from scipy.sparse.linalg import LinearOperator

from mpiseis.common import Array
from mpiseis.common.operator import Operator, as_pairs, from_pairs
from mpiseis.imaging.frequency.draws import Draw, Task
from mpiseis.imaging.frequency.engine import Level, System
from mpiseis.imaging.frequency.observations import Encoded, Observations
from mpiseis.imaging.shared.source import Source
from mpiseis.imaging.shared.unknowns import WholeImage
from mpiseis.parallel import Share
from mpiseis.parallel.collectives import assembled
from mpiseis.parallel.stretches import spanning, width
from mpiseis.wave.born import Wave
from mpiseis.wave.solver import padded_width


@dataclass(eq=False)
class _Part:
    """One task: its rows of this rank's data, and its sources as (station, experiment).

    If memory allows, it is `held`, and keeps its `backgrounds`. Otherwise they and its factor are
    made again for every pass.
    """

    system: System
    rows: slice
    receivers: slice
    points: Array
    areal: Array
    angles: Array
    held: bool = False
    backgrounds: list[Array] = field(default_factory=list)


class Born(Operator):
    """The operator ∇F[m₀, w·s − u] of Tu et al.'s eq. 12, as `BornModelling` makes it.

    The model is `Image.image` on the medium's grid, or with density both of `Image.contrasts`. The
    data are spectra as (row, receiver, 2). There is a row for each frequency and, within that, for
    each source experiment. A long line has such rows for each of its windows in turn, with the
    window's own receivers from the left.

    A rank holds the factors, the background fields and the `data` of its own rows. `born` and
    `born_adjoint` work on those rows alone, and are what `image` and `rtm` run on.

    Attributes
    ----------
    observed
        The line's own data for the same rows, whole, as a flat vector.
    hz
        The complex frequency of each row.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> F = api.BornModelling(made.line, made.background, made.wavelet).draw(0, 3, 2)
    >>> F.dims, F.dimsd, (F.H @ F.observed).shape
    ((67, 141), (6, 24, 2), (9447,))
    """

    def __init__(
        self, observed: Observations, draw: Draw, source: Source, apart: bool, planes: int = 1
    ) -> None:
        """Predictions are (kind, row, receiver). Kept `apart`, the kinds are the primaries of a
        unit wavelet and, if used, the multiples. Otherwise, or after `fix_wavelet`, they are one,
        for half the solves. Where a team shares a task, all but its first member mask their rows.
        """
        self._draw, self.source, self._planes = draw, source, planes
        self._observed, self.comm, self.band = observed, observed.comm, len(source.hz)
        self._engine = engine = observed.engine
        self.kinds = 2 if apart and observed.multiples else 1
        encoded, setup = observed.encoded(draw), observed.setup
        tasks = list(encoded)
        self._columns = spanning([setup.windows[task.window].columns(setup.grid) for task in tasks])
        rows = [
            (task.window, draw.frequencies[task.position], experiment)
            for task in tasks
            for experiment in range(task.columns)
        ]
        self._leads = all(task.ranks[0] == self.comm.rank for task in tasks)  # its teams
        self.window, self.frequency, self.experiment = np.array(rows, int).reshape(-1, 3).T
        shape = len(rows), max(len(window.receivers) for window in observed.setup.windows)
        self.shot = np.zeros(len(rows), int)  # if shots are not mixed
        self.data, self._mask = np.zeros(shape, "c8"), np.zeros(shape, bool)

        self._parts: list[_Part] = []
        wavelet = np.ones(self.band) if apart else source.spectrum
        for task, system in observed.systems(draw).items():
            self._add(task, system, encoded.pop(task), wavelet, source.strengths)
        widths = [self.kinds * padded_width(task.columns) for task in tasks]
        for part in self._parts[: engine.hold([part.system for part in self._parts], widths)]:
            part.held = True

        counts = {window: n * len(draw.frequencies) for window, n in draw.experiments.items()}
        firsts = dict(zip(counts, accumulate(counts.values(), initial=0), strict=False))
        runs = (firsts[t.window] + t.position * t.columns + np.arange(t.columns) for t in tasks)
        self._global_rows = np.concatenate([np.empty(0, int), *runs])
        image = observed.setup.medium.grid.shape
        dims = (planes, *image) if planes > 1 else image
        super().__init__(dims, (sum(counts.values()), shape[1], 2))

    @property
    def observed(self) -> Array:
        return self._whole(self.weighted(self.data)).ravel()

    @property
    def hz(self) -> Array:
        hz = self._engine.hz[self._draw.frequencies]
        return np.concatenate([np.repeat(hz, count) for count in self._draw.experiments.values()])

    def apply(self, model: Array) -> Array:
        return self._whole(self.weighted(self.born(self.unknowns().potentials(model))[0]))

    def apply_adjoint(self, data: Array) -> Array:
        own = self.weighted(from_pairs(data)[self._global_rows])
        return self.unknowns().potentials_adjoint(self.born_adjoint(own, self._planes))

    def unknowns(self, synthesis: LinearOperator | None = None) -> WholeImage:
        setup = self._observed.setup
        return WholeImage(setup.medium.whole(), setup.grid, self._planes, self.comm, synthesis)

    def apart(self) -> "Born":
        """The same draw, with the primaries and the multiples kept apart."""
        return Born(self._observed, self._draw, self.source, True, self._planes)

    def _whole(self, own: Array) -> Array:
        return as_pairs(assembled(own, self._global_rows, self.dimsd[0], self.comm))

    def _add(
        self, task: Task, system: System, encoded: Encoded, wavelet: Array, strengths: Array
    ) -> None:
        observed, geometry, draw = self._observed, self._observed.setup.geometry, self._draw
        window, frequency = observed.setup.windows[task.window], system.frequency
        first = self._parts[-1].rows.stop if self._parts else 0
        rows, receivers = slice(first, first + task.columns), slice(len(window.receivers))
        self.shot[rows] = window.shots.start + encoded.weights.argmax(axis=0)
        recorded = geometry.of_shots(self.shot[rows], window.reached)
        mask = (recorded | draw.simultaneous) & self._leads
        self._mask[rows, receivers], self.data[rows, receivers] = mask, encoded.data * mask
        gains = observed.mix.primaries * strengths[window.shots, None] * wavelet[frequency]
        areal = -(geometry.widths[window.reached] * encoded.upgoing).T * observed.mix.multiples
        angles = observed.angles(geometry.receiver_x[window.reached], frequency)
        self._parts.append(_Part(system, rows, receivers, gains * encoded.weights, areal, angles))

    def _background(self, part: _Part, level: Level) -> tuple[Wave, list[Array]]:
        """A task's operator, and its background field of each kind."""
        wave, fields = self._engine.wave(part.system), part.backgrounds
        if not fields:
            sources = [(level.shots, part.points)]
            if self._observed.multiples:
                sources.append((level.areal, part.areal))
            fields = [wave.radiate(*sources)] if self.kinds == 1 else [*map(wave.radiate, sources)]
            self._count(self.kinds * part.points.shape[1])
            part.backgrounds = fields if part.held else []
        return wave, fields

    def fix_wavelet(self, wavelet: Array) -> None:
        for part in self._parts:
            gain = np.complex64(wavelet[part.system.frequency])
            part.points = gain * part.points
            if part.backgrounds:
                part.backgrounds[0] *= gain
            if len(part.backgrounds) == 2:
                part.backgrounds[0] += part.backgrounds.pop()
        self.kinds = 1

    def born(self, potentials: Share) -> Array:
        """This rank's rows of the prediction, from the potentials of `Scattering`."""
        prediction = np.zeros((self.kinds, *self.data.shape), "c8")
        lit = potentials.on(self._columns, self.comm)
        for level, parts in self._by_level():
            on_mesh = level.onto_mesh(lit, self._columns)
            for part in parts:
                self._scatter(part, level, on_mesh, prediction[:, part.rows, part.receivers])
        self._count(self.kinds * len(self.data))
        return prediction * self._mask

    def _scatter(self, part: _Part, level: Level, potentials: Array, prediction: Array) -> None:
        potential = self._omega2(part) * potentials[0]
        if len(potentials) > 1:
            potential += potentials[1]
        wave, backgrounds = self._background(part, level)
        for kind, background in zip(prediction, backgrounds, strict=True):
            data = wave.born(potential, background, level.receivers, self._engine.work)
            kind[:] = part.system.team.summed(data).T[: len(kind)]

    def born_adjoint(self, residual: Array, planes: int, wavelet: Array | None = None) -> Share:
        """This rank's share of the potentials' gradient, with the kinds joined by a wavelet."""
        residual = residual * self._mask
        gradient = np.zeros((planes, self._observed.setup.grid.nz, width(self._columns)), "f4")
        for level, parts in self._by_level():
            on_mesh = np.zeros((planes, *level.shape), "f4")
            for part in parts:
                image = self._correlate(part, level, residual[part.rows, part.receivers], wavelet)
                on_mesh[0] += (self._omega2(part).conj() * image).real
                on_mesh[1:] += image.real
            level.add_adjoint(on_mesh, gradient, self._columns)
        self._count(len(self.data))
        return Share(gradient, self._columns)

    def _correlate(
        self, part: _Part, level: Level, residual: Array, wavelet: Array | None
    ) -> Array:
        """The imaging condition: the back-propagated residual against the background fields."""
        wave, fields = self._background(part, level)
        data = part.system.team.spread(residual).T
        image, *others = wave.born_adjoint(data, fields, level.receivers, self._engine.work)
        if wavelet is None:
            return image
        return sum(others, np.complex64(wavelet[part.system.frequency]).conj() * image)

    def weighted(self, data: Array) -> Array:
        """(..., row, receiver) with the receivers' weighting by angle, which is symmetric."""
        result = np.zeros_like(data)
        for part in self._parts:
            own = ..., part.rows, part.receivers
            result[own] = data[own] @ part.angles
        return result

    def _count(self, solves: int) -> None:
        if self._leads:
            self._engine.solves += solves

    def _omega2(self, part: _Part) -> np.complex64:
        return np.complex64((2 * np.pi * self._engine.hz[part.system.frequency]) ** 2)

    def _by_level(self) -> Iterator[tuple[Level, Iterator[_Part]]]:
        """Parts are in order of window and frequency, so those on one mesh are neighbours."""
        return groupby(self._parts, lambda part: self._engine.level(part.system))
