"""Job files: TOML and --set overrides in, a validated `Job` or one clear message out."""

import difflib
import re
import reprlib
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import ValidationError

from mpiseis.common import InputError
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.text import read_text
from mpiseis.runs.job import Job

TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\u00a0": " ", "−": "-"}
)


def tables() -> dict[str, Any]:
    """Each table's name and its `Settings` class."""
    return {name: field.annotation for name, field in Job.model_fields.items() if field.annotation}


def read_job(path: Path, overrides: Sequence[str] = (), unset: Sequence[str] = ()) -> Job:
    """Paths, those given by --set included, are relative to the job file.

    The keys that are `unset` get their defaults, whatever the file and the overrides say.
    """
    return _job_of(tables_in(read_text(path), path), overrides, path, unset)


def data_keys(overrides: Sequence[str]) -> DataSettings:
    """Build a [data] table from --set options alone, for `mpiseis info`."""
    if other := [text for text in overrides if not text.lstrip().startswith("data.")]:
        raise InputError(f"--set {other[0]}: `info` takes only keys of [data].")
    return _job_of({}, overrides, Path("--set")).data


def _job_of(
    values: dict[str, Any], overrides: Sequence[str], path: Path, unset: Sequence[str] = ()
) -> Job:
    for override in overrides:
        _override(values, override)
    for table, key in (name.split(".") for name in unset):
        if _kinds(table, key) and isinstance(values.get(table), dict):
            values[table].pop(key, None)
    _check_kinds(values, path)
    try:
        return Job.model_validate(values, context={"folder": path.absolute().parent})
    except ValidationError as error:
        # A key that takes one value or several fails as both. The closer miss is the one to name.
        problems: dict[str, Any] = {}
        for problem in sorted(error.errors(), key=lambda e: e["type"].endswith("_type")):
            problems.setdefault(".".join(map(str, problem["loc"][:2])), problem)
        lines = [_explain(key, problem) for key, problem in problems.items()]
        raise InputError(f"{path}: " + "\n  ".join(lines)) from None


def tables_in(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if (plain := text.translate(TYPOGRAPHY)) != text:  # as a word processor leaves it
            return tables_in(plain, path)
        found = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(found[1]) - 1 if found else -1 :][:1] or [""]
        hint = 'Write key = value, with text in "quotes" and a point for decimals.'
        if "\\" in line[0]:
            hint = "Write paths with forward slashes."
        raise InputError(
            f"{path} is not valid TOML: {error}: {line[0].strip()[:70]!r}. {hint}"
        ) from None
    except RecursionError:
        raise InputError(f"{path} nests its values too deeply to be a job file.") from None


def _override(values: dict[str, Any], override: str) -> None:
    found = re.fullmatch(r"\s*(\w+)\.(\w+)\s*=(.*)", override, re.DOTALL)
    if not found:
        raise InputError(f"--set {override} must look like --set image.iterations=40.")
    table, key, text = found.groups()
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text.strip()  # the shell took the quotes
    kinds = _kinds(table, key)
    as_list = isinstance(value, list) and tuple in kinds
    as_number = isinstance(value, int | float) and float in kinds
    if Path in kinds and not (isinstance(value, str) or as_list or as_number):
        value = text.strip()  # a folder may well be called 2026
    if isinstance(values.setdefault(table, {}), dict):
        values[table][key] = value


def _kinds(table: str, key: str) -> set[Any]:
    """Every type that a key's annotation mentions."""
    field = tables()[table].model_fields.get(key) if table in tables() else None
    kinds, pending = set(), [field.annotation] if field else []
    while pending:
        kind = pending.pop()
        pending += get_args(kind)
        if isinstance(get_origin(kind) or kind, type):
            kinds.add(get_origin(kind) or kind)
    return kinds


def _check_kinds(values: Mapping[str, Any], path: Path) -> None:
    """Refuse what the validator would let through: true as the number 1, and an empty path."""
    for table, keys in values.items():
        for key, value in keys.items() if isinstance(keys, dict) else ():
            kinds = _kinds(table, key)
            if isinstance(value, bool) and kinds and bool not in kinds:
                raise InputError(f"{path}: {table}.{key} does not take true or false.")
            if Path in kinds and "" in (value if isinstance(value, list) else [value]):
                raise InputError(f"{path}: {table}.{key} is empty. Name a path, or leave it out.")


def _explain(key: str, problem: Mapping[str, Any]) -> str:
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key}. Did you mean {_closest_name(key, problem['input'])}?"
    if problem["type"] == "model_type":
        return f"{key} must be a table, headed [{key}]."
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if problem["type"] == "path_type":
        message = 'it should be a path in "quotes"'
    if problem["type"] in ("missing", "tuple_type", "too_long"):
        message = "it should be a pair, such as [3, 36]"
    if "." in key:
        return f"{key} = {reprlib.repr(problem['input'])}: {message}."
    return f"[{key}]: {message}."


def _closest_name(key: str, value: Any) -> str:
    """The known table or key that is most like a misspelt one, favouring its own table."""
    table, _, name = key.lower().rpartition(".")

    def likeness(known: str) -> float:
        home, _, short = known.rpartition(".")
        prefix = 0.2 * short.startswith(name)  # the unit left off
        return difflib.SequenceMatcher(None, name, short).ratio() + prefix + 0.15 * (home == table)

    if not table and isinstance(value, dict):
        return f"[{max(tables(), key=likeness)}]"
    keys = [f"{home}.{short}" for home, model in tables().items() for short in model.model_fields]
    return max(keys, key=likeness)
