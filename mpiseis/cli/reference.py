"""The commented job file and the job reference, both written from the schema.

`python -m mpiseis.cli.reference` prints `docs/job.md`.
"""

import json
import textwrap
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from mpiseis.cli.job import tables

EXAMPLES = {"data.path": "recorded.sgy"}
FIRST_KEYS = {
    "data.path": "always, to name the shots",
    "output.dir": "to keep one run apart from another",
    "data.shots": "to try a stretch of the line",
    "run.until": "to stop at the primaries",
    "model.picks": "if you have stacking velocities",
    "model.velocity": "if you have a velocity grid in depth",
    "model.q": "if the image fades with depth",
    "wavelet.signature": "if you have a far-field signature",
    "prepare.receiver_depth_m": "if the headers lack the cable's depth",
    "prepare.source_depth_m": "if they lack the source's",
    "epsi.seabed_time_s": "if the log has a wrong water depth",
    "epsi.method": "to predict the multiples in another way",
}
PREAMBLE = """\
# The job file

One TOML file serves every command. Paths are relative to the job file, also when they are given
with `--set section.key=value`. An unknown key is refused, with the nearest right one.
`mpiseis init` prints a job with all keys as comments.

## The keys that matter

| key | set it |
|---|---|
{first_keys}

The tables below have every key. In them, *stations* are the regular surface positions on which
`prepare` puts both shots and receivers, and *G* is the earth's response without the sea surface.
[Methods](methods.md#imaging) explains the *areal source* and the *draws*.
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
    first = (f"| [`{key}`](#{key.split('.')[0]}) | {when} |" for key, when in FIRST_KEYS.items())
    lines = [PREAMBLE.format(first_keys="\n".join(first))]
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
