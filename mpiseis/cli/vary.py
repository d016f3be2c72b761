"""The --vary options of a sweep, as one job for each combination of their values."""

import math
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from mpiseis.cli.job import read_job
from mpiseis.common import InputError
from mpiseis.report.comparing import worded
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
        choice = {key: None if key in unset else job.changed()[key] for key in keys}
        if any(choice == trial.choice for trial in trials):
            raise InputError(f"--vary gives {worded(choice)} twice.")
        trials.append(Trial(choice, job))
    return trials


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
