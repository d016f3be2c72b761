"""The parts of `run`'s report, collected while the chain still holds the primaries."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from mpiseis.common import note
from mpiseis.imaging.shared.result import Image
from mpiseis.migration.gathers import Gathers
from mpiseis.pipeline import to_primaries
from mpiseis.pipeline.chain import Chain
from mpiseis.pipeline.steps import cdps_of, seabed_of
from mpiseis.qc.places import Places
from mpiseis.qc.primaries import Energies
from mpiseis.qc.verdict import Verdict
from mpiseis.report import imaging, lines, stacks
from mpiseis.report.browser import stored_shots
from mpiseis.report.comparing import SHOTS, Panel, Shown
from mpiseis.report.page import Part
from mpiseis.report.pairs import PairTable, ShownPair
from mpiseis.report.shots import shot_browser
from mpiseis.report.verdict import LITTLE, Evidence, Outcome
from mpiseis.runs.run_results import PICKS
from mpiseis.runs.session import Session
from mpiseis.velocity.analysis import midpoint_gathers

RINGING_S, RINGING_PERIODS = 0.15, 3  # a signature that lasts longer than both has a bubble


@dataclass(frozen=True, eq=False)
class RunPage:
    """Its sections come in the order `lead`, `results`, `workings`. A sweep takes `shown`."""

    shown: Shown
    lead: list[Part]
    results: list[Part]
    workings: list[Part]

    @property
    def outcome(self) -> Outcome:
        return self.shown.outcome

    @property
    def sections(self) -> list[Part]:
        return [*self.lead, Evidence(self.outcome), *self.results, *self.workings]

    @classmethod
    def of(
        cls, chain: Chain, verdict: Verdict, pairs: list[ShownPair], session: Session
    ) -> "RunPage":
        comm, sea, cdps = chain.comm, seabed_of(chain), cdps_of(chain)
        found, stacked = chain[to_primaries.find_multiples], chain[to_primaries.stack_line].stacks
        subtraction = chain[to_primaries.subtract_multiples]
        fired, places = subtraction.as_fired(), Places.of(subtraction.primaries, cdps, comm)
        results = [
            shot_browser(fired, places, sea, verdict, found.band[1], session.staging, comm),
            *_stack_sections(chain),
            *_near_offset_sections(chain),
            lines.wavelet_section(found.wavelet, found.band[1]),
        ]
        if len(verdict.x):
            results.insert(0, stacks.along_the_line(verdict, sea, cdps))

        shots = Energies.of_shots(subtraction.primaries, subtraction.multiples, comm)
        suggestions = _suggestions(chain, verdict, shots, session)
        notes = [*session.findings, *(note("suggestion", text) for text in suggestions)]
        outcome = Outcome(verdict, shots, Energies.of_stacks(stacked, comm), notes)
        compared = stored_shots(*fired, comm, SHOTS, cdps)
        shown = Shown(outcome, sea, found.wavelet.peak_s, compared, stacked, None)
        lead: list[Part] = [PairTable(pairs, cdps)] if pairs else []
        return cls(shown, lead, results, _workings(chain))

    def with_image(
        self, image: Image, gathers: Gathers, verdict: Verdict, chain: Chain
    ) -> "RunPage":
        grid, line, cdps = image.grid, chain[to_primaries.take_line], cdps_of(chain)
        lead = [*self.lead, imaging.reflectivity_viewer(image, gathers, cdps, chain.comm)]
        results = [
            *self.results,
            *imaging.gathers_sections(gathers, grid, cdps),
            *imaging.inversion_sections(image, line, cdps, bool(chain.request.wavelet.estimate)),
        ]
        panel = Panel(imaging.reflectivity(image), *imaging.axes_of(grid, cdps))
        shown = replace(self.shown, outcome=replace(self.outcome, image=verdict), image=panel)
        return RunPage(shown, lead, results, self.workings)


def _stack_sections(chain: Chain) -> list[Part]:
    analysis, subtraction = chain[to_primaries.stack_line], chain[to_primaries.subtract_multiples]
    peak_s, time = chain[to_primaries.find_multiples].wavelet.peak_s, analysis.stacks.time
    field, cdps = chain[to_primaries.settle_stacking_field], cdps_of(chain)
    both = subtraction.primaries, subtraction.multiples
    return [
        stacks.stack_viewer(analysis.stacks, peak_s, cdps),
        stacks.midpoint_viewer(
            *midpoint_gathers(*both, field, peak_s, time, chain.comm), time, cdps
        ),
        stacks.semblance_viewer(analysis, cdps),
    ]


def _near_offset_sections(chain: Chain) -> list[Part]:
    before = lines.Excerpt.of_shots(chain[to_primaries.make_upgoing].reflections, chain.comm)
    primaries, cdps = chain[to_primaries.subtract_multiples].primaries, cdps_of(chain)
    after = lines.Excerpt.of_shots(primaries, chain.comm, before.offset)
    return [
        lines.offset_section(before, after, cdps),
        lines.autocorrelation_section(before, after, seabed_of(chain).seabed.max(), cdps),
    ]


def _workings(chain: Chain) -> list[Part]:
    upgoing, cdps = chain[to_primaries.make_upgoing], cdps_of(chain)
    edited = chain[to_primaries.subtract_multiples].edited
    drift = upgoing.fit.drift if upgoing.fit else None
    return [
        *lines.epsi_convergence(chain[to_primaries.find_multiples].history),
        *lines.evenness_sections(edited, drift, cdps, chain.comm),
        *lines.stage_sections(upgoing.pictures, cdps),
    ]


def _suggestions(
    chain: Chain, verdict: Verdict, shots: Energies, session: Session
) -> Iterator[str]:
    job = session.job
    if job.prepare.edit and any(each.kind == "edited" for each in session.findings):
        yield (
            "If an edit is wrong, name the bad data with prepare.bad_channels and bad_shots, or "
            "set prepare.edit = false."
        )
    if verdict.grade == "failed":  # its own advice comes before any use of the primaries
        return
    if shots.share < LITTLE:
        yield (
            "Little was removed. If the shot gathers still show multiples, look under "
            "Preprocessing for a direct wave or a ghost that was left in."
        )
    if chain[to_primaries.stack_line].picked:
        yield (
            "The stacking velocities were picked automatically, which holds for gentle structure. "
            f"Check them on the semblance. To change them, give an edited {PICKS} as model.picks, "
            "and add --resume."
        )
    ringing_s = chain[to_primaries.take_line].signature.ringing_s
    period = 1 / chain[to_primaries.summarise].spectrum.dominant_hz
    if ringing_s > max(RINGING_S, RINGING_PERIODS * period) and not job.output.zero_phase:
        yield (
            f"The source signature rings for {ringing_s:.2f} s. For primaries without its "
            "bubble, set output.zero_phase = true."
        )
    if job.run.until != "image":
        yield 'For a depth image, set run.until = "image" and add --resume.'
