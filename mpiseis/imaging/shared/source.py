"""The source and the image during an inversion: all that one draw hands to the next."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpiseis.common import Array, Block, Context
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.solvers.bregman import Dual
from mpiseis.solvers.spgl1 import Iterate
from mpiseis.solvers.wavelet_fit import fit_short
from mpiseis.survey import Wavelet

FORGETTING = 0.5  # the weight left to the evidence so far when a new draw's is added
ANCHOR_BELOW = 0.4  # of the dominant frequency: where a trusted wavelet's weight starts to rise
FIRMEST = 10.0  # times the evidence: more would swamp the fit's damping
STRENGTH_PRIOR = 0.02  # of the mean evidence: holds a shot seen little near a strength of 1
CHANGING = ("spectrum", "evidence", "strengths", "shot_evidence")
RECENCY = 8  # half the running mean's weight then lies in the last twelfth of the iterations


@dataclass(frozen=True, eq=False)
class Start:
    """The wavelet to begin with, and the form that estimates of it take.

    A `trusted` wavelet weighs in every later fit. An estimate lies on `times`; if `short`, it is
    also held to them while it is fitted. `fill` is this rank's estimate of the missing traces, for
    the areal source. There may be the line's separated `multiples`, and a migration's `contrasts`.
    A wavelet that is `checked` has been borne out by a demultiple.
    """

    wavelet: Wavelet
    trusted: bool
    times: Array
    short: bool
    fill: Array | None
    multiples: Array | None = None
    contrasts: Array | None = None
    checked: bool = False


@dataclass(frozen=True, eq=False)
class Source:
    """The wavelet's spectrum w at the frequencies `hz`, over `scale`, and each shot's strength.

    With a = the primaries of a unit wavelet and d = the data less the predicted multiples, the
    evidence is ⟨a, d⟩ and ‖a‖² at each frequency, whose ratio is eq. 14.
    """

    start: Start
    hz: Array
    scale: float
    spectrum: Array
    evidence: Array  # (2, frequencies), complex
    anchor: Array  # (2, frequencies): a weight times the first spectrum, and that weight
    strengths: Array
    shot_evidence: Array  # (2, shots), real

    @classmethod
    def of(cls, start: Start, hz: Array, setup: ImagingSetup) -> "Source":
        """A trusted wavelet weighs as much in each fit as the evidence, and more at its low end.

        The image's low wavenumbers converge last, and a free wavelet would swell to make up.
        """
        spectrum, shots = start.wavelet.spectrum(hz) / setup.scale, setup.geometry.shape[0]
        low = (ANCHOR_BELOW * setup.spectrum.dominant_hz / hz.real) ** 4
        weight = start.trusted * np.minimum(1 + low, FIRMEST)
        return cls(
            start=start,
            hz=hz,
            scale=setup.scale,
            spectrum=spectrum,
            evidence=np.zeros((2, len(hz)), complex),
            anchor=np.array([weight * spectrum, weight]),
            strengths=np.ones(shots),
            shot_evidence=np.zeros((2, shots)),
        )

    @property
    def wavelet(self) -> Wavelet:
        """q(t) in the data's units."""
        if not self.evidence.any():
            return self.start.wavelet
        numerator, denominator = self.evidence + self.anchor * self.evidence[1]
        if not self.start.short:  # every frequency's own value counts alike
            numerator, denominator = self.spectrum, np.ones(len(self.hz))
        return fit_short(self.hz, self.scale * numerator, denominator.real, self.start.times)

    def fitted(self, evidence: Array, forgetting: float = FORGETTING) -> "Source":
        """With new evidence, which is zero at frequencies that were not drawn."""
        seen = evidence[1].real > 0
        if not seen.any():
            return self
        if not self.start.short:
            spectrum = np.divide(evidence[0], evidence[1], out=self.spectrum.copy(), where=seen)
            return replace(self, spectrum=spectrum, evidence=evidence)
        pooled = replace(self, evidence=forgetting * self.evidence + evidence)
        return replace(pooled, spectrum=pooled.wavelet.spectrum(self.hz) / self.scale)

    def with_strengths(self, evidence: Array) -> "Source":
        """With new evidence for each shot. Strengths average 1; the wavelet carries the rest."""
        pooled = FORGETTING * self.shot_evidence + evidence
        if not pooled[0].sum() > 0:
            return self
        match, power = pooled + STRENGTH_PRIOR * pooled.mean(axis=1, keepdims=True)
        strengths = match / power
        return replace(self, strengths=strengths / strengths.mean(), shot_evidence=pooled)

    def for_image_times(self, factor: float) -> "Source":
        """The same evidence, had the image been scaled by this factor."""
        return replace(self, evidence=self.evidence * np.array([[factor], [factor**2]]))


@dataclass(frozen=True, eq=False)
class ImagingState:
    """What a checkpoint holds of `Progress`. The `source`'s arrays are named as its attributes."""

    spgl1: Iterate | None
    bregman: Dual | None
    mean: Block
    source: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Progress:
    """The solver's state, the source, and a running mean of the unknowns x.

    Each draw leaves its own crosstalk in x, so the mean is the better image.
    """

    solver: Iterate | Dual
    source: Source
    mean: Array

    @classmethod
    def begin(cls, solver: Iterate | Dual, source: Source, context: Context) -> "Progress":
        """From these, or from where an earlier run stopped."""
        saved = context.checkpoint.restore(ImagingState)
        if saved and saved.mean.shape[1:] != solver.x.shape[1:]:
            context.monitor.note(
                "The checkpoint's image is on another grid, so imaging starts anew."
            )
        elif saved:
            learnt: dict[str, Any] = saved.source
            return cls(
                saved.spgl1 or saved.bregman or solver, replace(source, **learnt), saved.mean
            )
        return cls(solver, source, solver.x)

    @property
    def done(self) -> int:
        return len(self.solver.history)

    @property
    def state(self) -> ImagingState:
        learnt = {name: getattr(self.source, name) for name in CHANGING}
        if isinstance(self.solver, Iterate):
            return ImagingState(self.solver, None, self.mean, learnt)
        return ImagingState(None, self.solver, self.mean, learnt)

    def after(self, solver: Iterate | Dual, source: Source, even: bool = False) -> "Progress":
        """One draw further on.

        The crosstalk of `even` draws cancels sooner, so the mean lags half as far behind.
        """
        recency = 2 * RECENCY if even else RECENCY
        kept = np.float32((self.done / max(len(solver.history), 1)) ** recency)
        return Progress(solver, source, kept * self.mean + (1 - kept) * solver.x)
