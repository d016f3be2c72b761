"""Fast imaging with source estimation and multiples: Algorithm 1 of Tu et al."""

from collections.abc import Callable

from mpiseis.imaging.frequency.born import Born, Observations, own_tasks
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.imaging.shared.progress import Progress
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.source import Source
from mpiseis.imaging.shared.unknowns import ImageSpace
from mpiseis.parallel.monitor import Monitor
from mpiseis.process import return_freed_memory
from mpiseis.solvers.bregman import THRESHOLD, Dual, bregman_step
from mpiseis.solvers.space import Space
from mpiseis.solvers.spgl1 import Iterate, Rule, advance
from mpiseis.survey import Array

ITERATIONS_PER_DRAW = 4  # more fit the draw's own crosstalk; fewer pay for more backgrounds
BOLDNESS = 1.5  # times Newton's step in τ, which so few iterations leave too cautious
FORESEEN_DRAWS = 16  # within which a rank meets all the meshes that it will

Step = Callable[[DrawProblem, Iterate | Dual, Array], Iterate | Dual]


def invert(
    observed: Observations,
    space: ImageSpace,
    sampler: Sampler,
    source: Source,
    schedule: Schedule,
    settings: ImageSettings,
    monitor: Monitor,
) -> Progress[Iterate | Dual]:
    """The curvelet coefficients and the source. Line numbers are those of Algorithm 1."""
    first: Iterate | Dual = (
        Iterate(space.zeros()) if settings.solver == "spgl1" else Dual(space.zeros())
    )
    step = _stepper(Space(observed.comm), settings, monitor)
    progress = Progress.begin(first, source, monitor)  # lines 5 and 6
    _make_meshes(observed, sampler, progress.solver.subproblems)
    while not progress.solver.reason(settings.iterations):
        solver, source = progress.solver, progress.source
        draw = sampler.draw(solver.subproblems)  # line 8
        experiment = Born(observed, draw, source, schedule.apart(progress.done))
        problem = DrawProblem(experiment, space)
        solver, source, prediction = schedule.revise(problem, solver, source)  # line 13
        solver = step(problem, solver, prediction)  # lines 9 and 10
        del experiment, problem  # the next draw's fields need their room
        _tidy(observed, sampler)
        progress = progress.after(solver, source, monitor, sampler.even)
    return progress


def _make_meshes(observed: Observations, sampler: Sampler, first: int) -> None:
    """A rank in a team makes its coming draws' meshes now. Later, all would wait for each one."""
    if observed.comm.size > sampler.tasks:
        for draw in map(sampler.draw, range(first, first + FORESEEN_DRAWS)):
            for task in own_tasks(observed, draw):
                observed.engine.whole_level(task.window, draw.frequencies[task.position])


def _tidy(observed: Observations, sampler: Sampler) -> None:
    """A rank with tasks in several windows frees factors of many sizes, and fragments its heap."""
    if len(sampler.windows) > 1 and sampler.tasks > observed.comm.size:
        return_freed_memory()


def _stepper(vectors: Space, settings: ImageSettings, monitor: Monitor) -> Step:
    """What is done on one draw: a Lasso problem of SPGL1, or a step of linearized Bregman."""
    per_draw = ITERATIONS_PER_DRAW
    rule = Rule(settings.iterations, settings.sigma, per_draw, per_draw, boldness=BOLDNESS)

    def report(solver: Iterate | Dual) -> None:
        done, residual = len(solver.history), float(solver.history["residual"][-1])
        monitor.step("Imaging", done, settings.iterations, residual)

    def step(problem: DrawProblem, solver: Iterate | Dual, prediction: Array) -> Iterate | Dual:
        if isinstance(solver, Iterate):
            return advance(problem, vectors, solver, prediction, rule, report)[0]
        fit = problem.descent(prediction), problem.misfit(prediction), problem.data_norm
        report(dual := bregman_step(solver, *fit, vectors, settings.sigma, THRESHOLD))
        return dual

    return step
