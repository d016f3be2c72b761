"""Two tests on draws of their own, before and after a migration is corrected by least squares."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from mpiseis.common import Array
from mpiseis.imaging.frequency.born import Born
from mpiseis.imaging.frequency.draws import UNUSED_DRAWS, Draw, Sampler
from mpiseis.imaging.frequency.observations import Mix, Observations
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.shared.source import Source
from mpiseis.imaging.shared.unknowns import ImageSpace
from mpiseis.parallel import Share, agreed
from mpiseis.solvers.space import Space

TESTED_FREQUENCIES = 16  # a test gives one number, for which a small draw will do


def best_mix(observed: Observations, sampler: Sampler, source: Source, migrated: Share) -> Mix:
    """The multiples' weight with which the `migrated` image's potentials explain the data best.

    With none, the errors of the demultiple stay in the data. With full weight they cancel, but the
    errors of modelling the multiples come in.
    """
    draw, vectors = _test_draw(sampler, 1), Space(observed.comm)
    modelled, residuals = [], []
    for alone in Mix(1, 0), Mix(0, 1):
        experiment = Born(observed.mixed(alone), draw, source, apart=False)
        modelled.append(experiment.weighted(experiment.born(migrated))[0])
        residuals.append(experiment.weighted(experiment.data) - modelled[-1])
    signal, noise = (
        np.array([[vectors.dot(a, b) for a in pair] for b in pair])
        for pair in (modelled, residuals)
    )

    def misfit(weight: float) -> float:
        mix = np.array([1, weight])
        return float(mix @ noise @ mix / (mix @ signal @ mix or 1))

    return Mix(1, agreed(float(minimize_scalar(misfit, bounds=(0, 1)).x), observed.comm))


def borne_out(
    observed: Observations,
    space: ImageSpace,
    sampler: Sampler,
    source: Source,
    migrated: Share,
    x: Array,
) -> float:
    """The share of the correction `x` that fits a draw which it has not seen, from 0 to 1."""
    experiment = Born(observed, _test_draw(sampler, 2), source, apart=False)
    problem = DrawProblem(experiment, space).less(migrated)
    return float(np.clip(problem.best_factor(problem.predict(x)), 0, 1))


def _test_draw(sampler: Sampler, number: int) -> Draw:
    fewer = replace(
        sampler, frequencies=min(sampler.frequencies, TESTED_FREQUENCIES), redraw="both"
    )
    return replace(fewer.draw(UNUSED_DRAWS - number), edges=sampler.edges)
