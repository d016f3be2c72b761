"""The steps of `prepare` in their order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mpiseis.common.concern import Concern
from mpiseis.common.errors import InputError
from mpiseis.parallel import Comm, allgather, allreduce_sum, block
from mpiseis.parallel.cost import Plan
from mpiseis.parallel.exchange import owners
from mpiseis.parallel.monitor import Monitor
from mpiseis.preprocess import assumptions, binning, reciprocity
from mpiseis.preprocess.basis import Directivity
from mpiseis.preprocess.deghosting import (
    Deghosting,
    cut_below_ghost,
    deghost_filled,
    faint_below_hz,
    interpolated,
    regular_requests,
    traces_in_systems,
    with_vertical_calibrated,
)
from mpiseis.preprocess.depths import placing
from mpiseis.preprocess.direct import without_direct
from mpiseis.preprocess.editing import Edited, edit
from mpiseis.preprocess.filters import check_sampling, filtered, resampled_axis
from mpiseis.preprocess.plan import Size, prepare_plan
from mpiseis.preprocess.redatuming import Redatuming
from mpiseis.preprocess.sample import Picture, near_spectrum, noise_share, sample, shown
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.preprocess.shot_interpolation import ShotInterpolation
from mpiseis.signal.spectrum import BAND_LEVEL
from mpiseis.source.fill import Modelled, can_fill, gap_filled
from mpiseis.source.fit import FitConstraints, fit_near_traces
from mpiseis.source.result import NearFit
from mpiseis.survey import WATER_VELOCITY, Array, Geometry, Line, Wavelet
from mpiseis.survey.shots import Shot, Shots
from mpiseis.survey.wavelet import Signature

STEPS = 5  # that progress is counted in
SHOT_GAP_WAVELENGTHS = 2.5  # within a Fresnel zone at any depth, so a midpoint's traces stay alike


@dataclass(frozen=True, eq=False)
class Prepared:
    """This rank's share of the upgoing `line`, and what is needed to go back to the cable.

    `reflections` are this rank's recorded shots less the direct wave. The `fit` to the near traces,
    if there is one, gave the water's `velocity`, the time `fired_s` of the signature's peak, and
    whether it was a `point_source`. `pictures` show one shot after each step, and
    `concerns` are the assumptions that the survey breaks, beyond those that editing has named.
    """

    line: Line
    reflections: Shots
    fit: NearFit | None
    velocity: float
    fired_s: float
    point_source: bool
    pictures: list[Picture]
    concerns: list[Concern]


def prepare_line(shots: Shots, settings: PrepareSettings, comm: Comm, monitor: Monitor) -> Prepared:
    """Turn recorded shots into the upgoing pressure at the surface, on co-located stations."""
    preparation = Preparation(edit(shots, settings, comm, monitor), settings, comm, monitor)
    if (safe_hz := preparation.unaliased_hz) < (dominant_hz := preparation.spectrum.dominant_hz):
        monitor.warn(
            f"The traces' spacing would alias steep waves above {safe_hz:.0f} Hz in `epsi` and "
            f"`image`, and the dominant frequency is {dominant_hz:.0f} Hz. Consider a finer "
            "prepare.spacing_m, or prepare.band_hz."
        )
    monitor.begin(preparation.plan)
    return preparation.run(preparation.fitted(monitor), monitor)


class Preparation:
    """Checks the settings, and lays out the `geometry` and `time` of the result before any work.

    Each rank holds its block of the shots, then of the stations, and a few sample shots. `edited`
    are those given, with their depths settled. The line is for a demultiple if something is `known`
    for the fit: its near gap is then filled, and its directivity taken out.
    """

    def __init__(
        self,
        edited: Edited,
        settings: PrepareSettings,
        comm: Comm,
        monitor: Monitor,
        known: FitConstraints | None = None,
    ) -> None:
        self.settings, self.comm, self._known = settings, comm, known
        self.time = time = edited.shots.time
        check_sampling(time, settings)
        if settings.interval_s and settings.interval_s != time.interval:
            self.time = resampled_axis(time, settings.interval_s)
            check_sampling(self.time, settings)
        placed = placing(edited.shots, settings, comm, monitor)
        self._submerged = placed is not None
        self.edited = edited.placed(placed) if placed else edited
        shots = self.edited.usable
        self.spectrum = near_spectrum(shots, comm)
        self.noise_share = noise_share(sample(shots, comm), time)
        self._check_resampling(monitor)
        self.velocity = settings.water_velocity_m_s or shots.water_velocity or WATER_VELOCITY
        depth = float(np.median(shown(shots, comm).receiver_depth))
        # A line for a demultiple is cut below this frequency, but its wavelet is not.
        self.lowest_hz = faint_below_hz(depth, self.velocity) if known and self.ghosted else 0.0
        self.bins, self.coarsest = _choose_bins(
            shots, self.velocity, self.spectrum.dominant_hz, settings, comm, monitor
        )
        self._steps = [self.bins.offset_steps(shot) for shot in shots.own]
        self._binning = binning.Binning(self.bins, self._steps, comm)
        live = self._binning.live
        self._missing = reciprocity.fillable(live) & settings.reciprocity
        self.geometry = geometry = Geometry(self.bins.x, self.bins.x, live | self._missing)
        monitor.note(
            f"{np.count_nonzero(geometry.recorded)} traces are live, {geometry.coverage:.0%} of "
            f"those within the cable's reach, and {np.count_nonzero(self._missing)} of them by "
            f"reciprocity; {(~geometry.live).sum()} stations have no shot"
        )
        requests = regular_requests(shots, self.bins.spacing, self._steps, 0.0)
        self.size = Size(
            allreduce_sum(len(shots.own), comm),
            allreduce_sum(shots.count, comm) * time.samples,
            traces_in_systems(requests, comm),
            int(geometry.recorded[self._missing.any(axis=1)].sum()) * self.ghosted,
        )

    @property
    def shots(self) -> Shots:
        return self.edited.shots

    @property
    def unaliased_hz(self) -> float:
        return self.velocity / (2 * self.coarsest)

    @property
    def ghosted(self) -> bool:
        return self._submerged and self.settings.deghost is not False

    @property
    def stations(self) -> slice:
        """This rank's."""
        return block(len(self.bins.x), self.comm)

    @property
    def on_cable(self) -> Array:
        """The (shot, receiver) pairs that a cable covered, without their reciprocals."""
        return self._binning.live

    def wavelet(self, fit: NearFit) -> Wavelet:
        """The fit's, as the upgoing line has it: with any ghost that is left, and band-passed."""
        left = self._submerged and not self.ghosted
        depth = float(np.median(shown(self.edited.usable, self.comm).receiver_depth)) if left else 0
        return fit.wavelet(self.time.interval, depth, self.settings.band_hz)

    def plan(self, ranks: int) -> Plan:
        return prepare_plan(self.size, self.geometry, self.time, self.shots.store, ranks)

    def directivity(self, fit: NearFit | None) -> Directivity | None:
        wanted = self.settings.directivity
        if fit and self.ghosted and (self._known is not None if wanted is None else wanted):
            return partial(fit.acquisition.directivity, source_depth=fit.source_depth)
        return None

    def lead(self, fit: NearFit | None) -> float:
        """How far the guns act from ahead of their stated place. It goes with their directivity."""
        return fit.acquisition.lead_m if fit and self.directivity(fit) else 0.0

    def fitted(
        self, monitor: Monitor, stop: Callable[[NearFit], bool] = lambda _: False
    ) -> NearFit | None:
        """No fit for upgoing data that only need a grid, nor for cables of a few traces."""
        settings, shots = self.settings, self.edited.usable
        if not (self._submerged or self._known):
            return None
        known = replace(
            self._known or FitConstraints(usually_point=False),
            ghosted=self._submerged,
            velocity=settings.water_velocity_m_s,
            stated_velocity=shots.water_velocity,
            point_source=settings.point_source if self._submerged else bool(settings.point_source),
            ringing_s=settings.signature_s,
        )
        monitor.step("Fitting the near traces", 0, 1)
        fit = fit_near_traces(shots, self.spectrum, known, self.comm, stop)
        assumptions.announce(fit, known, monitor)
        monitor.step("Fitting the near traces", 1, 1)
        return fit

    def run(self, fit: NearFit | None, monitor: Monitor) -> Prepared:
        comm, settings, pictures, concerns = self.comm, self.settings, [], []
        if self._submerged or self._known:
            concerns = assumptions.broken(self.edited.usable, fit, self.ghosted, comm)
        for concern in concerns:
            monitor.warn(str(concern))
        monitor.step("Preparing", 0, STEPS)
        velocity, fired_s = (fit.acquisition.velocity, fit.peak_s) if fit else (self.velocity, 0.0)
        point = fit.acquisition.point_source if fit else bool(settings.point_source)

        reflections, shots = self.shots, self.edited.usable
        pictures.append(Picture.of("Recorded", shots, comm))
        if fit and fit.acquisition.has_direct and settings.remove_direct is not False:
            reflections = without_direct(reflections, shots, fit, comm)
            shots = self.edited.only_sound(reflections)
            pictures.append(Picture.of("Direct wave removed", shots, comm))
        monitor.step("Preparing", 1, STEPS)
        spreading = (velocity, fired_s) if point else None
        for title, shots in filtered(shots, spreading, settings.band_hz, self.time):  # noqa: B020
            pictures.append(Picture.of(title, shots, comm))
        how = Deghosting(
            velocity, self.ghosted, settings.damping, self.directivity(fit), self.noise_share
        )
        shots = with_vertical_calibrated(shots, how, comm, monitor)
        monitor.step("Preparing", 2, STEPS)

        like, fills = shown(shots, comm), bool(self._known and fit and can_fill(self.geometry))
        kinds = self._kinds(fills, like)
        lines = self._on_stations(shots, how, fired_s, self.lead(fit), kinds)
        del shots
        deghosted = self.ghosted and "upgoing" in kinds
        title = "Upgoing at the surface, on the grid" if deghosted else "On the grid"
        pictures.append(_picture(title, lines[0], like.source_x, comm))
        monitor.step("Preparing", 3, STEPS)

        line = self._filled(lines[0], lines[-1], fit if fills else None, like, how, monitor)
        if (line.geometry.recorded & ~self.on_cable).any():
            title = "Filled by reciprocity" + ", and in the gap" * fills
            pictures.append(_picture(title, line, like.source_x, comm))
        if self.lowest_hz:
            cut_below_ghost(line, self.lowest_hz)
        monitor.step("Preparing", STEPS, STEPS)
        line = replace(line, signature=self._signature(fit), water_velocity=velocity)
        return Prepared(line, reflections, fit, velocity, fired_s, point, pictures, concerns)

    def _kinds(self, fills: bool, like: Shot) -> tuple[str, ...]:
        """The fields to put on the stations. A gap is filled in the pressure at the guns' depth.

        Every gather is deghosted after that, so none need be before, unless it has two components.
        """
        if not (self.ghosted and (fills or self._missing.any())):
            return ("upgoing",)
        return ("reciprocal",) if fills and like.vertical is None else ("upgoing", "reciprocal")

    def _filled(
        self,
        upgoing: Line,
        pressure: Line,
        fit: NearFit | None,
        like: Shot,
        how: Deghosting,
        monitor: Monitor,
    ) -> Line:
        """The upgoing line, filled by reciprocity and any `fit`. The two given may be one."""
        reciprocity.fill(pressure, self._missing, self.comm)
        if fit:
            depth = like.source_depth if self.ghosted else float(np.median(like.receiver_depth))
            pressure = self._gap_filled(pressure, fit, depth, monitor)
        monitor.step("Preparing", 4, STEPS)
        upgoing, recorded = replace(upgoing, geometry=pressure.geometry), pressure.geometry.recorded
        wanted = recorded if fit and like.vertical is None else recorded & ~self.on_cable
        if self.ghosted and wanted.any():
            deghost_filled(pressure, upgoing, wanted, like, how, self.comm)
        return upgoing

    def _check_resampling(self, monitor: Monitor) -> None:
        dominant, given = self.spectrum.dominant_hz, self.shots.time
        if not self.settings.band_hz and self.time.nyquist < min(2 * dominant, given.nyquist):
            monitor.warn(
                f"prepare.interval_s cuts off the signal above {self.time.nyquist:.0f} Hz, "
                f"and its dominant frequency is {dominant:.0f} Hz"
            )

    def _on_stations(
        self, shots: Shots, how: Deghosting, fired_s: float, lead: float, kinds: tuple[str, ...]
    ) -> list[Line]:
        """A line of each kind of field, as `wave_matrix` names them."""
        some, spacing, store = sample(shots, self.comm), self.bins.spacing, shots.store
        waves = how.waves(some, self.time, store)
        requests = regular_requests(
            shots, spacing, self._steps, some[len(some) // 2].source_depth, lead
        )
        if how.ghosted:
            fields = Redatuming(waves, requests, kinds).fields()
        else:
            fields = [[traces] for traces in interpolated(waves, requests, spacing)]
        period, mine = 1 / self.spectrum.dominant_hz, self.stations
        interpolation = ShotInterpolation(
            self._binning.span, spacing, self.time, how.velocity, fired_s, period
        )
        shape, lines = (mine.stop - mine.start, self.geometry.spread().width, self.time.samples), []
        for kind in range(len(kinds)):
            traces = store.zeros(shape, spill_first=True)
            lines.append(
                Line(self.geometry, self.time, mine, traces, store, noise_share=how.noise_share)
            )
            self._binning.to_stations([each[kind] for each in fields], lines[-1], interpolation)
        return lines

    def _gap_filled(self, line: Line, fit: NearFit, depth: float, monitor: Monitor) -> Line:
        def model(offsets: Array) -> Callable[[Array], Array]:
            return Modelled(fit, offsets, depth, self.time, self.settings.band_hz)

        highest = min(self.spectrum.band(BAND_LEVEL)[1], self.time.nyquist)
        return gap_filled(
            line, fit.sea, fit.peak_s, highest, self.comm, monitor, model, in_place=True
        )

    def _signature(self, fit: NearFit | None) -> Signature:
        """The wavelet's size is passed on only if the line has that very wavelet."""
        if fit is None:
            return Signature()
        measured = self.ghosted and fit.trusted and not self.settings.band_hz
        size = fit.wavelet(fit.signature.interval).size if measured else 0.0
        return Signature(self.settings.signature_s or fit.ringing_s, size)


def _choose_bins(
    shots: Shots,
    velocity: float,
    dominant_hz: float,
    settings: PrepareSettings,
    comm: Comm,
    monitor: Monitor,
) -> tuple[binning.Bins, float]:
    """The bins, and the coarser of their spacing and the receivers'."""
    rows = [
        (shot.source_x, binning.receiver_interval(shot), x.min(), x.max())
        for shot in shots.own
        for x in [np.append(shot.receiver_x, shot.source_x)]
    ]
    source_x, intervals, first, last = np.array(allgather(rows, comm)).T
    if np.isnan(intervals).all():
        raise InputError("No shot has two live receivers. Check data.path and data.min_offset_m.")
    interval = binning.nominal_interval(intervals)
    spacing, wavelength = settings.spacing_m or interval, velocity / dominant_hz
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
    return bins, max(spacing, interval)


def _picture(title: str, line: Line, source_x: float, comm: Comm) -> Picture:
    x = line.geometry.receiver_x
    station = int(np.abs(x - source_x).argmin())
    holder = int(owners(len(x), comm)[station])
    own = line.traces[station - line.shots.start].copy() if comm.rank == holder else None
    return Picture(title, x[line.spread.of_shot(station)], line.time, comm.bcast(own, holder))
