"""The list of steps, and the chain that works through it."""

from dataclasses import replace
from functools import wraps
from itertools import product

import numpy as np
import pytest

from mpiseis.common import Store, doubt
from mpiseis.common.checkpoint import Checkpoint
from mpiseis.common.findings import NumericalError
from mpiseis.demultiple.settings import KEYS, EpsiSettings
from mpiseis.pipeline import steps
from mpiseis.pipeline.chain import Chain, Step
from mpiseis.pipeline.request import RESOURCES, Request, WaveletInput, keys_of
from mpiseis.pipeline.steps import STEPS
from mpiseis.survey import VelocityFunction
from tests.command import in_this_process, stored
from tests.lines import ALONE
from tests.recorder import Recorder
from tests.runs.stored.make import unpack

GIVEN = "shots", "cdps", "other_cable"
STORED = ["edits", "unstated", "fit", "upgoing", "multiples", "stacks", "gathers", "quick"]


class InMemory(Checkpoint):
    def __init__(self, held, key):
        self.held, self.key = held, key

    def restore(self, kind):
        marks, value = self.held.get(self.key.name, ({}, None))
        return None if self.key.differences(marks, False) else value

    def keep(self, value, extends=False):
        self.held[self.key.name] = self.key.marks, value


def chain_of(steps, request, held, monitor=None, data="a line"):
    monitor = monitor or Recorder()
    chain = Chain(steps, request, ALONE, Store(), monitor, lambda key: InMemory(held, key))
    for name in GIVEN:
        chain.give(name, None, {"the data": data})
    return chain


def with_key(key, value):
    table, name = key.split(".")
    usual = getattr(request := Request(from_shots=True), table)
    return replace(request, **{table: type(usual)(**{name: value})})


def stored_steps_done(request, held, **given):
    """By a run to the image, in which each step only says that it was done."""
    done = []

    def hollow(step):
        def work(*_) -> int:
            done.append(step.name)
            return 1

        return replace(step, work=work, slimmed=None)

    chain = chain_of(list(map(hollow, STEPS)), request, held, **given)
    for step in STEPS:
        if step.name in STORED:
            chain[step]
    return [name for name in STORED if name in done]


def test_a_step_sees_only_its_own_keys_and_the_resources():
    request = replace(with_key("solver.memory_gb", 3), epsi=EpsiSettings(sigma=0.1, terms=5))
    step = Step("looking", lambda settings, context: settings, keys=["epsi.sigma"])
    seen = chain_of([step], request, {})[step]
    assert (seen.epsi.sigma, seen.epsi.terms, seen.solver.memory_gb) == (0.1, 2, 3)


@pytest.mark.parametrize(
    ("key", "value", "repeated"),
    [
        ("prepare.bad_shots", [3], STORED),
        ("prepare.receiver_depth_m", 9, STORED[1:]),
        ("prepare.signature_s", 0.3, STORED[1:]),
        ("epsi.seabed_time_s", 0.3, STORED[1:]),
        ("wavelet.signature_ghost", True, STORED[1:]),
        ("prepare.damping", 0.1, STORED[3:]),
        ("epsi.band_hz", (3, 30), STORED[3:]),
        ("epsi.method", "robust", STORED[4:]),
        ("epsi.local_match", False, STORED[4:]),
        ("model.water_depth_m", 100, STORED[5:]),
        ("model.picks", [VelocityFunction(0, np.ones(1), np.ones(1))], STORED[5:]),
        ("model.refine", False, STORED[6:]),
        ("image.band_hz", (3, 30), STORED[6:]),
        ("model.q", 80, STORED[6:]),
        ("image.seed", 1, []),
        ("epsi.iterations", 5, []),
        ("solver.memory_gb", 1, []),
        ("lsrtm.seed", 1, []),
    ],
)
def test_a_changed_key_repeats_its_step_and_those_after_it_and_no_others(key, value, repeated):
    assert stored_steps_done(Request(from_shots=True), held := {}) == STORED
    assert stored_steps_done(with_key(key, value), held) == repeated


def test_other_data_repeat_every_step():
    assert [step.name for step in STEPS if step.title] == STORED
    stored_steps_done(Request(), held := {})
    assert stored_steps_done(Request(), held, data="another line") == STORED


def test_every_key_of_the_methods_tables_is_read_by_some_step():
    read = set()
    for method, imaging in product(KEYS, steps.IMAGES):
        request = Request(epsi=EpsiSettings(method=method), method=imaging)
        read |= {key for step in STEPS for key in step.keys_in(request)}
    tables = "prepare", "epsi", "image", "rtm", "lsrtm", "solver"
    keys = {key for t in tables for key in keys_of(t, *type(getattr(Request(), t)).model_fields)}
    # The second component is read with the shots, and is among their marks.
    assert keys - read == {"prepare.vertical_velocity", *keys_of("solver", *RESOURCES)}
    assert {key for key in read if key.split(".")[0] in tables} <= keys


def test_a_step_needs_at_most_five_results_and_only_earlier_ones():
    known = set(GIVEN)
    for step in STEPS:
        assert len(step.needs) <= 5 and set(step.needs) <= known and step.name not in known
        known.add(step.name)


def test_a_restored_step_repeats_its_findings():
    finding, held, calls = doubt("odd", "Something is odd."), {}, []

    def work(settings, context, shots) -> int:
        context.monitor.report(finding)
        calls.append(1)
        return 7

    step = Step("stored", work, ["shots"], title="a result")
    for _ in range(2):
        chain = chain_of([step], Request(), held, heard := Recorder())
        assert chain[step] == 7 and heard.findings == chain.findings(step) == [finding]
    assert len(calls) == 1


def test_a_result_that_is_not_finite_is_an_error_and_is_not_stored():
    def work(settings, context) -> np.ndarray:
        return np.array([1, np.nan])

    step, held = Step("stored", work, title="a result"), {}
    with pytest.raises(NumericalError):
        chain_of([step], Request(), held)[step]
    assert not held


def test_a_key_that_no_step_on_the_way_reads_is_named():
    request = replace(with_key("epsi.sigma", 0.1), wavelet=WaveletInput(estimate=True))
    named = []
    for keys in ["epsi.sigma", "wavelet.estimate"], ["epsi.sigma"]:
        chain = chain_of([step := Step("a", print, keys=keys)], request, {}, heard := Recorder())
        chain.name_unused_keys(["epsi", "wavelet"], "This", step)
        named.append([(each.kind, "wavelet.estimate" in each.text) for each in heard.findings])
    assert named == [[], [("unused-key", True)]]


def test_a_doubt_from_any_step_lowers_a_verdict_also_after_resuming(tmp_path, monkeypatch):
    """Those from the velocities' steps count against the image, which rests on them."""
    doubted = set()

    def doubting(step):
        @wraps(step.work)
        def work(settings, context, *earlier):
            context.monitor.report(doubt("test", f"Of {step.name}.", failed=step.name == "gathers"))
            doubted.add(f"Of {step.name}.")
            return step.work(settings, context, *earlier)

        # These only shape the primaries for their zero-phase files and the report.
        return (
            step
            if step.name in ("primaries", "stacking", "zero_phase")
            else replace(step, work=work)
        )

    monkeypatch.setattr(steps, "STEPS", tuple(map(doubting, STEPS)))
    unpack("inputs", tmp_path)
    names = [step.name for step in STEPS]
    to_primaries = {f"Of {n}." for n in names[: names.index("subtraction") + 1] if n != "sparse"}
    for resume in False, True:
        said = in_this_process(tmp_path / "towed.toml", out := tmp_path / "out", resume=resume)
        assert ("Redatuming to the cable" in said.stages) != resume
        primaries, image = (
            {text for text in stored(out, f"{name}_reasons").splitlines() if text in doubted}
            for name in ("verdict", "image_verdict")
        )
        assert primaries == to_primaries and image == doubted - primaries >= {"Of image."}
        assert (stored(out, "verdict"), stored(out, "image_verdict")) == ("doubtful", "failed")
