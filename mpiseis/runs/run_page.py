"""The parts of `run`'s report, collected while the chain still holds the primaries."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from mpiseis.common import note
from mpiseis.imaging.shared.result import Image
from mpiseis.migration.gathers import Gathers
from mpiseis.pipeline import to_primaries
from mpiseis.pipeline.chain import Chain
from mpiseis.pipeline.steps import seabed_of
from mpiseis.qc.primaries import Energies
from mpiseis.qc.sail_line import Treated, cross_dip
from mpiseis.qc.verdict import Verdict
from mpiseis.report.browser import shot_browser, stored_shots
from mpiseis.report.comparing import SHOTS, Panel, Shown
from mpiseis.report.imaging import gathers_sections, image_sections
from mpiseis.report.lines import Excerpt, evenness_sections, primaries_sections, stage_sections
from mpiseis.report.page import Part
from mpiseis.report.pairs import PairTable
from mpiseis.report.stacks import along_the_line, judging_sections, midpoint_viewer
from mpiseis.report.verdict import LITTLE, Outcome
from mpiseis.report.viewer import Axis
from mpiseis.runs.run_results import PICKS
from mpiseis.runs.session import Session
from mpiseis.velocity.analysis import midpoint_gathers

RINGING_S = 0.15  # a signature that lasts longer has a bubble


@dataclass(frozen=True, eq=False)
class RunPage:
    """The sections of the `results` come before those of the `workings`. A sweep takes `shown`."""

    shown: Shown
    results: list[Part]
    workings: list[Part]

    @property
    def outcome(self) -> Outcome:
        return self.shown.outcome

    @property
    def sections(self) -> list[Part]:
        return [*self.results, *self.workings]

    @classmethod
    def of(
        cls, chain: Chain, verdict: Verdict, pairs: list[Treated], session: Session
    ) -> "RunPage":
        comm, sea, upgoing = chain.comm, seabed_of(chain), chain[to_primaries.make_upgoing]
        found, analysis = chain[to_primaries.find_multiples], chain[to_primaries.stack_line]
        subtraction = chain[to_primaries.subtract_multiples]
        fired, peak_s = subtraction.as_fired(), found.wavelet.peak_s
        before = Excerpt.of_shots(upgoing.reflections, comm)
        after = Excerpt.of_shots(subtraction.primaries, comm)
        _, offset, source, *convergence = primaries_sections(
            before, after, found.wavelet, found.band, found.history
        )
        stacked, *evidence = judging_sections(analysis, before, after, peak_s)
        given = chain[to_primaries.settle_stacking_field], peak_s, analysis.stacks.time
        corrected = midpoint_gathers(subtraction.primaries, subtraction.multiples, *given, comm)
        results: list[Part] = [PairTable(pairs, cross_dip(pairs).text)] if pairs else []
        results += [
            shot_browser(stored_shots(*fired, comm, verdict=verdict), sea, verdict, found.band[1]),
            stacked,
            midpoint_viewer(*corrected, analysis.stacks.time),
            *evidence,
            offset,
            source,
        ]
        if len(verdict.x):
            results.append(along_the_line(verdict, sea))
        shots = Energies.of_shots(*fired, comm)
        suggestions = (note("suggestion", text) for text in _suggestions(chain, shots, session))
        notes = [*session.findings, *suggestions]
        outcome = Outcome(verdict, shots, Energies.of_stacks(analysis.stacks, comm), notes)
        shown = Shown(
            outcome, sea, peak_s, stored_shots(*fired, comm, SHOTS), analysis.stacks, None
        )
        drift = upgoing.fit.drift if upgoing.fit else None
        evenness = evenness_sections(subtraction.edited, drift, comm)
        return cls(shown, results, [*convergence, *evenness, *stage_sections(upgoing.pictures)])

    def with_image(
        self, image: Image, gathers: Gathers, verdict: Verdict, chain: Chain
    ) -> "RunPage":
        grid, line = image.background.grid, chain[to_primaries.take_line]
        first, *others = image_sections(image, line, bool(chain.request.wavelet.estimate))
        results = [*self.results, first, *gathers_sections(gathers, grid, chain.comm), *others]
        panel = Panel(image.image, Axis("x, m", grid.x), Axis("depth, m", grid.z))
        outcome = replace(self.outcome, image=verdict)
        return RunPage(replace(self.shown, outcome=outcome, image=panel), results, self.workings)


def _suggestions(chain: Chain, shots: Energies, session: Session) -> Iterator[str]:
    if shots.share < LITTLE:
        yield (
            "Little was removed. If the gather below still shows multiples, look at the prepared "
            "shots at the end of this page for a direct wave or a ghost that was left in."
        )
    if chain[to_primaries.stack_line].picked:
        yield (
            "The stacks' velocities were picked automatically, which holds for gentle structure. "
            f"Check them on the semblance. To change them, give an edited {PICKS} as model.picks, "
            "and add --resume."
        )
    if any(each.kind == "edited" for each in session.findings):
        yield (
            "If an edit is wrong, name the bad data with prepare.bad_channels and bad_shots, or "
            "set prepare.edit = false."
        )
    ringing_s = chain[to_primaries.take_line].signature.ringing_s
    if ringing_s > RINGING_S and not session.job.output.zero_phase:
        yield (
            f"The source rings for {ringing_s:.2f} s. For primaries without its bubble, set "
            "output.zero_phase = true."
        )
    if session.job.run.until != "image":
        yield 'For a depth image, set run.until = "image" and add --resume.'
    yield (
        "Wipe between the stacks. If multiples remain, compare other values of epsi.method with "
        "`mpiseis sweep`; if primaries were taken, set epsi.local_match = false."
    )
