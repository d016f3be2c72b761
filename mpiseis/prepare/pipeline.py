"""The steps of `prepare` in their order."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.parallel import Comm, block, total
from mpiseis.prepare import binning, reciprocity, shotwise
from mpiseis.prepare.exchange import owners, share
from mpiseis.prepare.filters import frequencies, to_spectra
from mpiseis.prepare.plan import prepare_plan
from mpiseis.prepare.planewaves import NOISE_RATIOS, PlaneWaves, Wanted, vertical_gain
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.prepare.shotwise import Picture, Workbench
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import WATER_VELOCITY, Array, Geometry, Line
from mpiseis.survey.shots import Shot, Shots

NEGLIGIBLE = 1e-6  # of the energy: the highest frequencies that hold no more are not fitted
GOOD_CORRELATION = 0.7  # between the components; below it, half the vertical one is unexplained
STEPS = 5  # that progress is counted in


@dataclass(frozen=True, eq=False)
class Prepared:
    """This rank's share of the upgoing line and, on rank 0, one shot after each step."""

    line: Line
    stages: list[Picture]


def prepare_line(shots: Shots, settings: PrepareSettings, comm: Comm, monitor: Monitor) -> Prepared:
    """Turn recorded shots into the upgoing pressure at the surface, on co-located stations.

    Each rank holds its block of the shots, then of the stations, and a few sample shots.
    """
    shotwise.check_sampling(shots.time, settings)
    bench = Workbench.of(shots, comm)
    bench.velocity = settings.water_velocity_m_s or WATER_VELOCITY
    period = shotwise.dominant_period(bench.sample(), bench.time)
    bins = _choose_bins(bench, period, settings, monitor)
    submerged = shotwise.set_depths(bench, settings, monitor)
    ghosted = submerged and settings.deghost is not False
    count, traces = total(np.array([len(bench.own), sum(len(s.traces) for s in bench.own)]), comm)
    monitor.begin(partial(prepare_plan, int(count), int(traces), shots.time.samples, len(bins.x)))
    bench.picture("Recorded")
    monitor.step("prepare", 0, STEPS)

    if submerged and settings.remove_direct is not False:
        shotwise.remove_direct(bench, period, settings, monitor)
    monitor.step("prepare", 1, STEPS)
    shotwise.apply_filters(bench, period, settings, monitor)
    _calibrate_vertical(bench, ghosted, settings, monitor)
    monitor.step("prepare", 2, STEPS)

    steps = [bins.offset_steps(shot) for shot in bench.own]
    # Binning traces without samples shows, before any work, whether reciprocity has gaps to fill.
    _, live = binning.to_stations(bins, steps, [np.empty((len(s), 0)) for s in steps], 0, comm)
    missing = reciprocity.fillable(live) & settings.reciprocity
    kinds = ("upgoing", "reciprocal") if ghosted and missing.any() else ("upgoing",)
    fields = _at_regular_offsets(bench, bins, steps, kinds, ghosted, settings)
    monitor.step("prepare", 3, STEPS)

    samples = bench.time.samples
    cube, *pressure = (
        binning.to_stations(bins, steps, [both[k] for both in fields], samples, comm)[0]
        for k in range(len(kinds))
    )
    del fields
    title = "Upgoing at the surface, on the grid" if ghosted else "On the grid"
    _picture(bench, bins, cube, title)
    monitor.step("prepare", 4, STEPS)

    if missing.any():
        reciprocity.fill(pressure[0] if ghosted else cube, missing, comm)
        if ghosted:
            _deghost_filled(bench, bins, pressure[0], cube, live, missing, settings)
        _picture(bench, bins, cube, "Filled by reciprocity")
    monitor.step("prepare", STEPS, STEPS)
    _summarize(live, missing, monitor)
    line = Line(Geometry(bins.x, bins.x, live | missing), bench.time, block(len(live), comm), cube)
    return Prepared(line, bench.stages if comm.rank == 0 else [])


def _choose_bins(
    bench: Workbench, period: float, settings: PrepareSettings, monitor: Monitor
) -> binning.Bins:
    rows = [
        (shot.source_x, binning.receiver_interval(shot), x.min(), x.max())
        for shot in bench.own
        for x in [np.append(shot.receiver_x, shot.source_x)]
    ]
    table = np.array([row for part in bench.comm.allgather(rows) for row in part])
    source_x, intervals, first, last = table.T
    if np.isnan(intervals).all():
        raise InputError("No shot has two live receivers. Check data.path and data.min_offset_m.")
    interval = binning.nominal_interval(intervals)
    spacing, max_gap = settings.spacing_m or interval, settings.max_gap_m
    if max_gap is None:  # half a wavelength samples any dip, and a regular spread has no gaps
        max_gap = max(bench.velocity * period / 2, 1.5 * interval)
    bins = binning.make_bins(source_x, (first.min(), last.max()), spacing, max_gap)
    monitor.note(
        f"Grid: {len(bins.x)} stations {spacing:g} m apart from x = {bins.x[0]:.10g} m; gaps of up "
        f"to {max_gap:.0f} m between receivers or shots are interpolated"
    )
    safe_hz = bench.velocity / (2 * max(spacing, interval))
    if safe_hz * period < 1:
        monitor.warn(
            f"Traces {max(spacing, interval):g} m apart alias steep waves above {safe_hz:.0f} Hz, "
            f"and the dominant frequency is {1 / period:.0f} Hz. Consider prepare.band_hz."
        )
    return bins


def _plane_waves(
    bench: Workbench, sample: list[Shot], ghosted: bool, settings: PrepareSettings
) -> PlaneWaves:
    """The fit over the sample's band, damped as the job says or as the sample's noise demands."""
    power = np.zeros(len(frequencies(bench.time)))
    for shot in sample:
        power += np.sum(np.abs(to_spectra(shot.traces.astype(float), bench.time)) ** 2, axis=0)
    used = np.cumsum(power[::-1])[::-1] > NEGLIGIBLE * power.sum()
    used[0] = not ghosted  # the ghost cancels a constant pressure
    noise = max(settings.damping or 0, NOISE_RATIOS[0] ** 0.5) ** 2
    waves = PlaneWaves(bench.time, bench.velocity, ghosted, np.where(used, noise, np.inf))
    return waves if settings.damping else waves.with_noise_of(sample)


def _calibrate_vertical(
    bench: Workbench, ghosted: bool, settings: PrepareSettings, monitor: Monitor
) -> None:
    """Scale the vertical component to ρc·vz, or drop it where nothing would use it."""
    sample = bench.sample()
    if sample[0].vertical is None:
        return
    gain, correlation = 0.0, 0.0
    if ghosted:
        alone = [replace(shot, vertical=None) for shot in sample]
        gain, correlation = vertical_gain(_plane_waves(bench, alone, True, settings), sample)
        if correlation < GOOD_CORRELATION:
            raise InputError(
                f"The vertical velocity correlates at only {correlation:.2f} with the one that the "
                "pressure predicts. Check that prepare.vertical_velocity is a particle velocity of "
                "the same shots and that the receiver depths are right, or leave it out."
            )
        monitor.note(
            f"The vertical velocity is multiplied by {gain:.4g} to give ρc·vz with z down "
            f"(correlation {correlation:.2f})"
        )
    else:
        monitor.warn("prepare.vertical_velocity is not used, since prepare.deghost is false")
    bench.update(
        lambda shot: replace(
            shot, vertical=gain * shot.vertical if gain and shot.vertical is not None else None
        )
    )


def _at_regular_offsets(
    bench: Workbench,
    bins: binning.Bins,
    steps: list[Array],
    kinds: tuple[str, ...],
    ghosted: bool,
    settings: PrepareSettings,
) -> list[Array]:
    """Each shot's fields as (kind, offset, time). Traces that need no work pass unchanged."""
    waves = _plane_waves(bench, bench.sample(), ghosted, settings)
    depth = bench.shown().source_depth
    fields = [np.zeros((len(kinds), len(row), bench.time.samples), np.float32) for row in steps]
    requests, targets = [], []
    for shot, row, field in zip(bench.own, steps, fields, strict=True):
        x = shot.source_x + bins.spacing * row
        wanted = np.ones(len(x), bool)
        if not ghosted:
            same = np.abs(x[:, None] - shot.receiver_x) <= binning.ON_STATION * bins.spacing
            wanted = ~same.any(axis=1)
            for k in np.flatnonzero(~wanted):
                field[0, k] = shot.traces[same[k]].mean(axis=0)
        if wanted.any():
            requests.append(Wanted(replace(shot, source_depth=depth), x[wanted]))
            targets.append((field, wanted))
    for (field, wanted), fitted in zip(targets, waves.fields(requests, kinds), strict=True):
        field[:, wanted] = fitted
    return fields


def _deghost_filled(
    bench: Workbench,
    bins: binning.Bins,
    pressure: Array,
    upgoing: Array,
    live: Array,
    missing: Array,
    settings: PrepareSettings,
) -> None:
    """Put into `upgoing` the filled gathers, deghosted from the pressure at the source's depth."""
    comm, shown = bench.comm, bench.shown()
    mine, known, depth = block(len(live), comm), live | missing, shown.source_depth
    shots = [
        Shot(x, depth, bins.x[row], np.full(row.sum(), depth), gather[row])
        for x, row, gather in zip(bins.x[mine], known[mine], pressure, strict=True)
    ]
    sample = share(shots, shotwise.spread_out(known.sum(axis=1)), len(live), comm)
    waves = _plane_waves(bench, sample, True, settings)
    # Both sides of the spread constrain its near ends better than one did, so recorded traces are
    # replaced too, unless the vertical velocity went into them.
    wanted = (known if shown.vertical is None else missing)[mine]
    rows = np.flatnonzero(missing[mine].any(axis=1))
    requests = [Wanted(shots[row], bins.x[wanted[row]]) for row in rows]
    for row, fitted in zip(rows, waves.fields(requests, ("upgoing",)), strict=True):
        upgoing[row, wanted[row]] = fitted[0]


def _picture(bench: Workbench, bins: binning.Bins, cube: Array, title: str) -> None:
    comm, station = bench.comm, int(np.abs(bins.x - bench.shown().source_x).argmin())
    holder = int(owners(len(bins.x), comm)[station])
    own = cube[station - block(len(bins.x), comm).start].copy() if comm.rank == holder else None
    bench.stages.append(Picture(title, bins.x, bench.time, comm.bcast(own, holder)))


def _summarize(live: Array, missing: Array, monitor: Monitor) -> None:
    known = live | missing
    monitor.note(
        f"{known.sum()} of {known.size} traces are live, {missing.sum()} of them by reciprocity; "
        f"{(~known.any(axis=1)).sum()} stations have no shot"
    )
