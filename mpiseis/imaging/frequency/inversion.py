"""Fast imaging with source estimation and multiples: Algorithm 1 of Tu et al."""

from collections.abc import Callable

import numpy as np

from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.experiment import Experiment, Observations
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.imaging.shared.progress import Progress
from mpiseis.imaging.shared.source import Source, settled
from mpiseis.imaging.shared.unknowns import ImageSpace
from mpiseis.optim.bilinear import colour_from_multiples, evidence, scale_from_multiples
from mpiseis.optim.bregman import Dual, bregman_step
from mpiseis.optim.space import Space
from mpiseis.optim.spgl1 import Iterate, Rule, advance
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array

ITERATIONS_PER_DRAW = 4  # more fit the draw's own crosstalk; fewer pay for more backgrounds
BOLDNESS = 1.5  # times Newton's step in τ, which so few iterations leave too cautious
BREGMAN_THRESHOLD = 0.05  # λ over the first update's largest curvelet

Step = Callable[[DrawProblem, Iterate | Dual, Array], Iterate | Dual]


def invert(
    survey: Observations,
    space: ImageSpace,
    sampler: Sampler,
    source: Source,
    settings: ImageSettings,
    monitor: Monitor,
) -> Progress[Iterate | Dual]:
    """The curvelet coefficients and the source. Line numbers are those of Algorithm 1."""
    first: Iterate | Dual = (
        Iterate(space.zeros()) if settings.solver == "spgl1" else Dual(space.zeros())
    )
    progress = Progress.begin(first, source, monitor)  # lines 5 and 6
    step = _stepper(Space(survey.comm), settings, monitor)
    # A wavelet that is projected out absorbs any rescaling, and the two would run apart.
    rescaling = settings.multiples and settings.wavelet_update == "draw"
    while not progress.solver.reason(settings.iterations):
        solver, source = progress.solver, progress.source
        fitting = source.start.fits(progress.done, settings.iterations)
        apart = fitting or settings.shot_strengths  # primaries from multiples

        draw = sampler.draw(solver.subproblems)  # line 8
        problem = DrawProblem(Experiment(survey, draw, source, apart), space)
        prediction = problem.predict(solver.x)

        if fitting:  # line 13, with the scale that the multiples give the image
            products, scale = problem.products(prediction), 1.0
            if isinstance(solver, Iterate) and rescaling:  # Bregman's iterates swing too far
                scale = scale_from_multiples(products)
                solver, prediction = solver.scaled(scale), prediction * np.float32(scale)
            early = rescaling and not settled(progress.done, settings.iterations)
            gain = colour_from_multiples(products) if early else scale
            earlier = source.for_image_times(scale)
            source = earlier.fitted(evidence(products, gain))
        if settings.shot_strengths:
            source = source.with_strengths(problem.shot_evidence(prediction, source))
        if fitting and settings.wavelet_update == "iteration":
            problem.project_out(earlier)
        elif apart:
            prediction = problem.fix_wavelet(prediction, source.spectrum)

        solver = step(problem, solver, prediction)  # lines 9 and 10
        del problem  # the next draw's fields need its room
        progress = progress.after(solver, source, monitor)
    return progress


def _stepper(vectors: Space, settings: ImageSettings, monitor: Monitor) -> Step:
    """What is done on one draw: a Lasso problem of SPGL1, or a step of linearized Bregman."""
    per_draw = ITERATIONS_PER_DRAW
    rule = Rule(settings.iterations, settings.sigma, per_draw, per_draw, boldness=BOLDNESS)

    def report(done: int, residual: float) -> None:
        monitor.step("Imaging", done, settings.iterations, residual)

    def step(problem: DrawProblem, solver: Iterate | Dual, prediction: Array) -> Iterate | Dual:
        if isinstance(solver, Iterate):
            return advance(problem, vectors, solver, prediction, rule, report)[0]
        fit = problem.descent(prediction), problem.misfit(prediction), problem.data_norm
        dual = bregman_step(solver, *fit, vectors, settings.sigma, BREGMAN_THRESHOLD)
        report(len(dual.history), float(dual.history["residual"][-1]))
        return dual

    return step
