"""When and how the wavelet is fitted during an inversion, for both engines.

A short EPSI's wavelet is held until the image has settled, and is then fitted with itself as a
prior. A given wavelet is held throughout, unless it is to be estimated. Any other first wavelet is
too poor to hold, and is corrected from the start by what the multiples show at each frequency.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mpiseis.common import Array
from mpiseis.imaging.shared.source import Source
from mpiseis.solvers.bregman import Dual
from mpiseis.solvers.spgl1 import Iterate
from mpiseis.solvers.wavelet_fit import (
    Products,
    colour_from_multiples,
    evidence,
    scale_from_multiples,
)

SETTLING_UPDATES = 40  # by which the image is near enough its true amplitude and colour
SETTLING_SHARE = 2 / 3  # of a shorter run, so that some updates are left in which to fit


class Fitting(Protocol):
    """A least-squares problem whose predictions can keep primaries and multiples apart."""

    def predict(self, x: Array) -> Array: ...

    def products(self, prediction: Array) -> Products: ...

    def shot_evidence(self, prediction: Array, source: Source) -> Array: ...

    def project_out(self, source: Source) -> None: ...

    def fix_wavelet(self, prediction: Array, wavelet: Array) -> Array: ...


@dataclass(frozen=True)
class Schedule:
    """The wavelet's part in a run of this many `updates` of the image.

    Eq. 14 of Tu et al. gives the wavelet that best suits the image so far. Early on it takes up the
    image's own faults, and the two then drift together. So until the image has settled, a
    `trusted` wavelet is held, and the fit of any other is corrected by the `multiples`.

    A wavelet that is `projected` out is fitted anew in every misfit, as published. With
    `strengths`, each shot has a factor of its own.
    """

    updates: int
    estimate: bool
    trusted: bool
    multiples: bool
    projected: bool = False
    strengths: bool = False

    @property
    def settling(self) -> int:
        """The updates before the image counts as settled."""
        return min(SETTLING_UPDATES, int(SETTLING_SHARE * self.updates))

    @property
    def extends(self) -> bool:
        """Whether a run of more updates would treat the wavelet alike."""
        return not self.estimate or self.settling == SETTLING_UPDATES

    @property
    def fitted_share(self) -> float:
        """The share of the updates in which the wavelet is fitted."""
        return self.estimate * (1 - self.trusted * self.settling / self.updates)

    def fits(self, done: int) -> bool:
        return self.estimate and (done >= self.settling or not self.trusted)

    def rescales(self, done: int) -> bool:
        """Whether the image is scaled by its multiples.

        A projected wavelet takes up an unsettled image's faults, which then mislead them too.
        """
        return self.multiples and (done >= self.settling or not self.projected)

    def apart(self, done: int) -> bool:
        """Whether primaries and multiples must be predicted apart, for twice the solves."""
        return self.fits(done) or self.strengths

    def fitted(self, source: Source, products: Products, done: int, scale: float = 1.0) -> Source:
        """Eq. 14, for an image that has been scaled since it made the `products`."""
        early = self.multiples and done < self.settling
        gain = colour_from_multiples(products) if early else scale
        return source.for_image_times(scale).fitted(evidence(products, gain))

    def revise(
        self, problem: Fitting, solver: Iterate | Dual, source: Source
    ) -> tuple[Iterate | Dual, Source, Array]:
        """Learn what a new draw says of the source and of the image's scale.

        Returns both, with the prediction in the form in which the problem will go on.
        """
        done, earlier, prediction = len(solver.history), source, problem.predict(solver.x)
        scale = 1.0
        if self.fits(done):
            products = problem.products(prediction)
            # Bregman's iterates swing too far to be scaled.
            if self.rescales(done) and isinstance(solver, Iterate):
                scale = scale_from_multiples(products)
                solver, prediction = solver.scaled(scale), prediction * np.float32(scale)
            source = self.fitted(source, products, done, scale)
        if self.strengths:
            source = source.with_strengths(problem.shot_evidence(prediction, source))
        if self.fits(done) and self.projected:
            problem.project_out(earlier.for_image_times(scale))
        elif self.apart(done):
            prediction = problem.fix_wavelet(prediction, source.spectrum)
        return solver, source, prediction
