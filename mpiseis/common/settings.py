"""The base of every table of a job file. Each package declares its own table from it.

A field's docstring is its entry in `docs/job.md` and its comment in `mpiseis init`.
"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Settings(BaseModel):
    """Frozen, validated settings that refuse unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


def _beside_job(path: Path, info: ValidationInfo) -> Path:
    with suppress(RuntimeError):  # a name that starts with ~ need not be a user's
        path = path.expanduser()
    return (info.context or {}).get("folder", Path()) / path


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("give the lower value first")
    return pair


def _not_negative(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] < 0:
        raise ValueError("frequencies cannot be negative")
    return pair


JobPath = Annotated[Path, AfterValidator(_beside_job)]
Interval = Annotated[tuple[float, float], AfterValidator(_increasing)]
Band = Annotated[Interval, AfterValidator(_not_negative)]
