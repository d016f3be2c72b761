"""The words of a sweep's report: which run to take and why, and the job lines of each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mpiseis.common import Finding, note
from mpiseis.demultiple.prediction import NOTHING
from mpiseis.qc.places import listed
from mpiseis.qc.sweep import MEASURES, SetAside, Verdicts, set_aside
from mpiseis.report.comparing import Pictures, Shown
from mpiseis.report.page import Part, as_toml, render
from mpiseis.report.pictures import CLIP
from mpiseis.report.verdict import FIGURES, METHODS, Outcome

ALIKE = CLIP / 127  # of the usual amplitude: one grey level of a picture
LEFT_OPEN = None, "auto"  # values with which the data choose
ALWAYS_MEASURED = "model.q"  # whatever value the job gives


@dataclass(frozen=True, eq=False)
class SweptRun:
    """A run with its `choice` of the varied keys, in which None stands for a key's default.

    Each of its `job_lines` is pasted into one place of the job. If an `error` ended it, it has
    nothing to be `shown`.
    """

    number: int
    choice: Mapping[str, Any]
    job_lines: Sequence[str]
    seconds: float
    shown: Shown | None
    error: str = ""

    def __str__(self) -> str:
        return f"run {self.number} ({worded(self.choice)})"

    @property
    def outcome(self) -> Outcome | None:
        return self.shown.outcome if self.shown else None

    @property
    def grade(self) -> str:
        return self.outcome.verdict.grade if self.outcome else "failed"

    @property
    def verdicts(self) -> Verdicts | None:
        return Verdicts(self.outcome.verdict, self.outcome.image) if self.outcome else None

    @property
    def keys_left_open(self) -> int:
        return sum(value in LEFT_OPEN for value in self.choice.values())

    def summary(self) -> str:
        if not self.outcome:
            return f"An error ended this run. {self.error}"
        verdicts = filter(None, (self.outcome.verdict, self.outcome.image))
        return " ".join(
            f"The verdict on the {each.subject} is {each.grade}. {each.summary()}"
            for each in verdicts
        )

    def from_data(self, key: str) -> Any:
        """The value that the data gave a key, or None if they had no say."""
        if not self.shown or (self.choice[key] not in LEFT_OPEN and key != ALWAYS_MEASURED):
            return None
        if key == "epsi.method":
            return self.shown.outcome.verdict.method
        return self.shown.found.get(key)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `runs` of a sweep, of which one at least has finished. It opens the page."""

    runs: Sequence[SweptRun]
    assets = "sweep.css", "sweep.js"

    def html(self, warnings: Sequence[str]) -> str:
        return render("comparison", sweep=self, metrics=FIGURES, methods=METHODS, warnings=warnings)

    def sections(self) -> list[Part]:
        return [*self._pictures.parts(), RunList(self.runs)]

    @cached_property
    def aside(self) -> dict[int, SetAside]:
        """Why each of the other runs that finished is not favoured."""
        verdicts = {run.number: run.verdicts for run in self.runs if run.verdicts}
        return set_aside(verdicts, self.runs[0].choice.keys())

    @cached_property
    def favoured(self) -> list[SweptRun]:
        """Those between which the measures cannot choose, if there are several."""
        return [run for run in self.runs if run.shown and run.number not in self.aside]

    @cached_property
    def findings(self) -> list[Finding]:
        """What the page and the log say of the runs. The first is the answer."""
        choices = filter(None, map(self._data_choice, self.runs[0].choice))
        found = [self._answer(), *self._reservations(), *choices, *self._alike()]
        for run in self.runs:
            if run.number in self.aside:
                text = f"{capital(run)} falls behind, because {self.aside[run.number].reason}"
                found.append(note("set-aside", text))
        return found

    def chosen_by_data(self, run: SweptRun, key: str) -> str:
        """The mark on a run's value of a key, if it has one."""
        if run.choice[key] in LEFT_OPEN:
            value = run.from_data(key)
            return "" if value is None else f"the data chose {_worded_value(key, value)}"
        return "nearest to the data's value" if run in self._nearest(key) else ""

    @cached_property
    def _pictures(self) -> Pictures:
        shown = {run.number: run.shown for run in self.runs if run.shown}
        names = {run.number: str(run) for run in self.runs}
        return Pictures(shown, names, self.favoured[0].number)

    def _answer(self) -> Finding:
        best, *others = self.favoured
        if best.grade == "failed":
            text = "Every run has failed, so none can be recommended."
            return note("all-failed", text, "Read the reasons below before you try other values.")
        if not others and not self.aside:
            return note("favoured", f"Only {best} has finished.")
        if not others:
            return note("favoured", f"The measures favour {best}.")
        differences = self._differences(self.favoured)
        plainest, keep = max(self.favoured, key=lambda run: run.keys_left_open), ""
        if any(run.keys_left_open < plainest.keys_left_open for run in self.favoured):
            keep = f"Run {plainest.number} leaves the most to the defaults, so take that one"
        if max(differences.values()) < ALIKE:
            return replace(self._too_alike(self.favoured), advice=f"{keep or 'Any will do'}.")
        sizes = [
            f"their {name} differ by up to {size:.1%}"
            for name, size in differences.items()
            if size >= ALIKE
        ]
        text = f"The measures cannot choose between {_numbers(self.favoured)}, but {listed(sizes)}."
        advice = "Flip between them below."
        if keep:
            advice += f" {keep} unless you see a reason not to."
        return note("undecided", text, advice)

    def _reservations(self) -> Iterator[Finding]:
        """The best run need not be a good one, and not every measure need have had its say."""
        best = self.favoured[0]
        if unfair := [each.name for each in MEASURES if not each.is_fair(best.choice)]:
            text = (
                f"The runs were not ranked by {listed(unfair)}, since the sweep changes the traces "
                "or the frequencies that are measured."
            )
            yield note("not-ranked", text)
        for verdict in best.verdicts or ():
            if verdict and verdict.grade != "good":
                subject = f"The verdict on the {verdict.subject} of run {best.number}"
                yield note("reservation", f"{subject} is {verdict.grade}. {verdict.reasons[0]}")

    def _differences(self, runs: Sequence[SweptRun]) -> dict[str, float]:
        """The largest between the first of some runs and any other."""
        largest: dict[str, float] = {}
        for run in runs[1:]:
            for name, size in self._pictures.differences(runs[0].number, run.number).items():
                largest[name] = max(size, largest.get(name, 0))
        return largest

    def _alike(self) -> Iterator[Finding]:
        """Of each group of like runs, unless the answer has named it."""
        groups: list[list[SweptRun]] = []
        for run in (run for run in self.runs if run.shown):
            for group in groups:
                if max(self._differences([group[0], run]).values()) < ALIKE:
                    group.append(run)
                    break
            else:
                groups.append([run])
        return (self._too_alike(group) for group in groups if group[1:] and group != self.favoured)

    def _too_alike(self, runs: Sequence[SweptRun]) -> Finding:
        largest = max(self._differences(runs).values())
        how = f"differ by at most {largest:.1%}" if round(largest, 3) else "are the same"
        text = f"{capital(_numbers(runs))} are too alike to choose between: their results {how}."
        return note("alike", text)

    def _data_value(self, key: str) -> Any:
        """That of a favoured run, if one of those gave the data a say."""
        values = (run.from_data(key) for run in (*self.favoured, *self.runs))
        return next((value for value in values if value is not None), None)

    def _nearest(self, key: str) -> list[SweptRun]:
        """The runs whose given value is nearest to the data's, if several were given."""
        value = self._data_value(key)
        given = [run for run in self.runs if run.choice[key] not in LEFT_OPEN]
        if value is None or isinstance(value, str | bool):
            return [run for run in given if run.choice[key] == value]
        apart = {
            run: np.linalg.norm(np.subtract(run.choice[key], value))
            for run in given
            if not isinstance(run.choice[key], str)  # a file
        }
        if len(set(apart.values())) < 2:
            return []
        return [run for run in apart if apart[run] == min(apart.values())]

    def _data_choice(self, key: str) -> Finding | None:
        value = self._data_value(key)
        if value is not None:
            text = f"For {key}, the data chose {_worded_value(key, value)}."
            if nearest := self._nearest(key):
                text += f" The nearest of the values tried is {as_toml(nearest[0].choice[key])}."
            return note("data-choice", text)
        can_choose = any(run.shown and key in run.shown.found for run in self.runs)
        if can_choose and all(run.choice[key] is not None for run in self.runs):
            text = f"To see what the data choose for {key}, add `default` to its values."
            return note("data-not-asked", text, "With --resume, the other runs are not repeated.")
        return None


class RunList(NamedTuple):
    """Each run's reasons for doubt, and its job lines."""

    runs: Sequence[SweptRun]

    def html(self) -> str:
        return render("run_list", runs=self.runs, capital=capital)


def worded(choice: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key} = {'default' if value is None else as_toml(value)}" for key, value in choice.items()
    )


def capital(subject: object) -> str:
    """For the start of a sentence. Unlike `str.capitalize`, it leaves the other letters alone."""
    return str(subject)[:1].upper() + str(subject)[1:]


def _numbers(runs: Sequence[SweptRun]) -> str:
    return f"runs {listed([str(run.number) for run in runs])}"


def _worded_value(key: str, value: Any) -> str:
    if key != "epsi.method":
        return as_toml(value)
    return "no demultiple" if value == NOTHING else METHODS[value]
