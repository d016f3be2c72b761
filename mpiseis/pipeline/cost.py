"""What a chain will cost, worked out before its long steps. This checks their keys too."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpiseis.common import SILENT, Plan
from mpiseis.demultiple.cost import epsi_plan
from mpiseis.imaging.frequency.cost import image_plan, rtm_plan
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import damped_frequencies
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.weights import CORRECTING
from mpiseis.imaging.start import Startup
from mpiseis.imaging.time.lsrtm import lsrtm_plan, updates
from mpiseis.parallel import allreduce_sum
from mpiseis.pipeline.request import Request
from mpiseis.pipeline.to_gathers import gridding, planned_bands
from mpiseis.pipeline.to_image import image_schedule
from mpiseis.preprocess.layout import LineLayout, prepare_cost
from mpiseis.signal import BAND_LEVEL, DataSummary
from mpiseis.signal.spectrum import chosen_band
from mpiseis.velocity.split import SplitMedium
from mpiseis.wave.solver import Solver

# For each sample of input, as measured, in the unit of `Plan`.
RETURN_WORK = 4e4  # to take the multiples back to the cable, to stack, and to write
GATHERS_WORK, REFINING_WORK = 7e4, 1.8e5
# On disk: two files like the input, two more in checkpoints, and the shots of the report.
# The checkpoints of EPSI are like the line.
INPUT_COPIES, LINE_COPIES = 4.7, 4


def cost_of_run(
    layout: LineLayout, request: Request, imaged: bool, pairs: int
) -> Callable[[int], Plan]:
    """On any number of ranks, for so many `pairs` of gun and cable that are like this one."""
    geometry, time, shots, epsi = layout.geometry, layout.time, layout.edited.shots, request.epsi
    band = chosen_band(epsi.band_hz, "epsi.band_hz", layout.spectrum, time, BAND_LEVEL)
    samples = allreduce_sum(shots.count, layout.comm) * shots.time.samples
    line = np.prod(geometry.spread().shape, dtype=float) * time.samples if epsi.iterates else 0
    preparing = prepare_cost(layout)
    imaging = _cost_of_run_image(layout, request) if imaged else None

    def plan_for(ranks: int) -> Plan:
        teams = min(ranks, pairs)
        team = ranks // teams
        demultiple = epsi_plan(geometry, time, band, epsi, shots.store, team)
        plan = preparing(team).named("preparing").then(demultiple.named("primaries"))
        plan = replace(
            plan,
            work=(plan.work + RETURN_WORK * samples / team) * math.ceil(pairs / teams),
            useful_ranks=demultiple.useful_ranks * pairs,
            disk=4 * (INPUT_COPIES * samples + LINE_COPIES * line) * pairs,
        )
        if pairs > 1:
            shared = f"{pairs} pairs of gun and cable, {teams} at a time"
            plan = replace(plan, partition=(shared, *plan.partition))
        if imaging is None:
            return plan
        migrating = GATHERS_WORK + (REFINING_WORK if request.model.refines else 0)
        plan = replace(plan, work=plan.work + migrating * samples / ranks)
        return plan.then(imaging(ranks))

    return plan_for


def _cost_of_run_image(layout: LineLayout, request: Request) -> Callable[[int], Plan]:
    """For a stand-in, if the background is still to be made."""
    Solver(request.solver).check()
    geometry, time, model, image = layout.geometry, layout.time, request.model, request.route
    summary, bands = (
        DataSummary(layout.spectrum, layout.velocity, 0, None),
        planned_bands(image, layout),
    )
    band = bands.corrected(image.corrected_hz, time) if image.migration else bands.whole
    medium = model.medium or gridding(geometry, time, layout.velocity, bands, model).for_a_plan()
    setup = ImagingSetup.of(
        geometry,
        time,
        summary,
        SplitMedium.of_whole(medium),
        band,
        model.water_depth_m,
        request.solver,
    )
    if image.migration:
        setup = replace(setup, weighting=CORRECTING)
    schedule = Schedule(image.iterations, bool(request.wavelet.estimate), False, image.multiples)
    draws = Sampler.choose(setup, len(damped_frequencies(setup)), image, True, SILENT)
    step = "image" if model.medium else "image, with an assumed seabed and velocity"
    store = layout.edited.shots.store
    return lambda ranks: image_plan(setup, draws, schedule, image, store, ranks).named(step)


def cost_of_imaging(
    startup: Startup, draws: Sampler | None, request: Request
) -> Callable[[int], Plan]:
    """Of an upgoing line by the request's method, with any quick EPSI before it."""
    setup, store = startup.setup, startup.line.store

    def plan_for(ranks: int) -> Plan:
        if draws:
            schedule = image_schedule(startup, request.route)
            plan = image_plan(setup, draws, schedule, request.route, store, ranks)
        elif request.method == "lsrtm":
            schedule = startup.schedule(updates(setup, request.lsrtm))
            plan = lsrtm_plan(setup, schedule, request.lsrtm, store, ranks)
        else:
            plan = rtm_plan(setup, store, ranks)
        if startup.quick is None:
            return plan
        quick = epsi_plan(setup.geometry, setup.time, setup.band, startup.quick, store, ranks)
        return replace(quick, useful_ranks=1, disk=0).then(plan)

    return plan_for
