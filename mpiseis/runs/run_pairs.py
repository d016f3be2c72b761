"""`run` on a sail line: teams of ranks each take a pair of gun and cable to its primaries."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpiseis.common.errors import InputError, Interrupted
from mpiseis.formats.traces.sail_line import SailLine
from mpiseis.formats.traces.scan import Scan
from mpiseis.formats.traces.shots import read_shots
from mpiseis.formats.traces.towing import Pair
from mpiseis.parallel import Comm, allgather
from mpiseis.parallel.monitor import Monitor
from mpiseis.pipeline import run as chain
from mpiseis.pipeline.pairs import Treated
from mpiseis.pipeline.plan import planned
from mpiseis.pipeline.request import Request
from mpiseis.pipeline.result import Processed
from mpiseis.pipeline.verdict import GRADES
from mpiseis.runs.session import Session
from mpiseis.source.result import NearFit
from mpiseis.survey import Array

STAGE = "Guns and cables"


class _Quiet(Monitor):
    """Keeps a team's warnings, until all ranks can say them."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, text: str) -> None:
        self.warnings.append(text)


def folder_of(pair: Pair) -> Path:
    """Of its checkpoints, within the output folder."""
    return Path(f"gun-{pair.gun}-cable-{pair.cable}")


def treat(
    line: SailLine, request: Request, session: Session, put: Callable[[Processed], None]
) -> tuple[list[Treated], int]:
    """In the order of the line's pairs, and the count of this rank's traces.

    All ranks `put` each round's results. Each gun's nearest cable comes first, and gives the others
    its wavelet.
    """
    comm, done, traces = session.comm, dict[int, Treated](), 0
    leads = {
        pair.gun: k
        for k, pair in sorted(
            enumerate(line.pairs), key=lambda each: (each[1].rank[1], each[0]), reverse=True
        )
    }
    leads[line.pairs[0].gun] = 0
    others = [k for k in range(len(line.pairs)) if k not in leads.values()]
    session.step(STAGE, 0, len(line.pairs))
    for some in (*_rounds(sorted(leads.values()), comm.size), *_rounds(others, comm.size)):
        own = some[comm.rank * len(some) // comm.size]
        pair, team, found = line.pairs[own], Comm(comm.Split(own)), None
        lead = done.get(leads[pair.gun])
        fit = lead.fit if lead and lead.fit and lead.fit.trusted else None
        outcome: Treated | Exception
        try:
            found, outcome = _one(pair, line.scans[own], request, fit, session, team)
        except (InputError, Interrupted) as error:
            outcome = error
        outcomes = allgather([outcome] * (team.rank == 0), comm)
        team.Free()
        for k, each in zip(some, outcomes, strict=True):
            done[k] = _unless_failed(each, line.pairs[k], session)
        assert found
        put(found)
        traces += found.primaries.count
        del found
        session.step(STAGE, len(done), len(line.pairs))
    return [done[k] for k in sorted(done)], traces


def _rounds(pairs: Sequence[int], ranks: int) -> Iterator[Sequence[int]]:
    return (pairs[first : first + ranks] for first in range(0, len(pairs), ranks))


def _one(
    pair: Pair, scan: Scan, request: Request, beside: NearFit | None, outer: Session, team: Comm
) -> tuple[Processed, Treated]:
    known, said = replace(request.known, beside=beside), _Quiet()
    with outer.within(folder_of(pair), team, said) as session:
        comm, vertical = session.comm, request.prepare.vertical_velocity
        shots = read_shots(scan, comm, session, session.store, vertical)
        plan = planned(shots, replace(request, known=known, target=None, pairs=1), comm, session)
        del shots
        prepared, look = chain.prepare(plan, session)
        separated = chain.separate(plan, prepared, look, session)
        primaries = chain.subtract(prepared, separated)
        found = chain.judge(plan, prepared, look, separated, primaries, session)
    assert found.verdict
    places = (pair.gun_m + pair.cable_m) / 2, abs(pair.gun_m - pair.cable_m)
    return found, Treated(
        pair.gun, pair.cable, *places, found.verdict, found.wavelet, found.fit, said.warnings
    )


def _unless_failed(outcome: Treated | Exception, pair: Pair, session: Session) -> Treated:
    if isinstance(outcome, Interrupted):
        session.mark_stopped()
        raise outcome
    if not isinstance(outcome, Treated):
        raise InputError(f"With {pair}: {outcome}")
    for text in outcome.warnings:
        session.warn(f"{outcome}: {text}")
    session.note(f"{outcome}: {outcome.verdict.grade}. {outcome.verdict.summary()}")
    return outcome


def datasets_of(pairs: list[Treated]) -> dict[str, Array]:
    """Each pair's verdict, and the wavelet that it was treated with."""
    pairs, time = sorted(pairs, key=lambda pair: (pair.gun, pair.cable)), pairs[0].wavelet.time
    names = dict.fromkeys(name for pair in pairs for name in pair.verdict.figures)
    return {
        **{
            f"pairs/{name}": np.array([getattr(p, name) for p in pairs])
            for name in ("gun", "cable")
        },
        "pairs/grade": np.array([GRADES.index(pair.verdict.grade) for pair in pairs]),
        **{
            f"pairs/{name}": np.array([pair.verdict.figures[name] for pair in pairs])
            for name in names
            if all(name in pair.verdict.figures for pair in pairs)
        },
        "pairs/time": time,
        "pairs/wavelet": np.array(
            [np.interp(time, pair.wavelet.time, pair.wavelet.samples, 0, 0) for pair in pairs]
        ),
    }
