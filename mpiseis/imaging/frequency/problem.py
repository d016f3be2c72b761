"""The least-squares problem of one draw, with the wavelet fixed or projected out."""

from typing import Self

import numpy as np

from mpiseis.common import Array
from mpiseis.imaging.frequency.born import Born
from mpiseis.imaging.shared.source import Source
from mpiseis.imaging.shared.unknowns import ImageSpace, WholeImage
from mpiseis.parallel import Share
from mpiseis.solvers.space import Space
from mpiseis.solvers.wavelet_fit import Products, evidence, scale_from_multiples
from mpiseis.survey import Wavelet


class DrawProblem:
    """f(x) = ‖u − ∇F[m₀, w·s − u]·C*·x‖, weighted: eq. 13 of Tu et al.

    After `project_out`, every misfit first fits w to the prediction (eq. 14). The gradient at that
    w is then the gradient of the reduced objective (eq. 8). `variable_projection` makes such a
    problem for `spgl1` and `bregman`. A rank holds its own rows of the data and of each prediction.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> problem = api.variable_projection(api.BornModelling(made.line, made.background).draw(0))
    >>> round(problem.wavelet(made.image).peak_s - made.wavelet.peak_s, 1) == 0
    True
    """

    def __init__(self, experiment: Born, space: ImageSpace | WholeImage) -> None:
        self.experiment, self._image = experiment, space
        self._source: Source | None = None
        self._space = Space(experiment.comm)
        self._data = experiment.weighted(experiment.data)
        self.data_norm = self._space.norm(self._data)

    def less(self, potentials: Share | None) -> Self:
        """From now on, the unknowns correct an image that has these `potentials`, if any."""
        if potentials is not None:
            self._data -= self.experiment.weighted(self.experiment.born(potentials))[0]
        return self

    def best_factor(self, prediction: Array) -> float:
        """By which a prediction fits the data best."""
        return self._space.dot(prediction[0], self._data) / (self._space.norm(prediction) or 1) ** 2

    def zeros(self) -> Array:
        return self._image.zeros()

    def wavelet(self, x: Array) -> Wavelet:
        """The one that suits these unknowns best. Frequencies outside the draw stay as guessed."""
        return self.experiment.source.fitted(evidence(self._products_at(x))).wavelet

    def scale(self, x: Array) -> float:
        """The factor on these unknowns with which their multiples best match the data."""
        return scale_from_multiples(self._products_at(x))

    def predict(self, x: Array) -> Array:
        if not self._space.norm_inf(x):
            return np.zeros((self.experiment.kinds, *self._data.shape), "c8")
        return self.experiment.weighted(self.experiment.born(self._image.potentials(x)))

    def misfit(self, prediction: Array) -> float:
        return self._space.norm(self._data - self.combined(prediction, self._wavelet(prediction)))

    def descent(self, prediction: Array) -> Array:
        wavelet = self._wavelet(prediction)
        residual = self.experiment.weighted(self._data - self.combined(prediction, wavelet))
        gradient = self.experiment.born_adjoint(residual, self._image.planes, wavelet)
        return self._image.potentials_adjoint(gradient)

    def project_out(self, source: Source) -> None:
        """From now on, fit this source anew to every prediction."""
        self._source = source

    def fix_wavelet(self, prediction: Array, wavelet: Array) -> Array:
        """Merge primaries and multiples, and return the prediction in the merged form."""
        self.experiment.fix_wavelet(wavelet)
        return self.combined(prediction, wavelet)[None]

    def combined(self, prediction: Array, wavelet: Array | None) -> Array:
        if wavelet is None:
            return prediction[0]
        weights = wavelet[self.experiment.frequency, None].astype("c8")
        return weights * prediction[0] + prediction[1:].sum(axis=0)

    def products(self, prediction: Array) -> Products:
        """Summed for each frequency of the band, on every rank."""
        rows = Products.of(prediction[0], prediction[1:].sum(axis=0), self._data)
        return self._sums(rows, self.experiment.frequency, self.experiment.band)

    def shot_evidence(self, prediction: Array, source: Source) -> Array:
        """`evidence` for each shot's strength, from a draw of single shots."""
        shots = self.experiment.shot
        weights = source.spectrum[self.experiment.frequency] / source.strengths[shots]
        rows = Products.of(weights[:, None] * prediction[0], prediction[1:].sum(axis=0), self._data)
        return evidence(self._sums(rows, shots, len(source.strengths))).real

    def _products_at(self, x: Array) -> Products:
        return self.products(self.predict(np.asarray(x, self.zeros().dtype)))

    def _wavelet(self, prediction: Array) -> Array | None:
        if self._source is None:
            return None
        return self._source.fitted(evidence(self.products(prediction))).spectrum

    def _sums(self, rows: Products, groups: Array, count: int) -> Products:
        sums = np.zeros((count, len(rows)), complex)
        np.add.at(sums, groups, np.transpose(rows))
        return Products(*sums.T).over_ranks(self._space.comm)
