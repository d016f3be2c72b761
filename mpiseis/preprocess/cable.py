"""The way back: an upgoing field on the stations, as the cable would have recorded it."""

from dataclasses import replace

import numpy as np

from mpiseis.common import Array
from mpiseis.parallel import blocks, borrow
from mpiseis.preprocess.binning import around, stencils
from mpiseis.preprocess.deghosting import interpolated, trailing
from mpiseis.preprocess.direction import Backscatter
from mpiseis.preprocess.layout import LineLayout
from mpiseis.preprocess.planewaves import PlaneWaves, Wanted
from mpiseis.preprocess.redatuming import Redatuming
from mpiseis.preprocess.sample import sample
from mpiseis.signal import frequencies
from mpiseis.signal.mutes import muted_like
from mpiseis.signal.sinc import resampler
from mpiseis.signal.traces import SKIRT, to_point_source
from mpiseis.source.result import NearFit
from mpiseis.survey import Line, Shot, Shots
from mpiseis.survey.line import FRINGE

MARGIN = 4  # stations beyond each end of the cable, so that its last traces are not at an edge
MISFIT = 1e-3  # of the field's power: what plane waves need not explain of it


def to_cable(
    field: Line, band: tuple[float, float], layout: LineLayout, fit: NearFit | None
) -> Shots:
    """A field within a band, on this rank's recorded traces: `to_surface` undone in reverse order.

    That is the shots' positions; the receivers' positions and ghost; the sampling; the spreading;
    and any drift of the signature.
    """
    shots, hz = layout.edited.shots, frequencies(field.time)
    noise = np.where((hz > 0) & (hz <= SKIRT * band[1]), MISFIT, np.inf)
    gathers, velocity = _at_shots(field, layout), field.water_velocity or layout.velocity
    back = Backscatter.of(sample(gathers, layout.comm), field.time, velocity, ghosted=False)
    directivity, lead = layout.directivity(fit)
    waves = PlaneWaves(field.time, velocity, False, noise, field.store, directivity, back)
    requests = [
        Wanted(gather, trailing(shot, lead), shot.receiver_depth if layout.ghosted else None)
        for gather, shot in zip(gathers.own, shots.own, strict=True)
    ]
    if layout.ghosted:
        ghosting = Redatuming(waves, requests, ("pressure",), layout.comm)
        fitted = [traces for (traces,) in ghosting.fields()]
    else:
        fitted = interpolated(waves, requests, layout.bins.spacing, layout.comm)
    matrix = resampler(field.time, shots.time) if field.time != shots.time else None
    period = 1 / layout.near_spectrum.dominant_hz

    def recorded(shot: Shot, traces: Array) -> Shot:
        if matrix is not None:
            traces = (matrix @ traces.T).T
        if field.signature.point_source:
            traces = to_point_source(traces, shots.time, velocity, field.signature.peak_s)
        if fit and fit.drift:
            traces = fit.drift.filtered(traces, shots.time.interval, shot.source_x)
        traces = muted_like(traces, shot.traces, shot.offsets, shots.time, period)
        return replace(shot, traces=traces, vertical=None)

    return shots.like(map(recorded, shots, fitted))


def _at_shots(field: Line, layout: LineLayout) -> Shots:
    """For each recorded shot, the field at regular offsets along its cable.

    It is interpolated between the stations around the shot, at constant offset.
    """
    comm, spread, reach = layout.comm, field.spread, field.geometry.reach + FRINGE
    bins = replace(layout.bins, max_shot_gap=layout.bins.spacing)
    numbers, own = np.arange(len(bins.x)), layout.edited.shots.own
    needs = [
        numbers[around(bins.x, bins.source_x[part])]
        for part in blocks(len(bins.source_x), comm.size)
    ]
    shapes = [field.traces.shape[1:]] * len(numbers)
    held, stations = borrow(field.traces, needs, shapes, comm, field.store), needs[comm.rank]

    def gather(shot: Shot) -> Shot:
        weights = stencils(bins.x[stations] - shot.source_x, bins)[0]
        ends = np.round(shot.offsets[[0, -1]] / bins.spacing) if len(shot.traces) else np.zeros(2)
        low, high = np.clip(ends.astype(int) + np.array([-MARGIN, MARGIN]), -reach, reach)
        steps = np.arange(low, high + 1)
        for station in stations[list(weights)]:
            steps = steps[(station + steps >= 0) & (station + steps < len(numbers))]
        traces = sum(
            weight * held[k][stations[k] + steps - spread.first[stations[k]]]
            for k, weight in weights.items()
        )
        x = shot.source_x + bins.spacing * steps
        return Shot(shot.source_x, shot.source_depth, x, np.zeros(len(x)), np.asarray(traces))

    spans = [np.ptp(shot.offsets) / bins.spacing if len(shot.traces) else 0 for shot in own]
    rows = int(sum(spans)) + (2 * MARGIN + 3) * len(own)
    return Shots.stored(map(gather, own), rows, field.time, field.store)
