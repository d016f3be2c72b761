import dataclasses
import doctest
import inspect
import re

import pytest

from mpiseis import api

BUILT = api.BornModelling, api.Curvelets, api.Operator
# Users do not build these, so each names what does.
MADE_BY = {
    api.Born: "BornModelling",
    api.DrawProblem: "variable_projection",
    api.EpsiProduct: "epsi_product",
    api.Redatuming: "ghost",
}


@pytest.mark.parametrize("name", api.__all__)
def test_the_example_runs_as_shown(name):
    if name == "lsrtm":
        pytest.importorskip("devito")
    example = doctest.DocTestParser().get_doctest(getattr(api, name).__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    thing = getattr(api, name)
    plain = dataclasses.is_dataclass(thing) or name.endswith("Settings") or thing is api.Severity
    assert (tried or plain) and not failed


@pytest.mark.parametrize("name", api.__all__)
def test_every_parameter_and_attribute_is_described(name):
    thing = getattr(api, name)
    described = ", ".join(re.findall(r"^([\w, ]+)\n    ", inspect.getdoc(thing), re.M)).split(", ")
    if thing in MADE_BY:
        assert f"`{MADE_BY[thing]}" in thing.__doc__
    elif inspect.isfunction(thing) or dataclasses.is_dataclass(thing) or thing in BUILT:
        assert set(inspect.signature(thing).parameters) <= set(described)
    elif thing is api.Severity:
        assert all(each.name.lower() in thing.__doc__ for each in thing)
    else:
        assert issubclass(thing, Exception | api.Monitor) or "docs/job.md" in thing.__doc__
