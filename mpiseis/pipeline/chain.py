"""A step, and the chain that does each step once, or takes its result from a checkpoint."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar, get_type_hints

from mpiseis.common import Context, Finding, Monitor, Store, note, report_all
from mpiseis.common.checkpoint import Checkpoint, Key
from mpiseis.common.monitor import Log
from mpiseis.parallel import Comm
from mpiseis.parallel.collectives import check_finite
from mpiseis.pipeline.request import Request

T = TypeVar("T")
Keys = Sequence[str] | Callable[[Request], Sequence[str]]


class IterationState(NamedTuple):
    """What a step keeps between its iterations, under a `name` and a `title` of its own.

    The key `limit` counts the iterations, and the keys `after` act only once they have ended.
    """

    name: str
    title: str
    limit: str | None = None
    after: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Step(Generic[T]):
    """`work` takes its settings, a `Context`, and the results of the steps that it `needs`.

    Its settings hold only its own `keys`. So those and the earlier steps' keys identify its result,
    which is stored under its `name` if it has a `title`. A `preliminary` one, which is quickly made
    again, is stored only when a checkpoint is due. `slimmed` takes from a result what need not be
    stored. See `Key` for its `room`.
    """

    name: str
    work: Callable[..., T]
    needs: Sequence[str] = ()
    keys: Keys = ()
    title: str = ""
    iterations: IterationState | None = None
    preliminary: bool = False
    slimmed: Callable[[T], T] | None = None
    room: float = math.inf

    def keys_in(self, request: Request) -> Sequence[str]:
        return self.keys(request) if callable(self.keys) else self.keys


def step(
    name: str,
    keys: Keys = (),
    title: str = "",
    iterations: IterationState | None = None,
    preliminary: bool = False,
    slimmed: Callable[[Any], Any] | None = None,
    room: float = math.inf,
) -> Callable[[Callable[..., T]], Step[T]]:
    """Make a `Step` of a function. Its parameters after the first two name what it needs."""

    def make(work: Callable[..., T]) -> Step[T]:
        needs = list(inspect.signature(work).parameters)[2:]
        return Step(name, work, needs, keys, title, iterations, preliminary, slimmed, room)

    return make


@dataclass(frozen=True, eq=False)
class Done(Generic[T]):
    """A step's `result`, and its `findings`."""

    result: T
    findings: list[Finding]


@dataclass(eq=False)
class Chain:
    """Works through some `steps`, as far as it is asked to. All ranks call it together.

    Of two steps with one name, the later counts. `checkpoints` gives the place for each key.
    """

    steps: Sequence[Step[Any]]
    request: Request
    comm: Comm
    store: Store
    monitor: Monitor
    checkpoints: Callable[[Key], Checkpoint]
    _results: dict[str, Any] = field(default_factory=dict)
    _marks: dict[str, dict[str, Any]] = field(default_factory=dict)
    _findings: dict[str, Sequence[Finding]] = field(default_factory=dict)

    def give(
        self,
        name: str,
        value: Any,
        marks: Mapping[str, Any] | None = None,
        findings: Sequence[Finding] = (),
    ) -> None:
        """Put in an input, or replace a step's result. The `marks` identify what is put in."""
        if name not in self._results:
            self._steps.pop(name, None)
        self._results[name] = value
        self._marks[name] = self._marks.get(name, {}) | dict(marks or {})
        self._findings[name] = [*self._findings.get(name, ()), *findings]

    def given(self, name: str) -> Any:
        return self._results[name]

    def __getitem__(self, step: Step[T]) -> T:
        """A step's result. The steps that it needs are done first."""
        return self._result(step.name)

    def forget(self, *names: str) -> None:
        """Free the memory of results that no later step needs."""
        for name in names:
            self._results.pop(name, None)

    def findings(self, *steps: Step[Any]) -> list[Finding]:
        """Those of some steps that are done and of all before them, in the order of the log."""
        names = self._lineage(steps)
        return [each for name, found in self._findings.items() if name in names for each in found]

    def name_unused_keys(self, tables: Sequence[str], what: str, *steps: Step[Any]) -> None:
        """Note the keys of these tables that were set, and that nothing up to these steps reads."""
        known = (self._steps[name] for name in self._lineage(steps) if name in self._steps)
        read = {key for step in known for key in step.keys_in(self.request)}
        read |= {key for name in self._lineage(steps) for key in self._marks.get(name, ())}
        given = (key for table in tables for key in self.request.keys_set(table))
        if unused := [key for key in given if key not in read]:
            self.monitor.report(note("unused-key", f"{what} does not use {', '.join(unused)}."))

    @cached_property
    def _steps(self) -> dict[str, Step[Any]]:
        return {step.name: step for step in self.steps}

    def _lineage(self, steps: Sequence[Step[Any]]) -> set[str]:
        """The names of some steps, and of all that they need."""
        names, newest = set[str](), {step.name for step in steps}
        while newest:
            names |= newest
            known = (self._steps[name] for name in newest if name in self._steps)
            newest = {need for step in known for need in step.needs} - names
        return names

    def _result(self, name: str) -> Any:
        if name not in self._results:
            step = self._steps[name]
            earlier = [self._result(need) for need in step.needs]
            marks = {key: mark for need in step.needs for key, mark in self._marks[need].items()}
            self._marks[name] = marks | self.request.marks(step.keys_in(self.request), self.comm)
            done = self._restored_or_done(step, earlier)
            self._results[name], self._findings[name] = done.result, done.findings
        return self._results[name]

    def _restored_or_done(self, step: Step[T], earlier: list[Any]) -> Done[T]:
        marks, checkpoint = self._marks[step.name], Checkpoint()
        if step.title:
            checkpoint = self.checkpoints(Key(step.name, step.title, marks, room=step.room))
        stored: Any = Done
        if step.title and (done := checkpoint.restore(stored[get_type_hints(step.work)["return"]])):
            report_all(done.findings, self.monitor)
            return done
        state = Checkpoint()
        if each := step.iterations:
            before = {key: mark for key, mark in marks.items() if key not in each.after}
            state = self.checkpoints(Key(each.name, each.title, before, each.limit))
        settings, log = self.request.only(step.keys_in(self.request)), Log(self.monitor)
        done = Done(step.work(settings, Context(self.comm, log, state), *earlier), log.findings)
        if step.title or step.iterations:
            check_finite(done, self.store, self.comm)
        if done.result is not None:
            checkpoint.keep(Done(step.slimmed(done.result), log.findings) if step.slimmed else done)
        if step.preliminary:
            state.discard()
        else:
            state.flush()
            checkpoint.flush()
        return done
