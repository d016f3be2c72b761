"""The linear problem for G at a fixed wavelet, in the domain where G is sought as sparse."""

import numpy as np

from mpiseis.demultiple.product import EpsiProduct, Factor
from mpiseis.demultiple.series import Linearized
from mpiseis.demultiple.setup import Setup
from mpiseis.parallel.transpose import Transpose
from mpiseis.signal.sparsifying import Curvelets, analysis_matrix
from mpiseis.survey import Array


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
