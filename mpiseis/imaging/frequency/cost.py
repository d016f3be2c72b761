"""What frequency-domain imaging will cost. The draws are known in advance, so it is counted out."""

from dataclasses import replace

import numpy as np

from mpiseis.common import Plan, Store
from mpiseis.common.cost import shared
from mpiseis.common.findings import counted
from mpiseis.imaging.frequency.draws import Sampler, TaskAssignment, stretches_of
from mpiseis.imaging.frequency.engine import damped_frequencies, held_within, mesh_shapes
from mpiseis.imaging.frequency.inversion import ITERATIONS_PER_DRAW
from mpiseis.imaging.frequency.memory import Memory
from mpiseis.imaging.frequency.rtm import rtm_sampler
from mpiseis.imaging.settings import ResolvedImageSettings
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.wave.solver import factor_bytes, factorization_work, padded_width, solve_work
from mpiseis.wave.strips import strip_nodes

COUNTED_DRAWS = 8  # all draws cost much the same, so these stand for the rest
MANY = 2**16  # ranks, from which a job takes as many as it can use


class Load:
    """What the busiest rank holds and does in a typical draw, with this many kinds of field.

    `held` bytes are those of its factors and fields, and `task` those of the largest task alone.
    `factorizing` is the work to make its factors, and `solving` that of one pass. `remaking` is
    the further work of a pass for the tasks that do not fit in the `room`. `other_factors` is the
    bytes of its share of the factors that the draw does not use.
    """

    def __init__(
        self,
        setup: ImagingSetup,
        sampler: Sampler,
        experiments: dict[int, int],
        kinds: int,
        room: float,
        ranks: int,
    ) -> None:
        shapes, solver = mesh_shapes(setup), setup.levels.settings
        dealer = TaskAssignment(shapes, sampler.edges, ranks, solver.condense)
        loads, self.task = np.zeros((5, COUNTED_DRAWS, ranks)), 0.0
        self.tasks = len(experiments) * (len(sampler.edges) - 1)
        self.most_tasks = self.largest_team = 1
        for number in range(COUNTED_DRAWS):
            frequencies = sampler.frequencies_of(number)
            tasks, drawn = dealer.tasks(frequencies, experiments), shapes[frequencies].tolist()
            owners = np.array([task.ranks[0] for task in tasks])
            # A member of a team is counted as a rank with a smaller system of its own.
            nodes = np.array([strip_nodes(drawn[t.position], len(t.ranks)) for t in tasks])
            columns = np.array([padded_width(task.columns) for task in tasks])
            factors = factor_bytes(nodes, solver)
            sizes = factors + 8.0 * kinds * columns * nodes
            making, solving = factorization_work(nodes, solver), solve_work(nodes, columns, solver)
            self.task = max(self.task, float(sizes.max()))
            self.most_tasks = max(self.most_tasks, int(np.bincount(owners).max()))
            self.largest_team = max(self.largest_team, *(len(task.ranks) for task in tasks))
            for rank in set(owners.tolist()):
                own = np.flatnonzero(owners == rank)
                count, passing = held_within(sizes[own], room)
                kept, remade = own[:count], own[count:]
                loads[:, number, rank] = (
                    sizes[kept].sum() + passing,
                    factors[kept].sum(),
                    making[kept].sum(),
                    solving[own].sum(),
                    (making + solving)[remade].sum(),
                )
        self.held, own_factors = loads[:2].max(axis=(1, 2)).tolist()
        self.factorizing, self.solving, self.remaking = loads[2:].max(axis=2).mean(axis=1).tolist()
        every = factor_bytes(shapes.prod(axis=1), solver).sum() * len(experiments)
        self.other_factors = max(float(every) / ranks - own_factors, 0)

    @property
    def sharing(self) -> str:
        if self.largest_team > 1:
            return f"{self.tasks} tasks, each for a team of up to {self.largest_team} ranks"
        return f"{self.tasks} tasks, at most {self.most_tasks} to a rank"


def _useful_ranks(setup: ImagingSetup, sampler: Sampler, experiments: dict[int, int]) -> int:
    dealer = TaskAssignment(mesh_shapes(setup), sampler.edges, MANY, setup.levels.settings.condense)
    return max(task.ranks.stop for task in dealer.tasks(sampler.frequencies_of(0), experiments))


def image_plan(
    setup: ImagingSetup,
    sampler: Sampler,
    schedule: Schedule,
    settings: ResolvedImageSettings,
    store: Store,
    ranks: int,
) -> Plan:
    planes, spgl1 = 1 + settings.density, settings.solver == "spgl1"
    memory = Memory.of(setup, sampler, planes, store, ranks)
    apart = schedule.fitted_share * settings.multiples  # the share of draws with two backgrounds
    load = Load(setup, sampler, sampler.experiments, 2 if apart else 1, memory.room, ranks)
    draws = -(-settings.iterations // (ITERATIONS_PER_DRAW if spgl1 else 1))
    frequencies = len(sampler.edges) - 1
    sweeps = sampler.band / frequencies

    # Solves of a whole draw: its background and first prediction, then each iteration's.
    per_iteration = 2 + apart * schedule.projected if spgl1 else 1
    passes = 2 * (1 + apart) * draws + per_iteration * settings.iterations
    spare = min(memory.spare, max(memory.room - load.held, 0), load.other_factors)
    all_kept = load.other_factors <= spare and load.largest_team == 1
    work = load.factorizing * (min(draws, sweeps) if all_kept else draws)
    work += passes * (load.solving + load.remaking)
    work += 2 * settings.iterations * setup.image_work(planes, ranks)

    # The last prediction is of one shot, unless the wavelet is to be fitted.
    last_sources = sampler.experiments if schedule.estimate else {0: 1}
    last = Load(setup, sampler, last_sources, 1 + settings.multiples, memory.room, ranks)
    last_passes = 2 * (1 + settings.multiples)
    predicted = sampler.band if settings.predicts_all(schedule.estimate) else frequencies
    work += (predicted / frequencies) * (
        last.factorizing * (not all_kept) + last.remaking + last_passes * last.solving
    )

    sources, windows = sum(sampler.experiments.values()), len(setup.windows)
    subsets = f"{counted(draws, 'subset')} of {frequencies} of {sampler.band} frequencies"
    subsets += f" × {sources} sources"
    if windows > 1:
        subsets += f" in {windows} windows"
    partition = [shared(len(sampler.live), "shots", ranks), f"{subsets}, in {load.sharing}"]
    if load.remaking:
        partition.append("not all factorizations fit in memory, so some are repeated in every pass")
    return Plan(
        partition=tuple(partition),
        solves=round(
            passes * frequencies * sources + last_passes * predicted * sum(last_sources.values())
        ),
        least=memory.resident + load.task,
        peak=memory.resident + load.held + spare,
        work=work,
        useful_ranks=_useful_ranks(setup, sampler, sampler.experiments),
        disk=setup.result_bytes(planes),
    )


def rtm_plan(setup: ImagingSetup, store: Store, ranks: int) -> Plan:
    sampler = rtm_sampler(setup, len(damped_frequencies(setup)), ranks)
    memory, shots = Memory.of(setup, sampler, 0, store, ranks), int(sampler.live.sum())
    together = sampler.experiments[0]
    stretches = stretches_of(len(setup.windows), ranks)
    experiments = {stretch.start: together for stretch in stretches}
    load = Load(setup, sampler, experiments, 1, memory.room, ranks)
    sweep = stretches[0].stop * load.factorizing
    sweep += shots / together / len(stretches) * (2 * load.solving + load.remaking)
    everywhere = dict.fromkeys(sampler.experiments, 1)
    return Plan(
        partition=(
            shared(len(sampler.live), "shots", ranks),
            f"{sampler.band} frequencies, in turns of {load.sharing}",
        ),
        solves=2 * sampler.band * shots,
        least=memory.resident + load.task,
        peak=memory.resident + load.held,
        work=sweep * len(sampler.sweeps()),
        useful_ranks=_useful_ranks(setup, replace(sampler, frequencies=sampler.band), everywhere),
        disk=setup.result_bytes(1),
    )
