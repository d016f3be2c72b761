"""The commented job file and the job reference, both written from the schema.

`python -m mpiseis.cli.reference` prints `docs/job.md`.
"""

import json
import textwrap
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from mpiseis.cli.job import tables

EXAMPLES = {"data.path": "recorded.sgy"}
PREAMBLE = """\
# The job file

One TOML file serves every command. `run` needs only `data.path`; the single imaging commands also
need `model.picks` or `model.velocity`. Units are in the keys' names. Paths are relative to the job
file, also when they are given with `--set section.key=value`. An unknown key is refused, with the
nearest right one. `mpiseis init` prints a job with all of these keys as comments.

*Stations* are the regular surface positions on which `prepare` puts both shots and receivers. *G*
is the earth's impulse response without the sea surface, which EPSI solves for. The *areal source*
is the recorded wavefield, sent down again from the sea surface. A *draw* is the random choice of
frequencies and shots on which a few iterations of imaging are done. [Methods](methods.md) has more.

This page is generated from the schema by `make docs/job.md`.
"""


def _toml(value: Any) -> str:
    return json.dumps(value, default=str)


def _purpose(model: type) -> str:
    return (model.__doc__ or "").splitlines()[0]


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [_toml(choice) for choice in get_args(annotation)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _meaning(field: FieldInfo, quote: str = "") -> str:
    choices = ", ".join(f"{quote}{choice}{quote}" for choice in _choices(field.annotation))
    return " ".join((field.description or "").split()) + (f" One of {choices}." if choices else "")


def commented_job() -> str:
    lines = [
        "# An mpiseis job. Paths are relative to this file. Commented keys show their defaults."
    ]
    for table, model in tables().items():
        lines += ["", f"[{table}]", f"# {_purpose(model)}"]
        for key, field in model.model_fields.items():
            lines += [
                "",
                *textwrap.wrap(_meaning(field), 100, initial_indent="# ", subsequent_indent="# "),
            ]
            if example := EXAMPLES.get(f"{table}.{key}"):
                lines.append(f"{key} = {_toml(example)}")
            else:
                lines.append(
                    f"# {key} =" + ("" if field.default is None else f" {_toml(field.default)}")
                )
    return "\n".join(lines)


def reference_page() -> str:
    lines = [PREAMBLE]
    for table, model in tables().items():
        lines += [
            f"## [{table}]",
            "",
            f"{_purpose(model)}",
            "",
            "| key | default | meaning |",
            "|---|---|---|",
        ]
        for key, field in model.model_fields.items():
            default = "" if field.default is None else f"`{_toml(field.default)}`"
            lines.append(f"| `{key}` | {default} | {_meaning(field, '`')} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference_page(), end="")
