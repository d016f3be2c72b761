"""Sparsity-promoting least-squares RTM with multiples, by linearized Bregman: Yang and Herrmann."""

import math

import numpy as np

from mpiseis.common import Array, Context, Plan, Store, report_all
from mpiseis.common.cost import shared
from mpiseis.common.store import PROGRAM_BYTES
from mpiseis.imaging.settings import LsrtmSettings
from mpiseis.imaging.shared.result import Image, check_multiples, check_residual, middle_shot
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.source import Progress, Source, Start
from mpiseis.imaging.time.engine import Batch, ShotOperator, SplitDiscretisation
from mpiseis.imaging.time.stepper import DEVITO_BYTES, DEVITO_WORK, STEP_WORK
from mpiseis.parallel import allreduce_sum
from mpiseis.signal.sinc import transferred, transferred_back
from mpiseis.solvers.bregman import Dual, bregman_step
from mpiseis.solvers.space import Space
from mpiseis.solvers.wavelet_fit import Products
from mpiseis.survey import Line

WORKING_FIELDS = 20  # of the stepper, and the potentials on their way in and out


def updates(setup: ImagingSetup, settings: LsrtmSettings) -> int:
    return math.ceil(settings.passes * _updates_in_pass(setup, settings))


def _updates_in_pass(setup: ImagingSetup, settings: LsrtmSettings) -> int:
    return math.ceil(max(map(len, _live_shots(setup))) / settings.batch)


def _live_shots(setup: ImagingSetup) -> list[Array]:
    """Of each window."""
    return [np.array(each.shots)[setup.geometry.live[each.shots]] for each in setup.windows]


def shots_of_update(setup: ImagingSetup, settings: LsrtmSettings, update: int) -> Array:
    """A batch from each window, since a shot lights only what lies under its cable.

    Every pass takes all shots once, in a new random order.
    """
    number, place = divmod(update, _updates_in_pass(setup, settings))
    random = np.random.default_rng([settings.seed, number])
    orders = [random.permutation(shots) for shots in _live_shots(setup)]
    return np.concatenate([order[place * settings.batch :][: settings.batch] for order in orders])


def least_squares_rtm(
    line: Line,
    setup: ImagingSetup,
    start: Start,
    schedule: Schedule,
    settings: LsrtmSettings,
    context: Context,
) -> Image:
    """Solve eq. 3, with one batch of shots to a step."""
    comm, monitor, _ = context
    operator = ShotOperator(line, setup, start, schedule.estimate, settings, comm)
    space = setup.image_space(settings.density, comm)
    count = updates(setup, settings)
    progress = Progress.begin(Dual(space.zeros()), Source.of(start, operator.hz, setup), context)
    while progress.done < count:
        batch = operator.distribute(shots_of_update(setup, settings, progress.done))
        dual, source = progress.solver, progress.source
        assert isinstance(dual, Dual)
        fitting = schedule.fits(progress.done)
        potentials = transferred(space.potentials(dual.x), setup.grid, batch.grid, comm)
        gradient, powers, products = _model_batch(operator, batch, potentials, source, fitting)

        misfit, data_norm = np.sqrt(allreduce_sum(powers, comm))
        descent = space.potentials_adjoint(transferred_back(gradient, setup.grid, batch.grid))
        dual = bregman_step(
            dual, descent, misfit, data_norm, Space(comm), settings.sigma, settings.sparsity
        )
        if fitting:
            source = schedule.fitted(source, products.over_ranks(comm), progress.done)
        progress = progress.after(dual, source)
        context.checkpoint.keep(progress.state, schedule.extends)
        monitor.step("Least-squares RTM", progress.done, count, misfit / data_norm)

    source, history = progress.source, progress.solver.history
    fit, last = operator.fit(space.potentials(progress.mean), source)
    report_all([*check_residual(history), *check_multiples(last, source.spectrum)], monitor)
    return Image(
        background=setup.medium.own(comm),
        grid=setup.medium.grid,
        contrasts=space.contrasts(progress.mean),
        wavelet=source.wavelet,
        band=setup.band,
        stopped="last pass",
        fit=fit,
        solves=allreduce_sum(operator.engine.propagations, comm),
        history=history,
    )


def _model_batch(
    operator: ShotOperator, batch: Batch, potentials: Array, source: Source, fitting: bool
) -> tuple[Array, Array, Products]:
    """This rank's share of the gradient, of ‖r‖² and ‖d‖², and of the wavelet's inner products."""
    gradient, powers = np.zeros_like(potentials), np.zeros(2)
    products = Products.zeros(len(source.hz))
    for shot in batch.records:
        data = operator.weighted(shot, shot.observed)
        modelled = operator.weighted(shot, operator.born(shot, potentials, source.wavelet))
        operator.add_adjoint(shot, data - modelled, gradient)
        powers += [np.square(np.abs(a), dtype=float).sum() for a in (data - modelled, data)]
        if fitting:
            products = products.plus(operator.products(shot, potentials, source, modelled, data))
    return gradient, powers, products


def lsrtm_plan(
    setup: ImagingSetup, schedule: Schedule, settings: LsrtmSettings, store: Store, ranks: int
) -> Plan:
    """The medium's ranks call this together."""
    whole, count = SplitDiscretisation.of(setup, 0.0, setup.medium.comm), updates(setup, settings)
    model = whole.within(whole.columns(setup.aperture.around(middle_shot(setup.geometry))))
    planes, nodes = 1 + settings.density, model.grid.nz * model.grid.nx
    shots, width = setup.geometry.shape[0], setup.geometry.spread().width
    snapshots = -(-model.steps // model.stride)
    filters = 4 * len(model.hz) * (width**2 + 12 * model.steps) + 16 * model.steps * model.grid.nx
    memory = PROGRAM_BYTES + DEVITO_BYTES + filters + setup.image_bytes(planes, ranks)
    memory += setup.line_bytes(store, ranks) + 4 * nodes * (planes * snapshots + WORKING_FIELDS)
    each = 3 + 2 * schedule.fitted_share  # two more for a shot's primaries alone
    batch = len(shots_of_update(setup, settings, 0))
    turns = count * -(-batch // ranks)
    return Plan(
        (
            shared(shots, "shots", ranks),
            f"{count} updates of {batch} shots; "
            f"{model.grid.nz} × {model.grid.nx} points, {model.steps} steps, "
            f"{snapshots} of them stored",
        ),
        round(each * count * batch),
        memory,
        memory,
        DEVITO_WORK
        + each * turns * nodes * model.steps * STEP_WORK
        + 2 * count * setup.image_work(planes, ranks),
        batch,
        setup.result_bytes(planes),
    )
