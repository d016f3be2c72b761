"""Where the seabed is: picked on the data along with the wavelet's delay, or read from a model.

The first break comes at the seabed's two-way time plus the delay. Only the former has moveout,
which tells them apart roughly. The lag between the data and their multiples then fixes the delay.
"""

from dataclasses import dataclass

import numpy as np

from mpiseis.common import Array, Monitor, doubt
from mpiseis.parallel import Comm, allgather, allgather_rows, on_root
from mpiseis.signal.spectrum import Spectrum
from mpiseis.signal.traces import analytic, parabolic_peak
from mpiseis.survey import SEA_WATER, WATER_VELOCITY, Geometry, Line, Medium, Sea, TimeAxis

FIRST_BREAK_LEVEL = 0.4  # of a trace's envelope peak: above side lobes, noise and head waves
NEAR_TRACES = 6  # a shot's nearest traces always take part, however far they are
MIDPOINT_BIN = 2  # stations
SEABED_STATIONS = 7  # over which a median removes stray picks
TESTED_SHOTS = 9  # for a direct wave
BESIDE_SOURCE = 30.0  # m; from here on the depths of gun and cable hardly bend its moveout
DIRECT_SLOWNESS = 0.9, 1.5  # times water's: seas differ, and the near field slows the peak
WINDOW_PERIODS = 2.5  # the wavelet window's half length, in dominant periods
WINDOW_SHARE = 0.75  # of the seabed time, which shortens that half length in shallow water
LEAST_PERIODS = 1.0  # but not below what a Ricker wavelet needs
SEABED_CONTRAST = 0.01  # a change from the surface value that water's own layering seldom makes
SPECTRUM_SHOTS = 64  # more would change a smoothed spectrum by about a per cent


@dataclass(frozen=True, eq=False)
class FirstBreaks:
    """First arrivals at near offsets: their time, offset and midpoint, and the water's speed."""

    time: Array
    offset: Array
    midpoint: Array
    velocity: float

    def nearest(self) -> "FirstBreaks":
        """The nearer half of the picks. Past the line's ends all are far, and may be head waves."""
        kept = np.abs(self.offset) <= np.median(np.abs(self.offset))
        return FirstBreaks(self.time[kept], self.offset[kept], self.midpoint[kept], self.velocity)

    def vertical_times(self, delay: float) -> Array:
        """The seabed's vertical two-way time by each pick, for a wavelet with this `delay`."""
        squared = np.maximum(self.time - delay, 0) ** 2 - (self.offset / self.velocity) ** 2
        return np.sqrt(np.maximum(squared, 0))


def first_break_times(gather: Array, time: TimeAxis) -> Array:
    """The time of each trace's first strong envelope peak, which no phase rotation moves."""
    envelope = np.abs(analytic(gather - gather.mean(axis=1, keepdims=True), 2 * time.samples))
    before, here, after = envelope[:, :-2], envelope[:, 1:-1], envelope[:, 2:]
    strong = here >= FIRST_BREAK_LEVEL * here.max(axis=1, keepdims=True)
    at = np.arange(len(gather)), np.argmax(strong & (here >= after), axis=1)
    between = np.clip(parabolic_peak(before[at], here[at], after[at]), -0.5, 0.5)
    return time.start + (at[1] + 1 + between) * time.interval


def pick_first_breaks(line: Line, comm: Comm, velocity: float = WATER_VELOCITY) -> FirstBreaks:
    """Pick the first breaks out to about 45° of incidence. Every rank gets those of all shots."""
    picks = [np.empty((3, 0))]
    for shot, gather in line.gathers():
        x, live = line.geometry.source_x[shot], line.recorded[shot]
        if live.any():
            traces = gather[live]
            offset = line.geometry.receiver_x[line.spread.of_shot(shot)][live] - x
            order = np.argsort(np.abs(offset), kind="stable")
            earliest = first_break_times(traces[order[:1]], line.time)
            near = np.abs(offset) <= 0.7 * velocity * earliest
            near[order[:NEAR_TRACES]] = True
            time = first_break_times(traces[near], line.time)
            picks.append(np.stack([time, offset[near], x + offset[near] / 2]))
    time, offset, midpoint = allgather_rows(np.hstack(picks).T, comm).T
    return FirstBreaks(time, offset, midpoint, velocity)


def starts_with_direct_wave(line: Line, comm: Comm) -> bool:
    """Whether a few shots' first arrivals cross the nearest traces at the speed of sound in water.

    A reflection does so only at offsets of many times the water's depth.
    """
    geometry, slownesses = line.geometry, []
    live = np.flatnonzero(geometry.live)
    for shot in live[:: -(-len(live) // TESTED_SHOTS)].tolist():
        if line.shots.start <= shot < line.shots.stop:
            away = np.abs(geometry.receiver_x[line.spread.of_shot(shot)] - geometry.source_x[shot])
            slots = np.flatnonzero(line.recorded[shot] & (away >= BESIDE_SOURCE))
            # Further out, the direct wave is soon weaker than the seabed's reflection.
            slots = slots[np.unique(away[slots].round(1), return_index=True)[1][:2]]
            if len(slots) == 2:
                times = first_break_times(line.traces[shot - line.shots.start, slots], line.time)
                slownesses.append(np.diff(times)[0] / np.diff(away[slots])[0])
    slownesses = allgather(slownesses, comm)
    low, high = DIRECT_SLOWNESS
    return bool(slownesses and low < np.median(slownesses) * WATER_VELOCITY < high)


def _binned_medians(values: Array, bins: Array) -> tuple[Array, Array]:
    """The bins in use, and the median of each: of two middle values the upper, not their mean."""
    used, starts, counts = np.unique(np.sort(bins), return_index=True, return_counts=True)
    return used, values[np.lexsort((values, bins))][starts + counts // 2]


def delay_from_moveout(breaks: FirstBreaks, geometry: Geometry, interval: float) -> float:
    """The delay with which the picks around each midpoint best agree on one seabed time."""
    bins = np.round(breaks.midpoint / (MIDPOINT_BIN * geometry.spacing))
    earliest = float(np.quantile(breaks.time, 0.1))
    outlier = max(2 * interval, 0.01 * earliest)

    def disagreement(delay: float) -> float:
        used, vertical = _binned_medians(breaks.vertical_times(delay), bins)
        predicted = np.hypot(np.interp(bins, used, vertical), breaks.offset / breaks.velocity)
        return float(np.minimum(np.abs(predicted + delay - breaks.time), outlier).mean())

    rough = min(earliest * np.linspace(-0.5, 0.9, 71), key=disagreement)
    return float(min(rough + earliest * np.linspace(-0.02, 0.02, 41), key=disagreement))


def delay_from_multiples(hz: Array, correlation: Array, rough: float, reach: float) -> float:
    """The envelope peak, within `reach` of a rough delay, of ⟨P·P, P⟩ over frequency.

    P·P is the multiples convolved once more with the wavelet, and so late by its delay.
    """
    delays = rough + reach * np.linspace(-1, 1, 801)
    envelope = np.abs(np.exp(-2j * np.pi * np.outer(delays, hz)) @ correlation)
    peaks = 1 + np.flatnonzero(np.diff(np.sign(np.diff(envelope))) < 0)
    return float(delays[peaks[np.argmax(envelope[peaks])]]) if len(peaks) else rough


def picked_sea(breaks: FirstBreaks, delay: float, geometry: Geometry) -> Sea | None:
    """The seabed under each receiver, from the first breaks. None if they show no seabed."""
    width = MIDPOINT_BIN * geometry.spacing
    bins = np.round(breaks.midpoint / width)
    used, vertical = _binned_medians(breaks.vertical_times(delay), bins)
    if not np.median(vertical) > 0:
        return None
    sea = Sea(breaks.velocity, used[vertical > 0] * width, vertical[vertical > 0])
    return sea.at(geometry.receiver_x)


def wavelet_window(
    delay: float, seabed: Array, dominant_hz: float, time: TimeAxis, ringing_s: float = 0.0
) -> tuple[float, float]:
    """A time window that holds the wavelet, but is too short for it to absorb a multiple.

    The window is lengthened for a source that is known to ring for longer.
    """
    reach = min(WINDOW_PERIODS / dominant_hz, WINDOW_SHARE * float(np.quantile(seabed, 0.05)))
    reach = min(max(reach, LEAST_PERIODS / dominant_hz), time.duration / 3)
    return delay - reach, delay + max(reach, min(ringing_s, time.duration / 2))


def water_depth(medium: Medium) -> Array:
    """For each column, the depth in metres at which velocity or density leaves its surface value.

    Smoothing spreads the seabed upward, so in a background this errs on the shallow side. Columns
    that never change are water to the bottom.
    """
    planes = [values for values in (medium.velocity, medium.density) if values is not None]
    rows, wet = np.zeros(medium.grid.nx, int), np.ones(medium.grid.nx, bool)
    for row in range(medium.grid.nz - 1):
        for values in planes:
            wet &= np.abs(values[row] / values[0] - 1) <= SEABED_CONTRAST
        if not wet.any():
            break
        rows += wet
    return medium.grid.dz * (rows - 0.5)


def check_surface(medium: Medium, monitor: Monitor) -> None:
    """Report a medium whose first row is not sea water."""
    top = float(np.median(medium.velocity[0]))
    if not SEA_WATER[0] <= top <= SEA_WATER[1]:
        text = (
            f"The model's first row is the sea surface, but its velocity is {top:.0f} m/s, whereas "
            f"water has {SEA_WATER[0]:.0f} to {SEA_WATER[1]:.0f} m/s. The image will be wrong."
        )
        advice = "Check that the model starts at sea level and holds the P-wave velocity."
        monitor.report(doubt("model-surface", text, advice))


@dataclass(frozen=True, eq=False)
class DataSummary:
    """A line's spectrum, water `velocity`, wavelet `delay` and `sea`, the same on every rank.

    The `sea` is given under each receiver, or is None if the first arrivals show no seabed. There
    are `first_breaks` only if the delay and the seabed were picked from them.
    """

    spectrum: Spectrum
    velocity: float
    delay: float
    sea: Sea | None
    first_breaks: FirstBreaks | None = None

    @classmethod
    def of(
        cls, line: Line, comm: Comm, velocity: float | None = None, seabed_s: float | None = None
    ) -> "DataSummary":
        """The seabed is that of the near traces' fit, or else at `seabed_s`, or else picked."""
        geometry = line.geometry
        if line.sea:
            spectrum = Spectrum.of(line, comm, max(geometry.shape[0] // SPECTRUM_SHOTS, 1))
            sea = line.sea.at(geometry.receiver_x)
            return cls(spectrum, sea.velocity, line.signature.peak_s, sea)
        spectrum = Spectrum.of(line, comm)
        velocity = velocity or line.water_velocity or WATER_VELOCITY
        breaks = pick_first_breaks(line, comm, velocity)
        if seabed_s:
            delay = float(np.median(breaks.time - np.hypot(seabed_s, breaks.offset / velocity)))
            sea = Sea.level(velocity, geometry.receiver_x, seabed_s * velocity / 2)
            return cls(spectrum, velocity, delay, sea)
        delay = on_root(lambda: delay_from_moveout(breaks, geometry, line.time.interval), comm)
        return cls(spectrum, velocity, delay, picked_sea(breaks, delay, geometry), breaks)
