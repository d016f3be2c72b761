"""The stations and the time axis on which a line is worked, and what that work will cost."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mpiseis.common import InputError, Monitor, Plan, doubt
from mpiseis.common.cost import shared
from mpiseis.common.findings import counted
from mpiseis.common.settings import LONGEST_INTERVAL_S
from mpiseis.parallel import Comm, agreed, allgather, allreduce_sum, blocks, on_root
from mpiseis.preprocess import binning
from mpiseis.preprocess.deghosting import faint_below_hz, regular_requests, traces_in_systems
from mpiseis.preprocess.depths import check_upgoing
from mpiseis.preprocess.editing import Edited
from mpiseis.preprocess.filters import check_sampling, resampled_axis
from mpiseis.preprocess.planewaves import Directivity, batch_bytes
from mpiseis.preprocess.sample import near_spectrum, sample, shown, spectrum_of
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.signal import BAND_LEVEL
from mpiseis.source.result import NearFit
from mpiseis.survey import FEWEST_SAMPLES, WATER_VELOCITY, Shot, TimeAxis
from mpiseis.survey.line import Limits

SHOT_GAP_WAVELENGTHS = 2.5  # within a Fresnel zone at any depth, so a midpoint's traces stay alike
NYQUIST_SHARE = 0.75  # that the band may reach: the resampling sinc is flat to 0.88
INTERVAL_STEP = 5e-4  # s
WORTH_RESAMPLING = 1.25  # the least ratio of intervals that saves more than it costs
# Arrays alive at the peak. Like the input: as read, less the direct wave, filtered, and two fields
# at regular offsets. Like the output: the upgoing field, and the pressure that is exchanged.
INPUT_ARRAYS, OUTPUT_ARRAYS = 5, 2
FIT_BYTES = 30e6  # one frequency's plane-wave systems, and the sample shots
FIT_COPIES = 3  # of the traces that are fitted together
LIVE_COPIES = 2.5  # of a rank's live traces: what those two come to on a small line, as measured
REPORT_BYTES, TRACE_BYTES = 4e6, 241  # the latter for a SEG-Y header, and a flag in result.h5
# Work, as measured. All but the first two are for each sample.
FITTING_WORK = 2e11, 6e9  # to fit the near traces: for the source, and for each shot's share
SAMPLE_WORK = 6e4  # of input: the direct wave, the filters, binning and deghosting
SYSTEM_WORK = 4e5  # to make the system of a cable. A wandering one has a system for each shot


class LineLayout:
    """Checks the settings, and lays out the `geometry` and `time` of the upgoing field.

    Each rank holds its block of the `edited` shots. `spectrum` is that of a few whole shots, and
    `near_spectrum` that of their near traces. The multiples are to be predicted within `band_hz`.
    The geometry's (shot, slot) pairs lie `on_cable`, or are `reciprocal` to those.
    """

    def __init__(
        self,
        edited: Edited,
        settings: PrepareSettings,
        band_hz: tuple[float, float] | None,
        comm: Comm,
        monitor: Monitor,
    ) -> None:
        self.edited, self.settings, self.comm = edited, settings, comm
        shots = edited.usable
        if not edited.submerged:
            check_upgoing(shots.upgoing, settings, monitor)
        self.ghosted = edited.submerged and settings.deghost is not False
        self.velocity = settings.water_velocity_m_s or shots.water_velocity or WATER_VELOCITY
        self.cable_depth = float(np.median(shown(shots, comm).receiver_depth))
        self.lowest_hz = faint_below_hz(self.cable_depth, self.velocity) if self.ghosted else 0.0

        self.spectrum = agreed(spectrum_of(sample(shots, comm), shots.time), comm)
        self.near_spectrum = near_spectrum(shots, comm)
        self.time = self._time_axis(band_hz or self.spectrum.band(BAND_LEVEL), monitor)

        self.bins, self.channel_spacing = self._choose_bins(monitor)
        self.offset_steps = [self.bins.offset_steps(shot) for shot in shots.own]
        self.binning = binning.Binning(self.bins, self.offset_steps, comm)
        self.on_cable = self.binning.geometry.band()
        self.reciprocal = binning.fillable(self.binning.geometry) & settings.reciprocity
        self.geometry = self.binning.geometry.recording(self.on_cable | self.reciprocal)
        monitor.note(
            f"The grid has {self.geometry.count} live traces, which is "
            f"{self.geometry.coverage:.0%} of those within the cable's reach. Reciprocity gives "
            f"{np.count_nonzero(self.reciprocal)} of them. There is no shot at "
            f"{counted(np.count_nonzero(~self.geometry.live), 'station')}."
        )

    @property
    def limits(self) -> Limits:
        return Limits(self.lowest_hz, self.channel_spacing)

    def directivity(self, fit: NearFit | None) -> tuple[Directivity | None, float]:
        """That of the arrays, and how far the guns act from ahead of their stated place."""
        if not (fit and self.ghosted and self.settings.directivity):
            return None, 0.0
        response = partial(fit.acquisition.directivity, source_depth=fit.source_depth)
        return response, fit.acquisition.lead_m

    def _time_axis(self, band: tuple[float, float], monitor: Monitor) -> TimeAxis:
        """By default at the longest interval that holds the band, since cost follows samples."""
        given, settings = self.edited.shots.time, self.settings
        check_sampling(given, settings)
        if settings.interval_s == given.interval:
            return given
        if settings.interval_s:
            check_sampling(time := resampled_axis(given, settings.interval_s), settings)
            dominant = self.near_spectrum.dominant_hz
            if not settings.band_hz and time.nyquist < min(2 * dominant, given.nyquist):
                text = (
                    f"prepare.interval_s cuts off the signal above {time.nyquist:.0f} Hz, but the "
                    f"dominant frequency is {dominant:.0f} Hz."
                )
                monitor.report(
                    doubt("band-cut-off", text, "Shorten the interval, or leave it out.")
                )
            return time
        highest = max(band[1], (settings.band_hz or band)[1])
        interval = round(INTERVAL_STEP * (NYQUIST_SHARE / (2 * highest) // INTERVAL_STEP), 6)
        longest = min(given.duration / (2 * FEWEST_SAMPLES), LONGEST_INTERVAL_S)
        if not WORTH_RESAMPLING * given.interval <= interval <= longest:
            return given
        monitor.note(
            f"The band ends at {highest:.0f} Hz, so the data are processed at {1000 * interval:g} "
            f"ms, and the output is resampled to {1000 * given.interval:g} ms. To change that, set "
            "prepare.interval_s."
        )
        return resampled_axis(given, interval)

    def _choose_bins(self, monitor: Monitor) -> tuple[binning.Bins, float]:
        """The bins, and the usual distance between receivers."""

        def extent(shot: Shot) -> tuple[float, ...]:
            x = np.append(shot.receiver_x, shot.source_x)
            return shot.source_x, binning.receiver_interval(shot), x.min(), x.max()

        rows = allgather(map(extent, self.edited.usable.own), self.comm)
        source_x, intervals, first, last = np.array(rows).T
        if np.isnan(intervals).all():
            raise InputError(
                "No shot has two live receivers. Check data.path and data.min_offset_m."
            )
        interval = binning.nominal_interval(intervals)
        spacing = self.settings.spacing_m or interval
        wavelength = self.velocity / self.near_spectrum.dominant_hz
        # Half a wavelength samples any dip, and a regular spread has no gaps.
        usual = max(wavelength / 2, 1.5 * interval)
        gaps = usual, max(SHOT_GAP_WAVELENGTHS * wavelength, usual)
        if self.settings.max_gap_m is not None:
            gaps = self.settings.max_gap_m, self.settings.max_gap_m
        extents = np.array([first, last])
        bins = on_root(lambda: binning.make_bins(source_x, extents, spacing, gaps), self.comm)
        monitor.note(
            f"The grid has {len(bins.x)} stations {spacing:g} m apart, from x = {bins.x[0]:.10g} "
            f"m. Gaps of up to {gaps[0]:.0f} m between receivers and {gaps[1]:.0f} m between shots "
            "are interpolated."
        )
        return bins, interval


def prepare_cost(layout: LineLayout) -> Callable[[int], Plan]:
    """On any number of ranks."""
    shots, geometry, comm = layout.edited.usable, layout.geometry, layout.comm
    count, store = len(layout.bins.source_x), shots.store
    samples = allreduce_sum(shots.count, comm) * shots.time.samples
    requests = regular_requests(shots, layout.bins.spacing, layout.offset_steps, 0.0)
    systems = SYSTEM_WORK * traces_in_systems(requests, comm) * layout.time.samples
    stations, width = geometry.spread().shape
    made = 4.0 * stations * width * layout.time.samples

    def plan_for(ranks: int) -> Plan:
        given = 4.0 * samples / ranks
        most = max(np.count_nonzero(geometry.band()[part]) for part in blocks(stations, ranks))
        live = 4.0 * most * layout.time.samples
        plan = Plan.stored(
            (shared(count, "shots", ranks), shared(stations, "stations", ranks)),
            min(FIT_BYTES + FIT_COPIES * batch_bytes(store), LIVE_COPIES * live),
            INPUT_ARRAYS * given + OUTPUT_ARRAYS * made / ranks,
            store,
            FITTING_WORK[0] + (FITTING_WORK[1] * count + SAMPLE_WORK * samples + systems) / ranks,
            count,
            REPORT_BYTES + made + TRACE_BYTES * stations * width,
        )
        # Empty slots take no pages. Large arrays go to scratch, and are mapped one at a time.
        arrays = (INPUT_ARRAYS, given), (OUTPUT_ARRAYS, live)
        held = sum(copies * each if store.keeps_idle(each) else each for copies, each in arrays)
        return replace(plan, peak=min(plan.peak, plan.least + held))

    return plan_for
