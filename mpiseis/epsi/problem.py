"""The linear problem for G at a fixed wavelet, in the domain where G is sought as sparse."""

import numpy as np

from mpiseis.epsi.series import Linearized
from mpiseis.epsi.setup import Setup
from mpiseis.parallel import block
from mpiseis.parallel.transpose import split_first, split_second
from mpiseis.survey import Array
from mpiseis.transforms.battle_lemarie import analysis_matrix
from mpiseis.transforms.curvelet import Curvelets


class Spikes:
    """The unknowns are g's own samples, (own shots, receivers, time), muted before the seabed."""

    def __init__(self, setup: Setup) -> None:
        self._muted, self._shape = setup.muted, setup.observed.shape

    def zeros(self) -> Array:
        return np.zeros(self._shape, "f4")

    def synthesise(self, x: Array) -> Array:
        """x itself: it starts as zeros, and no gradient ever touches its muted samples."""
        return x

    def analyse(self, spikes: Array) -> Array:
        """The adjoint of `synthesise`; it may overwrite its argument."""
        spikes[..., : self._muted] = 0
        return spikes


class CurveletWavelet(Spikes):
    """Curvelets over shot and receiver, wavelets in time: (own wavelets, curvelets)."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._wavelets = analysis_matrix(setup.time.samples)
        self._wavelets[:, : self._muted] = 0
        self._curvelets = Curvelets(setup.line.geometry.shape)
        self._comm = setup.space.comm

    def zeros(self) -> Array:
        own = block(len(self._wavelets), self._comm)
        return np.zeros((own.stop - own.start, self._curvelets.size), np.complex64)

    def synthesise(self, x: Array) -> Array:
        planes = split_second(self._curvelets.synthesise(x), len(self._wavelets), self._comm)
        return planes.transpose(1, 2, 0) @ self._wavelets

    def analyse(self, spikes: Array) -> Array:
        planes = np.tensordot(self._wavelets, spikes, (1, 2))
        return self._curvelets.analyse(split_first(planes, self._curvelets.shape[0], self._comm))


class GreenProblem:
    """min ‖target − K·F⁻¹·L·F·(K + αKc)·Sᴴ·x‖, for a `Linearized` L and a synthesis Sᴴ.

    The whitening and the half derivative are added to L here.
    """

    def __init__(
        self,
        setup: Setup,
        domain: Spikes,
        operator: Linearized,
        target: Array,
        alpha: float = 1.0,
        gap: Array | None = None,
    ) -> None:
        self._setup, self._domain, self.target = setup, domain, target
        self._record = setup.record
        if gap is not None:  # reconstructed traces count as data (gaps paper, eq. 6)
            self._record = setup.fourier.to_time
            self.target = target + self._record(setup.whitening * gap)
        self._operator = operator.filtered(setup.whitening * setup.half_derivative)
        self._weights = None if alpha == 1 else gap_weights(setup, alpha)
        self.data_norm = setup.space.norm(setup.observed)

    def predict(self, x: Array) -> Array:
        spikes = self._setup.fourier.to_frequency(self._weighted(self._domain.synthesise(x)))
        return self._record(self._operator.forward(spikes))

    def misfit(self, prediction: Array) -> float:
        return self._setup.space.norm(self.target - prediction)

    def descent(self, prediction: Array) -> Array:
        fourier = self._setup.fourier
        correlated = self._operator.adjoint(fourier.to_frequency(self.target - prediction))
        return self._domain.analyse(self._weighted(fourier.to_time(correlated)))

    def best_scale(self, prediction: Array) -> np.float32:
        """The factor on a prediction that fits the target best (Lin and Herrmann, 2013, eq. 12)."""
        space = self._setup.space
        power = space.dot(prediction, prediction)
        return np.float32(space.dot(prediction, self.target) / power if power else 1)

    def _weighted(self, spikes: Array) -> Array:
        return spikes if self._weights is None else spikes * self._weights


def gap_weights(setup: Setup, alpha: float) -> Array:
    """K + α·Kc for this rank's shots."""
    return 1 + np.float32(alpha - 1) * setup.missing[setup.line.shots, :, None]
