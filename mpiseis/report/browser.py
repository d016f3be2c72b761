"""Shots from along the line, and the strip by which a reader chooses among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.parallel import Comm, allgather
from mpiseis.parallel.exchange import share
from mpiseis.pipeline.verdict import Verdict
from mpiseis.report.markup import paragraphs
from mpiseis.report.page import Part
from mpiseis.report.viewer import Axis, Viewer
from mpiseis.survey import Array, TimeAxis
from mpiseis.survey.sea import Sea
from mpiseis.survey.shots import Shot, Shots, fullest

EVEN, DOUBTED = 9, 3  # stored shots: at even steps, and more where the result is not good
SHOT_BYTES = 150_000  # for a layer, so that all the shots take under 9 MB of the page
MOST_COLUMNS = 1000
GATHER_GAIN = 1e3  # at most: shots keep their spreading and absorption
LAGS = 3.5  # seabed times: three orders of its multiple
SPECTRUM_DB, SPECTRUM_POINTS = 50, 200
COLOURS = "#1c2733", "#1857b8", "#d96b00"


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
        layers[:, np.abs(offsets[:, None] - even).argmin(axis=1)] = (
            primaries.traces,
            multiples.traces,
        )
        return cls(primaries.label, primaries.source_x, even, time, layers[0].T, layers[1].T)

    @property
    def name(self) -> str:
        return f"Shot {f'{self.label} ' * bool(self.label)}at x = {self.x:.0f} m"

    @property
    def layers(self) -> dict[str, Array]:
        return {"before": self.after + self.removed, "after": self.after, "removed": self.removed}

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return Axis("offset, m", self.offsets), Axis("time, s", self.time.times, 2)


def stored_shots(
    primaries: Shots, multiples: Shots, comm: Comm, even: int = EVEN, verdict: Verdict | None = None
) -> list[StoredShot]:
    """At `even` steps, and in some stretches that are not good. The same on every rank."""
    x, sizes = np.array(allgather(((s.source_x, len(s.traces)) for s in primaries.own), comm)).T
    wanted = np.interp((np.arange(even) + 0.5) / even, (0, 1), x[[0, -1]])
    if verdict and len(doubted := verdict.x[np.array(verdict.grades) != "good"]):
        wanted = np.append(wanted, np.quantile(doubted, np.linspace(0, 1, DOUBTED), method="lower"))
    full = fullest(sizes)
    chosen = np.unique(full[np.abs(x[full] - wanted[:, None]).argmin(axis=1)])
    kept, removed = (share(shots.own, chosen, len(x), comm) for shots in (primaries, multiples))
    return [StoredShot.of(a, b, primaries.time) for a, b in zip(kept, removed, strict=True)]


@dataclass(frozen=True, eq=False)
class Place:
    """What is shown when the reader chooses the `shot`."""

    shot: StoredShot
    parts: Sequence[Part]


@dataclass(frozen=True, eq=False)
class Browser:
    """A strip of the `sea` and of the `verdict`'s stretches, over one of the `places`."""

    title: str
    caption: str
    sea: Sea
    verdict: Verdict
    places: Sequence[Place]

    def html(self) -> str:
        middle = len(self.places) // 2
        places = (
            f'<div class="place"{" hidden" * (k != middle)}><h3>{escape(place.shot.name)}</h3>'
            f"{''.join(part.html() for part in place.parts)}</div>"
            for k, place in enumerate(self.places)
        )
        return (
            f'<h2>{escape(self.title)}</h2>{paragraphs([self.caption])}<div class="browser">'
            f"{self._strip()}{''.join(places)}</div>"
        )

    def _strip(self) -> str:
        shots, verdict = np.array([place.shot.x for place in self.places]), self.verdict
        every = np.concatenate([shots, verdict.x, self.sea.x])
        margin = np.ptp(every) / 50 or 1.0
        first, last = every.min() - margin, every.max() + margin

        def along(x: Array) -> Array:
            return np.clip(100 * (x - first) / (last - first), 0, 100)

        x = np.linspace(first, last, 200)
        depths = self.sea.at(x).depths
        seabed = _points([0, *along(x), 100], [100, *(85 * depths / depths.max()), 100])
        edges = [0, *along((verdict.x[1:] + verdict.x[:-1]) / 2), 100]
        water = " to ".join(dict.fromkeys(f"{depth:.0f}" for depth in (depths.min(), depths.max())))
        stretches = (
            f'<rect class="{grade}" x="{left:.2f}" width="{right - left:.2f}" height="100"/>'
            for left, right, grade in zip(edges, edges[1:], verdict.grades, strict=False)
            if grade != "good"
        )
        marks = (f'<span class="mark" style="left: {left:.2f}%"></span>' for left in along(shots))
        return (
            f'<div class="strip" tabindex="0" role="slider" aria-label="The shot to show" '
            f'aria-valuemin="1" aria-valuemax="{len(shots)}">'
            f'<svg viewBox="0 0 100 100" preserveAspectRatio="none"><polygon points="{seabed}"/>'
            f"{''.join(stretches)}</svg>{''.join(marks)}</div>"
            f'<div class="ends"><span>x = {first:.0f} m</span><span>The water is '
            f"{water} m deep.</span>"
            f"<span>{last:.0f} m</span></div>"
        )


@dataclass(frozen=True, eq=False)
class Spectra:
    """The mean amplitude spectra of a shot's layers, in dB under the first one's peak."""

    layers: Mapping[str, Array]
    time: TimeAxis
    highest_hz: float

    def html(self) -> str:
        hz = scipy.fft.rfftfreq(self.time.samples, self.time.interval)
        top = min(1.3 * self.highest_hz, hz[-1])
        shown, gain = np.linspace(0, top, SPECTRUM_POINTS), self.time.times[:, None]
        powers = [
            np.mean(np.abs(scipy.fft.rfft(values * gain, axis=0)) ** 2, axis=1)
            for values in self.layers.values()
        ]
        powers = [np.interp(shown, hz, gaussian_filter1d(power, 1)) for power in powers]
        peak, parts = powers[0].max() or 1, []
        for k, (name, power) in enumerate(zip(self.layers, powers, strict=True)):
            down = -10 * np.log10(np.clip(power / peak, 10 ** (-SPECTRUM_DB / 10), 3))
            points = _points(50 + 330 * shown / top, 35 + 150 * down / SPECTRUM_DB)
            parts.append(f'<polyline stroke="{COLOURS[k]}" points="{points}"/>')
            parts.append(_text(100 + 110 * k, 14, name, COLOURS[k]))
        step = next(s * p for p in (1, 10, 100, 1e4) for s in (1, 2, 5) if 7 * s * p >= top)
        parts += [_text(50 + 330 * f / top, 202, f"{f:g}") for f in np.arange(0, top, step)]
        parts += [_text(32, 39 + 3 * db, f"{-db}") for db in range(0, SPECTRUM_DB + 1, 10)]
        return (
            paragraphs(["The mean amplitude spectra, with late times weighted up."])
            + '<svg class="spectrum" role="img" aria-label="Spectra" viewBox="0 0 400 225">'
            '<rect x="50" y="20" width="330" height="165" fill="none" stroke="#99a"/>'
            f"{''.join(parts)}{_text(215, 220, 'frequency, Hz')}{_text(30, 16, 'dB')}</svg>"
        )


def shot_browser(shots: Sequence[StoredShot], sea: Sea, verdict: Verdict, top_hz: float) -> Browser:
    def place(shot: StoredShot) -> Place:
        seabed_s, (across, down) = sea.under(shot.x), shot.axes
        lags = lag_axis(shot.time, LAGS * seabed_s)

        def correlations() -> dict[str, Array]:
            both = ((name, shot.layers[name]) for name in ("before", "after"))
            return {name: autocorrelations(v.T, shot.time, lags).T for name, v in both}

        gathers = Viewer(
            "", "On one scale, with one gain that grows with time. Time zero is the record's.",
            lambda: shot.layers, across, down, most_gain=GATHER_GAIN, side_by_side=True,
            link="shot", most_bytes=SHOT_BYTES,
        )  # fmt: skip
        ringing = Viewer(
            "", f"Each trace's autocorrelation. The band near {seabed_s:.2f} s should fade.",
            correlations, across, Axis("lag, s", lags.times, 2), most_gain=1, side_by_side=True,
            link="lags", scale_of=np.full((lags.samples, 1), 0.15), most_bytes=SHOT_BYTES / 3,
        )  # fmt: skip
        return Place(shot, [gathers, ringing, Spectra(shot.layers, shot.time, top_hz)])

    return Browser(
        "A shot gather from anywhere on the line",
        "The strip shows the seabed, with doubtful stretches in orange and failed ones in red. "
        "Click on it, or reach it with Tab and use the arrows, to see the nearest of the stored "
        "shots, which the dashes mark.",
        sea, verdict, list(map(place, shots)),
    )  # fmt: skip


def lag_axis(time: TimeAxis, longest_s: float) -> TimeAxis:
    return TimeAxis(int(np.clip(longest_s / time.interval, 2, time.samples)), time.interval)


def autocorrelations(traces: Array, time: TimeAxis, lags: TimeAxis) -> Array:
    """Of each row, gained as t, over its value at zero lag."""
    power = np.abs(scipy.fft.rfft(traces * time.times, 2 * time.samples)) ** 2
    values = scipy.fft.irfft(power)[:, : lags.samples]
    return np.asarray(values / (values[:, :1] + np.finfo(float).tiny))


def _points(x: Sequence[float] | Array, y: Sequence[float] | Array) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))


def _text(x: float, y: float, text: str, colour: str = COLOURS[0]) -> str:
    return f'<text x="{x:.0f}" y="{y}" text-anchor="middle" fill="{colour}">{escape(text)}</text>'
