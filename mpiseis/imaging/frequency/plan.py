"""What frequency-domain imaging will cost. The draws are known in advance, so it is counted out."""

from dataclasses import replace

import numpy as np

from mpiseis.common.store import Store
from mpiseis.helmholtz.solver import factor_bytes, factorization_work, padded_width, solve_work
from mpiseis.helmholtz.strips import strip_nodes
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import damped_frequencies, held_within, mesh_shapes
from mpiseis.imaging.frequency.inversion import ITERATIONS_PER_DRAW
from mpiseis.imaging.frequency.memory import Memory
from mpiseis.imaging.frequency.rtm import rtm_sampler
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.imaging.frequency.tasks import Dealer
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.progress.plan import Plan, shared

COUNTED_DRAWS = 8  # all draws cost much the same, so these stand for the rest
MANY = 2**16  # ranks, from which a job takes as many as it can use


class Load:
    """What the busiest rank holds and does in a typical draw, with this many kinds of field.

    `held` bytes are those of its factors and fields, and `task` those of the largest task alone.
    `factorizing` is the work to make its factors, and `solving` that of one pass. `remaking` is
    the further work of a pass for the tasks that do not fit in the `room`.
    """

    def __init__(
        self,
        scene: Scene,
        sampler: Sampler,
        experiments: dict[int, int],
        kinds: int,
        room: float,
        ranks: int,
    ) -> None:
        shapes, solver = mesh_shapes(scene), scene.ladder.settings
        dealer = Dealer(shapes, sampler.edges, ranks, solver.condense)
        loads, self.task = np.zeros((4, COUNTED_DRAWS, ranks)), 0.0
        for number in range(COUNTED_DRAWS):
            frequencies = sampler.frequencies_of(number)
            tasks = dealer.tasks(frequencies, experiments)
            owners, drawn = np.array([task.ranks[0] for task in tasks]), shapes[frequencies]
            unknowns = np.array([strip_nodes(*drawn[t.place], len(t.ranks)) for t in tasks])  # type: ignore[call-arg]
            columns = np.array([padded_width(task.columns) for task in tasks])
            sizes = factor_bytes(unknowns, solver) + 8.0 * kinds * columns * unknowns
            making = factorization_work(unknowns, solver)
            solving = solve_work(unknowns, columns, solver)
            self.task = max(self.task, float(sizes.max()))
            for rank in set(owners.tolist()):
                own = np.flatnonzero(owners == rank)
                count, passing = held_within(sizes[own], room)
                kept, remade = own[:count], own[count:]
                loads[:, number, rank] = (
                    sizes[kept].sum() + passing,
                    making[kept].sum(),
                    solving[own].sum(),
                    (making + solving)[remade].sum(),
                )
        self.tasks, self.most_tasks = len(tasks), int(np.bincount(owners).max())
        self.held = float(loads[0].max())
        self.factorizing, self.solving, self.remaking = loads[1:].max(axis=2).mean(axis=1).tolist()
        self.largest_team = max(len(task.ranks) for task in tasks)
        self.useful_ranks = (
            replace(dealer, ranks=MANY).tasks(frequencies, experiments)[-1].ranks.stop
        )
        every = factor_bytes(shapes.prod(axis=1), solver).sum() * len(experiments)
        self.every_factor = float(every) / ranks


def image_plan(
    scene: Scene,
    sampler: Sampler,
    schedule: Schedule,
    settings: ImageSettings,
    store: Store,
    ranks: int,
) -> Plan:
    planes, spgl1 = 1 + settings.density, settings.solver == "spgl1"
    memory = Memory.of(scene, sampler, planes, store, ranks)
    apart = schedule.fitted_share * settings.multiples  # the share of draws with two backgrounds
    load = Load(scene, sampler, sampler.experiments, 2 if apart else 1, memory.room, ranks)
    draws = -(-settings.iterations // (ITERATIONS_PER_DRAW if spgl1 else 1))
    frequencies = len(sampler.edges) - 1
    sweeps = sampler.band / frequencies

    # Solves of a whole draw: its background and first prediction, then each iteration's.
    per_iteration = 2 + apart * schedule.projected if spgl1 else 1
    passes = 2 * (1 + apart) * draws + per_iteration * settings.iterations
    spare = min(memory.spare, max(memory.room - load.held, 0), load.every_factor)
    all_kept = load.every_factor <= spare + load.held
    work = load.factorizing * (min(draws, sweeps) if all_kept else draws)
    work += passes * (load.solving + load.remaking)
    work += 2 * settings.iterations * scene.image_work(planes, ranks)

    # The last prediction is of one shot, unless the wavelet is to be fitted.
    last_sources = sampler.experiments if schedule.estimate else {0: 1}
    last = Load(scene, sampler, last_sources, 1 + settings.multiples, memory.room, ranks)
    last_passes = 2 * (1 + settings.multiples)
    predicted = sampler.band if settings.predict_all else frequencies
    work += (predicted / frequencies) * (
        last.factorizing * (not all_kept) + last.remaking + last_passes * last.solving
    )

    sources, windows = sum(sampler.experiments.values()), len(scene.windows)
    remade = "not all of a draw fits in memory, so some factors are made anew for every pass"
    sharing = f"at most {load.most_tasks} to a rank"
    if load.largest_team > 1:
        sharing = f"each for a team of up to {load.largest_team} ranks"
    return Plan(
        partition=(
            shared(len(sampler.live), "shots", ranks),
            f"{draws} draws of {frequencies} of {sampler.band} frequencies × {sources} sources"
            + f" in {windows} windows" * (windows > 1)
            + f", in {load.tasks} tasks, {sharing}",
            *[remade] * bool(load.remaking),
        ),
        solves=round(
            passes * frequencies * sources + last_passes * predicted * sum(last_sources.values())
        ),
        least=memory.resident + load.task,
        peak=memory.resident + load.held + spare,
        work=work,
        useful_ranks=load.useful_ranks,
        disk=scene.result_bytes(planes),
    )


def rtm_plan(scene: Scene, store: Store, ranks: int) -> Plan:
    sampler = rtm_sampler(scene, len(damped_frequencies(scene)), ranks)
    memory, shots = Memory.of(scene, sampler, 0, store, ranks), int(sampler.live.sum())
    together = sampler.experiments[0]
    load = Load(scene, sampler, {0: together}, 1, memory.room, ranks)
    sweep = len(scene.windows) * load.factorizing
    sweep += shots / together * (2 * load.solving + load.remaking)
    return Plan(
        partition=(
            shared(len(sampler.live), "shots", ranks),
            shared(sampler.band, "frequencies", ranks),
        ),
        solves=2 * sampler.band * shots,
        least=memory.resident + load.task,
        peak=memory.resident + load.held,
        work=sweep * len(sampler.sweeps()),
        useful_ranks=max(sampler.band, load.useful_ranks),
        disk=scene.result_bytes(1),
    )
