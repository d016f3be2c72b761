"""Modelling with the Helmholtz solver. Ranks share the frequencies."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from mpiseis.common.store import Store
from mpiseis.modelling.acquisition import Acquisition
from mpiseis.parallel import Comm
from mpiseis.parallel.monitor import Monitor
from mpiseis.parallel.transpose import Transpose
from mpiseis.survey import Array, Medium
from mpiseis.wave.born import Points, Wave, Workspace
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.solver import Solver

SHOTS_AT_ONCE = 32  # enough columns to fill the solver's vectors, few enough to stay small


class Modeller:
    """Responses, as (shot, receiver), of one medium to an acquisition at one frequency."""

    def __init__(
        self,
        medium: Medium,
        acquisition: Acquisition,
        spacing: Callable[[float], float],
        solver: Solver,
    ) -> None:
        self._medium, self._acquisition = medium, acquisition
        self._spacing, self._solver, self._work = spacing, solver, Workspace()
        self._placed = cache(self._place)

    def _place(self, spacing: float) -> tuple[Mesh, Points, Points]:
        a = self._acquisition
        mesh = Mesh.covering(self._medium, spacing, a.free_surface)
        shots = Points.dipoles(mesh, a.source_x)
        if a.source_z:
            shots = Points(mesh.down(a.source_z) / a.source_z, shots.across)
        return mesh, shots, Points(mesh.down(a.receiver_z, a.gradient), mesh.across(a.receiver_x))

    def response(
        self, hz: complex, potential: Callable[[Mesh, complex], Array] | None = None
    ) -> Array:
        """The whole field, or the part scattered once by a potential."""
        mesh, shots, receivers = self._placed(self._spacing(hz.real))
        wave = Wave(mesh, 2 * np.pi * hz, self._solver)
        scatterer = potential(mesh, 2 * np.pi * hz) if potential else None
        unit = np.eye(len(self._acquisition.source_x), dtype="f4")
        parts = []
        for first in range(0, len(unit), SHOTS_AT_ONCE):
            batch = unit[:, first : first + SHOTS_AT_ONCE]
            if scatterer is None:
                data = receivers.read(wave.radiate((shots, batch), wanted_rows=receivers.rows))
            else:
                data = wave.born(scatterer, wave.radiate((shots, batch)), receivers, self._work)
            parts.append(data[:, : batch.shape[1]].T)
        return np.concatenate(parts)


def over_frequencies(
    matrix: Callable[[complex], Array],
    hz: Array,
    shape: tuple[int, int],
    comm: Comm,
    store: Store,
    monitor: Monitor,
) -> Iterator[tuple[slice, Array]]:
    """A (shot, slot) matrix at every frequency, as (frequency, shot, slot) stretches of own shots.

    Ranks take turns along the band, since high frequencies cost more.
    """
    own = hz[comm.rank :: comm.size]
    matrices = store.empty((len(own), *shape), "c8")
    for turn in range(rounds := -(-len(hz) // comm.size)):
        if turn < len(own):
            matrices[turn] = matrix(complex(own[turn]))
            store.release()
        monitor.step("Modelling", turn + 1, rounds)
    order = np.argsort(np.argsort(np.arange(len(hz)) % comm.size, kind="stable"))
    for shots, spectra in Transpose((len(hz), *shape), "c8", comm, store).to_shots(matrices):
        yield shots, spectra[order]
