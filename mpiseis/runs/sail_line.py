"""`run` on a sail line: teams of ranks each take a pair of gun and cable to its primaries."""

from collections.abc import Callable, Iterator, Sequence

from mpiseis.common import InputError, report_all
from mpiseis.common.findings import Interrupted
from mpiseis.formats.traces.sail_line import SailLine
from mpiseis.formats.traces.towing import Pair
from mpiseis.parallel import Comm, allgather
from mpiseis.pipeline import to_primaries
from mpiseis.pipeline.chain import Chain
from mpiseis.pipeline.request import Request
from mpiseis.pipeline.steps import begin_run, primaries_verdict, seabed_of
from mpiseis.qc.sail_line import cross_dip, named_findings, of_all_pairs
from mpiseis.qc.verdict import Verdict
from mpiseis.report.lines import Excerpt
from mpiseis.report.pairs import PairPictures, ShownPair
from mpiseis.runs.inputs import chain_of_file
from mpiseis.runs.session import Launch, Session
from mpiseis.survey import CdpNumbers

STAGE = "Guns and cables"


def folder_of(pair: Pair) -> str:
    """Of its checkpoints, within the output folder."""
    return f"gun-{pair.gun}-cable-{pair.cable}"


def treat_pairs(
    line: SailLine, request: Request, session: Session, put: Callable[[Chain], None]
) -> tuple[list[ShownPair], int]:
    """In the order of the line's pairs, and the count of this rank's traces.

    All ranks `put` each round's results. Each gun's nearest cable comes first, and gives the others
    its wavelet.
    """
    comm, done, traces = session.comm, dict[int, ShownPair](), 0
    leads = {line.pairs[0].gun: 0}
    for number in sorted(range(len(line.pairs)), key=lambda k: line.pairs[k].rank[1]):
        leads.setdefault(line.pairs[number].gun, number)
    others = [k for k in range(len(line.pairs)) if k not in leads.values()]
    session.step(STAGE, 0, len(line.pairs))
    for some in (*_rounds(sorted(leads.values()), comm.size), *_rounds(others, comm.size)):
        own = some[comm.rank * len(some) // comm.size]
        pair, team, chain = line.pairs[own], Comm(comm.Split(own)), None
        outcome: ShownPair | Exception
        try:
            lead = done.get(leads[pair.gun])
            chain, outcome = _one(line, own, request, lead, session, team)
        except (InputError, Interrupted) as error:
            outcome = error
        outcomes = allgather([] if team.rank else [outcome], comm)
        for number, each in zip(some, outcomes, strict=True):
            done[number] = _unless_failed(each, line.pairs[number], session)
        assert chain
        put(chain)
        traces += chain[to_primaries.subtract_multiples].primaries.count
        del chain
        team.Free()
        session.step(STAGE, len(done), len(line.pairs))
    pairs = [done[number] for number in sorted(done)]
    report_all(named_findings(pairs), session)
    session.note(f"The run goes on with {pairs[0]} alone, which lies nearest to the track.")
    return pairs, traces


def verdict_on_all(
    first: Verdict, pairs: Sequence[ShownPair], cdps: CdpNumbers, session: Session
) -> Verdict:
    """From that on the `first` pair, once it has been stacked with these `cdps`."""
    # That pair went through the chain twice, and its findings stand under its name already.
    session.findings = [each for each in session.findings if each not in pairs[0].verdict.findings]
    session.report(cross_dip(pairs))
    return of_all_pairs(first, pairs, cdps)


def _rounds(pairs: Sequence[int], ranks: int) -> Iterator[Sequence[int]]:
    return (pairs[first : first + ranks] for first in range(0, len(pairs), ranks))


def _one(
    line: SailLine,
    number: int,
    request: Request,
    lead: ShownPair | None,
    outer: Session,
    team: Comm,
) -> tuple[Chain, ShownPair]:
    """In a session of the team's own, which is silent and has its own folder of checkpoints."""
    pair, scan = line.pairs[number], line.scans[number]
    solver = outer.job.solver.model_copy(update={"memory_gb": outer.store.budget / 1e9})
    job = outer.job.in_folder(outer.folder / folder_of(pair)).model_copy(update={"solver": solver})
    launch = Launch(team, signals=outer.launch.signals, resume=outer.launch.resume)
    others = [each / folder_of(pair) for each in outer.checkpoints.sources if each != outer.folder]
    with Session(job, outer.command, launch, others) as session:
        chain = chain_of_file(scan, request, session, session.checkpoints)
        if lead and lead.fit and lead.fit.trusted:
            chain.give("other_cable", lead.fit, {"the cable that gave the source": lead.cable})
        session.take_up_old_checkpoints(chain)
        begin_run(chain, imaged=False)
        verdict = primaries_verdict(chain, stacked=False)
    wavelet, fit = chain[to_primaries.find_multiples].wavelet, chain[to_primaries.make_upgoing].fit
    places = (pair.gun_m + pair.cable_m) / 2, abs(pair.gun_m - pair.cable_m)
    subtraction = chain[to_primaries.subtract_multiples]
    before = Excerpt.of_shots(chain[to_primaries.make_upgoing].reflections, team)
    near = before, Excerpt.of_shots(subtraction.primaries, team, before.offset)
    pictures = PairPictures.of(
        subtraction.as_fired(), near, seabed_of(chain), verdict, len(line.pairs), team
    )
    return chain, ShownPair(pair.gun, pair.cable, *places, verdict, wavelet, fit, pictures)


def _unless_failed(outcome: ShownPair | Exception, pair: Pair, session: Session) -> ShownPair:
    if isinstance(outcome, Interrupted):
        session.mark_stopped()
        raise outcome
    if not isinstance(outcome, ShownPair):
        raise InputError(f"With {pair}: {outcome}")
    session.note(f"The verdict on {pair} is {outcome.verdict.grade}. {outcome.verdict.summary()}")
    return outcome
