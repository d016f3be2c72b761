"""Lines made of one real marine shot, and the scores of what `mpiseis run` made of them.

The shots are seven of the 40 that Yilmaz and Cumro (1983) collected, and that Western Geophysical
released for teaching and research. Each is repeated into a line, as if the earth were flat. The
files hold no geometry, so the offsets and depths here are partly inferred from the records.

There is no true answer. On the nearest 20 channels, within 50° in the water:

quieter_db    the input over primaries.sgy after the first multiple's onset, all times balanced
ringing       their autocorrelations at the water's period, where that is short
kept          the share that survives of six primaries that are added to the record.
              Taking primaries makes a record quieter too, so the first two count only with this
seabed_error  that of the median of result.h5's seabed/time, in seconds
"""

from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.data import DATA
from benchmarks.reference.files import WATER, Array, Facts, read_line, write_line

SHOTS, CHANNELS, STEP, SCORED = 72, 40, 25.0, np.s_[40:60, :20]


class Record(NamedTuple):
    path: Path
    near: float
    cable: float
    seabed: float | None = None  # the two-way time, where the record leaves no doubt of it
    seconds: float = 2.4


RECORDS = {
    number: Record(DATA / f"records/ozdata.{number}", *values)
    for number, values in {
        15: (360, 12), 16: (233, 9), 18: (218, 12), 27: (225, 12, 0.126),
        30: (230, 11, 1.29, 3.4), 32: (178, 11, 0.096), 33: (200, 10, 0.121),
    }.items()
}  # fmt: skip


def shot(record: Record) -> tuple[Array, Facts]:
    """The traces from near to far and from time zero, and the line's facts."""
    content = record.path.read_bytes()
    for order in "<>":
        delay, _, _, samples, micros = np.frombuffer(content, order + "i2", 5, 108).tolist()
        if samples > 0 and len(content) % (240 + 4 * samples) == 0:
            break
    traces = np.frombuffer(content, order + "f4").reshape(-1, 60 + samples)[::-1, 60:]
    traces = np.pad(traces[:CHANNELS].astype(float), ((0, 0), (1000 * delay // micros, 0)))
    traces = traces[:, : round(record.seconds * 1e6 / micros)]
    return traces, {
        "shots": SHOTS,
        "channels": CHANNELS,
        "first_shot_x_m": 5000,
        "shot_spacing_m": STEP,
        "first_offset_m": -record.near,
        "offset_step_m": -STEP,
        "source_depth_m": 6,
        "receiver_depth_m": record.cable,
        "samples": traces.shape[1],
        "dt_s": micros / 1e6,
    }


def axes(record: Record, traces: Array, facts: Facts) -> tuple[Array, Array]:
    return facts["dt_s"] * np.arange(traces.shape[1]), record.near + STEP * np.c_[:CHANNELS]


def level(traces: Array, interval: float) -> Array:
    return np.sqrt(gaussian_filter1d(np.median(traces[:20] ** 2, axis=0), 0.15 / interval)) * 1.5


def planted(record: Record) -> Array:
    """Reflections with the record's smoothed spectrum, whose peaks are twice its RMS there."""
    traces, facts = shot(record)
    time, offset = axes(record, traces, facts)
    seabed, size = record.seabed or 0.2, level(traces, facts["dt_s"])
    hz = np.fft.rfftfreq(len(time), facts["dt_s"])
    balanced = traces[:20] / (size + 0.01 * size.max())
    spectrum = gaussian_filter1d(np.median(abs(np.fft.rfft(balanced)), axis=0), 4 / hz[1])
    spectrum = (spectrum**2 / np.fft.irfft(spectrum**2).max()) * 2
    events = 0
    for share, sign in zip(
        (0.17, 0.28, 0.45, 0.59, 0.78, 0.89), (1, -1, -1, 1, -1, 1), strict=True
    ):
        apex = seabed + share * (time[-1] - seabed)
        arrival = np.hypot(apex, offset / (1650 + 450 * (apex - seabed)))
        pulse = np.fft.irfft(spectrum * np.exp(-2j * np.pi * hz * arrival), len(time))
        events = events + sign * np.interp(apex, time, size) * pulse
    return events


def write(record: Record, path: Path, plant: bool = False) -> None:
    traces, facts = shot(record)
    write_line(path, facts, [traces + plant * planted(record)] * SHOTS)


def measure(record: Record, primaries: Array, with_planted: Array) -> dict[str, Any]:
    """From the two results, as (shot, channel, time) on the nearest 20 channels."""
    traces, facts = shot(record)
    time, offset = axes(record, traces, facts)
    seabed, size = record.seabed or 0.1, level(traces, facts["dt_s"])
    weight = ((time * np.sin(np.radians(50)) > offset / WATER) / (size + 0.01 * size.max()))[:20]
    late = weight * (time > np.hypot(2 * seabed, offset / WATER))[:20]
    before, after, events = (
        traces[None, :20] * late,
        primaries * late,
        planted(record)[:20] * weight,
    )
    figures = {
        "quieter_db": float(10 * np.log10(np.mean(before**2) / np.mean(after**2))),
        "kept": float(np.mean((with_planted - primaries) * weight * events) / np.mean(events**2)),
    }
    if record.seabed and record.seabed < 0.3:
        lags = round(seabed / facts["dt_s"]) + np.arange(-2, 2)
        figures["ringing"] = [
            float(min(np.sum(a[..., lag:] * a[..., :-lag]) for lag in lags) / np.sum(a**2))
            for a in (before, after)
        ]
    return figures


def score(record: Record, out: Path, out_planted: Path) -> dict[str, Any]:
    facts = shot(record)[1]
    both = (read_line(each / "primaries.sgy", facts)[0][SCORED] for each in (out, out_planted))
    figures = measure(record, *(each.astype(float) for each in both))
    if record.seabed and (out / "result.h5").exists():
        with h5py.File(out / "result.h5") as f:
            if "seabed/time" in f:
                figures["seabed_error"] = float(np.median(f["seabed/time"]) - record.seabed)
    return figures
