"""Modelling by time stepping, with the full wave equation. Ranks share the shots."""

import numpy as np

from mpiseis.imaging.time.engine import compile_in_turn
from mpiseis.imaging.time.stepper import Discretisation, Stepper, stacked, unstacked
from mpiseis.modelling.acquisition import Acquisition
from mpiseis.parallel import Comm
from mpiseis.survey import Array


class ShotModeller:
    """The data, as (frequency, receiver), of one shot at a time with the spectrum `source`.

    The record is damped by the imaginary part of the acquisition's frequencies, as the Helmholtz
    solver's is.
    """

    def __init__(
        self,
        acquisition: Acquisition,
        model: Discretisation,
        source: Array,
        comm: Comm,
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
