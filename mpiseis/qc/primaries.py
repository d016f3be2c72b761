"""The verdict on the primaries, for the whole line and for each stretch of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from mpiseis.common import Array, Finding, doubt
from mpiseis.common.findings import worded_range
from mpiseis.demultiple.checks import Check, inner
from mpiseis.demultiple.predict import LEAST_KEPT, LOUDER_DB
from mpiseis.demultiple.prediction import NOTHING, WATER_LAYER
from mpiseis.demultiple.subtract import Multiples, Subtraction
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.qc.verdict import Verdict, beyond_notes, grade_of
from mpiseis.source.result import HOPELESS_MISFIT, TRUSTED_DISAGREEMENT, TRUSTED_MISFIT, NearFit
from mpiseis.survey import Shots
from mpiseis.velocity.stack import Stacks

RINGING = -0.2  # that primaries reach by chance. It counts as far as the data's amplitude is left
NOISY = 0.35  # of what was removed: the noise's echo then leaves a quarter of the multiples
LOST = 0.7  # of injected test events
DOUBTED_SHARE = 1 / 3  # of the stretches, from which the line as a whole is doubtful
MOST_REMOVED = 0.9  # of the shots' energy, which only a very hard seabed's multiples reach
GEOMETRY = (
    "Check the geometry and the depths with `mpiseis info`, and the seabed in the report. "
    "If that is wrong, give or correct epsi.seabed_time_s."
)
SIGNATURE = "Give a far-field signature as wavelet.signature, if there is one."


@dataclass(frozen=True)
class Energies:
    """Of the input, the primaries and the multiples, with later times weighted up as t."""

    before: float
    after: float
    removed: float

    @classmethod
    def of_stacks(cls, stacks: Stacks, comm: Comm) -> "Energies":
        own = _energies(stacks.primaries, stacks.multiples, stacks.time.times)
        return cls(*allreduce_sum(own, comm))

    @classmethod
    def of_shots(cls, primaries: Shots, multiples: Shots, comm: Comm) -> "Energies":
        pairs, times = zip(primaries, multiples.own, strict=True), primaries.time.times
        own = sum((_energies(a.traces, b.traces, times) for a, b in pairs), np.zeros(3))
        return cls(*allreduce_sum(own, comm))

    @property
    def share(self) -> float:
        return self.removed / (self.before or 1)

    @property
    def quieter_db(self) -> float:
        return float(10 * np.log10((self.before or 1) / (self.after or 1)))

    def change(self) -> str:
        return f"{abs(self.quieter_db):.1f} dB {'quieter' if self.quieter_db >= 0 else 'louder'}"


def _energies(primaries: Array, multiples: Array, times: Array) -> Array:
    each = primaries + multiples, primaries, multiples
    return np.array([np.square(traces, dtype=float).sum(axis=0) @ times**2 for traces in each])


def assess_primaries(
    fit: NearFit | None, multiples: Multiples, subtraction: Subtraction, earlier: Iterable[Finding]
) -> Verdict:
    """From the findings of the `earlier` steps, the fit, and the checks on the outcome."""
    x, evidence, inside = _by_stretch(fit, multiples.checks)
    figures = {name: float(np.median(each[inside])) for name, each in evidence.items()}
    if fit:
        figures |= {"misfit": fit.misfit, "disagreement": fit.disagreement}

    general = [*earlier, *_of_method(fit, multiples)]
    grades = [
        grade_of([*general, *_of_figures({name: each[k] for name, each in evidence.items()})])
        for k in range(len(x))
    ]
    for place in subtraction.source_x[subtraction.rejected] if len(x) else ():
        grades[np.abs(x - place).argmin()] = "failed"

    found = [*general, *_of_figures(figures), *_of_rejected(subtraction)]
    doubted = sum(grade != "good" for grade in compress(grades, inside))
    if grade_of(found) == "good" and doubted > DOUBTED_SHARE * inside.sum():
        text = f"The evidence is poor on {doubted} of the {inside.sum()} inner stretches."
        advice = "Look at those, which the report shows and result.h5 lists as `stretches`."
        found.append(doubt("poor-stretches", text, advice))
    return Verdict("primaries", beyond_notes(found), figures, multiples.method, x, grades, evidence)


def _by_stretch(fit: NearFit | None, checks: list[Check]) -> tuple[Array, dict[str, Array], Array]:
    """The x of the shots that were checked, their figures, and which lie clear of the line's ends.

    A shot's misfit is that of the analysis location which its near traces belong to.
    """
    if not checks:
        x = fit.x if fit else np.empty(0)
        return x, {"misfit": fit.misfits} if fit else {}, np.ones(len(x), bool)
    x, *columns, covered = np.array(checks).T
    evidence = dict(zip(("quieter_db", "ringing", "kept", "noise"), columns, strict=True))
    if fit:
        evidence["misfit"] = fit.misfits[np.abs(fit.x - x[:, None]).argmin(axis=1)]
    return x, evidence, inner(covered)


def check_energies(shots: Energies) -> Iterator[Finding]:
    if shots.after < (1 - MOST_REMOVED) * shots.before:
        yield doubt(
            "little-left",
            f"Only {shots.after / shots.before:.0%} of the shots' energy is left, which is right "
            "only over a very hard seabed.",
            "Look for primaries in what was removed.",
        )


def check_stacks(stacks: Stacks, comm: Comm) -> Iterator[Finding]:
    if (energies := Energies.of_stacks(stacks, comm)).quieter_db < LOUDER_DB:
        yield doubt(
            "stack-louder",
            f"The stack came out {energies.change()}, so wrong multiples may have been added.",
            "Compare the stacks in the report.",
        )


def _of_rejected(subtraction: Subtraction) -> Iterator[Finding]:
    if len(x := subtraction.source_x[subtraction.rejected]):
        yield doubt(
            "shots-rejected",
            f"{len(x)} of {len(subtraction.source_x)} shots, at x = {worded_range(x)} m, would "
            "have come out louder than they went in. They are left as they were.",
            GEOMETRY,
            failed=subtraction.rejected.mean() > DOUBTED_SHARE,
        )


def _of_method(fit: NearFit | None, multiples: Multiples) -> Iterator[Finding]:
    if fit is None or not multiples.checks:
        yield doubt(
            "unchecked",
            "No model was fitted to the near traces, so the seabed and the wavelet are unchecked.",
            "Give more channels; or, if the run was begun by an earlier version, drop --resume.",
        )
    if multiples.method == WATER_LAYER:
        yield doubt(
            "water-layer-only",
            "Only the water layer's multiples were removed, which needs no wavelet. Those between "
            "deeper beds and the sea surface remain.",
            'Leave epsi.method at "auto".' if fit and fit.trusted else SIGNATURE,
        )
    if multiples.method == NOTHING:
        yield doubt(
            "nothing-removed",
            "No multiples were removed, since no prediction could be shown to make the shots "
            "quieter and spare the primaries.",
            GEOMETRY,
            failed=True,
        )
    if fit and fit.disagreement > TRUSTED_DISAGREEMENT:
        text = f"Stretches of the line ask for wavelets that differ by {fit.disagreement:.0%}."
        yield doubt("disagreement", text, SIGNATURE)
    if fit and fit.too_shallow:
        yield doubt(
            "too-shallow",
            f"The seabed, at {np.median(fit.sea.seabed):.3f} s, is hidden in the first arrivals: "
            "the water is too shallow for this band to tell a reflection from its multiples.",
            "Check the seabed, and compare with a deconvolution.",
        )


def _of_figures(figures: dict[str, float]) -> Iterator[Finding]:
    if (misfit := figures.get("misfit", 0)) > TRUSTED_MISFIT:
        yield doubt(
            "misfit",
            f"The model of seabed and source leaves {misfit:.0%} of the near traces' amplitude, "
            f"where {TRUSTED_MISFIT:.0%} is the most for a wavelet to be trusted.",
            GEOMETRY,
            failed=misfit > HOPELESS_MISFIT,
        )
    if (quieter := figures.get("quieter_db", 0)) < LOUDER_DB:
        text = f"The subtraction makes the shots {-quieter:.1f} dB louder, so multiples are wrong."
        yield doubt("louder", text, GEOMETRY, failed=quieter < 4 * LOUDER_DB)
    if (ringing := figures.get("ringing", 0)) * 10 ** (-max(quieter, 0) / 20) < RINGING:
        yield doubt(
            "ringing",
            f"The primaries still ring at the water's period, with a correlation of {ringing:.2f}.",
            'Compare with epsi.method = "water-layer" and "srme".',
        )
    if (kept := figures.get("kept", 1)) < LEAST_KEPT:
        yield doubt(
            "primaries-lost",
            f"Injected test events kept only {kept:.0%} of their amplitude.",
            "Set epsi.local_match = false, or leave epsi.method at auto.",
            failed=kept < LOST,
        )
    if (noise := figures.get("noise", 0)) > NOISY:
        yield doubt(
            "noisy",
            f"The noise has {noise:.0%} of the multiples' amplitude, so their prediction is noisy.",
            "Narrow prepare.band_hz to the signal, or take the noise out first.",
        )
