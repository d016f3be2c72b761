"""What frequency-domain imaging will cost. The draws are known in advance, so it is counted out."""

from dataclasses import dataclass

import numpy as np

from mpiseis.helmholtz.solver import (
    FACTORIZING_BYTES,
    factor_bytes,
    factorization_work,
    padded_width,
    solve_work,
)
from mpiseis.imaging.draws import Sampler, partition
from mpiseis.imaging.engine import damped_frequencies, mesh_nodes
from mpiseis.imaging.inversion import ITERATIONS_PER_DRAW
from mpiseis.imaging.rtm import rtm_sampler
from mpiseis.imaging.settings import ImageSettings
from mpiseis.migration.scene import Scene
from mpiseis.plan import PROGRAM_BYTES, Plan, shared
from mpiseis.survey import Array

SPARE_FACTOR_BYTES = 1e9  # kept for later draws; beyond this a frequency seldom comes back in time
BUDGET_SHARE = 0.8  # caches stop short of the limit by the error of these estimates


@dataclass(frozen=True, eq=False)
class Load:
    """What each rank holds and does over some draws, as arrays over ranks."""

    factors: Array  # bytes, in its fullest draw
    fields: Array  # bytes of one background, in that draw
    distinct_factors: Array  # bytes, over all draws
    factorizing: float  # work of the busiest rank, summed over draws, with no factor kept
    solving: Array  # the same for one solve of each draw

    @classmethod
    def of(cls, scene: Scene, draws: list[Array], experiments: int, ranks: int) -> "Load":
        nodes, solver = mesh_nodes(scene, damped_frequencies(scene)), scene.ladder.settings
        held, columns = np.zeros((2, len(draws), ranks, len(nodes)))
        for number, frequencies in enumerate(draws):
            for task in partition(nodes[frequencies], experiments, ranks):
                place = number, task.rank, frequencies[task.place]
                held[place] = 1
                columns[place] += padded_width(task.experiments.stop - task.experiments.start)
        size = factor_bytes(nodes, solver)
        return cls(
            (held @ size).max(axis=0),
            (columns @ (8 * nodes)).max(axis=0),
            held.max(axis=0) @ size,
            float((held @ factorization_work(nodes, solver)).max(axis=1).sum()),
            (held * solve_work(nodes, columns, solver)).sum(axis=2).max(axis=1),
        )


def _draws(sampler: Sampler, settings: ImageSettings) -> list[Array]:
    count = (
        settings.iterations
        if settings.solver == "bregman"
        else -(-settings.iterations // ITERATIONS_PER_DRAW)
    )
    return [sampler.frequencies_of(number) for number in range(min(count, 500))]


def _resident_bytes(scene: Scene, experiments: int, planes: int, ranks: int) -> float:
    """All but factors and backgrounds: the data twice over, images, and working space."""
    hz = damped_frequencies(scene)
    traces = -(-scene.geometry.shape[0] // ranks) * scene.geometry.shape[1]
    data = traces * (4 * scene.time.samples + 8 * len(hz)) * (1 if scene.geometry.complete else 2)
    working = mesh_nodes(scene, hz[-1:])[0] * (FACTORIZING_BYTES + 8 * padded_width(experiments))
    return PROGRAM_BYTES + data + working + scene.image_bytes(planes)


def factor_cache(
    scene: Scene, sampler: Sampler, settings: ImageSettings, ranks: int, budget: float
) -> float:
    """The bytes of factors that a rank may keep. One draw's own are kept whatever this says."""
    load = Load.of(scene, _draws(sampler, settings), sampler.experiments, ranks)
    others = (
        _resident_bytes(scene, sampler.experiments, 1 + settings.density, ranks)
        + 2 * load.fields.max()
    )
    return min(load.factors.max() + SPARE_FACTOR_BYTES, BUDGET_SHARE * budget - others)


def image_plan(
    scene: Scene,
    sampler: Sampler,
    settings: ImageSettings,
    fitted: float,
    budget: float,
    ranks: int,
) -> Plan:
    """`fitted` is the share of the iterations in which the wavelet is estimated."""
    draws, sweeps, planes = _draws(sampler, settings), sampler.sweeps(), 1 + settings.density
    load = Load.of(scene, draws + sweeps, sampler.experiments, ranks)
    kinds = 1 + (settings.multiples and fitted > 0)
    held = _resident_bytes(scene, sampler.experiments, planes, ranks) + kinds * load.fields
    cached = np.minimum(
        load.distinct_factors, factor_cache(scene, sampler, settings, ranks, budget)
    )

    per_draw = 2 * (1 + fitted * (kinds - 1))  # the background and the first prediction
    per_iteration = (
        1
        if settings.solver == "bregman"
        else 2 + fitted * (kinds - 1) * (settings.wavelet_update == "iteration")
    )
    passes, last = (
        per_draw * len(draws) + per_iteration * settings.iterations,
        2 * (1 + settings.multiples),
    )
    all_factors = factor_bytes(mesh_nodes(scene, damped_frequencies(scene)), scene.ladder.settings)
    made = load.distinct_factors.max() / (all_factors[np.concatenate(draws + sweeps)].sum() / ranks)
    reused = cached.max() >= load.distinct_factors.max()
    work = (
        load.factorizing * (min(made, 1) if reused else 1)
        + passes * load.solving[: len(draws)].mean()
    )
    work += last * load.solving[len(draws) :].sum() + 2 * settings.iterations * scene.image_work(
        planes, ranks
    )

    tasks = partition(
        mesh_nodes(scene, damped_frequencies(scene))[draws[0]], sampler.experiments, ranks
    )
    counts = np.bincount([task.rank for task in tasks], minlength=ranks)
    return Plan(
        (
            shared(len(sampler.live), "shots", ranks),
            f"{len(draws)} draws of {len(draws[0])} of {sampler.band} frequencies × {sampler.experiments} "
            f"sources, as {len(tasks)} tasks, {counts.min()} to {counts.max()} a rank",
        ),
        round(
            sampler.experiments * passes * len(draws[0])
            + last * sampler.band * (sampler.experiments if fitted else 1)
        ),
        float((held + load.factors).max()),
        float((held + np.maximum(cached, load.factors)).max()),
        float(work),
        len(draws[0]) * sampler.experiments,
        scene.result_bytes(planes),
    )


def rtm_plan(scene: Scene, ranks: int) -> Plan:
    sampler = rtm_sampler(scene, len(damped_frequencies(scene)), ranks)
    load, shots = Load.of(scene, sampler.sweeps(), sampler.experiments, ranks), sum(sampler.live)
    memory = _resident_bytes(scene, sampler.experiments, 0, ranks) + float(
        (load.fields + load.factors).max()
    )
    return Plan(
        (shared(len(sampler.live), "shots", ranks), shared(sampler.band, "frequencies", ranks)),
        2 * sampler.band * shots,
        memory,
        memory,
        load.factorizing + 2 * float(load.solving.sum()) * shots / sampler.experiments,
        sampler.band * sampler.experiments,
        scene.result_bytes(1),
    )
