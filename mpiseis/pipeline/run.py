"""The steps of `run` after its plan, in their order. Each takes the results of those before it.

A step whose result the monitor holds already, under the same fingerprint, is not done again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.demultiple.primaries import fill_can_stand, may_start_on_fill
from mpiseis.imaging.methods import Imaging
from mpiseis.imaging.shared.result import Image
from mpiseis.parallel import on_each
from mpiseis.parallel.fingerprint import Fingerprint, gathers_digest
from mpiseis.parallel.monitor import Monitor, Stage, State
from mpiseis.pipeline import choices, fingerprints, states
from mpiseis.pipeline.demultiple import Demultiple, Separated, copy_traces
from mpiseis.pipeline.focus import Focused, focused
from mpiseis.pipeline.plan import Planned
from mpiseis.pipeline.result import Processed
from mpiseis.pipeline.steps import Iterating, once
from mpiseis.pipeline.velocities import Analysis, analyse
from mpiseis.pipeline.verdict import Verdict, judged
from mpiseis.preprocess.assumptions import aliasing, unpredictable
from mpiseis.preprocess.cable import on_cable
from mpiseis.preprocess.pipeline import Prepared
from mpiseis.process import return_freed_memory
from mpiseis.signal.summary import DataSummary
from mpiseis.survey import Array, Line, Medium
from mpiseis.survey.sea import Sea
from mpiseis.survey.shots import Shots
from mpiseis.velocity.absorption import UNKNOWN, Quality, estimated_quality
from mpiseis.velocity.background import VelocityInput
from mpiseis.velocity.field import spreading_gain
from mpiseis.velocity.gathers.kirchhoff import Recording
from mpiseis.velocity.stack import bins


def prepare(plan: Planned, monitor: Monitor) -> tuple[Prepared, DataSummary]:
    """The fit to the near traces and the upgoing field; and that field's spectrum and seabed."""
    preparation, comm = plan.preparation, plan.comm

    def fitting(monitor: Monitor) -> State:
        return states.of_fit(preparation.fitted(monitor))

    def preparing(monitor: Monitor) -> State:
        fit = states.fit_from(once("fit", plan.fitting, monitor, fitting))
        monitor.enter("prepared")
        return states.of_prepared(preparation.run(fit, monitor), comm)

    found = states.prepared_from(once("prepared", plan.preparing, monitor, preparing), preparation)
    if fit := found.fit:
        return found, DataSummary.knowing(fit.sea, fit.peak_s, found.line, comm)
    return found, DataSummary.at(found.line, comm)


def filtered(
    plan: Planned, prepared: Prepared, own: Callable[[Line], Array]
) -> tuple[Planned, Prepared]:
    """With a user's own filter on the upgoing field, whose result joins the fingerprint."""
    line = prepared.line

    def traces() -> Array:
        result = np.asarray(own(replace(line, traces=line.traces.copy())))
        if result.shape != line.traces.shape or not np.isfinite(result).all():
            raise InputError(
                f"upgoing_filter must return finite traces of the line's shape, "
                f"{line.traces.shape}, but it returned the shape {result.shape}."
            )
        return np.asarray(result * line.recorded[line.shots, :, None], "f4")

    line = replace(line, traces=on_each(traces, plan.comm))
    marks = {"the filtered upgoing field": gathers_digest(line.traces, plan.comm)}
    return replace(plan, preparing=plan.preparing | marks), replace(prepared, line=line)


def separate(
    plan: Planned, prepared: Prepared, look: DataSummary, monitor: Monitor
) -> Separated[Shots]:
    """The multiples, predicted on the stations and taken back to the cable."""
    preparation, epsi, line, fit = plan.preparation, plan.request.epsi, prepared.line, prepared.fit

    def work(monitor: Monitor) -> State:
        source = fingerprints.of_iterations(_source(plan, prepared), epsi)
        # The length of a start on a Radon fill depends on the count of iterations.
        starts = may_start_on_fill(line.geometry, epsi)
        stage = Iterating(monitor, source, epsi.iterations, extends=not starts)
        used, recorded = map(
            line.spread.band, (preparation.on_cable, preparation.geometry.recorded)
        )
        demultiple = Demultiple(line, used, recorded, look, epsi, plan.comm, stage)
        found = demultiple.run(fit, preparation.wavelet(fit) if fit else None)
        monitor.step("Back to the cable", 0, 1)
        back = on_cable(replace(line, traces=found.multiples), found.band, preparation, prepared)
        monitor.step("Back to the cable", 1, 1)
        return states.of_separated(back, found, plan.comm)

    state = once("primaries", _demultiple(plan, prepared), monitor, work)
    monitor.enter("")  # which settles the checkpoint before anything else can fail
    return states.separated_from(state, prepared.reflections)


def subtract(prepared: Prepared, separated: Separated[Shots]) -> Shots:
    """The primaries on the cable, at an even strength."""
    pairs = zip(prepared.reflections, separated.multiples.own, strict=True)
    return prepared.reflections.like(
        replace(shot, traces=shot.traces - bounced.traces) for shot, bounced in pairs
    )


def judge(
    plan: Planned,
    prepared: Prepared,
    look: DataSummary,
    separated: Separated[Shots],
    primaries: Shots,
    monitor: Monitor,
) -> Processed:
    """The primaries and multiples as they were fired, with the verdict on them."""
    edited, fit, comm = plan.preparation.edited, prepared.fit, plan.comm
    sea = _sea(plan, look, separated)
    unseen = unpredictable(edited.usable, sea.seabed.min(), prepared.fired_s, comm)
    unseen += aliasing(separated.multiples, plan.preparation.coarsest, sea.velocity, comm)
    for concern in unseen:
        monitor.warn(str(concern))
    concerns = [*edited.concerns, *prepared.concerns, *unseen]
    return Processed(
        edited.as_fired(primaries), edited.as_fired(separated.multiples), separated.wavelet,
        separated.band, separated.history, separated.stopped,
        verdict=judged(fit, separated.method, separated.checks, concerns),
        sea=fit.sea if fit else sea, fit=fit,
    )  # fmt: skip


def stack(
    plan: Planned,
    prepared: Prepared,
    look: DataSummary,
    separated: Separated[Shots],
    primaries: Shots,
    monitor: Monitor,
) -> Analysis:
    """The velocities and the stacks."""
    request, geometry, comm = plan.request, plan.preparation.geometry, plan.comm

    def work(monitor: Monitor) -> State:
        prior, edited = request.prior, plan.preparation.edited
        kept, removed = map(edited.only_sound, (primaries, separated.multiples))
        sea = _stated_sea(plan, look, separated)
        cdps, period = (
            bins(request.cdps, kept, geometry.spacing, comm),
            1 / look.spectrum.dominant_hz,
        )
        if request.cdps and cdps != request.cdps:
            monitor.note(
                "The headers' CDP numbers do not step by one, so the stacks' bins are "
                f"{cdps.step:g} m wide, and count from 1."
            )
        return states.of_analysis(
            analyse(kept, removed, separated.wavelet, sea, period, prior, cdps, comm, monitor)
        )

    source = fingerprints.of_analysis(_demultiple(plan, prepared), request)
    return states.analysis_from(once("stacks", source, monitor, work))


def focus(
    plan: Planned,
    prepared: Prepared,
    look: DataSummary,
    separated: Separated[Shots],
    primaries: Shots,
    analysis: Analysis,
    monitor: Monitor,
) -> Focused | None:
    """The background and its image gathers. None if the request has no target."""
    request, preparation = plan.request, plan.preparation
    if plan.gridding is None:
        return None
    fired_s = prepared.fired_s if prepared.point_source else None
    return focused(
        plan, preparation.edited.only_sound(primaries),
        Recording(separated.wavelet, prepared.velocity, fired_s, preparation.ghosted),
        request.prior.medium or plan.gridding.background(analysis.field, monitor),
        _stated_sea(plan, look, separated), look.spectrum,
        fingerprints.of_gathers(_demultiple(plan, prepared), request), monitor,
    )  # fmt: skip


def quality(
    plan: Planned,
    look: DataSummary,
    separated: Separated[Shots],
    primaries: Shots,
    verdict: Verdict,
    monitor: Monitor,
) -> Quality:
    """The rock's absorption, as the primaries show it. Failed ones still hold their multiples."""
    if verdict.grade == "failed":
        return UNKNOWN
    kept, removed = map(plan.preparation.edited.only_sound, (primaries, separated.multiples))
    sea, delay, prior = (
        _stated_sea(plan, look, separated),
        separated.wavelet.peak_s,
        plan.request.prior,
    )
    found = estimated_quality(kept, removed, sea, delay, look.spectrum, plan.comm)
    unused = found.q and (prior.medium or prior).q is None
    monitor.note(f"{found}{' For an image that allows for it, set model.q.' * bool(unused)}")
    return found


def image(
    plan: Planned,
    prepared: Prepared,
    look: DataSummary,
    separated: Separated[Shots],
    medium: Medium,
    monitor: Monitor,
) -> Image:
    """The least-squares image of the primaries and multiples together, in a background."""
    request, prior, target = plan.request, plan.request.prior, plan.request.target
    assert target
    line, fill = _imaged(plan, prepared, separated.fill)
    iterated = separated.fill is not None
    monitor.identify("image", fingerprints.of_image(_source(plan, prepared), request, iterated))
    monitor.enter("image")
    return_freed_memory()
    monitor = Stage(monitor, "image")
    settings = choices.with_band(target.settings, look.spectrum, plan.preparation, monitor)
    wavelet = choices.wavelet(target.wavelet, separated.wavelet, look, monitor)
    found = Imaging(
        line, medium, wavelet, target.estimate, fill, prior.water_depth_m, target.solver,
        plan.comm, monitor, look,
    ).image(settings)  # fmt: skip
    if not prepared.point_source:
        return found
    return replace(found, contrasts=found.contrasts * spreading_gain(medium, medium.grid))


def _source(plan: Planned, prepared: Prepared) -> Fingerprint:
    """The same keys may have given a field with a fit, or one that was stored without."""
    return plan.preparing | {fingerprints.FITTED: prepared.fit is not None}


def _demultiple(plan: Planned, prepared: Prepared) -> Fingerprint:
    return fingerprints.of_demultiple(_source(plan, prepared), plan.request.epsi)


def _sea(plan: Planned, look: DataSummary, separated: Separated[Shots]) -> Sea:
    """Under each station, as the data show it, or else as the job says."""
    geometry = plan.preparation.geometry
    if look.first_breaks and (given := plan.request.epsi.seabed_time_s):
        return Sea.level(look.velocity, geometry.receiver_x, given * look.velocity / 2)
    prior = plan.request.prior if look.sea is None else VelocityInput()
    return prior.sea(look, separated.wavelet.peak_s, geometry)


def _stated_sea(plan: Planned, look: DataSummary, separated: Separated[Shots]) -> Sea:
    """That of the velocities, in which the job's depth of water comes first."""
    if (prior := plan.request.prior).water_depth_m:
        return prior.sea(look, 0, plan.preparation.geometry)
    return _sea(plan, look, separated)


def _imaged(plan: Planned, prepared: Prepared, fill: Array | None) -> tuple[Line, Array]:
    """The data, and the field in their gap. A trusted fit's fill of a narrow gap counts as data."""
    line, fit = prepared.line, prepared.fit
    recorded = line.spread.band(plan.preparation.geometry.recorded)
    if fill is None:
        fill = line.store.zeros(line.traces.shape, spill_first=True)
        if fit and fit.trusted and fill_can_stand(plan.preparation.geometry, fit.sea):
            return line, fill
        copy_traces(line, ~recorded, fill)
    return line.only(recorded), fill
