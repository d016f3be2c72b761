"""The steps of `prepare` in their order."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.parallel import Comm, block, joined, total
from mpiseis.parallel.exchange import owners
from mpiseis.prepare import binning, reciprocity, shotwise
from mpiseis.prepare.between import Between
from mpiseis.prepare.direct import DirectWave
from mpiseis.prepare.editing import Edited, edit
from mpiseis.prepare.fields import (
    at_regular_offsets,
    calibrate_vertical,
    deghost_filled,
    traces_in_systems,
)
from mpiseis.prepare.filters import resampled_axis
from mpiseis.prepare.plan import Size, prepare_plan
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.prepare.shotwise import Picture, Workbench
from mpiseis.progress.monitor import Monitor
from mpiseis.progress.plan import Plan
from mpiseis.survey import WATER_VELOCITY, Array, Geometry, Line
from mpiseis.survey.shots import Shot, Shots

STEPS = 5  # that progress is counted in
SHOT_GAP_WAVELENGTHS = 2.5  # within a Fresnel zone at any depth, so a midpoint's traces stay alike


@dataclass(frozen=True, eq=False)
class Prepared:
    """This rank's share of the upgoing `line`, and what is needed to go back to the cable.

    `reflections` are this rank's recorded shots less the direct wave, which gave the water's
    `velocity`, the time `fired_s` of the signature's peak, and whether it was a `point_source`.
    `pictures` show one shot after each step.
    """

    line: Line
    reflections: Shots
    velocity: float
    fired_s: float
    point_source: bool
    pictures: list[Picture]


def prepare_line(shots: Shots, settings: PrepareSettings, comm: Comm, monitor: Monitor) -> Prepared:
    """Turn recorded shots into the upgoing pressure at the surface, on co-located stations."""
    preparation = Preparation(edit(shots, settings, comm, monitor), settings, comm, monitor)
    monitor.begin(preparation.plan)
    return preparation.run(monitor)


class Preparation:
    """Checks the settings, and lays out the `geometry` and `time` of the result before any work.

    Each rank holds its block of the shots, then of the stations, and a few sample shots. `shots`
    are those given, mended and with their depths settled. For `field` data, a source
    whose kind nothing tells is taken for a point.
    """

    def __init__(
        self,
        edited: Edited,
        settings: PrepareSettings,
        comm: Comm,
        monitor: Monitor,
        field: bool = False,
    ) -> None:
        shots, self.edited = edited.shots, edited
        self.settings, self.comm, self.time = settings, comm, shots.time
        shotwise.check_sampling(shots.time, settings)
        if settings.interval_s and settings.interval_s != shots.time.interval:
            self.time = resampled_axis(shots.time, settings.interval_s)
            shotwise.check_sampling(self.time, settings)
        self._bench = bench = Workbench.of(edited.usable, comm)
        bench.velocity = settings.water_velocity_m_s or WATER_VELOCITY
        self._period = shotwise.dominant_period(bench.sample(), bench.time)
        bins, self.unaliased_hz = _choose_bins(bench, self._period, settings, monitor)
        self.bins = bins
        placed = shotwise.depths(bench, settings, monitor)
        self._submerged, placed = placed is not None, placed or (lambda shot: shot)
        bench.shots = replace(bench.shots, own=list(map(placed, bench.own)))
        guess = field and self._submerged
        bench.point_source = guess if settings.point_source is None else settings.point_source
        self.ghosted = self._submerged and settings.deghost is not False
        self.shots = replace(shots, own=list(map(placed, self.edited.shots.own)))

        self.stations = block(len(bins.x), comm)  # this rank's
        self._steps = [bins.offset_steps(shot) for shot in bench.own]
        self._binning = binning.Binning(bins, self._steps, comm)
        self._missing = reciprocity.fillable(self._binning.live) & settings.reciprocity
        self.geometry = geometry = Geometry(bins.x, bins.x, self._binning.live | self._missing)
        self.size = Size(
            bench.count,
            total(shots.count, comm) * shots.time.samples,
            traces_in_systems(bench, bins, self._steps),
            np.flatnonzero(self._missing.any(axis=1) & self.ghosted),
        )
        monitor.note(
            f"{np.count_nonzero(geometry.recorded)} traces are live, {geometry.coverage:.0%} of "
            f"those within the cable's reach, and {np.count_nonzero(self._missing)} of them by "
            f"reciprocity; {(~geometry.live).sum()} stations have no shot"
        )

    def plan(self, ranks: int) -> Plan:
        return prepare_plan(self.size, self.geometry, self.time, self.shots.store, ranks)

    def run(self, monitor: Monitor) -> Prepared:
        bench, settings, period = replace(self._bench, pictures=[]), self.settings, self._period
        ghosted, exchanged = self.ghosted, bool(self._missing.any())
        bench.picture("Recorded")
        monitor.step("Preparing", 0, STEPS)

        reflections = self.shots
        direct = self._submerged and settings.remove_direct is not False
        if direct:
            shotwise.find_water_velocity(bench, period, settings, monitor)
        if self._submerged:
            shotwise.find_source_kind(bench, period, settings, monitor)
        if direct:
            reflections = self._with_masked(
                shotwise.remove_direct(bench, period, settings, monitor), bench
            )
        if ghosted:
            shotwise.check_ghosts(bench, monitor)
        monitor.step("Preparing", 1, STEPS)
        shotwise.apply_filters(bench, period, settings, monitor)
        calibrate_vertical(bench, ghosted, settings, monitor)
        monitor.step("Preparing", 2, STEPS)

        kinds = ("upgoing", "reciprocal") if ghosted and exchanged else ("upgoing",)
        fields = at_regular_offsets(bench, self.bins, self._steps, kinds, ghosted, settings)
        monitor.step("Preparing", 3, STEPS)
        lines = [self._empty_line() for _ in kinds]
        water = bench.velocity, bench.fired_s, period
        between = Between(self._binning.span, self.bins.spacing, self.time, *water)
        for kind, target in enumerate(lines):
            self._binning.to_stations([each[kind] for each in fields], target, between)
        del fields, between
        line, pressure = lines[0], lines[-1]
        _picture(bench, line, "Upgoing at the surface, on the grid" if ghosted else "On the grid")
        monitor.step("Preparing", 4, STEPS)

        if exchanged:
            reciprocity.fill(pressure, self._missing, self.comm)
            if ghosted:
                deghost_filled(bench, pressure, line, self._missing, settings)
            _picture(bench, line, "Filled by reciprocity")
        monitor.step("Preparing", STEPS, STEPS)
        signature = bench.signature if ghosted else bench.signature._replace(size=0.0)
        line = replace(line, signature=signature)
        return Prepared(
            line, reflections, bench.velocity, bench.fired_s, bench.point_source, bench.pictures
        )

    def _with_masked(self, direct: DirectWave | None, bench: Workbench) -> Shots:
        """All traces less the direct wave: the bench's, and those that were too bad to be on it."""
        if all(sound.all() for sound in self.edited.sound):
            return bench.shots

        def whole(shot: Shot, sound: Array, done: Shot) -> Shot:
            traces = shot.traces.copy()
            traces[sound] = done.traces
            if direct and not sound.all():
                traces[~sound] -= direct.traces(shot.only(~sound))
            return replace(shot, traces=traces, vertical=None)

        return self.shots.like(map(whole, self.shots, self.edited.sound, bench.own))

    def _empty_line(self) -> Line:
        mine, store = self.stations, self.shots.store
        shape = mine.stop - mine.start, self.geometry.spread().width, self.time.samples
        return Line(self.geometry, self.time, mine, store.zeros(shape, seldom=True), store)


def _choose_bins(
    bench: Workbench, period: float, settings: PrepareSettings, monitor: Monitor
) -> tuple[binning.Bins, float]:
    """The bins, and the highest frequency that neither they nor the receivers alias."""
    rows = [
        (shot.source_x, binning.receiver_interval(shot), x.min(), x.max())
        for shot in bench.own
        for x in [np.append(shot.receiver_x, shot.source_x)]
    ]
    table = np.array(joined(rows, bench.comm))
    source_x, intervals, first, last = table.T
    if np.isnan(intervals).all():
        raise InputError("No shot has two live receivers. Check data.path and data.min_offset_m.")
    interval = binning.nominal_interval(intervals)
    spacing, wavelength = settings.spacing_m or interval, bench.velocity * period
    # Half a wavelength samples any dip, and a regular spread has no gaps.
    usual = max(wavelength / 2, 1.5 * interval)
    gaps = usual, max(SHOT_GAP_WAVELENGTHS * wavelength, usual)
    if settings.max_gap_m is not None:
        gaps = settings.max_gap_m, settings.max_gap_m
    bins = binning.make_bins(source_x, (first.min(), last.max()), spacing, gaps)
    monitor.note(
        f"Grid: {len(bins.x)} stations {spacing:g} m apart from x = {bins.x[0]:.10g} m; gaps of up "
        f"to {gaps[0]:.0f} m between receivers and {gaps[1]:.0f} m between shots are interpolated"
    )
    safe_hz = bench.velocity / (2 * max(spacing, interval))
    if safe_hz * period < 1:
        monitor.warn(
            f"Traces {max(spacing, interval):g} m apart alias steep waves above {safe_hz:.0f} Hz, "
            f"and the dominant frequency is {1 / period:.0f} Hz. Consider prepare.band_hz."
        )
    return bins, safe_hz


def _picture(bench: Workbench, line: Line, title: str) -> None:
    comm, x = bench.comm, line.geometry.receiver_x
    station = int(np.abs(x - bench.shown().source_x).argmin())
    holder = int(owners(len(x), comm)[station])
    own = line.traces[station - line.shots.start].copy() if comm.rank == holder else None
    shown = x[line.spread.of_shot(station)]
    bench.pictures.append(Picture(title, shown, line.time, comm.bcast(own, holder)))
