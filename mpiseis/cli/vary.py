"""The --vary options of a sweep, as one job for each combination of their values."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from mpiseis.cli.job import read_job, tables_in
from mpiseis.common import InputError
from mpiseis.formats.text import read_text
from mpiseis.qc.places import listed
from mpiseis.report.page import as_toml
from mpiseis.report.sweep import worded
from mpiseis.runs.sweep import Trial

DEFAULT = "default"
MOST_RUNS = 24  # more cannot be compared by eye, and are likely a slip
UNREAD = "rtm", "lsrtm", "synthetic"  # tables that `run` does not read
EXAMPLE = "--vary epsi.method=auto,srme,water-layer"
# Quoted text, or any one character.
TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)


def trials_of(path: Path, overrides: Sequence[str], varied: Sequence[str]) -> list[Trial]:
    """The last key changes fastest."""
    keys: dict[str, list[str]] = {}
    for key, values in map(key_and_values, varied):
        if key in keys:
            raise InputError(f"--vary names {key} twice. Give all its values at once.")
        keys[key] = values
    if not 2 <= (count := math.prod(map(len, keys.values()))) <= MOST_RUNS:
        runs = "1 run" if count == 1 else f"{count} runs"
        raise InputError(
            f"--vary asks for {runs}, and a sweep compares 2 to {MOST_RUNS}. Separate a key's "
            f"values by commas, as in {EXAMPLE}."
        )
    trials: list[Trial] = []
    for texts in product(*keys.values()):
        given = dict(zip(keys, texts, strict=True))
        unset = [key for key, text in given.items() if text == DEFAULT]
        job = read_job(path, [*overrides, *(f"{k}={text}" for k, text in given.items())], unset)
        changed = job.changed()
        choice = {key: None if key in unset else _as_typed(changed[key], path) for key in keys}
        if any(choice == trial.choice for trial in trials):
            raise InputError(f"--vary gives {worded(choice)} twice.")
        trials.append(Trial(choice, job, job_lines(choice, path)))
    return trials


def _as_typed(value: Any, path: Path) -> Any:
    """With files named from the folder of the job at `path`, as the job itself names them."""
    if isinstance(value, list):
        return [_as_typed(each, path) for each in value]
    return value.removeprefix(f"{path.absolute().parent}/") if isinstance(value, str) else value


def job_lines(choice: Mapping[str, Any], path: Path) -> list[str]:
    """TOML that gives a job these values. Each piece begins with a comment on where to paste it.

    TOML lets no table and no key stand twice, so the pieces are made to fit the job as it is.
    """
    text, pieces, new_tables = read_text(path), [], []
    tables = tables_in(text, path)
    for table in dict.fromkeys(key.split(".")[0] for key in choice):
        present = tables.get(table, {})
        values = {key.split(".")[1]: choice[key] for key in choice if key.startswith(f"{table}.")}
        values = {key: value for key, value in values.items() if value != present.get(key)}
        if not values:
            continue
        if table not in tables:
            new_tables += [f"[{table}]", *_assignments(values)]
        elif re.search(rf"""^\s*\[\s*["']?{table}["']?\s*\]""", text, re.MULTILINE):
            old = [key for key in values if key in present]
            place = f"# Paste this under [{table}]."
            if old:
                place = f"# Under [{table}], paste this over what sets {listed(old)}."
            pieces.append([place, *_assignments(values)])
        else:  # dotted keys, or an inline table, to which nothing can be added
            place = f"# Paste this over all that begins with `{table}`."
            pieces.append([place, *_assignments(present | values, f"{table}.")])
    if new_tables:
        pieces.append(["# Paste this at the end of the job.", *new_tables])
    return ["\n".join(lines) + "\n" for lines in pieces]


def _assignments(values: Mapping[str, Any], prefix: str = "") -> list[str]:
    return [
        f"# {key} is left at its default." if value is None else f"{prefix}{key} = {as_toml(value)}"
        for key, value in values.items()
    ]


def key_and_values(text: str) -> tuple[str, list[str]]:
    """Commas inside brackets or quotes belong to a value."""
    if not (found := re.fullmatch(r"\s*(\w+\.\w+)\s*=(.*)", text, re.DOTALL)):
        raise InputError(f"--vary {text} must look like {EXAMPLE}.")
    key, values, depth = found[1], [""], 0
    if key.split(".")[0] in UNREAD or key == "output.dir":
        raise InputError(f"--vary {key} would give the same result each time. Vary a key of `run`.")
    for token in TOKEN.findall(found[2]):
        depth += (token == "[") - (token == "]")
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    if depth or not all(value.strip() for value in values):
        raise InputError(
            f"--vary {text} has an empty value or an unpaired bracket. Write pairs as "
            f"[3,40],[3,60], and `{DEFAULT}` for a key's default."
        )
    return key, [value.strip() for value in values]
