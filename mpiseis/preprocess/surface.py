"""From edited shots to the upgoing pressure at the sea surface, on co-located stations."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpiseis.common import Monitor, doubt, report_all
from mpiseis.parallel import Comm, allgather_rows, block
from mpiseis.parallel.stretches import common, inside
from mpiseis.preprocess.assumptions import check_survey
from mpiseis.preprocess.binning import fill_by_reciprocity
from mpiseis.preprocess.deghosting import (
    Deghosting,
    cut_below_ghost,
    deghost_filled,
    interpolated,
    regular_requests,
    with_vertical_calibrated,
)
from mpiseis.preprocess.direct import without_direct
from mpiseis.preprocess.filters import filtered
from mpiseis.preprocess.layout import LineLayout
from mpiseis.preprocess.redatuming import Redatuming
from mpiseis.preprocess.sample import Picture, noise_share, sample, shown
from mpiseis.preprocess.shot_interpolation import ShotInterpolation
from mpiseis.signal import BAND_LEVEL
from mpiseis.signal.mutes import mute_ends
from mpiseis.source.fill import Modelled, can_fill, fill_can_stand, gap_filled, near_gap
from mpiseis.source.result import NearFit
from mpiseis.survey import Line, Shot, Shots, Wavelet
from mpiseis.survey.wavelet import Signature

STAGE, STEPS = "Preparing", 4


@dataclass(frozen=True, eq=False)
class Upgoing:
    """This rank's share of the upgoing `line`, and its recorded `reflections` less the direct wave.

    Both were made with the `fit` to the near traces, if there is one. `wavelet` is that fit's, as
    the line has it. `pictures` show one shot after each step.
    """

    line: Line
    reflections: Shots
    fit: NearFit | None
    wavelet: Wavelet | None
    pictures: list[Picture]


def to_surface(layout: LineLayout, fit: NearFit | None, monitor: Monitor) -> Upgoing:
    """Remove the direct wave, filter, bin, fill the near gap, and remove the receivers' ghost."""
    edited, settings, comm = layout.edited, layout.settings, layout.comm
    report_all(check_survey(edited.usable, fit, layout.ghosted, comm), monitor)
    monitor.step(STAGE, 0, STEPS)
    velocity = fit.acquisition.velocity if fit else layout.velocity
    signature = _signature(layout, fit)
    reflections, shots = edited.shots, edited.usable
    pictures = [Picture.of("Recorded", shots, comm)]
    removed, drift = settings.remove_direct is not False, fit.drift if fit else None
    rest = drift.of_shots(edited.shots, undo=True) if drift else edited.shots
    shots = edited.only_sound(rest) if drift else shots
    # A mute leaves the direct wave's bubbles, which must predict no multiples even if they stay.
    if fit and fit.acquisition.has_direct and (removed or _muted(edited.usable, fit, comm)):
        rest = without_direct(rest, shots, fit, comm)
        if removed:
            reflections = drift.of_shots(rest) if drift else rest
        shots = edited.only_sound(rest)
        pictures.append(Picture.of("Direct wave removed", shots, comm))
    del rest
    monitor.step(STAGE, 1, STEPS)

    spreading = (velocity, signature.peak_s) if signature.point_source else None
    for title, shots in filtered(shots, spreading, settings.band_hz, layout.time):  # noqa: B020
        pictures.append(Picture.of(title, shots, comm))
    directivity, lead = layout.directivity(fit)
    if fit and directivity and not fit.trusted:
        text = "The array response is removed with an unreliable fit to the near traces."
        advice = "Compare the result with that of prepare.directivity = false."
        monitor.report(doubt("directivity", text, advice))
    noise = noise_share(sample(edited.usable, comm), edited.shots.time)
    how = Deghosting(velocity, layout.ghosted, settings.damping, directivity, noise)
    shots = with_vertical_calibrated(shots, how, comm, monitor)
    monitor.step(STAGE, 2, STEPS)

    like, fills = shown(shots, comm), bool(fit and can_fill(layout.geometry))
    kinds = _fields_to_bin(layout, fills, like)
    lines = _on_stations(layout, shots, how, signature.peak_s, lead, kinds)
    del shots
    deghosted = layout.ghosted and "upgoing" in kinds
    title = "Upgoing at the surface, on the grid" if deghosted else "On the grid"
    pictures.append(_picture(title, lines[0], like.source_x, comm))
    monitor.step(STAGE, 3, STEPS)

    line = _filled(layout, lines, fit if fills else None, like, how, monitor)
    if fills or layout.reciprocal.any():
        title = "Filled by reciprocity, and at near offsets" if fills else "Filled by reciprocity"
        pictures.append(_picture(title, line, like.source_x, comm))
    if layout.lowest_hz:
        cut_below_ghost(line, layout.lowest_hz)
    monitor.step(STAGE, STEPS, STEPS)
    return described(replace(line, water_velocity=velocity), reflections, pictures, layout, fit)


def _muted(shots: Shots, fit: NearFit, comm: Comm) -> bool:
    shot = shown(shots, comm)
    return bool(np.isfinite(mute_ends(shot.traces, shot.offsets, shots.time, fit.period)).any())


def described(
    line: Line, reflections: Shots, pictures: list[Picture], layout: LineLayout, fit: NearFit | None
) -> Upgoing:
    """With all that later steps must know of the source, the seabed and the fill."""
    line = replace(line, signature=_signature(layout, fit), limits=layout.limits)
    if fit is None:
        return Upgoing(line, reflections, None, None, pictures)
    geometry, limits = layout.geometry, layout.limits
    if can_fill(geometry):
        trusted = fit.trusted and fill_can_stand(geometry, fit.sea)
        filled_m = (near_gap(geometry) - 0.5) * geometry.spacing
        limits = limits._replace(filled_m=filled_m, fill_trusted=trusted)
    ghost_left = layout.edited.submerged and not layout.ghosted
    depth = layout.cable_depth if ghost_left else 0.0
    wavelet = fit.wavelet(line.time.interval, depth, layout.settings.band_hz)
    return Upgoing(replace(line, sea=fit.sea, limits=limits), reflections, fit, wavelet, pictures)


def _signature(layout: LineLayout, fit: NearFit | None) -> Signature:
    """The wavelet's size is passed on only if the line has that very wavelet."""
    settings = layout.settings
    if fit is None:
        return Signature(point_source=bool(settings.point_source))
    measured = layout.ghosted and fit.trusted and not settings.band_hz
    size = fit.wavelet(fit.signature.interval).size if measured else 0.0
    ringing_s = settings.signature_s or fit.ringing_s
    return Signature(ringing_s, size, fit.peak_s, fit.acquisition.point_source)


def _fields_to_bin(layout: LineLayout, fills: bool, like: Shot) -> tuple[str, ...]:
    """As `wave_matrix` names them. A gap is filled in the pressure at the guns' depth.

    Every gather is deghosted after that, so none need be before, unless it has two components.
    """
    if not (layout.ghosted and (fills or layout.reciprocal.any())):
        return ("upgoing",)
    return ("reciprocal",) if fills and like.vertical is None else ("upgoing", "reciprocal")


def _on_stations(
    layout: LineLayout,
    shots: Shots,
    how: Deghosting,
    peak_s: float,
    lead: float,
    kinds: tuple[str, ...],
) -> list[Line]:
    """A line of each kind of field."""
    geometry, time, spacing = layout.geometry, layout.time, layout.bins.spacing
    some = sample(shots, layout.comm)
    waves = how.waves(some, time, shots.store)
    depth = some[len(some) // 2].source_depth
    requests = regular_requests(shots, spacing, layout.offset_steps, depth, lead)
    if how.ghosted:
        fields = Redatuming(waves, requests, kinds, layout.comm).fields()
    else:
        fields = [[traces] for traces in interpolated(waves, requests, spacing, layout.comm)]
    period = 1 / layout.near_spectrum.dominant_hz
    between = ShotInterpolation(layout.binning.span, spacing, time, how.velocity, peak_s, period)
    own = block(geometry.shape[0], layout.comm)
    shape = own.stop - own.start, geometry.spread().width, time.samples
    lines = []
    for kind in range(len(kinds)):
        traces = shots.store.zeros(shape, spill_first=True)
        lines.append(Line(geometry, time, own, traces, shots.store, noise_share=how.noise_share))
        layout.binning.to_stations([each[kind] for each in fields], lines[-1], between)
    return lines


def _filled(
    layout: LineLayout,
    lines: list[Line],
    fit: NearFit | None,
    like: Shot,
    how: Deghosting,
    monitor: Monitor,
) -> Line:
    """The upgoing line, filled by reciprocity and by any `fit`, from those of `_on_stations`."""
    upgoing, pressure, comm = lines[0], lines[-1], layout.comm
    fill_by_reciprocity(pressure, layout.reciprocal, comm)
    if fit:
        depth = like.source_depth if layout.ghosted else layout.cable_depth
        model = partial(Modelled, fit, depth=depth, time=layout.time, band=layout.settings.band_hz)
        highest = min(layout.near_spectrum.band(BAND_LEVEL)[1], layout.time.nyquist)
        pressure = gap_filled(
            pressure, fit.sea, fit.peak_s, highest, comm, monitor, model, in_place=True
        )
    upgoing, wanted = replace(upgoing, geometry=pressure.geometry), pressure.recorded
    if not fit or like.vertical is not None:
        wanted = wanted & ~layout.on_cable
    if layout.ghosted and wanted.any():
        deghost_filled(pressure, upgoing, wanted, like, how, comm)
    return upgoing


def _picture(title: str, line: Line, source_x: float, comm: Comm) -> Picture:
    x = line.geometry.receiver_x
    station = int(np.abs(x - source_x).argmin())
    rows = inside(common(slice(station, station + 1), line.shots), line.shots)
    (gather,) = allgather_rows(line.traces[rows], comm)
    return Picture(title, x[line.spread.of_shot(station)], line.time, gather)
