"""EPSI's forward model, one matrix product a frequency, with the scattering series for gaps.

Equations are those of Lin and Herrmann's paper on gaps. Arrays are (frequency, shot, receiver),
the transposes of the paper's matrices, so its G·(Q − P) reads `downgoing @ green` here.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.survey import Array


def downgoing(wavelet: Array, upgoing: Array) -> Array:
    """Q + R·P, with Q = wavelet·I and R = −I."""
    result = -upgoing
    np.einsum("fii->fi", result)[...] += wavelet.reshape(-1, 1)
    return result


def scattered(first: Array, green: Array, missing: Array, terms: int) -> Array:
    """Σ (G·R·Kc)ⁿ·first for n = 0 to `terms` (eq. 10): the bounces inside the gap, added on."""
    if not terms:
        return first
    total, reflect = first.copy(), (-missing).astype("c8")
    for term, kernel, result in zip(first, green, total, strict=True):
        for _ in range(terms):
            term = (term * reflect) @ kernel
            result += term
    return total


def times_adjoint(matrices: Array, others: Array) -> Array:
    """matrices @ othersᴴ."""
    return matrices @ others.conj().transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class Linearized:
    """The series as a linear map of G, before the mask K.

    Its terms follow t₀ = feeds[0] @ G and tₙ = −(Kc∘tₙ₋₁) @ Gₖ + feeds[n] @ G, with Gₖ = `around`.
    One feed, the downgoing field, gives the relinearized operator (eq. 16), or with no terms the
    plain one (eq. 3). `jacobian` adds the others.
    """

    feeds: tuple[Array, ...]
    around: Array
    missing: Array  # Kc as float32 (shot, receiver)
    terms: int

    @classmethod
    def plain(cls, feed: Array) -> "Linearized":
        return cls((feed,), feed, np.zeros(feed.shape[1:], "f4"), 0)

    @classmethod
    def jacobian(cls, incident: Array, green: Array, missing: Array, terms: int) -> "Linearized":
        """The derivative of the series at `green` (eq. 15), by the product rule on each term."""
        feeds = [incident]
        for _ in range(terms):
            feeds.append((feeds[-1] @ green) * -missing)
        return cls(tuple(feeds), green, missing, terms)

    def filtered(self, gains: Array) -> "Linearized":
        """The same with a gain on each frequency, folded into the feeds."""
        return replace(self, feeds=tuple(feed * gains for feed in self.feeds))

    # Both directions go one frequency at a time, which keeps the terms in cache.

    def forward(self, green: Array) -> Array:
        result, reflect = np.empty_like(green), (-self.missing).astype("c8")
        for f, total in enumerate(result):
            term = np.matmul(self.feeds[0][f], green[f], out=total)
            for order in range(1, self.terms + 1):
                term = (term * reflect) @ self.around[f]
                if order < len(self.feeds):
                    term += self.feeds[order][f] @ green[f]
                total += term
        return result

    def adjoint(self, residual: Array) -> Array:
        result, reflect = np.empty_like(residual), (-self.missing).astype("c8")
        for f, total in enumerate(result):
            term, fed = residual[f], []
            for order in range(self.terms, 0, -1):
                if order < len(self.feeds):
                    fed.append(self.feeds[order][f].conj().T @ term)
                term = residual[f] + (term @ self.around[f].conj().T) * reflect
            np.matmul(self.feeds[0][f].conj().T, term, out=total)
            for part in fed:
                total += part
        return result
