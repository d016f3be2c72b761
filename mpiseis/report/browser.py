"""Shots from along the line, and the strip by which a reader chooses among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather
from mpiseis.parallel.exchange import share
from mpiseis.qc.verdict import Verdict
from mpiseis.report.page import Part, render
from mpiseis.report.viewer import Axis, Viewer
from mpiseis.survey import Sea, Shot, Shots, TimeAxis
from mpiseis.survey.shots import fullest

EVEN, DOUBTED = 9, 3  # stored shots: at even steps, and more where the result is not good
SHOT_BYTES = 150_000  # for a layer, so that all the shots take under 9 MB of the page
MOST_COLUMNS = 1000
GATHER_GAIN = 1e3  # at most: shots keep their spreading and absorption
LAGS = 3.5  # seabed times: three orders of its multiple
SPECTRUM_POINTS = 200
SPECTRUM_POWERS = 1e-5, 3  # over the peak: the frame of the plot, from −50 to +5 dB


@dataclass(frozen=True, eq=False)
class StoredShot:
    """One shot's primaries and multiples as (time, offset), on evenly spaced `offsets`."""

    label: int
    x: float
    offsets: Array
    time: TimeAxis
    after: Array
    removed: Array

    @classmethod
    def of(cls, primaries: Shot, multiples: Shot, time: TimeAxis) -> "StoredShot":
        """Each trace takes the nearest column, so that missing ones leave gaps."""
        offsets = primaries.offsets
        gaps = np.diff(offsets)
        step = np.median(gaps[gaps > 0]) if (gaps > 0).any() else 1.0
        count = min(round(np.ptp(offsets) / step) + 1, MOST_COLUMNS)
        even = np.linspace(offsets[0], offsets[-1], count)
        layers = np.zeros((2, count, time.samples), "f4")
        nearest = np.abs(offsets[:, None] - even).argmin(axis=1)
        layers[:, nearest] = primaries.traces, multiples.traces
        return cls(primaries.label, primaries.source_x, even, time, layers[0].T, layers[1].T)

    @property
    def name(self) -> str:
        shot = f"Shot {self.label}" if self.label else "Shot"
        return f"{shot} at x = {self.x:.0f} m"

    @property
    def layers(self) -> dict[str, Array]:
        return {"before": self.after + self.removed, "after": self.after, "removed": self.removed}

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return Axis("offset, m", self.offsets), Axis("time, s", self.time.times, 2)


def stored_shots(
    primaries: Shots, multiples: Shots, comm: Comm, even: int = EVEN, verdict: Verdict | None = None
) -> list[StoredShot]:
    """At `even` steps, and where the verdict is not good. The same on every rank."""
    x, sizes = np.array(allgather(((s.source_x, len(s.traces)) for s in primaries.own), comm)).T
    wanted = np.interp((np.arange(even) + 0.5) / even, (0, 1), x[[0, -1]])
    if verdict and len(doubted := verdict.x[np.array(verdict.grades) != "good"]):
        wanted = np.append(wanted, np.quantile(doubted, np.linspace(0, 1, DOUBTED), method="lower"))
    full = fullest(sizes)
    chosen = np.unique(full[np.abs(x[full] - wanted[:, None]).argmin(axis=1)])
    kept, removed = (share(shots.own, chosen, len(x), comm) for shots in (primaries, multiples))
    return [StoredShot.of(a, b, primaries.time) for a, b in zip(kept, removed, strict=True)]


class ShotBrowser(NamedTuple):
    """A strip with the seabed and the verdict's grades, over the parts of the chosen shot."""

    title: str
    caption: str
    sea: Sea
    verdict: Verdict
    shots: Mapping[StoredShot, Sequence[Part]]

    def html(self) -> str:
        shot_x, graded_x = [shot.x for shot in self.shots], self.verdict.x
        all_x = np.concatenate([shot_x, graded_x, self.sea.x])
        margin = np.ptp(all_x) / 50 or 1.0
        first, last = all_x.min() - margin, all_x.max() + margin
        edges = [first, *(graded_x[1:] + graded_x[:-1]) / 2, last]
        return render(
            "browser",
            browser=self,
            first=first,
            last=last,
            depths=self.sea.at(np.linspace(first, last, 200)).depths,
            edges=np.interp(edges, (first, last), (0, 100)),
            marks=np.interp(shot_x, (first, last), (0, 100)),
        )


class Spectra(NamedTuple):
    """The mean amplitude spectra of a shot's layers, in dB under the input's peak."""

    shot: StoredShot
    highest_hz: float

    def html(self) -> str:
        time, powers = self.shot.time, {}
        all_hz = scipy.fft.rfftfreq(time.samples, time.interval)
        hz = np.linspace(0, min(1.3 * self.highest_hz, all_hz[-1]), SPECTRUM_POINTS)
        for name, traces in self.shot.layers.items():
            power = np.mean(np.abs(scipy.fft.rfft(traces.T * time.times)) ** 2, axis=0)
            powers[name] = np.interp(hz, all_hz, gaussian_filter1d(power, 1))
        peak = powers["before"].max() or 1
        decibels = {
            name: 10 * np.log10(np.clip(power / peak, *SPECTRUM_POWERS))
            for name, power in powers.items()
        }
        step = next(s * p for p in (1, 10, 100, 1e4) for s in (1, 2, 5) if 7 * s * p >= hz[-1])
        return render("spectra", hz=hz, decibels=decibels, ticks_hz=np.arange(0, hz[-1], step))


def shot_browser(shots: Sequence[StoredShot], sea: Sea, verdict: Verdict, top_hz: float) -> Part:
    caption = (
        "The strip shows the seabed, with doubtful parts of the line in orange and failed ones in "
        "red. Click on it, or reach it with Tab and use the arrows, to see the nearest of the "
        "stored shots, which the dashes mark."
    )
    parts = {shot: _shot_parts(shot, sea.under(shot.x), top_hz) for shot in shots}
    return ShotBrowser("A shot gather from anywhere on the line", caption, sea, verdict, parts)


def _shot_parts(shot: StoredShot, seabed_s: float, top_hz: float) -> list[Part]:
    offsets, times = shot.axes
    lags = lag_axis(shot.time, seabed_s)

    def correlations() -> dict[str, Array]:
        both = ((name, shot.layers[name]) for name in ("before", "after"))
        return {name: autocorrelations(traces.T, shot.time, lags).T for name, traces in both}

    gathers = Viewer(
        "", "On one scale, with one gain that grows with time. Time zero is the record's.",
        lambda: shot.layers, offsets, times, most_gain=GATHER_GAIN, side_by_side=True,
        link="shot", most_bytes=SHOT_BYTES,
    )  # fmt: skip
    ringing = Viewer(
        "", f"Each trace's autocorrelation. The event near {seabed_s:.2f} s should fade.",
        correlations, offsets, Axis("lag, s", lags.times, 2), most_gain=1, side_by_side=True,
        link="lags", scale_of=np.full((lags.samples, 1), 0.15), most_bytes=SHOT_BYTES / 3,
    )  # fmt: skip
    return [gathers, ringing, Spectra(shot, top_hz)]


def lag_axis(time: TimeAxis, seabed_s: float) -> TimeAxis:
    return TimeAxis(int(np.clip(LAGS * seabed_s / time.interval, 2, time.samples)), time.interval)


def autocorrelations(traces: Array, time: TimeAxis, lags: TimeAxis) -> Array:
    """Of each row, gained as t, over its value at zero lag."""
    power = np.abs(scipy.fft.rfft(traces * time.times, 2 * time.samples)) ** 2
    values = scipy.fft.irfft(power)[:, : lags.samples]
    return np.asarray(values / (values[:, :1] + np.finfo(float).tiny))
