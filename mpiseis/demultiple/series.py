"""EPSI's forward model at one frequency, with the scattering series for gaps.

Equations are those of Lin and Herrmann's paper on gaps. Matrices are (shot, slot) bands of the
transposes of the paper's, so its G·(Q − P) is the product of `downgoing` and `green` here.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mpiseis import kernels
from mpiseis.common import Array
from mpiseis.survey import Spread

PANEL = 8  # the columns of a panel in kernels/banded.c, which has fewer rows


class Banded:
    """Square complex64 matrices on the spread of a line with a shot at every station.

    A product is cut back to the band: what lies beyond the cable is neither kept nor computed.
    """

    def __init__(self, spread: Spread) -> None:
        first, stations = spread.first, np.arange(len(spread.first))
        self.shape = spread.shape
        self._diagonal = stations, stations - first
        top = np.searchsorted(first + spread.width, stations, "right")
        bottom = np.searchsorted(first, stations, "right")
        self._edges = np.array([first, top, bottom], np.int64)
        self._length = int(
            max(
                (bottom[np.minimum(stations + PANEL, stations[-1])] - top).max(),
                spread.width + PANEL,
            )
        )
        self._work = (
            kernels.aligned_zeros((self._length, PANEL)),
            np.empty(self._length, np.int32),
            kernels.aligned_zeros((-(-len(first) // PANEL), self._length, PANEL)),
        )

    def product(
        self,
        left: Array,
        right: Array,
        adjoint: Literal["left", "right"] | None = None,
        weights: Array | None = None,
        onto: Array | None = None,
    ) -> Array:
        """weights ∘ (left @ right), with one factor's `adjoint` if asked, and added `onto` another.

        Zeros in the left factor, and in the float32 `weights`, save their share of the work.
        """
        result = np.empty(self.shape, np.complex64) if onto is None else onto
        if any(a.shape != self.shape or a.dtype != np.complex64 for a in (left, right, result)):
            raise TypeError(f"complex64 matrices of shape {self.shape} expected")
        flags = adjoint == "left", adjoint == "right", onto is not None
        sizes = np.array([*self.shape, self._length, *flags], np.int64)
        kernels.call(
            "banded_product", sizes, self._edges, left, right, weights, result, *self._work
        )
        return result

    def add_to_diagonal(self, matrix: Array, value: complex) -> None:
        matrix[self._diagonal] += value


class Series:
    """The bounces inside a `gap`, to `terms` beyond the first. Each costs only the gap's width."""

    def __init__(self, spread: Spread, gap: Array, terms: int) -> None:
        self._banded, self.gap, self.terms = Banded(spread), gap, terms
        self.product = self._banded.product
        self.reflect = -gap.astype("f4")  # R·Kc
        self._reflect = self.reflect.astype("c8")  # NumPy is slow to mix the two types

    def downgoing(self, source: complex, upgoing: Array, gain: complex = 1) -> Array:
        """gain·(Q + R·P), with Q = source·I and R = −I."""
        result = upgoing * np.complex64(-gain)
        self._banded.add_to_diagonal(result, gain * source)
        return result

    def reflected(self, field: Array) -> Array:
        """R·Kc: the part of an upgoing field that the surface turns down inside the gap."""
        return field * self._reflect

    def scattered(self, first: Array, green: Array, terms: int | None = None) -> Array:
        """Σ (G·R·Kc)ⁿ·first for n = 0 to `terms` (eq. 10). It overwrites `first`."""
        terms = self.terms if terms is None else terms
        if not terms:
            return first
        bounces = bounce = self.reflected(first)
        for _ in range(terms - 1):
            bounce = self.product(bounce, green, weights=self.reflect)
            bounces += bounce
        return self.product(bounces, green, onto=first)


@dataclass(frozen=True, eq=False)
class Linearized:
    """The series as a linear map of G, before the mask K.

    Its terms follow t₀ = feeds[0] @ G and tₙ = −(Kc∘tₙ₋₁) @ Gₖ + feeds[n] @ G, with Gₖ = `around`.
    One feed, the downgoing field, gives the relinearized operator (eq. 16), or with nothing to
    linearize around, the plain one (eq. 3). `jacobian` adds the others.
    """

    series: Series
    feeds: tuple[Array, ...]
    around: Array | None = None

    @classmethod
    def jacobian(cls, series: Series, incident: Array, green: Array) -> "Linearized":
        """The derivative of the series at `green` (eq. 15), by the product rule on each term."""
        feeds = [incident]
        for _ in range(series.terms):
            feeds.append(series.product(feeds[-1], green, weights=series.reflect))
        return cls(series, tuple(feeds), green)

    def forward(self, green: Array) -> Array:
        series, product = self.series, self.series.product
        result = product(self.feeds[0], green)
        if self.around is None or not series.terms:
            return result
        bounces = bounce = series.reflected(result)
        for order in range(1, series.terms):
            bounce = product(bounce, self.around, weights=series.reflect)
            for feed in self.feeds[order : order + 1]:
                product(feed, green, weights=series.reflect, onto=bounce)
            bounces += bounce
        for feed in self.feeds[1:]:
            product(feed, green, onto=result)
        return product(bounces, self.around, onto=result)

    def adjoint(self, residual: Array) -> Array:
        series, product = self.series, self.series.product
        terms = [residual]  # what each feed meets, from the last term back to the first
        if self.around is not None:
            for _ in range(series.terms):
                terms.append(
                    product(terms[-1], self.around, "right", series.reflect, residual.copy())
                )
        result = product(self.feeds[0], terms.pop(), "left")
        for feed in self.feeds[1:]:
            product(feed, terms.pop(), "left", onto=result)
        return result
