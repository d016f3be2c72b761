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
from mpiseis.optim.spgl1 import Iterate, Rule, advance
from mpiseis.progress.monitor import Monitor, State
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


@dataclass(eq=False)
class _Unknowns:
    """G is `scale`·(K + α·Kc)·Sᴴ·x. `gap` is P″, where that is reconstructed explicitly."""

    iterate: Iterate
    source: Array
    gap: Array | None
    scale: float = 1.0
    alpha: float = 1.0

    @classmethod
    def restored(cls, saved: State) -> "_Unknowns":
        iterate = Iterate.restored(saved.distributed["x"], saved.shared)
        gains = map(float, saved.shared["gains"])
        return cls(iterate, saved.shared["source"], saved.distributed.get("gap"), *gains)

    def state(self) -> State:
        shared = {"source": self.source, "gains": np.array([self.scale, self.alpha])}
        gap = {} if self.gap is None else {"gap": self.gap}
        return State({"x": self.iterate.x} | gap, self.iterate.scalars() | shared)

    def green(self, setup: Setup, domain: Spikes) -> Array:
        gains = np.float32(self.scale) * gap_weights(setup, self.alpha)
        return setup.green(domain.synthesise(self.iterate.x) * gains)


def robust_epsi(setup: Setup, settings: EpsiSettings, monitor: Monitor) -> Estimate:
    """The sparsest G, and the wavelet, that explain the data to within σ.

    Lines are those of Algorithm 3. With gaps, each Lasso problem is linearized about the last G.
    """
    gaps, terms = settings.treatment(setup.line.geometry)
    domain = Spikes(setup) if settings.transform == "none" else CurveletWavelet(setup)
    lasso = _Lasso(setup, domain, settings, terms, monitor)
    step = lasso.gauss_newton if gaps == "gauss-newton" else lasso.relinearized
    if saved := monitor.restore():
        now = _Unknowns.restored(saved)
    else:  # lines 2 to 5
        gap = np.zeros_like(setup.upgoing) if gaps == "reconstruct" else None
        now = _Unknowns(Iterate(domain.zeros()), first_wavelet(setup), gap)

    green = now.green(setup, domain)
    while not now.iterate.reason(settings.iterations):
        upgoing = setup.upgoing if now.gap is None else setup.upgoing + now.gap
        # Lines 7 to 9. The scale is kept beside x, not in it, which is line 11.
        now.iterate, now.scale = step(now, upgoing, green)
        green = now.green(setup, domain)
        # Line 10, after the multiples alone have had their say in that scale.
        now.source, gain = setup.match_wavelet(green, upgoing, now.source, terms, rescale=True)
        now.scale *= gain
        green *= np.float32(gain)
        if gaps == "relinearize":
            alpha = gap_gain(setup, green, now.source, terms, now.alpha)
            green *= 1 + np.float32(alpha / now.alpha - 1) * setup.missing
            now.alpha = alpha
        if now.gap is not None:
            now.gap = reconstruct(setup, green, now.source, now.gap)
        monitor.keep(now.state())

    gap = now.gap
    if terms:
        first = downgoing(setup.source(now.source), setup.upgoing) @ green
        gap = scattered(first, green, setup.missing, terms - 1) * setup.missing
    stopped = now.iterate.reason(settings.iterations)
    return Estimate(green, gap, now.source, now.iterate.history, stopped)


class _Lasso:
    """One Lasso problem for G, in either linearization. Each returns x and its best scale."""

    def __init__(
        self, setup: Setup, domain: Spikes, settings: EpsiSettings, terms: int, monitor: Monitor
    ) -> None:
        self._setup, self._domain, self._terms = setup, domain, terms
        rule = Rule(settings.iterations, setup.sigma, *LASSO_ITERATIONS, STALL, asymptote=ASYMPTOTE)

        def report(done: int, residual: float) -> None:
            monitor.step("Robust EPSI", done, settings.iterations, residual)

        self._solve = partial(advance, space=setup.space, rule=rule, report=report)

    def relinearized(self, now: _Unknowns, upgoing: Array, green: Array) -> tuple[Iterate, float]:
        """Eq. 19 of the paper on gaps, which with no gap is eq. 10 of the first paper."""
        setup = self._setup
        incident = downgoing(setup.source(now.source), upgoing)
        operator = Linearized((incident,), green, setup.missing, self._terms)
        problem = GreenProblem(setup, self._domain, operator, setup.observed, now.alpha, now.gap)
        del incident, operator  # the problem has its own, filtered copy
        start = now.iterate
        iterate, prediction = self._solve(problem, start=start, prediction=problem.predict(start.x))
        return iterate, float(problem.best_scale(prediction))

    def gauss_newton(self, now: _Unknowns, upgoing: Array, green: Array) -> tuple[Iterate, float]:
        """Eq. 14 of the paper on gaps: add the sparse update that best explains the residual."""
        setup, series = self._setup, (green, self._setup.missing, self._terms)
        incident = downgoing(setup.source(now.source), upgoing)
        residual = setup.observed - setup.record(
            setup.whitening * scattered(incident @ green, *series)
        )
        problem = GreenProblem(
            setup, self._domain, Linearized.jacobian(incident, *series), residual
        )
        nothing = replace(now.iterate, x=self._domain.zeros())
        update, prediction = self._solve(problem, start=nothing, prediction=np.zeros_like(residual))
        x = np.float32(now.scale) * now.iterate.x
        history = update.history.copy()
        history["norm1"][len(now.iterate.history) :] += setup.space.norm1(x)
        return replace(
            update, x=x + problem.best_scale(prediction) * update.x, history=history
        ), 1.0
