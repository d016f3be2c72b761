"""The linear problem for G at a fixed wavelet, in the domain where G is sought as sparse."""

from collections.abc import Callable

import numpy as np

from mpiseis.common import Array
from mpiseis.common.operator import Operator
from mpiseis.demultiple.series import Linearized
from mpiseis.demultiple.setup import Setup, Wavefields
from mpiseis.parallel.collectives import assembled
from mpiseis.parallel.exchange import Transpose
from mpiseis.signal.sparsifying import Curvelets, analysis_matrix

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


class Spikes:
    """The unknowns are g's own samples, (own shots, slot, time), muted before the seabed."""

    def __init__(self, setup: Setup) -> None:
        self._onsets, self._shape, self._store = (
            setup.onsets,
            setup.observed.shape,
            setup.fields.store,
        )
        self._times = setup.fields.time.times.astype("f4")

    def zeros(self) -> Array:
        return self._store.zeros(self._shape)

    def synthesise(self, x: Array) -> Array:
        """x itself: it starts as zeros, and no gradient ever touches its muted samples."""
        return x

    def analyse(self, spikes: Array) -> Array:
        """The adjoint of `synthesise`; it may overwrite its argument."""
        for shots in self._store.along(spikes):
            self._mute(spikes[shots], shots)
        return spikes

    def _mute(self, spikes: Array, shots: slice) -> None:
        onsets = self._onsets[shots]
        early = slice(self._times.searchsorted(onsets.max(initial=0)))
        spikes[..., early] *= self._times[early] >= onsets


class CurveletWavelet(Spikes):
    """Curvelets over shot and slot, wavelets in time: (own wavelets, curvelets)."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._wavelets = analysis_matrix(setup.fields.time.samples)
        self._curvelets = Curvelets(setup.fields.line.spread.shape)
        shots, slots = self._curvelets.dims
        shape = len(self._wavelets), shots, slots
        self._transpose = Transpose(shape, "f4", setup.fields.space.comm, setup.fields.store)

    def zeros(self) -> Array:
        own = self._transpose.own_planes
        return self._store.zeros((own.stop - own.start, self._curvelets.size), "c8")

    def synthesise(self, x: Array) -> Array:
        planes = self._store.empty((len(x), *self._curvelets.dims))
        self._store.mapped(self._curvelets.synthesise, x, out=planes)
        spikes = self._store.empty(self._shape)
        for shots, some in self._transpose.to_shots(planes):
            spikes[shots] = some.transpose(1, 2, 0) @ self._wavelets
            self._mute(spikes[shots], shots)
        return spikes

    def analyse(self, spikes: Array) -> Array:
        spikes = super().analyse(spikes)
        planes = self._transpose.to_planes(
            lambda shots: np.tensordot(self._wavelets, spikes[shots], (1, 2))
        )
        return self._store.mapped(self._curvelets.analyse, planes, out=self.zeros())


def linearized(
    setup: Setup, source: Array, upgoing: Array, green: Array | None = None, jacobian: bool = False
) -> Factor:
    """The map from G to the data for a wavelet's samples: plain, or the series about `green`."""
    series, spectrum = setup.series, setup.source(source)

    def at(f: int, gain: complex) -> Linearized:
        incident = series.downgoing(spectrum[f], upgoing[f], gain)
        if green is not None and jacobian:
            return Linearized.jacobian(series, incident, green[f])
        return Linearized(series, (incident,), None if green is None else green[f])

    return at


class GreenProblem:
    """min ‖target − K·F⁻¹·L·F·(K + αKc)·Sᴴ·x‖, for a `linearized` L and a synthesis Sᴴ.

    The whitening and the half derivative are added to L here.
    """

    def __init__(
        self,
        setup: Setup,
        domain: Spikes,
        factor: Factor,
        target: Array,
        alpha: float = 1.0,
        gap: Array | None = None,
    ) -> None:
        self._setup, self._domain, self.target = setup, domain, target
        if gap is not None:  # reconstructed traces count as data (gaps paper, eq. 6)
            filled = setup.fields.fourier.to_time(setup.fields.filtered(setup.whitening, gap))
            self.target = setup.fields.space.combined(target, 1, filled, out=filled)
        gains = setup.whitening * setup.half_derivative
        weights = None if alpha == 1 else gap_weights(setup, alpha)
        self._product = EpsiProduct(setup.fields, factor, gains, weights, masked=gap is None)
        self.data_norm = setup.fields.space.norm(setup.observed)

    def predict(self, x: Array) -> Array:
        return self._product.forward(self._domain.synthesise(x))

    def predict_from(self, green: Array) -> Array:
        """As `predict` with alpha = 1, where x is at hand as G by frequency. It overwrites G."""
        return self._product.of_matrices(green, self._setup.whitening)

    def misfit(self, prediction: Array) -> float:
        return self._setup.fields.space.distance(self.target, prediction)

    def descent(self, prediction: Array) -> Array:
        gradient = self._product.backward(lambda shots: self.target[shots] - prediction[shots])
        return self._domain.analyse(gradient)

    def best_scale(self, prediction: Array) -> float:
        """The factor on a prediction that fits the target best (Lin and Herrmann, 2013, eq. 12)."""
        space = self._setup.fields.space
        power = space.dot(prediction, prediction)
        return space.dot(prediction, self.target) / power if power else 1.0


def gap_weights(setup: Setup, alpha: float) -> Array:
    """K + α·Kc for this rank's shots."""
    return np.where(setup.series.gap[setup.fields.line.shots, :, None], alpha, 1).astype("f4")
