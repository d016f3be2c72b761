"""The base of every table of a job file. Each package declares its own table from it.

A field's docstring is its entry in `docs/job.md` and its comment in `mpiseis init`.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

# Limits that no marine line reaches, so that a value beyond them is a slip of the unit or the key.
LATEST_S, LONGEST_INTERVAL_S = 40.0, 0.065  # the latter is the most that a SEG-Y header can state
FURTHEST_M, FURTHEST_ON_MAP_M, DEEPEST_M, HIGHEST_HZ = 1e6, 1e8, 12e3, 1e5
MOST_ITERATIONS = 10**9
LONGEST_NAME, LONGEST_PATH = 255, 4000  # bytes; Linux allows 4096, and files are added to folders


class Settings(BaseModel):
    """Frozen, validated settings that refuse unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


def _beside_job(path: Path, info: ValidationInfo) -> Path:
    sizes = [len(os.fsencode(part)) for part in path.parts]
    if re.search(r"[\x00-\x1f]", str(path)):
        raise ValueError("a path holds no control characters. Write it with forward slashes")
    if max(sizes, default=0) > LONGEST_NAME or sum(sizes) + len(sizes) > LONGEST_PATH:
        raise ValueError("this is too long for a path")
    with suppress(RuntimeError):  # a name that starts with ~ need not be a user's
        path = path.expanduser()
    placed = (info.context or {}).get("folder", Path()) / path
    if re.match(r"\$\{?[A-Z_]", str(path)) and not os.path.lexists(placed):
        raise ValueError("variables are not expanded. Write the path out, or give it with --set")
    return placed


def _at_most(seconds: float) -> AfterValidator:
    def check(value: float) -> float:
        if abs(value) > seconds:
            raise ValueError(
                f"it is in seconds, up to {seconds:g}. For {value:g} ms, write {value / 1000:g}"
            )
        return value

    return AfterValidator(check)


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("give the lower value first")
    return pair


def _in_hertz(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] < 0:
        raise ValueError("frequencies cannot be negative")
    if pair[1] > HIGHEST_HZ:
        raise ValueError(f"frequencies are in hertz, up to {HIGHEST_HZ:g}")
    return pair


JobPath = Annotated[Path, AfterValidator(_beside_job)]
Interval = Annotated[tuple[float, float], AfterValidator(_increasing)]
Band = Annotated[Interval, AfterValidator(_in_hertz)]
Seconds = Annotated[float, _at_most(LATEST_S)]
Duration = Annotated[Seconds, Field(gt=0)]
TimeWindow = Annotated[tuple[Seconds, Seconds], AfterValidator(_increasing)]
SampleInterval = Annotated[float, Field(ge=1e-6), _at_most(LONGEST_INTERVAL_S)]
Length = Annotated[float, Field(gt=0, le=FURTHEST_M)]
Spacing = Annotated[float, Field(ge=0.01, le=1e3)]
Depth = Annotated[float, Field(ge=0, le=DEEPEST_M)]
Position = Annotated[float, Field(ge=-FURTHEST_ON_MAP_M, le=FURTHEST_ON_MAP_M)]
Iterations = Annotated[int, Field(ge=1, le=MOST_ITERATIONS)]
Count = Annotated[int, Field(ge=1, le=10**6)]
HeaderNumber = Annotated[int, Field(ge=-(2**63), lt=2**63)]
