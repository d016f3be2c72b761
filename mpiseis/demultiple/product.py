"""EPSI's product of a Green's function with the source and the data, and its adjoint."""

from collections.abc import Callable

import numpy as np

from mpiseis.common.operator import Operator
from mpiseis.demultiple.series import Linearized
from mpiseis.demultiple.wavefields import Wavefields
from mpiseis.parallel import assembled
from mpiseis.survey import Array

Factor = Callable[[int, complex], Linearized]  # at an own frequency, with a gain folded in


class EpsiProduct(Operator):
    """G ↦ G·(q·I − P) on the recorded traces, as `epsi_product` makes it.

    That is eq. 3 of Lin and Herrmann (2013). The model and the data are (shot, slot, time), laid
    out as the line's traces are. A rank holds P at its own block of the frequencies, and multiplies
    there. `forward` and `backward` take this rank's shots alone, and are what `epsi` iterates on.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> x, traces = 25.0 * np.arange(4), np.random.default_rng(0).normal(size=(4, 4, 100))
    >>> api.epsi_product(api.line_of(traces, x, x, 0.004)).dims
    (4, 4, 100)
    """

    def __init__(
        self,
        fields: Wavefields,
        factor: Factor,
        gains: Array,
        weights: Array | None = None,
        masked: bool = True,
    ) -> None:
        """With `gains` on each own frequency, and `weights` on this rank's traces of G."""
        self._fields, self._factor, self._gains, self._weights = fields, factor, gains, weights
        self._record: Callable[[Array], Array] = fields.record if masked else fields.fourier.to_time
        pairs = fields.line.spread.shape
        super().__init__((*pairs, fields.time.samples), (*pairs, fields.line.time.samples))

    def forward(self, green: Array) -> Array:
        """This rank's shots of the data, on G's time axis, from its shots of G."""
        weights = self._weights
        matrices = self._fields.fourier.to_frequency(
            green if weights is None else lambda shots: green[shots] * weights[shots]
        )
        return self.of_matrices(matrices, self._gains)

    def of_matrices(self, green: Array, gains: Array) -> Array:
        """The same from G by frequency, which is overwritten."""
        self._fields.each(lambda f: self._factor(f, gains[f]).forward(green[f]), out=green)
        return self._record(green)

    def backward(self, data: Array | Callable[[slice], Array]) -> Array:
        """The adjoint of `forward`, for data that are zero where nothing was recorded."""
        matrices = self._fields.fourier.to_frequency(data)
        self._fields.each(
            lambda f: self._factor(f, self._gains[f]).adjoint(matrices[f]), out=matrices
        )
        return self._fields.fourier.to_time(matrices, self._weigh)

    def apply(self, model: Array) -> Array:
        return self._whole(self.forward(model[self._fields.line.shots])[..., self._fields.lead :])

    def apply_adjoint(self, data: Array) -> Array:
        line, lead = self._fields.line, self._fields.lead
        own = data[line.shots] * line.recorded[line.shots, :, None]
        return self._whole(self.backward(np.pad(own, ((0, 0), (0, 0), (lead, 0)))))

    def _whole(self, own: Array) -> Array:
        return assembled(own, self._fields.line.shots, self.dims[0], self._fields.space.comm)

    def _weigh(self, green: Array, shots: slice) -> None:
        if self._weights is not None:
            green *= self._weights[shots]
