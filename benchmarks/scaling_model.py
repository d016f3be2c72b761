"""A MODEL, not a measurement, of strong scaling of the paper-size inversion to 1,024 ranks.

Task costs and the serial share are measured on this core, and message sizes are the real ones.
Tasks are partitioned by the program's own rule. The network's two numbers are assumed.
"""

import math
from functools import partial

import numpy as np
from mpi4py import MPI

from benchmarks.running import ROOT, heading, row
from benchmarks.timing import fastest
from mpiseis import api
from mpiseis.cli.job import read_job
from mpiseis.common import runtime
from mpiseis.helmholtz.born import Points, Wave, Workspace
from mpiseis.helmholtz.mesh import Ladder, Mesh
from mpiseis.helmholtz.solver import Solver, padded_width
from mpiseis.imaging.frequency.draws import partition
from mpiseis.imaging.frequency.inversion import ITERATIONS_PER_DRAW
from mpiseis.imaging.shared.unknowns import ImageSpace, image_grid
from mpiseis.synthetic.earth import Earth, built_in

LATENCY_S, BYTES_PER_S = 2e-6, 10e9  # of a current cluster's interconnect
WIDTHS = (4, 28)


def task_costs(mesh, transfer, potentials, solver, omega):
    """Seconds to factorize, to transfer both ways, and for Born plus adjoint at each of WIDTHS."""
    work, wave = Workspace(), Wave(mesh, omega, solver)
    stations = Points.monopoles(mesh, np.linspace(0, 5900, 261))
    potential = np.full(mesh.grid.shape, 1e-5, "c8")

    def there_and_back(field):
        wave.born_adjoint(wave.born(potential, field, stations, work), [field], stations, work)

    rivals = {
        width: partial(there_and_back, wave.radiate((stations, np.ones((261, width)))))
        for width in WIDTHS
    }
    rivals |= {
        "factor": partial(Wave, mesh, omega, solver),
        "move": lambda: transfer.adjoint(transfer.forward(potentials)),
    }
    return fastest(rivals, 2)


def main() -> None:
    runtime.keep_freed_memory()
    job = read_job(ROOT / "jobs/paper-size.toml")
    medium = Earth.smoothed(built_in("sediment", job.synthetic), 60).background
    ladder, solver = Ladder(medium, 38, job.solver, 400), Solver(api.SolverSettings())
    grid = image_grid(medium.grid, ladder.spacing(38))
    space = ImageSpace(medium, grid, np.full(medium.grid.nx, 400), 100, 1, MPI.COMM_SELF)
    x = space.zeros()
    serial = fastest({"map": lambda: space.potentials_adjoint(space.potentials(x))}, 3)["map"]
    potentials = np.zeros((2, *grid.shape), "f4")

    spacings = [ladder.spacing(hz) for hz in (np.arange(31) + 0.5) * 38 / 31]
    meshes = {h: Mesh.covering(medium, h) for h in set(spacings)}
    costs = {
        h: task_costs(mesh, ladder.transfer(grid, mesh.grid), potentials, solver, 1500 / h - 0.2j)
        for h, mesh in meshes.items()
    }
    nodes = np.array([meshes[h].slowness2.size for h in spacings])

    def iteration(ranks: int) -> tuple[float, float]:
        busy, levels = np.zeros(ranks), set()
        for task in partition(nodes, {0: job.image.sources}, ranks):
            cost, width = (
                costs[spacings[task.place]],
                padded_width(len(range(26)[task.experiments])),
            )
            solving = np.interp(width, WIDTHS, [cost[w] for w in WIDTHS])
            # A draw adds a factorization, and a background and a prediction, to its iterations.
            busy[task.rank] += solving + (cost["factor"] + solving) / ITERATIONS_PER_DRAW
            busy[task.rank] += cost["move"] * ((task.rank, spacings[task.place]) not in levels)
            levels.add((task.rank, spacings[task.place]))
        hops = 2 * math.log2(ranks) * LATENCY_S
        return busy.max(), (ranks > 1) * (
            2 * (hops + 2 * potentials.nbytes / BYTES_PER_S) + 20 * hops
        )

    alone = sum(iteration(1)) + 2 * serial
    heading("ranks", "busiest rank, s", "transforms, s", "messages, s", "modelled speed-up")
    for ranks in (1, 2, 8, 32, 128, 512, 1024):
        (busiest, messages), transforms = iteration(ranks), serial * (1 + (ranks == 1))
        row(ranks, busiest, transforms, messages, alone / (busiest + transforms + messages))
    print(f"\nEach iteration reduces {potentials.nbytes / 1e6:.1f} MB twice.")


if __name__ == "__main__":
    main()
