"""Gauss-Newton steps on the earths of some places, and on the source that they share.

The signature is linear, so it is solved for anew after each step (variable projection, as in Tu et
al.). Each place's own unknowns are eliminated first, which leaves one small system for all ranks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpiseis.parallel import Comm, allgather
from mpiseis.source.acquisition import Acquisition
from mpiseis.source.earth import USUAL, Earth, layers_echo
from mpiseis.source.model import STEP, Model
from mpiseis.source.place import Place
from mpiseis.source.source import Source
from mpiseis.survey import SEA_WATER, WATER_VELOCITY, Array

VELOCITY_SPREAD = 20.0  # m/s, of sea water
ARRAY_SPREAD, LEAD_SPREAD = 2.0, 0.1  # intervals between channels
SETTLED = 0.01  # the share of the cost that a step must gain
TRIALS = 5  # of ever shorter steps
SHARED = 3  # unknowns of the acquisition: the velocity, the arrays' squared length, and the lead


class Free(NamedTuple):
    """What a step may change, beside the seabed of each place."""

    layers: bool = False
    signature: bool = False
    velocity: bool = False
    arrays: bool = False

    @property
    def shared(self) -> Array:
        return np.array([self.velocity, self.arrays, self.arrays])


class _Trial(NamedTuple):
    """Values of all that is fitted, for this rank's places, and their cost over all places."""

    source: Source
    earths: list[Earth]
    models: list[Model]
    responses: list[Array]
    cost: float = np.inf


def refined(
    places: list[Place], source: Source, free: Free, rounds: int, comm: Comm, evenly: bool = False
) -> Source:
    """Move this rank's `places` to better earths, and return the better source of all ranks'.

    Unless they are to count `evenly`, the parts of a gather that fit best count most.
    """

    def current(source: Source) -> _Trial:
        earths, models = [place.earth for place in places], [place.model for place in places]
        trial = _Trial(source, earths, models, [place.response for place in places])
        return _judged(places, trial, free, comm)

    if not source.signature.samples.any():
        source = current(source).source
    damping = 1e-3
    for number in range(max(rounds, 1)):
        for place in places:
            place.reweigh(source.signature, evenly)
        source, *_, cost = current(source)
        if number == rounds:
            break
        systems = [_System(place, source, free) for place in places]
        for _ in range(TRIALS):
            if (trial := _stepped(places, systems, source, free, damping, comm)).cost < cost:
                break
            damping *= 8
        else:
            break
        source, damping = trial.source, damping / 5
        for place, earth, model, response in zip(places, *trial[1:4], strict=True):
            place.earth, place.model, place.response = earth, model, response
        if trial.cost > (1 - SETTLED) * cost:
            break
    return source


def _judged(places: list[Place], trial: _Trial, free: Free, comm: Comm) -> _Trial:
    """With the best signature for it, and its cost."""
    source, pairs = trial.source, list(zip(places, trial.responses, strict=True))
    if free.signature:
        matrices = ((place.convolution(source, response), place) for place, response in pairs)
        own = [(a.T @ a, a.T @ (p.weights * p.traces)[p.live]) for a, p in matrices]
        normal, match = (np.sum(terms, axis=0) for terms in zip(*allgather(own, comm), strict=True))
        samples = source.basis() @ np.linalg.solve(normal + source.prior(normal), match)
        source = replace(source, signature=replace(source.signature, samples=samples))
    costs = [
        np.sum((place.weights * place.residual(source.signature, response)) ** 2) + earth.prior()[0]
        for (place, response), earth in zip(pairs, trial.earths, strict=True)
    ]
    shared = _unknowns(source.acquisition)
    return trial._replace(source=source, cost=float(sum(allgather(costs, comm)) + shared @ shared))


class _System:
    """One place's normal equations: its `own` unknowns, the acquisition's, then the signature's."""

    def __init__(self, place: Place, source: Source, free: Free) -> None:
        earth, model = place.earth, place.model
        layers = layers_echo(earth, model.waves.omega, model.waves.k, derivatives=True)
        count = len(earth.unknowns) if free.layers else len(USUAL)
        shared = np.zeros((*place.response.shape, SHARED), "c8")
        for k in np.flatnonzero(free.shared):
            moved = model.of(_moved_acquisition(source.acquisition, 5 * STEP * np.eye(SHARED)[k]))
            shared[..., k] = (moved.response(earth, layers) - place.response) / (5 * STEP)
        columns = np.concatenate([model.derivatives(earth, layers, count), shared], axis=2)
        matrix = place.rows(columns, source.signature).astype(float)
        if free.signature:
            matrix = np.hstack([matrix, place.convolution(source, place.response)])
        descent = matrix.T @ (place.weights * place.residual(source.signature))[place.live]
        self._own, self._whole = 1 + count, np.column_stack([matrix.T @ matrix, descent])
        rock, firmness = np.arange(1, self._own), earth.prior()[1][:count]
        self._whole[rock, rock] += firmness
        self._whole[rock, -1] -= firmness * earth.unknowns[:count]

    def eliminated(self, damping: float) -> tuple[Array, Array]:
        """How the own unknowns follow the shared ones, and the system that is left for those.

        In both, the last column is the right-hand side.
        """
        own, whole = self._own, self._whole
        stiffness = whole.diagonal()[:own]
        damped = whole[:own, :own] + damping * np.diag(stiffness / 10 + np.median(stiffness))
        following = np.linalg.solve(damped, whole[:own, own:])
        return following, whole[own:, own:] - whole[own:, :own] @ following


def _stepped(
    places: list[Place],
    systems: list[_System],
    source: Source,
    free: Free,
    damping: float,
    comm: Comm,
) -> _Trial:
    parts = [system.eliminated(damping) for system in systems]
    shared = np.sum(allgather((left for _, left in parts), comm), axis=0)
    normal, descent = shared[:, :-1], shared[:, -1]
    normal[:SHARED, :SHARED] += np.diag(1 + damping * normal.diagonal()[:SHARED])
    descent[:SHARED] -= _unknowns(source.acquisition) * free.shared
    if free.signature:
        normal[SHARED:, SHARED:] += source.prior(normal[SHARED:, SHARED:])
    if not source.acquisition.array_m and np.linalg.solve(normal, descent)[1] < 0:
        normal[1], normal[:, 1], normal[1, 1], descent[1] = 0, 0, 1, 0  # no array is shorter
    change = np.linalg.solve(normal, descent)
    acquisition = _moved_acquisition(source.acquisition, change[:SHARED] * free.shared)
    earths = [
        _moved_earth(place.earth, following[:, -1] - following[:, :-1] @ change, source.period)
        for place, (following, _) in zip(places, parts, strict=True)
    ]
    models = [place.model.of(acquisition) for place in places]
    responses = [model.response(earth) for model, earth in zip(models, earths, strict=True)]
    trial = _Trial(replace(source, acquisition=acquisition), earths, models, responses)
    return _judged(places, trial, free, comm)


def _unknowns(acquisition: Acquisition) -> Array:
    """In spreads from what is usual. The arrays' response goes by the square of their length."""
    speed, group = acquisition.velocity - WATER_VELOCITY, acquisition.group_m
    square = (acquisition.array_m / group / ARRAY_SPREAD) ** 2
    return np.array([speed / VELOCITY_SPREAD, square, acquisition.lead_m / group / LEAD_SPREAD])


def _moved_acquisition(acquisition: Acquisition, change: Array) -> Acquisition:
    speed, square, lead = _unknowns(acquisition) + change
    values = {
        "velocity": np.clip(WATER_VELOCITY + VELOCITY_SPREAD * speed, *SEA_WATER),
        "array_m": ARRAY_SPREAD * acquisition.group_m * max(square, 0) ** 0.5,
        "lead_m": LEAD_SPREAD * acquisition.group_m * lead,
    }
    moved = {k: float(v) for (k, v), step in zip(values.items(), change, strict=True) if step}
    return replace(acquisition, **moved)  # type: ignore[arg-type]


def _moved_earth(earth: Earth, step: Array, period: float) -> Earth:
    """No further than a linear step can be right."""
    shift = np.clip(step[0] * earth.layer_s, -min(period, earth.seabed_s) / 4, period / 4)
    unknowns = earth.unknowns.copy()
    unknowns[: len(step) - 1] += np.clip(step[1:], -3, 3)
    return replace(earth, seabed_s=earth.seabed_s + float(shift), unknowns=unknowns)
