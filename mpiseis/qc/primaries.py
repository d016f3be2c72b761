"""The verdict on the primaries, for the whole line and for each segment of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mpiseis.common import Array, Finding, doubt
from mpiseis.common.findings import Severity
from mpiseis.demultiple.checks import Check, inner
from mpiseis.demultiple.predict import LEAST_KEPT, LOUDER_DB
from mpiseis.demultiple.prediction import DIRECT, NOTHING, WATER_LAYER
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.subtract import Multiples, Subtraction
from mpiseis.parallel import Comm, allreduce_sum
from mpiseis.qc.places import Places, listed, worded_place
from mpiseis.qc.verdict import Segment, Verdict, beyond_notes, grade_of, worded_drop
from mpiseis.source.result import HOPELESS_MISFIT, TRUSTED_DISAGREEMENT, TRUSTED_MISFIT, NearFit
from mpiseis.survey import Shots
from mpiseis.velocity.stack import Stacks

RINGING = -0.2  # that primaries reach by chance. It counts as far as the data's amplitude is left
NOISY = 0.35  # of what was removed: the noise's echo then leaves a quarter of the multiples
LOST = 0.7  # of injected test events
DOUBTED_SHARE = 1 / 3  # of the segments, from which the line as a whole is doubtful
MOST_REMOVED = 0.9  # of the shots' energy, which only a very hard seabed's multiples reach
GEOMETRY = (
    "Check the geometry and the tow depths with `mpiseis info`, and the water bottom in the "
    "report. If that is wrong, give or correct epsi.seabed_time_s."
)
AT_THE_END = (
    "Some multiples of these shots bounce beyond the end of the line and cannot be predicted, so "
    "the shots do not count towards the verdict."
)


class Remedies(NamedTuple):
    """For each of these faults, a sentence on what the job has not tried yet."""

    wavelet: str
    ringing: str
    lost: str
    water_layer_only: str

    @classmethod
    def of(cls, settings: EpsiSettings, signature: bool, multiples: Multiples) -> "Remedies":
        """`signature` is whether the job gives one."""
        wavelet = "Give a far-field signature as wavelet.signature, if there is one."
        if signature:
            wavelet = "Check that wavelet.signature is this source's, with the data's filters."
        untried = {"auto", WATER_LAYER, "srme"} - {settings.method, multiples.method}
        methods = listed([f'"{method}"' for method in sorted(untried)])
        ringing = f"Compare with epsi.method = {methods}, by `mpiseis sweep`."
        may_match = settings.local_match and multiples.method in (DIRECT, WATER_LAYER, "robust")
        lost = "Set epsi.local_match = false." if may_match and multiples.fitted else ringing
        only = 'Leave epsi.method at "auto".' if settings.method == WATER_LAYER else wavelet
        return cls(wavelet, ringing, lost, only)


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


def _energies(primaries: Array, multiples: Array, times: Array) -> Array:
    each = primaries + multiples, primaries, multiples
    return np.array([np.square(traces, dtype=float).sum(axis=0) @ times**2 for traces in each])


def assess_primaries(
    fit: NearFit | None,
    multiples: Multiples,
    subtraction: Subtraction,
    earlier: Iterable[Finding],
    places: Places,
    remedies: Remedies,
) -> Verdict:
    """From the findings of the `earlier` steps, the fit, and the checks on the outcome."""
    x, evidence, inside = _by_segment(fit, multiples.checks)
    figures = {name: float(np.median(each[inside])) for name, each in evidence.items()}
    if fit:
        figures |= {"misfit": fit.misfit, "disagreement": fit.disagreement}
    general = [*earlier, *_of_method(fit, multiples, remedies)]
    rejected = np.isin(places.source_x, subtraction.source_x[subtraction.rejected])
    many = subtraction.rejected.mean() > DOUBTED_SHARE
    found = [*general, *_of_figures(figures, remedies), *_of_rejected(rejected, places, many)]

    segment_of_shot = ((x[1:] + x[:-1]) / 2).searchsorted(places.source_x)
    grades, reasons = [], []
    for k in range(len(x)):
        own = [
            *_of_figures({name: each[k] for name, each in evidence.items()}, remedies),
            *_of_rejected(rejected & (segment_of_shot == k), places, failed=True),
        ]
        grades.append(grade_of([*general, *own]))
        reasons.append(_reasons(own, general, inside[k]))

    poor = np.array(grades, str) != "good"
    if grade_of(found) == "good" and poor[inside].sum() > DOUBTED_SHARE * inside.sum():
        text = (
            f"The result is not good in {poor[inside].sum()} of the {inside.sum()} segments that "
            "lie clear of the line's ends."
        )
        found.append(doubt("poor-stretches", text, "Look at their shots in the report."))
    poor_shots = np.isin(segment_of_shot, np.flatnonzero(poor))
    return Verdict(
        "primaries",
        beyond_notes(found),
        figures,
        multiples.method,
        x,
        grades,
        evidence,
        segments=tuple(_poor_segments(grades, reasons, segment_of_shot, places)),
        poor_shots=places.shots(poor_shots) if poor_shots.any() else "",
    )


def _reasons(own: list[Finding], general: list[Finding], inside: bool) -> tuple[str, ...]:
    """For a segment's grade: its `own` findings, and those on the whole line that are worse."""
    worst = max((each.severity for each in own), default=Severity.CAUTION)
    texts = [each.text for each in (*own, *(each for each in general if each.severity > worst))]
    # A rejected shot counts towards the verdict wherever it lies.
    if own and not inside and all(each.kind != "shots-rejected" for each in own):
        texts.append(AT_THE_END)
    return tuple(dict.fromkeys(texts))


def _poor_segments(
    grades: list[str], reasons: list[tuple[str, ...]], segment_of_shot: Array, places: Places
) -> Iterator[Segment]:
    """Neighbours that have the same reasons are joined."""
    for (grade, why), group in groupby(range(len(grades)), lambda k: (grades[k], reasons[k])):
        shots = np.isin(segment_of_shot, list(group))
        if grade != "good" and shots.any():
            x = places.source_x[shots]
            place = worded_place(x, places.cdps)
            yield Segment(places.shots(shots), place, (float(x[0]), float(x[-1])), grade, why)


def _by_segment(fit: NearFit | None, checks: list[Check]) -> tuple[Array, dict[str, Array], Array]:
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
            f"The shots' energy {worded_drop(shots.quieter_db)}, which is right only over a very "
            "hard water bottom.",
            "Look for primaries in what was removed.",
        )


def check_stacks(stacks: Stacks, comm: Comm) -> Iterator[Finding]:
    if (energies := Energies.of_stacks(stacks, comm)).quieter_db < LOUDER_DB:
        yield doubt(
            "stack-louder",
            f"The stack's energy {worded_drop(energies.quieter_db)}, so a wrong multiple model may "
            "have been subtracted.",
            "Compare the stacks in the report.",
        )


def _of_rejected(rejected: Array, places: Places, failed: bool) -> Iterator[Finding]:
    if rejected.any():
        text = (
            f"The subtraction would have added energy to {places.shots(rejected)}, so the "
            "multiples were left in there."
        )
        yield doubt("shots-rejected", text, GEOMETRY, failed)


def _of_method(fit: NearFit | None, multiples: Multiples, remedies: Remedies) -> Iterator[Finding]:
    if fit is None or not multiples.checks:
        yield doubt(
            "unchecked",
            "No model was fitted to the near traces, so the water bottom and the wavelet are "
            "unchecked.",
            "Give more channels; or, if the run was begun by an earlier version, drop --resume.",
        )
    if multiples.method == WATER_LAYER:
        yield doubt(
            "water-layer-only",
            "Only water-layer multiples were removed, which needs no wavelet. Those between deeper "
            "reflectors and the sea surface remain.",
            remedies.water_layer_only,
        )
    if multiples.method == NOTHING:
        yield doubt(
            "nothing-removed",
            "No multiples were removed, since no prediction both lowered the shots' energy and "
            "spared the primaries.",
            GEOMETRY,
            failed=True,
        )
    if fit and fit.disagreement > TRUSTED_DISAGREEMENT:
        text = f"The wavelet varies by {fit.disagreement:.0%} between analysis locations."
        yield doubt("disagreement", text, remedies.wavelet)
    if fit and fit.too_shallow:
        yield doubt(
            "too-shallow",
            f"The water bottom, at {np.median(fit.sea.seabed):.3f} s, is hidden in the first "
            "arrivals. The water is too shallow for this bandwidth to resolve a reflection from "
            "its multiples.",
            "Check the water-bottom time, and compare with a gapped deconvolution.",
        )


def _of_figures(figures: dict[str, float], remedies: Remedies) -> Iterator[Finding]:
    if (misfit := figures.get("misfit", 0)) > TRUSTED_MISFIT:
        yield doubt(
            "misfit",
            f"The near-trace model of water bottom and source has a misfit of {misfit:.0%}. Its "
            f"wavelet is trusted only up to {TRUSTED_MISFIT:.0%}.",
            GEOMETRY,
            failed=misfit > HOPELESS_MISFIT,
        )
    if (quieter := figures.get("quieter_db", 0)) < LOUDER_DB:
        text = (
            f"Energy below the first multiple {worded_drop(quieter)}, so the prediction is wrong."
        )
        yield doubt("louder", text, GEOMETRY, failed=quieter < 4 * LOUDER_DB)
    if (ringing := figures.get("ringing", 0)) * 10 ** (-max(quieter, 0) / 20) < RINGING:
        yield doubt(
            "ringing",
            f"Autocorrelation at the water-bottom period is {ringing:+.2f}, so multiples remain.",
            remedies.ringing,
        )
    if (kept := figures.get("kept", 1)) < LEAST_KEPT:
        yield doubt(
            "primaries-lost",
            f"Injected test events kept only {kept:.0%} of their amplitude.",
            remedies.lost,
            failed=kept < LOST,
        )
    if (noise := figures.get("noise", 0)) > NOISY:
        yield doubt(
            "noisy",
            f"Noise has {noise:.0%} of the multiples' amplitude, so their prediction is noisy.",
            "Narrow prepare.band_hz to the signal, or attenuate the noise first.",
        )
