"""Each step's result as the arrays of a checkpoint, and back."""

import json
from dataclasses import asdict, astuple, replace
from functools import partial
from typing import Any

import numpy as np

from mpiseis.common.concern import Concern
from mpiseis.parallel import Comm, allreduce_max
from mpiseis.parallel.monitor import State
from mpiseis.pipeline.checks import Check
from mpiseis.pipeline.demultiple import Separated
from mpiseis.pipeline.velocities import Analysis
from mpiseis.preprocess.editing import Edited, with_channels, without_channels
from mpiseis.preprocess.pipeline import Preparation, Prepared
from mpiseis.preprocess.sample import Picture
from mpiseis.source.result import NearFit
from mpiseis.survey import Array, Line, TimeAxis, Wavelet
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.shots import Shots
from mpiseis.survey.wavelet import Signature
from mpiseis.velocity.field import VelocityField
from mpiseis.velocity.gathers.result import Gathers
from mpiseis.velocity.picking import Semblance
from mpiseis.velocity.stack import Stacks


def as_json(value: Any) -> Array:
    text = json.dumps(value, default=lambda array: array.tolist())
    return np.frombuffer(text.encode(), np.uint8)


def from_json(stored: Array) -> Any:
    return json.loads(stored.tobytes())


def of_edited(edited: Edited, given: Shots, comm: Comm) -> State:
    """The traces are stored only if editing has changed the `given` ones."""
    shots, arrays = edited.shots, {"strengths": edited.strengths}
    arrays["sound"] = sound = np.zeros((len(shots.own), _most_traces(shots, comm)), "u1")
    for row, marks in zip(sound, edited.sound, strict=True):
        row[: len(marks)] = marks
    pairs = zip(shots, given.own, strict=True)
    if allreduce_max(int(not all(np.array_equal(a.traces, b.traces) for a, b in pairs)), comm):
        arrays["traces"] = _packed(shots, comm)
        if allreduce_max(int(any(shot.vertical is not None for shot in shots.own)), comm):
            arrays["vertical"] = _packed(shots, comm, "vertical")
    findings = as_json([edited.notes, edited.concerns, edited.silent])
    return State(arrays, {"gain": edited.gain, "findings": findings})


def edited_from(state: State, given: Shots, comm: Comm) -> Edited:
    arrays, (notes, concerns, silent) = state.distributed, from_json(state.shared["findings"])
    shots = without_channels(with_channels(given, comm), silent := np.array(silent, int))
    own = shots.own
    if "traces" in arrays:
        own = _unpacked(arrays["traces"], shots).own
    if "vertical" in arrays:
        pairs = zip(own, arrays["vertical"], strict=True)
        own = [replace(shot, vertical=rows[: len(shot.traces)]) for shot, rows in pairs]
    sound = [row[: len(shot.traces)] > 0 for row, shot in zip(arrays["sound"], own, strict=True)]
    return Edited(
        replace(shots, own=own), sound, arrays["strengths"], state.shared["gain"], notes,
        [Concern(*each) for each in concerns], silent,
    )  # fmt: skip


def of_fit(fit: NearFit | None) -> State:
    return State({}, {"fit": as_json(fit and fit.as_text())})


def fit_from(state: State) -> NearFit | None:
    text = from_json(state.shared["fit"])
    return NearFit.from_text(text) if text else None


def of_prepared(prepared: Prepared, comm: Comm) -> State:
    pictures = prepared.pictures
    shared = of_fit(prepared.fit).shared | {
        "water": np.array(
            [prepared.velocity, prepared.fired_s, prepared.point_source, *prepared.line.signature]
        ),
        "concerns": as_json(prepared.concerns),
        "recorded": np.packbits(prepared.line.recorded),
        "pictures": as_json([(p.title, p.receiver_x, astuple(p.time)) for p in pictures]),
        **{f"picture_{number}": picture.gather for number, picture in enumerate(pictures)},
    }
    traces = {"upgoing": prepared.line.traces, "reflections": _packed(prepared.reflections, comm)}
    return State(traces, shared)


def prepared_from(state: State, preparation: Preparation) -> Prepared:
    shots, traces, shared = preparation.shots, state.distributed, state.shared
    velocity, fired_s, point, *signature = shared["water"].tolist()
    geometry, spread = preparation.geometry, preparation.geometry.spread()
    band = np.unpackbits(shared["recorded"], count=spread.receivers.size).reshape(spread.shape)
    filled = np.zeros(geometry.shape, bool)
    np.put_along_axis(filled, spread.receivers, band, axis=1)
    line = Line(
        replace(geometry, recorded=geometry.recorded | filled), preparation.time,
        preparation.stations, traces["upgoing"], shots.store, Signature(*signature), velocity,
        preparation.noise_share,
    )  # fmt: skip
    pictures = [
        Picture(title, np.array(x), TimeAxis(*time), shared[f"picture_{number}"])
        for number, (title, x, time) in enumerate(from_json(shared["pictures"]))
    ]
    concerns = [Concern(*each) for each in from_json(shared["concerns"])]
    reflections, fit = _unpacked(traces["reflections"], shots), fit_from(state)
    return Prepared(line, reflections, fit, velocity, fired_s, bool(point), pictures, concerns)


def of_separated(multiples: Shots, found: Separated[Array], comm: Comm) -> State:
    shared = {
        "wavelet": np.array([found.wavelet.time, found.wavelet.samples]),
        "history": found.history,
        "facts": as_json([found.band, found.stopped]),
        "checks": as_json([found.method, found.checks]),
    }
    fill = {} if found.fill is None else {"fill": found.fill}
    return State({"multiples": _packed(multiples, comm)} | fill, shared)


def separated_from(state: State, like: Shots) -> Separated[Shots]:
    traces, shared = state.distributed, state.shared
    ((low, high), stopped), (method, checks) = (from_json(shared[n]) for n in ("facts", "checks"))
    return Separated(
        _unpacked(traces["multiples"], like), traces.get("fill"), method,
        [Check(*check) for check in checks], Wavelet(*shared["wavelet"]), (low, high),
        shared["history"], stopped,
    )  # fmt: skip


def of_analysis(analysis: Analysis) -> State:
    parts = {"field": analysis.field, "panel": analysis.panel, "stacks": analysis.stacks}
    arrays = {
        f"{part}_{name}": np.asarray(values)
        for part, held in parts.items()
        for name, values in vars(held).items()
        if not isinstance(values, TimeAxis)
    }
    picked = list(map(asdict, analysis.picked)) if analysis.picked else None
    return State(
        {}, arrays | {"facts": as_json([picked, analysis.seabed_s, astuple(analysis.stacks.time)])}
    )


def analysis_from(state: State) -> Analysis:
    part = partial(_part, state)
    picked, seabed_s, time = from_json(state.shared["facts"])
    picked = picked and [
        VelocityFunction(each["x"], np.array(each["time"]), np.array(each["velocity"]))
        for each in picked
    ]
    field, panel = VelocityField(**part("field_")), Semblance(**part("panel_"))
    return Analysis(field, picked, panel, seabed_s, Stacks(time=TimeAxis(*time), **part("stacks_")))


def of_gathers(gathers: Gathers) -> State:
    return State({}, {f"gathers_{name}": np.asarray(v) for name, v in vars(gathers).items()})


def gathers_from(state: State) -> Gathers:
    return Gathers(**_part(state, "gathers_"))


def _part(state: State, prefix: str) -> dict[str, Any]:
    held = state.shared.items()
    return {name.removeprefix(prefix): v[()] for name, v in held if name.startswith(prefix)}


def _most_traces(shots: Shots, comm: Comm) -> int:
    return allreduce_max(max((len(shot.traces) for shot in shots.own), default=0), comm)


def _packed(shots: Shots, comm: Comm, component: str = "traces") -> Array:
    """As (own shots, most traces of any shot, time)."""
    shape = len(shots.own), _most_traces(shots, comm), shots.time.samples
    block = shots.store.zeros(shape, spill_first=True)
    for rows, shot in zip(block, shots, strict=True):
        rows[: len(shot.traces)] = getattr(shot, component)
    return block


def _unpacked(block: Array, like: Shots) -> Shots:
    own = [
        replace(shot, traces=rows[: len(shot.traces)], vertical=None)
        for rows, shot in zip(block, like.own, strict=True)
    ]
    return replace(like, own=own)
