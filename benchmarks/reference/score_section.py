"""The tie of a section of reflectivity in time to the true earth.

The truth is half the change of ln(impedance) over one sample, in two-way vertical time. Both are
cut to 8-12-26-34 Hz. Only rock under both shots and receivers counts, from 0.1 s below the
seabed, in three windows of equal length. Each stretch of 250 m may slip by 8 ms, as in a well tie.

tie      the correlation in each window
gain     the section's projection on the truth in each window: 1 is true amplitude
seabed   the same projection within 40 ms of the seabed
phase    the rotation, in degrees, that would tie best
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import segyio
from scipy.interpolate import interp1d
from scipy.signal import hilbert

from benchmarks.reference.files import WATER, Array, facts_of, positions

CORNERS_HZ, STEP_S, SLIP, STRETCH_M, MARGIN_M = (8, 12, 26, 34), 0.002, 4, 250, 200


def in_band(traces: Array) -> Array:
    n = 2 * traces.shape[1]
    passed = np.interp(np.fft.rfftfreq(n, STEP_S), CORNERS_HZ, (0, 1, 1, 0))
    return np.fft.irfft(np.fft.rfft(traces, n) * passed)[:, : n // 2]


def reflectivity(velocity: Array, log_impedance: Array, spacing: float, time: Array) -> Array:
    """From (z, x) grids to (x, time), per second."""
    edges = np.cumsum(2 * spacing / velocity, axis=0) - spacing / velocity[0]
    steps = np.diff(log_impedance, axis=0) / 2
    series = np.zeros((velocity.shape[1], len(time) + 2))
    place = np.minimum(edges[:-1] / STEP_S, len(time))
    column, lower = np.indices(steps.shape)[1], place.astype(int)
    np.add.at(series, (column, lower), steps * (lower + 1 - place))
    np.add.at(series, (column, lower + 1), steps * (place - lower))
    return series[:, : len(time)] / STEP_S


def read_section(path: Path, x: Array, time: Array) -> Array:
    """On the given axes, per second. The trace's place is its CDP x."""
    with segyio.open(str(path), ignore_geometry=True) as f:
        scalar = f.header[0][segyio.TraceField.SourceGroupScalar] or 1
        at = f.attributes(segyio.TraceField.CDP_X)[:] * abs(scalar) ** float(np.sign(scalar))
        traces, own = f.trace.raw[:].astype(float), f.samples / 1000
    traces = interp1d(own, traces / (own[1] - own[0]), "cubic", bounds_error=False, fill_value=0)(
        time
    )
    return interp1d(at, traces, axis=0, bounds_error=False, fill_value=0)(x)


class Compared(NamedTuple):
    """A section and the truth in the band, as (x, time), and the times that bound the rock."""

    x: Array
    time: Array
    found: Array
    true: Array
    seabed: Array
    bottom: float


def beside_truth(line: Path, path: Path) -> Compared:
    facts, earth = facts_of(line), np.load(line / "earth.npz")
    h, (source, receiver) = facts["spacing_m"], positions(facts)
    first, last = max(source.min(), receiver.min()), min(source.max(), receiver.max())
    under = np.arange(round((first + MARGIN_M) / h), round((last - MARGIN_M) / h))
    velocity, density = (earth[name][:, under].astype(float) for name in ("vp", "density"))
    bottom = (2 * h / velocity[: -round(MARGIN_M / h)]).sum(axis=0).min()
    time = np.arange(0, bottom + 0.15, STEP_S)
    true = in_band(reflectivity(velocity, np.log(velocity * density), h, time))
    found = in_band(read_section(path, h * under, time))
    seabed = (2 * h / WATER * ((velocity <= WATER).sum(axis=0) - 0.5))[:, None]
    return Compared(h * under, time, found, true, seabed, bottom)


def score(line: Path, path: Path) -> dict[str, Any]:
    x, time, found, true, seabed, bottom = beside_truth(line, path)
    window = np.floor(3 * (time - seabed - 0.1) / (bottom - seabed - 0.1))
    at_seabed = abs(time - seabed) < 0.04
    bed = np.sum(found * true * at_seabed) / np.sum(true**2 * at_seabed)
    rock = (window >= 0) & (window < 3)
    stretches = round(facts_of(line)["spacing_m"] * len(x) / STRETCH_M)
    for part in np.array_split(np.arange(len(x)), stretches):
        slipped = [np.roll(found[part], lag, axis=1) for lag in range(-SLIP, SLIP + 1)]
        found[part] = max(slipped, key=lambda a: np.sum(a * true[part] * rock[part] * time))
    pairs = [(found[window == i], true[window == i]) for i in range(3)]
    return {
        "tie": [float(a @ b / np.linalg.norm(a) / np.linalg.norm(b)) for a, b in pairs],
        "gain": [float(a @ b / (b @ b)) for a, b in pairs],
        "seabed": float(bed),
        "phase": float(np.degrees(np.angle(np.sum(hilbert(found) * true * rock * time)))),
    }
