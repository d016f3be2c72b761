"""What frequency-domain imaging will cost. The draws are known in advance, so it is counted out."""

import numpy as np

from mpiseis.helmholtz.solver import (
    FACTORIZING_BYTES,
    factor_bytes,
    factorization_work,
    padded_width,
    solve_work,
)
from mpiseis.imaging.frequency.draws import Sampler, draw_tasks
from mpiseis.imaging.frequency.engine import damped_frequencies, mesh_nodes
from mpiseis.imaging.frequency.inversion import ITERATIONS_PER_DRAW
from mpiseis.imaging.frequency.rtm import rtm_sampler
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.imaging.shared.scene import Scene
from mpiseis.progress.plan import PROGRAM_BYTES, Plan, shared
from mpiseis.survey import Array

SPARE_FACTOR_BYTES = 1e9  # kept for later draws; beyond this a frequency seldom comes back in time
BUDGET_SHARE = 0.8  # caches stop short of the limit by the error of these estimates


class Load:
    """What ranks hold and do over some draws. Bytes are arrays over ranks."""

    def __init__(self, scene: Scene, sampler: Sampler, draws: list[Array], ranks: int) -> None:
        nodes, solver = mesh_nodes(scene, damped_frequencies(scene)), scene.ladder.settings
        size, making = factor_bytes(nodes, solver), factorization_work(nodes, solver)
        self.factors = np.zeros(ranks)  # in a rank's fullest draw
        self.fields = np.zeros(ranks)  # of one background, likewise
        self.solving = []  # the busiest rank's work for one solve of each draw
        self.factorizing = 0.0  # and for all draws' factors, if none is kept
        seen = np.zeros((ranks, len(nodes)), bool)
        for frequencies in draws:
            columns = np.zeros(seen.shape)
            for task in draw_tasks(nodes, frequencies, sampler.edges, sampler.experiments, ranks):
                width = padded_width(task.experiments.stop - task.experiments.start)
                columns[task.rank, frequencies[task.place]] += width
            held = columns > 0
            self.factors = np.maximum(self.factors, held @ size)
            self.fields = np.maximum(self.fields, columns @ (8 * nodes))
            self.solving.append(float((held * solve_work(nodes, columns, solver)).sum(1).max()))
            self.factorizing += float((held @ making).max())
            seen |= held
        self.all_factors = seen @ size  # if every one is kept
        self.factorizing_once = float((seen @ making).max())


def _draws(sampler: Sampler, settings: ImageSettings) -> list[Array]:
    per_draw = 1 if settings.solver == "bregman" else ITERATIONS_PER_DRAW
    return [sampler.frequencies_of(n) for n in range(-(-settings.iterations // per_draw))]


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
    load = Load(scene, sampler, sampler.sweeps(), ranks)
    resident = _resident_bytes(scene, sampler.experiments, 1 + settings.density, ranks)
    room = BUDGET_SHARE * budget - resident - 2 * load.fields.max()
    return min(load.factors.max() + SPARE_FACTOR_BYTES, room)


def image_plan(
    scene: Scene,
    sampler: Sampler,
    settings: ImageSettings,
    fitted: float,
    budget: float,
    ranks: int,
) -> Plan:
    """`fitted` is the share of the iterations in which the wavelet is estimated."""
    draws, planes = _draws(sampler, settings), 1 + settings.density
    load = Load(scene, sampler, draws + sampler.sweeps(), ranks)
    cache = factor_cache(scene, sampler, settings, ranks, budget)
    resident = _resident_bytes(scene, sampler.experiments, planes, ranks)
    apart = fitted * settings.multiples  # the share of draws with two backgrounds
    held = resident + (2 if apart else 1) * load.fields

    # Solves of a whole draw: its background and first prediction, then each iteration's.
    per_iteration = 1.0
    if settings.solver == "spgl1":
        per_iteration = 2 + (apart if settings.wavelet_update == "iteration" else 0)
    passes = 2 * (1 + apart) * len(draws) + per_iteration * settings.iterations
    last_passes = 2 * (1 + settings.multiples)  # over all frequencies
    last_sources = sampler.experiments if fitted else 1

    work = load.factorizing_once if load.all_factors.max() <= cache else load.factorizing
    work += passes * float(np.mean(load.solving[: len(draws)]))
    work += last_passes * sum(load.solving[len(draws) :])
    work += 2 * settings.iterations * scene.image_work(planes, ranks)
    experiments = len(draws[0]) * sampler.experiments
    nodes = mesh_nodes(scene, damped_frequencies(scene))
    tasks = draw_tasks(nodes, draws[0], sampler.edges, sampler.experiments, ranks)
    counts = np.bincount([task.rank for task in tasks], minlength=ranks)
    return Plan(
        partition=(
            shared(len(sampler.live), "shots", ranks),
            f"{len(draws)} draws of {len(draws[0])} of {sampler.band} frequencies × "
            f"{sampler.experiments} sources, in {len(tasks)} tasks, "
            f"at most {counts.max()} to a rank",
        ),
        solves=round(passes * experiments + last_passes * sampler.band * last_sources),
        least=float((held + load.factors).max()),
        peak=float((held + np.clip(cache, load.factors, load.all_factors)).max()),
        work=work,
        useful_ranks=experiments,
        disk=scene.result_bytes(planes),
    )


def rtm_plan(scene: Scene, ranks: int) -> Plan:
    sampler = rtm_sampler(scene, len(damped_frequencies(scene)), ranks)
    load, shots = Load(scene, sampler, sampler.sweeps(), ranks), sum(sampler.live)
    memory = _resident_bytes(scene, sampler.experiments, 0, ranks)
    memory += float((load.fields + load.factors).max())
    return Plan(
        partition=(
            shared(len(sampler.live), "shots", ranks),
            shared(sampler.band, "frequencies", ranks),
        ),
        solves=2 * sampler.band * shots,
        least=memory,
        peak=memory,
        work=load.factorizing + 2 * sum(load.solving) * shots / sampler.experiments,
        useful_ranks=sampler.band * sampler.experiments,
        disk=scene.result_bytes(1),
    )
