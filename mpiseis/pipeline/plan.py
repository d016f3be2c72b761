"""All that `run` settles before the long work: the edits, the grids, every check, and the cost."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mpiseis.demultiple.plan import epsi_plan
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.timing import check_times
from mpiseis.imaging.methods import draws_and_plan
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.parallel import Comm
from mpiseis.parallel.cost import Plan
from mpiseis.parallel.fingerprint import Fingerprint
from mpiseis.parallel.monitor import Monitor, State
from mpiseis.pipeline import choices, fingerprints, states, velocities
from mpiseis.pipeline.request import Request
from mpiseis.pipeline.steps import once
from mpiseis.preprocess.editing import edit
from mpiseis.preprocess.pipeline import Preparation
from mpiseis.preprocess.plan import return_work
from mpiseis.signal.spectrum import BAND_LEVEL, Spectrum, chosen_band
from mpiseis.signal.summary import DataSummary
from mpiseis.survey.shots import Shots
from mpiseis.velocity.background import Gridding
from mpiseis.wave.solver import Solver

# For each sample of input, as measured: the gathers alone, and with a few steps of refining.
FOCUS_WORK = {False: 7e4, True: 2.5e5}


@dataclass(frozen=True, eq=False)
class Planned:
    """The `request` with `run`'s own defaults, and the `preparation`, which holds the edited shots.

    With a target, `gridding` makes the image's grid. `fitting` and `preparing` are the fingerprints
    of those steps, from which the later ones follow.
    """

    request: Request
    preparation: Preparation
    gridding: Gridding | None
    fitting: Fingerprint
    preparing: Fingerprint

    @property
    def comm(self) -> Comm:
        return self.preparation.comm


def planned(shots: Shots, request: Request, comm: Comm, monitor: Monitor) -> Planned:
    """Edit the shots, check the request against them, and tell the monitor the cost."""
    check_times(epsi := request.epsi, shots.time)

    def editing(monitor: Monitor) -> State:
        return states.of_edited(edit(shots, request.prepare, comm, monitor), shots, comm)

    source = fingerprints.of_editing(shots, request, comm)
    edited = states.edited_from(once("edited", source, monitor, editing), shots, comm)
    spectrum = choices.first_spectrum(edited.usable, comm)
    prepare = choices.with_interval(request.prepare, epsi, spectrum, shots.time, monitor)
    known = replace(request.known, seabed_s=epsi.seabed_time_s)
    preparation = Preparation(edited, prepare, comm, monitor, known)
    band = chosen_band(epsi.band_hz, "epsi.band_hz", spectrum, preparation.time, BAND_LEVEL)

    gridding, imaging, refines = None, None, bool(request.target and request.target.refine)
    if target := request.target:
        image = choices.within(target.settings, shots.time, preparation.time, monitor)
        target = replace(target, settings=choices.with_draws(image, target.estimate))
        request = replace(request, target=target)
        gridding, imaging = _imaging(request, preparation, spectrum)

    def plan_for(ranks: int) -> Plan:
        teams = min(ranks, request.pairs)
        plan = _to_primaries(preparation, epsi, band, ranks // teams)
        if (pairs := request.pairs) > 1:
            shared = f"{pairs} pairs of gun and cable, {teams} at a time", *plan.partition
            work, useful = plan.work * -(-pairs // teams), plan.useful_ranks * pairs
            plan = replace(
                plan, partition=shared, work=work, useful_ranks=useful, disk=plan.disk * pairs
            )
        if imaging is None:
            return plan
        last, focusing = imaging(ranks), FOCUS_WORK[refines] * preparation.size.samples / ranks
        last = replace(last, work=last.work + focusing)
        useful = max(plan.useful_ranks, last.useful_ranks)
        return replace(plan.then(last), disk=plan.disk + last.disk, useful_ranks=useful)

    monitor.begin(plan_for)
    fitting = fingerprints.of_fit(source, request)
    preparing = fingerprints.of_preparing(fitting, request, preparation)
    return Planned(request, preparation, gridding, fitting, preparing)


def _to_primaries(
    preparation: Preparation, epsi: EpsiSettings, band: tuple[float, float], ranks: int
) -> Plan:
    geometry, time, size = preparation.geometry, preparation.time, preparation.size
    store = preparation.shots.store
    primaries = epsi_plan(geometry, time, band, epsi, store, ranks, direct=not epsi.iterates)
    plan = preparation.plan(ranks).named("preparing").then(primaries.named("primaries"))
    # Two files like the input; in checkpoints, three more, and five arrays like the line.
    line = 4.0 * geometry.shape[0] * geometry.spread().width * time.samples
    work = (return_work(size, time) + velocities.SAMPLE_WORK * size.samples) / ranks
    return replace(plan, work=plan.work + work, disk=5.5 * 4 * size.samples + 5 * line)


def _imaging(
    request: Request, preparation: Preparation, spectrum: Spectrum
) -> tuple[Gridding, Callable[[int], Plan]]:
    """The image's checks and cost, for a stand-in if the medium is still to be made."""
    target, prior, silent = request.target, request.prior, Monitor()
    assert target
    Solver(target.solver).check()
    geometry, time, velocity = preparation.geometry, preparation.time, preparation.velocity
    image = choices.with_band(target.settings, spectrum, preparation, silent)
    top = chosen_band(image.band_hz, "image.band_hz", spectrum, time)[1]
    gridding = Gridding(geometry, time, velocity / top, prior)
    scene = ImagingSetup.of(
        geometry, time, DataSummary(spectrum, velocity, 0, None),
        prior.medium or gridding.for_a_plan(),
        image.band_hz, "image", prior.water_depth_m, target.solver,
    )  # fmt: skip
    schedule = Schedule(image.iterations, target.estimate, False, image.multiples)
    _, cost = draws_and_plan(scene, schedule, image, True, preparation.shots.store, silent)
    guessed = ["for a guessed seabed and velocities, so its cost is less sure"] * (not prior.medium)

    def plan_for(ranks: int) -> Plan:
        plan = cost(ranks)
        return replace(plan, partition=(*plan.partition, *guessed)).named("image")

    return gridding, plan_for
