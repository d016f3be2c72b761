"""Write what the mpiseis on the path offers to programs and jobs, as JSON, to the named file."""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

from mpiseis import api
from mpiseis.runs.job import Job


def parameters(function):
    return [
        [each.name, each.kind.name, each.default is each.empty]
        for each in inspect.signature(function).parameters.values()
    ]


def interface():
    """Each call's parameters, with their kinds and whether they are required; and all names."""
    calls, names = {}, []
    for name in api.__all__:
        thing = getattr(api, name)
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            calls[name] = parameters(thing)
        if dataclasses.is_dataclass(thing):
            names += [f"{name}.{each.name}" for each in dataclasses.fields(thing)]
        if inspect.isclass(thing) and not hasattr(thing, "model_fields"):
            for member, value in inspect.getmembers(thing):
                names += [f"{name}.{member}"] * (member[0] != "_")
                if member[0] != "_" and (inspect.isfunction(value) or inspect.ismethod(value)):
                    calls[f"{name}.{member}"] = parameters(value)
    for table, field in Job.model_fields.items():
        names += [f"{table}.{key}" for key in field.annotation.model_fields]
    return {"calls": calls, "names": [*api.__all__, *names]}


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(interface()))
