"""Steps that a resumed chain does not repeat, and their results as states."""

import json
from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from mpiseis.common.concern import Concern
from mpiseis.nearfit.result import NearFit
from mpiseis.parallel import Comm, largest
from mpiseis.prepare.pipeline import Preparation, Prepared
from mpiseis.prepare.sample import Picture
from mpiseis.progress.monitor import Carrying, Monitor, Stage, State
from mpiseis.survey import Array, Line, TimeAxis
from mpiseis.survey.shots import Shots
from mpiseis.survey.wavelet import Signature


class _Scribe(Carrying):
    """Remembers what a step says, so that a run that skips the step can say it again."""

    def __init__(self, outer: Monitor) -> None:
        super().__init__(outer, State({}, {}))
        self.said: list[tuple[bool, str]] = []

    def note(self, text: str) -> None:
        self.said.append((False, text))
        super().note(text)

    def warn(self, text: str) -> None:
        self.said.append((True, text))
        super().warn(text)


def once(name: str, monitor: Monitor, work: Callable[[Monitor], State]) -> State:
    """A step's result: as an earlier run left it, or worked out now and kept."""
    monitor.enter(name)
    stage = Stage(monitor, name)
    if saved := stage.restore():
        for warning, text in from_json(saved.shared["said"]):
            (monitor.warn if warning else monitor.note)(text)
        return saved
    state = work(scribe := _Scribe(monitor))
    monitor.enter(name)  # the work may have kept states of its own meanwhile
    stage.keep(State(state.distributed, state.shared | {"said": as_json(scribe.said)}))
    return state


def as_json(value: Any) -> Array:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def from_json(stored: Array) -> Any:
    return json.loads(stored.tobytes())


def packed(shots: Shots, comm: Comm) -> Array:
    """The traces as (own shots, most traces of any shot, time)."""
    most = largest(max((len(shot.traces) for shot in shots.own), default=0), comm)
    block = shots.store.zeros((len(shots.own), most, shots.time.samples), seldom=True)
    for rows, shot in zip(block, shots, strict=True):
        rows[: len(shot.traces)] = shot.traces
    return block


def unpacked(block: Array, like: Shots) -> Shots:
    own = [
        replace(shot, traces=rows[: len(shot.traces)], vertical=None)
        for rows, shot in zip(block, like.own, strict=True)
    ]
    return replace(like, own=own)


def state_of_prepared(prepared: Prepared, comm: Comm) -> State:
    pictures = prepared.pictures
    shared = {
        "water": np.array(
            [prepared.velocity, prepared.fired_s, prepared.point_source, *prepared.line.signature]
        ),
        "fit": as_json(prepared.fit and prepared.fit.as_text()),
        "concerns": as_json(prepared.concerns),
        "recorded": np.packbits(prepared.line.recorded),
        "pictures": as_json([(p.title, p.receiver_x.tolist(), astuple(p.time)) for p in pictures]),
        **{f"picture_{number}": picture.gather for number, picture in enumerate(pictures)},
    }
    traces = {"upgoing": prepared.line.traces, "reflections": packed(prepared.reflections, comm)}
    return State(traces, shared)


def prepared_from(state: State, preparation: Preparation) -> Prepared:
    shots, traces = preparation.shots, state.distributed
    velocity, fired_s, point, *signature = state.shared["water"].tolist()
    geometry, fit = preparation.geometry, None
    if "fit" in state.shared:  # else the state is from before there was a fit, or a fill by it
        text, spread = from_json(state.shared["fit"]), geometry.spread()
        band = np.unpackbits(state.shared["recorded"], count=spread.receivers.size).reshape(
            spread.shape
        )
        recorded = np.zeros(geometry.shape, bool)
        np.put_along_axis(recorded, spread.receivers, band, axis=1)
        geometry, fit = replace(geometry, recorded=recorded), text and NearFit.from_text(text)
    axes = geometry, preparation.time, preparation.stations
    line = Line(
        *axes,
        traces["upgoing"],
        shots.store,
        Signature(*signature),
        velocity,
        preparation.noise_share,
    )
    pictures = [
        Picture(title, np.array(x), TimeAxis(*time), state.shared[f"picture_{number}"])
        for number, (title, x, time) in enumerate(from_json(state.shared["pictures"]))
    ]
    if "concerns" in state.shared:
        concerns = [Concern(*each) for each in from_json(state.shared["concerns"])]
    else:
        concerns = preparation.concerns(fit)
    reflections = unpacked(traces["reflections"], shots)
    return Prepared(line, reflections, fit, velocity, fired_s, bool(point), pictures, concerns)
