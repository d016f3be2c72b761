"""Fast imaging with source estimation and multiples: Algorithm 1 of Tu et al."""

from dataclasses import dataclass

import numpy as np

from mpiseis.imaging.draws import Sampler
from mpiseis.imaging.experiment import Experiment, Survey
from mpiseis.imaging.problem import DrawProblem
from mpiseis.imaging.settings import ImageSettings
from mpiseis.migration.model import ImageSpace
from mpiseis.migration.result import running_mean
from mpiseis.migration.source import Source
from mpiseis.monitor import Monitor, State
from mpiseis.optim.bilinear import colour_from_multiples, evidence, scale_from_multiples
from mpiseis.optim.bregman import Dual, bregman_step
from mpiseis.optim.space import Space
from mpiseis.optim.spgl1 import Iterate, Rule, advance
from mpiseis.survey import Array

ITERATIONS_PER_DRAW = 4  # more fit the draw's own crosstalk; fewer pay for more backgrounds
BOLDNESS = 1.5  # times Newton's step in τ, which so few iterations leave too cautious
BREGMAN_THRESHOLD = 0.05  # λ over the first update's largest curvelet


@dataclass(frozen=True)
class Schedule:
    """The iterations from which the wavelet is fitted, and until which the multiples correct that.

    Eq. 14 gives the wavelet that best suits the image so far, so early on it takes up the image's
    own faults, and the two then drift together. A good first wavelet is therefore held at first.
    """

    fit_from: float
    calibrate_until: float


def invert(
    survey: Survey,
    space: ImageSpace,
    sampler: Sampler,
    source: Source,
    schedule: Schedule,
    settings: ImageSettings,
    monitor: Monitor,
) -> tuple[Array, Iterate | Dual, Source]:
    """The curvelet coefficients, the solver's last state, and the source.

    Line numbers are those of Algorithm 1. The coefficients are a running mean over the last draws,
    each of which leaves its own crosstalk in x.
    """
    vectors, kind = Space(survey.comm), Iterate if settings.solver == "spgl1" else Dual
    rule = Rule(
        settings.iterations,
        settings.sigma,
        ITERATIONS_PER_DRAW,
        ITERATIONS_PER_DRAW,
        boldness=BOLDNESS,
    )
    solver, mean = kind(space.zeros()), space.zeros()  # 5
    if saved := monitor.restore():
        solver, source = (
            kind.restored(saved.distributed["x"], saved.shared),
            source.restored(saved.shared),
        )
        mean = saved.distributed["mean"]

    def report(done: int, residual: float) -> None:
        monitor.step("Imaging", done, settings.iterations, residual)

    while not solver.reason(settings.iterations):  # 7
        done = len(solver.history)
        fitting = done >= schedule.fit_from
        known = None if fitting or settings.shot_strengths else source.spectrum
        experiment = Experiment(
            survey, sampler.draw(solver.subproblems), source.strengths, known
        )  # 8
        problem = DrawProblem(experiment, space, None)
        prediction = problem.predict(solver.x)
        if fitting:
            scale, source = _fit_source(
                problem,
                prediction,
                source,
                done < schedule.calibrate_until,
                isinstance(solver, Iterate),
            )  # 13
            if isinstance(solver, Iterate):
                solver, prediction = solver.scaled(scale), prediction * np.float32(scale)
        if settings.shot_strengths:
            source = source.with_strengths(problem.shot_evidence(prediction, source))
        if known is None and not (fitting and settings.wavelet_update == "iteration"):
            prediction = problem.fix_wavelet(prediction, source.spectrum)

        if isinstance(solver, Iterate):
            solver, _ = advance(problem, vectors, solver, prediction, rule, report)  # 9 and 10
        else:
            misfit, descent = problem.misfit(prediction), problem.descent(prediction)
            solver = bregman_step(
                solver,
                descent,
                misfit,
                problem.data_norm,
                vectors,
                settings.sigma,
                BREGMAN_THRESHOLD,
            )
            report(done + 1, misfit / problem.data_norm)
        del experiment, problem  # the next draw's fields need their room
        mean = running_mean(mean, solver.x, len(solver.history), len(solver.history) - done)
        monitor.keep(State({"x": solver.vector, "mean": mean}, solver.scalars() | source.saved()))
    return mean, solver, source


def _fit_source(
    problem: DrawProblem, prediction: Array, source: Source, calibrate: bool, rescale: bool
) -> tuple[float, Source]:
    """On a new draw: the scale that the multiples give the image, and the wavelet that goes with it.

    Bregman's iterates swing too far from step to step to be rescaled at each.
    """
    products = problem.products(prediction, len(source.hz))
    scale = scale_from_multiples(products) if rescale else 1.0
    problem.source = source.for_image_times(scale)
    gain = colour_from_multiples(products) if calibrate and problem.experiment.kinds == 2 else scale
    return scale, problem.source.fitted(evidence(products, gain))
