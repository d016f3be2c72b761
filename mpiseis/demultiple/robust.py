"""Robust EPSI: Algorithm 3 of Lin and Herrmann (2013), with their treatments of gaps.

The iterations differ from the papers' in these ways:

- The data are partly whitened. A filter on P and Q alike leaves P = G·(Q − P) true, and speeds
  convergence.
- After eq. 12, G is scaled once more, so that its multiples alone match the data. The part of the
  predicted multiples that is noise is left out of that match.
- Eq. 18's factor multiplies the last α and does not replace it, so it tends to 1 as α settles.
- The last iteration stops at the least misfit along its line. SPGL1's steps may overshoot and rely
  on later ones, and a last step that overshot would leave ringing near the ends of the line.
- Gauss-Newton uses the weight α too, starting from 2. Without it, the gap stays empty.
- In a transform domain, the ℓ1 limit leaves G too weak at the ends of the band. The wavelet's fit
  allows for that, by as much as the multiples show.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpiseis.common import Array, Block, Context, Monitor
from mpiseis.demultiple.gaps import gap_gain, reconstruct
from mpiseis.demultiple.problem import (
    CurveletWavelet,
    GreenProblem,
    Spikes,
    gap_weights,
    linearized,
)
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import Setup
from mpiseis.demultiple.wavelet import asked_by_multiples, first_wavelet, fitted_source, products_of
from mpiseis.solvers.spgl1 import Iterate, Rule, advance

ASYMPTOTE = 1e-4  # of the Pareto curve's first slope
LASSO_ITERATIONS = 5, 10  # fewest and most
STALL = 0.03  # the change in the residual that ends a Lasso problem
# Gauss-Newton never takes an update back, so it cannot wait for eq. 18 to find the weight α. It
# starts from the middle of that weight's range.
FIRST_GAP_GAIN = 2.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """G and the gap P″ by frequency, the samples of Q's diagonal, and how they were reached."""

    green: Array
    gap: Array | None
    source: Array
    history: Array
    stopped: str


@dataclass(frozen=True, eq=False)
class EpsiState:
    """All that EPSI goes on from: G is `scale`·(K + α·Kc)·Sᴴ·x, with x in the `iterate`.

    `source` has the samples of Q's diagonal. `gap` is P″, where that is reconstructed explicitly.
    """

    iterate: Iterate
    source: Array
    gap: Block | None
    scale: float = 1.0
    alpha: float = 1.0

    @classmethod
    def first(cls, setup: Setup, x: Array, source: Array) -> "EpsiState":
        gap = None
        if setup.gaps == "reconstruct":
            gap = setup.fields.store.zeros(setup.upgoing.shape, "c8")
        alpha = FIRST_GAP_GAIN if setup.gaps == "gauss-newton" else 1.0
        return cls(Iterate(x), source, gap, alpha=alpha)

    def on(self, setup: Setup) -> "EpsiState":
        """With as many samples of the wavelet as this setup has. Rounding can move its window."""
        source = np.pad(self.source, (0, len(setup.window)))[: len(setup.window)]
        return replace(self, source=source)

    def green(self, setup: Setup, domain: Spikes) -> Array:
        gains = np.float32(self.scale) * gap_weights(setup, self.alpha)
        spikes = domain.synthesise(self.iterate.x)
        return setup.green(lambda shots: spikes[shots] * gains[shots])


def robust_epsi(
    setup: Setup,
    settings: EpsiSettings,
    context: Context,
    start: EpsiState | Array | None = None,
    until: float = np.inf,
    extends: bool = True,
) -> tuple[EpsiState, Array]:
    """The sparsest G, and the wavelet, that explain the data to within σ. G is also by frequency.

    Lines are those of Algorithm 3. With gaps, each Lasso problem is linearized about the last G.
    The `start` is a state to go on from, or the samples of a wavelet in place of lines 2 and 3.
    No Lasso problem is begun once `until` iterations are done. Such a run is the start of another,
    so it never says that the goal is met. `extends` is false if a longer run would start otherwise.
    """
    domain = Spikes(setup) if settings.transform == "none" else CurveletWavelet(setup)
    lasso = _Lasso(setup, domain, settings, context.monitor)
    solve = lasso.gauss_newton if setup.gaps == "gauss-newton" else lasso.relinearized
    if isinstance(start, EpsiState):
        now = start.on(setup)
    else:  # lines 2 to 5
        now = EpsiState.first(
            setup, domain.zeros(), first_wavelet(setup) if start is None else start
        )
    del start
    green = now.green(setup, domain)
    while not now.iterate.reason(settings.iterations) and len(now.iterate.history) < until:
        upgoing = setup.filled(now.gap)
        iterate, scale = solve(now, upgoing, green)  # lines 7 to 9
        if iterate.stopped and until < np.inf:
            break
        now = replace(now, iterate=iterate, scale=scale)  # line 11
        del green  # before the next is made
        green = now.green(setup, domain)
        now = _with_new_wavelet(now, setup, green, upgoing, settings)  # line 10
        now = _with_new_gap(now, setup, green, settings)
        # The limit cuts the last Lasso problem short, so a longer run never has that state.
        context.checkpoint.keep(now, extends and len(iterate.history) < settings.iterations)
    return now, green


def _with_new_wavelet(
    now: EpsiState, setup: Setup, green: Array, upgoing: Array, settings: EpsiSettings
) -> EpsiState:
    """After the multiples alone have had their say in the scale of G, which changes in place."""
    products = products_of(setup, green, upgoing, now.source, setup.series.terms)
    # A spike brings all frequencies with it. A transform's coefficients do not, so the ℓ1 budget
    # starves G at the band's ends, and the wavelet would swell there to make up.
    gain, colour = asked_by_multiples(setup, products, recolour=settings.transform != "none")
    source = fitted_source(setup, products, colour, now.source / gain)
    setup.fields.space.scaled(gain, green, out=green)
    return replace(now, source=source, scale=now.scale * gain)


def _with_new_gap(now: EpsiState, setup: Setup, green: Array, settings: EpsiSettings) -> EpsiState:
    """With its weight α, by which G changes in place; or with its traces reconstructed."""
    if setup.gaps in ("relinearize", "gauss-newton"):
        alpha = gap_gain(setup, green, now.source, now.alpha)
        change = np.where(setup.series.gap, alpha / now.alpha, 1).astype("c8")
        setup.fields.store.mapped(partial(np.multiply, change), green, out=green)
        return replace(now, alpha=alpha)
    if now.gap is None:
        return now
    return replace(now, gap=reconstruct(setup, green, now.source, now.gap, settings.solve_gap))


def estimate_of(setup: Setup, settings: EpsiSettings, now: EpsiState, green: Array) -> Estimate:
    gap = _scattered_into_gap(setup, green, now.source) if setup.series.terms else now.gap
    stopped = now.iterate.reason(settings.iterations)
    return Estimate(green, gap, now.source, now.iterate.history, stopped)


def _scattered_into_gap(setup: Setup, green: Array, source: Array) -> Array:
    """P″ as the series has it: the terms that feed the recorded traces, and so all but the last."""
    series, spectrum = setup.series, setup.source(source)

    def inside(f: int) -> Array:
        incident = series.downgoing(spectrum[f], setup.upgoing[f])
        first = series.product(incident, green[f], weights=-series.reflect)
        return series.scattered(first, green[f], series.terms - 1) * setup.series.gap

    return setup.fields.each(inside)


class _Lasso:
    """One Lasso problem for G, in either linearization. Each returns x and its best scale."""

    def __init__(
        self, setup: Setup, domain: Spikes, settings: EpsiSettings, monitor: Monitor
    ) -> None:
        self._setup, self._domain, self._monitor = setup, domain, monitor
        limits = settings.iterations, setup.sigma(settings), *LASSO_ITERATIONS, STALL
        self._rule = Rule(*limits, asymptote=ASYMPTOTE, settle=True)

    def _report(self, iterate: Iterate) -> None:
        done, residual = len(iterate.history), float(iterate.history["residual"][-1])
        self._monitor.step("Robust EPSI", done, self._rule.iterations, residual)

    def relinearized(self, now: EpsiState, upgoing: Array, green: Array) -> tuple[Iterate, float]:
        """Eq. 19 of the paper on gaps, which with no gap is eq. 10 of the first paper."""
        setup, start = self._setup, now.iterate
        operator = linearized(setup, now.source, upgoing, green)
        problem = GreenProblem(setup, self._domain, operator, setup.observed, now.alpha, now.gap)
        # The first prediction has no name here, so that its memory is freed with the first step.
        iterate, prediction = advance(
            problem, setup.fields.space, start, problem.predict(start.x), self._rule, self._report
        )
        return iterate, problem.best_scale(prediction)

    def gauss_newton(self, now: EpsiState, upgoing: Array, green: Array) -> tuple[Iterate, float]:
        """Eq. 14 of the paper on gaps: add the sparse update that best explains the residual.

        The paper leaves the weight K + α·Kc to the Hessian here. But an ℓ1 budget goes to the
        strongest gradients whatever the Hessian, so without that weight the gap stays empty.
        """
        setup, space = self._setup, self._setup.fields.space
        residual = setup.fields.record(
            setup.modelled(now.source, upgoing, green, setup.series.terms)
        )
        space.combined(setup.observed, -1, residual, out=residual)
        operator = linearized(setup, now.source, upgoing, green, jacobian=True)
        problem = GreenProblem(setup, self._domain, operator, residual, now.alpha)
        nothing = replace(now.iterate, x=self._domain.zeros())
        update, prediction = advance(
            problem,
            space,
            nothing,
            setup.fields.store.zeros(residual.shape),
            self._rule,
            self._report,
        )
        x = space.scaled(now.scale, now.iterate.x)
        history = update.history.copy()
        history["norm1"][len(now.iterate.history) :] += space.norm1(x)
        space.combined(x, problem.best_scale(prediction), update.x, out=x)
        return replace(update, x=x, history=history), 1.0
