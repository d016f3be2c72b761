"""The pictures of every shot of a run. Each rank draws its own shots.

All of them would make a long line's page too large to open or to mail. So it holds a few, and loads
the others on demand from a folder beside it. The files' names begin with a mark of the run, so that
a page never shows another run's shots.
"""

import json
import re
import secrets
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from mpiseis.common import Array
from mpiseis.parallel import Comm, allgather, block, on_each
from mpiseis.qc.places import Places
from mpiseis.qc.verdict import Verdict
from mpiseis.report.axes import Axis
from mpiseis.report.browser import GATHER_GAIN, EveryShot, HeldShot, ShotBrowser, StoredShot
from mpiseis.report.page import Drawn, render
from mpiseis.report.plots import Plot, Plots
from mpiseis.report.viewer import Viewer
from mpiseis.survey import Sea, Shots, TimeAxis

FOLDER, FILE_NAME = "report-shots", re.compile(r"[0-9a-f]{8}-\d+\.js")
SHOTS_A_FILE = 16  # which load in a moment, and keep the files of a long line few
EVEN, DOUBTED = 9, 3  # held shots: at even steps from end to end, and where the result is not good
SHOT_BYTES = 150_000  # for a layer, so that the held shots take under 9 MB of the page
LAGS = 3.5  # seabed times: three orders of its multiple
USUAL_CORRELATION = 0.15
SPECTRUM_POINTS, LEAST_POWER = 200, 1e-5  # the latter over the peak
CAPTION = (
    "The strip shows the water bottom along the line. Click on it, use the arrow keys on it, or "
    "type a shot's number. The page holds the shots that the dashes mark, and loads any other from "
    f"the folder {FOLDER} beside it."
)
SHADED = " Doubtful segments are orange, and failed ones red."


def shot_browser(
    fired: tuple[Shots, Shots],
    places: Places,
    sea: Sea,
    verdict: Verdict,
    top_hz: float,
    beside: Path,
    comm: Comm,
) -> ShotBrowser:
    """Writes this rank's primaries and multiples, as they were `fired`, `beside` the page."""
    (primaries, multiples), own = fired, block(len(places.source_x), comm)
    prefix, held = f"{FOLDER}/{comm.bcast(secrets.token_hex(4))}-", _held(places, verdict)
    starts, kept = range(own.start, own.stop, SHOTS_A_FILE), []

    def drawn(index: int) -> dict[str, Any]:
        both = primaries.own[index - own.start], multiples.own[index - own.start]
        shot = StoredShot.of(*both, primaries.time, places.cdps)
        shot = replace(shot, label=int(places.numbers[index]))
        primaries.store.release()
        viewer = _gathers(shot)
        urls = viewer.pictures()
        pictures = {"axes": [axis.extent() for axis in shot.axes], "urls": list(urls.values())}
        if index in held:
            first = index == held[len(held) // 2]
            markup = render("viewer", viewer=viewer, pictures=urls) if first else ""
            analyses = _autocorrelations(shot, sea.under(shot.x)), _spectra(shot, top_hz)
            parts = [Drawn(each.html()) for each in analyses]
            kept.append((pictures, HeldShot(shot.name, shot.x, markup), parts))
        return pictures

    def write() -> None:
        (beside / FOLDER).mkdir(exist_ok=True)
        for start in starts:
            shots = json.dumps(
                [drawn(k) for k in range(start, min(start + SHOTS_A_FILE, own.stop))]
            )
            (beside / f"{prefix}{start}.js").write_text(f"document.currentScript.shots = {shots};")

    on_each(write, comm)
    pictures, shots, parts = zip(*allgather(kept, comm), strict=True)
    in_page = dict(zip(held, pictures, strict=True))
    every = EveryShot(places, in_page, prefix, allgather(starts, comm), shots[len(shots) // 2])
    caption = CAPTION + SHADED if verdict.segments else CAPTION
    by_shot = dict(zip(shots, parts, strict=True))
    return ShotBrowser("Shot gathers", caption, sea, verdict, by_shot, every, places.cdps)


def move_shots(staging: Path, folder: Path) -> None:
    """Put any staged files in the place of an earlier run's."""
    if (staging / FOLDER).is_dir():
        remove_shots(folder)
        (folder / FOLDER).mkdir(exist_ok=True)
        for path in _files(staging):
            path.replace(folder / FOLDER / path.name)


def remove_shots(folder: Path) -> None:
    """Any other files stay, and so then does their folder."""
    for path in _files(folder):
        path.unlink()
    with suppress(OSError):
        (folder / FOLDER).rmdir()


def _files(folder: Path) -> list[Path]:
    return [path for path in (folder / FOLDER).glob("*.js") if FILE_NAME.fullmatch(path.name)]


def _held(places: Places, verdict: Verdict) -> list[int]:
    """The increasing indices of the shots that the page holds."""
    x = places.source_x
    wanted = np.linspace(x[0], x[-1], EVEN)
    if middles := [np.mean(segment.x) for segment in verdict.segments]:
        wanted = np.append(wanted, np.quantile(middles, np.linspace(0, 1, DOUBTED), method="lower"))
    return sorted(set(np.abs(x - wanted[:, None]).argmin(axis=1).tolist()))


def _gathers(shot: StoredShot) -> Viewer:
    return Viewer(
        "",
        "The panels have one scale, and one gain that grows with time. Time zero is the record's.",
        lambda: shot.layers,
        *shot.axes,
        most_gain=GATHER_GAIN,
        side_by_side=True,
        link="shot",
        most_bytes=SHOT_BYTES,
    )


def _autocorrelations(shot: StoredShot, seabed_s: float) -> Viewer:
    caption = (
        "This is each trace's autocorrelation. The event at the water-bottom period, which is "
        f"{seabed_s:.2f} s at this shot, should fade."
    )
    both = {name: shot.layers[name] for name in ("before", "after")}
    viewer = autocorrelation_viewer("", caption, both, shot.axes[0], shot.time, seabed_s)
    return replace(viewer, link="lags", most_bytes=SHOT_BYTES / 3)


def autocorrelation_viewer(
    title: str,
    caption: str,
    sections: dict[str, Array],
    across: Axis,
    time: TimeAxis,
    seabed_s: float,
) -> Viewer:
    """Of each trace of (time, across) `sections`, gained as t, over its value at zero lag."""
    lags = TimeAxis(int(np.clip(LAGS * seabed_s / time.interval, 2, time.samples)), time.interval)
    length = scipy.fft.next_fast_len(time.samples + lags.samples, real=True)

    def correlated(section: Array) -> Array:
        gained = section.T * (time.times / (np.abs(section).max() or 1)).astype("f4")
        values = scipy.fft.irfft(np.abs(scipy.fft.rfft(gained, length)) ** 2, length)
        return np.asarray(values[:, : lags.samples] / (values[:, :1] + np.finfo("f4").tiny)).T

    return Viewer(
        title,
        caption,
        lambda: {name: correlated(section) for name, section in sections.items()},
        across,
        Axis.of_time(lags, "lag, s"),
        side_by_side=True,
        scale_of=np.full((lags.samples, 1), USUAL_CORRELATION),
    )


def _spectra(shot: StoredShot, highest_hz: float) -> Plots:
    time, powers = shot.time, {}
    all_hz = scipy.fft.rfftfreq(time.samples, time.interval)
    hz = np.linspace(0, min(1.3 * highest_hz, all_hz[-1]), SPECTRUM_POINTS)
    for name, traces in shot.layers.items():
        power = np.mean(np.abs(scipy.fft.rfft(traces.T * time.times)) ** 2, axis=0)
        powers[name] = np.interp(hz, all_hz, gaussian_filter1d(power, 1))
    peak = powers["before"].max() or 1
    curves = {
        name: (hz, 10 * np.log10(np.maximum(power / peak, LEAST_POWER)))
        for name, power in powers.items()
    }
    plot = Plot("frequency, Hz", "amplitude, dB", curves, (0, 10 * np.log10(LEAST_POWER)))
    return Plots("", "These are the mean amplitude spectra, with a gain of t.", [plot])
