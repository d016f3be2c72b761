"""Fast imaging with source estimation and multiples: Algorithm 1 of Tu et al."""

from collections.abc import Callable

import numpy as np

from mpiseis.common import Array, Context, Monitor, report_all
from mpiseis.imaging.frequency.born import Born
from mpiseis.imaging.frequency.correction import best_mix, borne_out
from mpiseis.imaging.frequency.draws import UNUSED_DRAWS, Sampler
from mpiseis.imaging.frequency.observations import Mix, Observations
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.settings import ResolvedImageSettings
from mpiseis.imaging.shared.result import (
    Fit,
    Image,
    check_multiples,
    check_residual,
    middle_shot,
    thresholded,
)
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.source import FORGETTING, Progress, Source, Start
from mpiseis.imaging.shared.unknowns import ImageSpace
from mpiseis.parallel import Share, allreduce_sum
from mpiseis.process import return_freed_memory
from mpiseis.solvers.bregman import THRESHOLD, Dual, bregman_step
from mpiseis.solvers.space import Space
from mpiseis.solvers.spgl1 import Iterate, Rule, advance
from mpiseis.solvers.wavelet_fit import Products, evidence
from mpiseis.survey import Line

ITERATIONS_PER_DRAW = 4  # more fit the draw's own crosstalk; fewer pay for more backgrounds
BOLDNESS = 1.5  # times Newton's step in τ, which so few iterations leave too cautious
FORESEEN_DRAWS = 16  # within which a rank meets all the meshes that it will

DrawStep = Callable[[DrawProblem, Iterate | Dual, Array], Iterate | Dual]


def invert(
    observed: Observations,
    space: ImageSpace,
    sampler: Sampler,
    source: Source,
    schedule: Schedule,
    settings: ResolvedImageSettings,
    context: Context,
    migrated: Share | None = None,
) -> Progress:
    """The curvelet coefficients and the source. Line numbers are those of Algorithm 1.

    Given the potentials of a `migrated` image, the coefficients are those of its correction.
    """
    first: Iterate | Dual = (
        Iterate(space.zeros()) if settings.solver == "spgl1" else Dual(space.zeros())
    )
    step = _stepper(Space(observed.comm), settings, context.monitor)
    progress = Progress.begin(first, source, context)  # lines 5 and 6
    _make_meshes(observed, sampler, progress.solver.subproblems)
    while not progress.solver.reason(settings.iterations):
        solver, source = progress.solver, progress.source
        draw = sampler.draw(solver.subproblems)  # line 8
        experiment = Born(observed, draw, source, schedule.apart(progress.done))
        problem = DrawProblem(experiment, space).less(migrated)
        solver, source, prediction = schedule.revise(problem, solver, source)  # line 13
        solver = step(problem, solver, prediction)  # lines 9 and 10
        del experiment, problem  # the next draw's fields need their room
        _tidy(observed, sampler)
        progress = progress.after(solver, source, sampler.even)
        whole_draw = isinstance(solver, Dual) or progress.done % ITERATIONS_PER_DRAW == 0
        context.checkpoint.keep(progress.state, schedule.extends and whole_draw)
    return progress


def _make_meshes(observed: Observations, sampler: Sampler, first: int) -> None:
    """A rank in a team makes its coming draws' meshes now. Later, all would wait for each one."""
    if observed.comm.size > sampler.tasks:
        for draw in map(sampler.draw, range(first, first + FORESEEN_DRAWS)):
            for system in observed.systems(draw).values():
                observed.engine.whole_level(system.window, system.frequency)


def _tidy(observed: Observations, sampler: Sampler) -> None:
    """A rank with tasks in several windows frees factors of many sizes, and fragments its heap."""
    if len(sampler.windows) > 1 and sampler.tasks > observed.comm.size:
        return_freed_memory()


def _stepper(vectors: Space, settings: ResolvedImageSettings, monitor: Monitor) -> DrawStep:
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


def least_squares_image(
    line: Line,
    setup: ImagingSetup,
    start: Start,
    schedule: Schedule,
    sampler: Sampler,
    settings: ResolvedImageSettings,
    context: Context,
) -> Image:
    """Invert from the `start`'s wavelet and fill, on the `sampler`'s draws; then check it."""
    comm, monitor, _ = context
    multiples, planes = settings.multiples, 1 + settings.density
    given = line, start.fill, multiples, setup, sampler, planes
    observed = Observations.of(*given, True, comm, start.multiples)
    (engine := observed.engine).solver.announce(monitor)
    space = setup.image_space(settings.density, comm)
    source = Source.of(start, engine.hz, setup)
    migrated = None
    if not settings.primaries:
        observed = observed.mixed(Mix(0, 1))
    if start.contrasts is not None:
        migrated = space.potentials_of(start.contrasts)
        if multiples:
            # The test's draw is too small to share evenly, but those of the inversion are not.
            engine.anticipate(list(observed.systems(sampler.draw(0)).values()))
            observed = observed.mixed(best_mix(observed, sampler, source, migrated))
    progress = invert(observed, space, sampler, source, schedule, settings, context, migrated)
    x = thresholded(progress.mean, settings.threshold, Space(comm))
    source, history = progress.source, progress.solver.history
    if migrated is None:
        report_all(check_residual(history), monitor)
    else:  # a migration is judged by its gathers, and what its correction leaves is mostly elastic
        x = x * np.float32(borne_out(observed, space, sampler, source, migrated, x))

    predict_all, fit = settings.predicts_all(schedule.estimate), None
    unchecked = multiples and not start.checked
    if predict_all or schedule.estimate or unchecked:
        plain = observed.mixed(Mix(1, float(multiples)))
        sweeps = sampler.sweeps()[: None if predict_all else 1]
        potentials = space.potentials(progress.mean)
        if migrated is not None:
            potentials = potentials._replace(values=potentials.values + migrated.values)
        products, shot = _predicted(
            plain, space, sampler, sweeps, source, potentials, schedule.estimate, monitor
        )
        if schedule.estimate:
            source = source.fitted(evidence(products), 0 if predict_all else FORGETTING)
        if unchecked:
            report_all(check_multiples(products, source.spectrum), monitor)
        if predict_all:
            fit = _fit(plain, sampler, shot, source)
    if fallbacks := allreduce_sum(engine.solver.fallbacks, comm):
        monitor.note(f"{fallbacks} condensed factorizations were inaccurate, and were repeated.")
    return Image(
        background=setup.medium.own(comm),
        grid=setup.medium.grid,
        contrasts=space.contrasts(x),
        wavelet=source.wavelet,
        band=setup.band,
        stopped=progress.solver.reason(settings.iterations),
        solves=allreduce_sum(engine.solves, comm),
        history=history,
        strengths=source.strengths if settings.shot_strengths else None,
        multiples_weight=observed.mix.multiples,
        fit=fit,
    )


def _predicted(
    observed: Observations,
    space: ImageSpace,
    sampler: Sampler,
    sweeps: list[Array],
    source: Source,
    potentials: Share,
    estimate: bool,
    monitor: Monitor,
) -> tuple[Products, Array]:
    """The final image's products at these groups of frequencies, and its middle shot.

    That shot takes the place of each frequency's first experiment in its window. It is returned
    as the weighted (unit primaries, multiples, data) by (frequency, window's receiver).
    """
    setup, middle = observed.setup, middle_shot(observed.setup.geometry)
    window = sampler.window_of(middle)
    products = Products.zeros(len(source.hz))
    shot = np.zeros((3, len(source.hz), len(setup.windows[window].receivers)), complex)
    for number, frequencies in enumerate(sweeps):
        draw = sampler.of_shots(frequencies, np.array([middle]))
        if estimate:
            draw = sampler.with_shot(sampler.draw(UNUSED_DRAWS + number, frequencies), middle)
        experiment = Born(observed, draw, source, apart=True)
        prediction = experiment.born(potentials)
        weighted = experiment.weighted(prediction)
        products = products.plus(DrawProblem(experiment, space).products(weighted))
        rows = (experiment.experiment == 0) & (experiment.window == window)
        parts = prediction[0], prediction[1:].sum(axis=0), experiment.data
        shot[:, experiment.frequency[rows]] = np.array(parts)[:, rows, : shot.shape[2]]
        del experiment
        monitor.step("Predicting the data", number + 1, len(sweeps))
    return products, allreduce_sum(shot, observed.comm)


def _fit(observed: Observations, sampler: Sampler, shot: Array, source: Source) -> Fit:
    assert observed.weights is not None
    setup, middle = observed.setup, middle_shot(observed.setup.geometry)
    window = setup.windows[sampler.window_of(middle)]
    recorded = setup.geometry.of_shot(middle, window.reached)
    primaries, multiples, data = shot * recorded / observed.weights[:, None]
    return Fit.of(setup, source.hz, window, data, source.spectrum[:, None] * primaries + multiples)
