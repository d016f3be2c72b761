"""The data that frequency-domain imaging fits, and their way to the ranks that model them."""

from collections.abc import Callable
from copy import copy
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mpiseis.common import Array
from mpiseis.imaging.frequency.draws import Draw, Sampler, Task, TaskAssignment
from mpiseis.imaging.frequency.engine import Engine, System
from mpiseis.imaging.frequency.memory import Memory
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.weights import obliquity, spectral_weights
from mpiseis.parallel import Comm, blocks
from mpiseis.parallel.collectives import exchanged
from mpiseis.parallel.partition import Team
from mpiseis.survey import Line


class Mix(NamedTuple):
    """The weights of the primaries and of the multiples, in the data and in the source alike."""

    primaries: float
    multiples: float


class Encoded(NamedTuple):
    """A task's (window's shot, experiment) `weights`, and what they make of the shots.

    The `data` to fit and the `upgoing` field are (experiment, window's receiver).
    """

    weights: Array
    data: Array
    upgoing: Array


class Observations:
    """This rank's shots by frequency, and the weights that the misfit puts on them.

    The spectra are those of the data with any gap filled: what the surface reflects. Draws of
    single shots fit only the recorded traces of it. Without `weights` the misfit is plain, by angle
    too. If the data's multiples have been `separated`, the `mix` may weigh them apart.
    """

    def __init__(
        self,
        line: Line,
        fill: Array | None,
        multiples: bool,
        setup: ImagingSetup,
        engine: Engine,
        weights: Array | None,
        comm: Comm,
        separated: Array | None = None,
    ) -> None:
        self.setup, self.engine, self.comm, self._line = setup, engine, comm, line
        self.weights, self.mix = weights, Mix(1, float(multiples))
        shape = len(line.traces), 1 + (separated is not None), len(engine.hz), line.spread.width
        fourier = setup.fourier(engine.hz)
        self._spectra = line.store.zeros(shape, "c8", spill_first=True)
        for row, gather in enumerate(line.store.rows(line.traces)):
            self._spectra[row, 0] = fourier(gather if fill is None else gather + fill[row])
            if separated is not None:
                self._spectra[row, 1] = fourier(separated[row])

    @property
    def multiples(self) -> bool:
        return self.mix.multiples > 0

    def mixed(self, mix: Mix) -> "Observations":
        """The same spectra and engine, under another mix."""
        other = copy(self)
        other.mix = mix
        return other

    @classmethod
    def of(
        cls,
        line: Line,
        fill: Array | None,
        multiples: bool,
        setup: ImagingSetup,
        sampler: Sampler,
        planes: int,
        weighted: bool,
        comm: Comm,
        separated: Array | None = None,
    ) -> "Observations":
        """With an engine in the room that the `sampler`'s draws and `planes` of unknowns leave."""
        memory = Memory.of(setup, sampler, planes, line.store, comm.size)
        engine = Engine(setup, memory.room, memory.spare)
        weights = spectral_weights(engine.hz.real, setup.spectrum) if weighted else None
        return cls(line, fill, multiples, setup, engine, weights, comm, separated)

    def tasks(self, draw: Draw) -> list[Task]:
        """Those of all ranks."""
        engine = self.engine
        dealer = TaskAssignment(engine.shapes, draw.edges, self.comm.size, engine.solver.condense)
        return dealer.tasks(draw.frequencies, draw.experiments)

    def systems(self, draw: Draw) -> dict[Task, System]:
        """Those of this rank's tasks, which its engine is then ready for. All ranks call this."""
        own = [task for task in self.tasks(draw) if self.comm.rank in task.ranks]
        self.engine.enter({task.window for task in own})
        drawn = draw.frequencies.tolist()
        return {t: System(t.window, drawn[t.position], Team(self.comm, t.ranks)) for t in own}

    def weighted(self, draw: Draw, window: int) -> Array:
        """A window's encoding with the weights by frequency and, where shots mix, by angle."""
        encoding, mixed = draw.encoding(window), np.s_[:, int(draw.single == window) :]
        source_x = self.setup.geometry.source_x[self.setup.windows[window].shots]
        for matrix, frequency in zip(encoding, draw.frequencies, strict=True):
            if draw.simultaneous:  # a filter over shots commutes with their encoding
                matrix[mixed] = self.angles(source_x, frequency) @ matrix[mixed]
            if self.weights is not None:
                matrix *= self.weights[frequency]
        return encoding

    def encoded(self, draw: Draw) -> dict[Task, Encoded]:
        """For each of this rank's tasks. The ranks that hold its shots send their terms of it.

        Those are summed in double precision, so that the ranks do not matter.
        """
        comm, weighted = self.comm, lru_cache(1)(partial(self.weighted, draw))
        sent: list[list[Array]] = [[np.empty(0, complex)] for _ in range(comm.size)]
        holders, weights = blocks(self.setup.geometry.shape[0], comm.size), {}
        for task in self.tasks(draw):
            if self._within(task.window, self._line.shots):
                term = self._term(task, draw.frequencies[task.position], weighted)
                for rank in task.ranks:
                    sent[rank].append(term.ravel())
            if comm.rank in task.ranks:
                weights[task] = weighted(task.window)[task.position].copy()
        received, found = exchanged([np.concatenate(terms) for terms in sent], comm), {}
        for task, own in weights.items():
            window = self.setup.windows[task.window]
            sums = np.zeros((task.columns, self._spectra.shape[1], len(window.receivers)), complex)
            for rank, shots in enumerate(holders):
                if rows := self._within(task.window, shots):
                    used = own[rows].any(axis=0)
                    term, received[rank] = np.split(received[rank], [used.sum() * sums[0].size])
                    sums[used] += term.reshape(-1, *sums.shape[1:])
            upgoing, *separated = sums.astype("c8").swapaxes(0, 1)
            data, (primaries, multiples) = upgoing, self.mix
            if separated:
                data = primaries * upgoing + (multiples - primaries) * separated[0]
            found[task] = Encoded(own, data, upgoing)
        return found

    def _within(self, window: int, shots: slice) -> range:
        """Those of a run of shots that a window has, counted from its first."""
        first, stop = self.setup.windows[window].shots.start, self.setup.windows[window].shots.stop
        return range(max(shots.start, first) - first, min(shots.stop, stop) - first)

    def _term(self, task: Task, frequency: int, weighted: Callable[[int], Array]) -> Array:
        """This rank's, as (experiment, kind, receiver), for the experiments that use its shots."""
        window, line = self.setup.windows[task.window], self._line
        rows = self._within(task.window, line.shots)
        weights = weighted(task.window)[task.position, rows]
        fired = weights.any(axis=1)
        shots = window.shots.start + np.array(rows)[fired]
        spectra = self._spectra[shots - line.shots.start, :, frequency]
        line.store.release()
        firsts = line.spread.first[shots] - window.receivers.start
        columns = firsts[:, None] + np.arange(line.spread.width)
        shot, slot = np.nonzero((columns >= 0) & (columns < len(window.receivers)))
        moved = np.zeros((len(shots), spectra.shape[1], len(window.receivers)), complex)
        moved[shot, :, columns[shot, slot]] = spectra[shot, :, slot]
        return np.tensordot(weights[fired][:, weights.any(axis=0)].T.astype(float), moved, 1)

    def angles(self, x: Array, frequency: int) -> Array:
        if self.weights is None:
            return np.eye(len(x), dtype="f4")
        wavenumber = 2 * np.pi * self.engine.hz[frequency].real / self.setup.water_velocity
        spacing = float(np.median(np.diff(x))) if len(x) > 1 else 1.0
        return obliquity(x, wavenumber, spacing, self.setup.weighting.sines)
