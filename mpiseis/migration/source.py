"""The source during an inversion: known, or fitted by variable projection as evidence comes in."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.optim.short_filter import fit_short
from mpiseis.survey import Array, Wavelet

FORGETTING = 0.5  # the weight left to the evidence so far when a new draw's is added
ANCHOR_BELOW = 0.4  # of the dominant frequency
FIRMEST = 10.0  # times the evidence: more would swamp the fit's damping
STRENGTH_PRIOR = 0.05  # of the mean evidence: holds a shot seen little near a strength of 1


@dataclass(frozen=True, eq=False)
class Start:
    """The wavelet to begin with, whether to fit it, and whether it is good enough to hold at first.

    `fill` is this rank's estimate of the missing traces, for the areal source.
    """

    wavelet: Wavelet
    estimate: bool
    trusted: bool
    fill: Array | None


@dataclass(frozen=True, eq=False)
class Source:
    """The wavelet's spectrum w at the frequencies `hz`, and each shot's strength.

    With a = the primaries of a unit wavelet and d = the data less the predicted multiples, the
    evidence is ⟨a, d⟩ and ‖a‖² at each frequency, whose ratio is eq. 14 of Tu et al. With `times`,
    the wavelet is held to them and fitted to all the evidence at once.
    """

    hz: Array
    times: Array | None
    spectrum: Array
    evidence: Array  # (2, frequencies), complex
    strengths: Array
    shot_evidence: Array  # (2, shots), real
    anchor: Array  # (2, frequencies): a weight times a trusted spectrum, and that weight

    @classmethod
    def starting(cls, hz: Array, times: Array | None, spectrum: Array, shots: int) -> "Source":
        return cls(
            hz,
            times,
            spectrum.astype(complex),
            np.zeros((2, len(hz)), complex),
            np.ones(shots),
            np.zeros((2, shots)),
            np.zeros((2, len(hz))),
        )

    def anchored(self, dominant_hz: float) -> "Source":
        """With fits tied to the present spectrum: as firmly as to the evidence, and more at its low end.

        The image's low wavenumbers converge last, and a free wavelet would swell to make up for them.
        """
        weight = np.minimum(1 + (ANCHOR_BELOW * dominant_hz / self.hz.real) ** 4, FIRMEST)
        return replace(self, anchor=np.array([weight * self.spectrum, weight]))

    def fitted(self, evidence: Array, forgetting: float = FORGETTING) -> "Source":
        """With new evidence, which is zero at frequencies that were not drawn."""
        seen = evidence[1].real > 0
        if not seen.any():
            return self
        if self.times is None:
            spectrum = np.divide(*evidence, out=self.spectrum.copy(), where=seen)
            return replace(self, spectrum=spectrum, evidence=evidence)
        pooled = replace(self, evidence=forgetting * self.evidence + evidence)
        return replace(pooled, spectrum=pooled.wavelet(self.times).spectrum(self.hz))

    def with_strengths(self, evidence: Array) -> "Source":
        """With new evidence for each shot. Strengths average 1; the wavelet carries the rest."""
        pooled = FORGETTING**0.5 * self.shot_evidence + evidence
        if not pooled[0].sum() > 0:
            return self
        prior = STRENGTH_PRIOR * pooled.mean(axis=1, keepdims=True)
        strengths = np.divide(*(pooled + prior))
        return replace(self, strengths=strengths / strengths.mean(), shot_evidence=pooled)

    def for_image_times(self, factor: float) -> "Source":
        """The same evidence, had the image been scaled by this factor."""
        scaled = self.evidence * np.array([[factor], [factor**2]])
        return replace(self, evidence=scaled)

    def wavelet(self, times: Array) -> Wavelet:
        if self.times is None:  # every frequency's own value counts alike
            return fit_short(self.hz, self.spectrum, np.ones(len(self.hz)), times)
        numerator, denominator = self.evidence + self.anchor * self.evidence[1]
        return fit_short(self.hz, numerator, denominator.real, times)

    def saved(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in _CHANGING}

    def restored(self, saved: dict[str, Array]) -> "Source":
        return replace(self, **{name: saved[name] for name in _CHANGING})


_CHANGING = ("spectrum", "evidence", "strengths", "shot_evidence")
