"""Modelling one medium, with the Helmholtz solver or by time stepping."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mpiseis.common import Array
from mpiseis.imaging.time.engine import compile_in_turn
from mpiseis.imaging.time.stepper import Discretisation, Stepper, stacked, unstacked
from mpiseis.parallel import Comm
from mpiseis.survey import Medium
from mpiseis.wave.born import Points, Wave, Workspace
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.solver import Solver

SHOTS_AT_ONCE = 32  # enough columns to fill the solver's vectors, few enough to stay small


@dataclass(frozen=True, eq=False)
class Acquisition:
    """Shots with a flat unit spectrum, and what to read of them, at complex frequencies `hz`.

    A source depth of 0 is the dipole that radiates δ(x − xs). Deeper it is a point source of
    strength 1/depth, which with its ghost tends to that dipole. With `gradient`, receivers read
    ∂p/∂z in place of p.
    """

    hz: Array
    source_x: Array
    receiver_x: Array
    source_z: float = 0.0
    receiver_z: float = 0.0
    gradient: bool = False
    free_surface: bool = False


class FrequencyModeller:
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
        self._discretised = cache(self._discretise)

    def _discretise(self, spacing: float) -> tuple[Mesh, Points, Points]:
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
        mesh, shots, receivers = self._discretised(self._spacing(hz.real))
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


class ShotModeller:
    """The data, as (frequency, receiver), of one shot at a time with the spectrum `source`.

    The record is damped by the imaginary part of the acquisition's frequencies, as the Helmholtz
    solver's is.
    """

    def __init__(
        self, acquisition: Acquisition, model: Discretisation, source: Array, comm: Comm
    ) -> None:
        a, self._model = acquisition, model
        reading = model.down(a.receiver_z, a.gradient)
        stepper = Stepper(model, reading, a.free_surface)
        self._stepper, self._operator = stepper, stepper.modelling()
        compile_in_turn([self._operator], comm)
        if a.source_z:
            stepper.down.data[:] = (model.down(a.source_z) - model.down(-a.source_z)) / a.source_z
        else:
            stepper.down.data[:] = 2 * model.down(0.0, dipole=True)
        self._analysis, synthesis = model.fourier(np.exp(2 * np.pi * a.hz[0].imag * model.times))
        self._signature = synthesis @ stacked(source)
        self._receivers = model.across(a.receiver_x)

    def response(self, x: float) -> Array:
        self._stepper.line.data[:] = np.outer(self._signature, self._model.across(np.array([x])))
        self._stepper.run(self._operator)
        return unstacked(self._analysis @ np.asarray(self._stepper.record.data) @ self._receivers)
