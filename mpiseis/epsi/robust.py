"""Robust EPSI: Algorithm 3 of Lin and Herrmann (2013), with their treatments of gaps."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpiseis.epsi.gaps import gap_gain, reconstruct
from mpiseis.epsi.problem import CurveletWavelet, GreenProblem, Spikes, gap_weights
from mpiseis.epsi.series import Linearized, downgoing, scattered
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.setup import Setup
from mpiseis.epsi.start import first_wavelet
from mpiseis.monitor import Monitor, State
from mpiseis.optim.spgl1 import Iterate, Rule, advance
from mpiseis.survey import Array

ASYMPTOTE = 1e-4  # of the Pareto curve's first slope
LASSO_ITERATIONS = 5, 10  # fewest and most
STALL = 0.03  # the change in the residual that ends a Lasso problem


@dataclass(frozen=True, eq=False)
class Estimate:
    """G and the gap P″ by frequency, the samples of Q's diagonal, and how they were reached."""

    green: Array
    gap: Array | None
    source: Array
    history: Array
    stopped: str


def robust_epsi(setup: Setup, settings: EpsiSettings, monitor: Monitor) -> Estimate:
    """The sparsest G, and the wavelet, that explain the data to within σ.

    Lines are those of Algorithm 3. With gaps, each Lasso problem is linearized about the last G.
    """
    gaps, terms = treatment(setup, settings)
    domain = Spikes(setup) if settings.transform == "none" else CurveletWavelet(setup)
    sigma = setup.noise if settings.sigma is None else settings.sigma
    rule = Rule(settings.iterations, sigma, *LASSO_ITERATIONS, STALL, asymptote=ASYMPTOTE)

    def report(done: int, residual: float) -> None:
        monitor.step("Robust EPSI", done, settings.iterations, residual)

    solve = partial(advance, space=setup.space, rule=rule, report=report)
    if saved := monitor.restore():
        iterate = Iterate.restored(saved.distributed["x"], saved.shared)
        source, (scale, alpha), gap = (
            saved.shared["source"],
            saved.shared["gains"],
            saved.distributed.get("gap"),
        )
    else:
        iterate, source, scale, alpha = (
            Iterate(domain.zeros()),
            first_wavelet(setup),
            1.0,
            1.0,
        )  # 2–5
        gap = np.zeros_like(setup.upgoing) if gaps == "reconstruct" else None

    def green_now() -> Array:
        return setup.green(
            domain.synthesise(iterate.x) * (np.float32(scale) * gap_weights(setup, alpha))
        )

    green = green_now()
    while not iterate.reason(settings.iterations):
        upgoing = setup.upgoing if gap is None else setup.upgoing + gap
        incident = downgoing(setup.source(source), upgoing)
        if gaps == "gauss-newton":
            iterate = _gauss_newton_step(setup, domain, iterate, incident, green, terms, solve)
        else:
            problem = GreenProblem(
                setup,
                domain,
                Linearized((incident,), green, setup.missing, terms),
                setup.observed,
                alpha,
                gap,
            )
            del incident
            iterate, prediction = solve(
                problem, start=iterate, prediction=problem.predict(iterate.x)
            )  # 7–8
            scale = float(
                problem.best_scale(prediction)
            )  # 9; x keeps its own scale, as line 11 asks
            del problem, prediction
        green = green_now()
        source, gain = setup.match_wavelet(green, upgoing, source, terms, rescale=True)  # 10
        scale, green = scale * gain, green * np.float32(gain)
        if gaps == "relinearize":
            before, alpha = alpha, gap_gain(setup, green, source, terms, alpha)
            green *= 1 + np.float32(alpha / before - 1) * setup.missing
        if gap is not None:
            gap = reconstruct(setup, green, source, gap)
        shared = {**iterate.scalars(), "source": source, "gains": np.array([scale, alpha])}
        monitor.keep(State({"x": iterate.x} | ({} if gap is None else {"gap": gap}), shared))
    if terms:
        first = downgoing(setup.source(source), setup.upgoing) @ green
        gap = scattered(first, green, setup.missing, terms - 1) * setup.missing
    return Estimate(green, gap, source, iterate.history, iterate.reason(settings.iterations))


def treatment(setup: Setup, settings: EpsiSettings) -> tuple[str, int]:
    """How gaps are treated on this line, and with how many terms of the series."""
    gaps = "none" if setup.line.geometry.complete else settings.gaps
    return gaps, settings.terms if gaps in ("relinearize", "gauss-newton") else 0


def _gauss_newton_step(
    setup: Setup,
    domain: Spikes,
    iterate: Iterate,
    incident: Array,
    green: Array,
    terms: int,
    solve: partial[tuple[Iterate, Array]],
) -> Iterate:
    """Add the sparse update that best explains the nonlinear residual (gaps paper, eq. 14)."""
    modelled = scattered(incident @ green, green, setup.missing, terms)
    residual = setup.observed - setup.record(setup.whitening * modelled)
    problem = GreenProblem(
        setup, domain, Linearized.jacobian(incident, green, setup.missing, terms), residual
    )
    update, prediction = solve(
        problem, start=replace(iterate, x=domain.zeros()), prediction=np.zeros_like(residual)
    )
    x = iterate.x + problem.best_scale(prediction) * update.x
    history = update.history.copy()
    history["norm1"][len(iterate.history) :] += setup.space.norm1(iterate.x)
    return replace(update, x=x, history=history)
