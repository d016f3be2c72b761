"""The commented job file and the job reference, both written from the schema.

`python -m mpiseis.cli.reference` prints `docs/job.md`.
"""

from typing import Any, Literal, get_args, get_origin

from mpiseis.cli.job import tables
from mpiseis.report.page import templates
from mpiseis.runs.job import Job


def commented_job() -> str:
    return _from_schema("job.toml.j2").rstrip()


def reference_page() -> str:
    return _from_schema("job.md.j2")


def _from_schema(name: str) -> str:
    """The defaults are those of an empty job, since one key's default may depend on another."""
    template = templates(__package__).get_template(name)
    return template.render(tables=tables(), defaults=Job(), choices=_choices)


def _choices(annotation: Any) -> list[str]:
    """The words that a key takes. A literal number is a special value, and not a choice."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


if __name__ == "__main__":
    print(reference_page(), end="")
