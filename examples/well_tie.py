"""Tie a section of reflectivity in two-way time, such as reflectivity-time.sgy, to a well.

The log is a text table of vertical depth below the sea surface in m, velocity in m/s and density
in any unit. The synthetic seismogram and the trace at the well pass through the same zero-phase
filter. No wavelet is extracted and nothing is scaled, so a gain of 1 means true amplitude.
"""

import argparse
from typing import NamedTuple

import numpy as np
import segyio
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid

SHIFTS_S = np.linspace(-0.02, 0.02, 81)  # the bulk shifts that are tried


class Tie(NamedTuple):
    """The shift is positive if the seismic is late. The `synthetic` has been shifted by it."""

    correlation: float
    gain: float
    shift_s: float
    synthetic: np.ndarray
    seismic: np.ndarray


def reflections(depth, velocity, density, top_s):
    """The two-way time and the reflection coefficient of each interface between two log samples."""
    times = top_s + cumulative_trapezoid(2 / velocity, depth, initial=0)
    return times[:-1] + np.diff(depth) / velocity[:-1], np.diff(np.log(velocity * density)) / 2


def tie(trace, times, arrivals, coefficients, band, inside):
    """Compare a trace with the log's reflections, over the samples that are `inside` a window."""
    padded = 2 * len(trace)
    hz = np.fft.rfftfreq(padded, times[1] - times[0])
    low, high = band
    trapezoid = np.interp(
        hz, [low, low + (high - low) / 5, high - (high - low) / 4, high], [0, 1, 1, 0]
    )

    def filtered(spectrum):
        return np.fft.irfft(trapezoid * spectrum)[: len(trace)]

    seismic = filtered(np.fft.rfft(trace, padded))
    reflectivity = np.exp(-2j * np.pi * np.outer(hz, arrivals - times[0])) @ coefficients
    trials = []
    for shift in SHIFTS_S:
        synthetic = filtered(reflectivity * np.exp(-2j * np.pi * hz * shift))
        observed, expected = seismic[inside], synthetic[inside]
        product = observed @ expected
        correlation = product / (np.linalg.norm(observed) * np.linalg.norm(expected))
        trials.append(Tie(correlation, product / (expected @ expected), shift, synthetic, seismic))
    return max(trials, key=lambda trial: trial.correlation)


def draw(found, section, cdps, times, well, inside, title):
    """The section around the well, and beside it the two traces on one scale."""
    figure = Figure((9, 5), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    clip, window = np.percentile(abs(section[:, inside]), 99), times[inside][[0, -1]]
    half = (times[1] - times[0]) / 2
    extent = cdps[0], cdps[-1], times[-1] + half, times[0] - half
    left.imshow(section.T, "gray_r", vmin=-clip, vmax=clip, extent=extent, aspect="auto")
    left.plot([well, well], window, "tab:red")
    left.set(xlabel="CDP", ylabel="two-way time, s")
    left.set_ylim(window[1] + 0.1, max(times[0], window[0] - 0.2))
    right.plot(found.seismic[inside], times[inside], "black", label=f"seismic at CDP {well}")
    right.plot(found.synthetic[inside], times[inside], "tab:red", label="synthetic, shifted")
    right.set(xlabel="reflectivity")
    right.legend(loc="upper center")
    figure.suptitle(title)
    return figure


def command_line():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("section", help="the SEG-Y file of reflectivity in time")
    add("log", help="the table of depth, velocity and density")
    add("figure", help="the picture to write")
    add("--cdp", type=int, required=True, help="the CDP at the well")
    add("--band", type=float, nargs=2, required=True, help="the section's lowest and highest Hz")
    add("--window", type=float, nargs=2, required=True, help="the first and last time to tie, in s")
    add("--top-s", type=float, default=0, help="the two-way time at the top of the log")
    return parser


def main():
    parser = command_line()
    given = parser.parse_args()
    try:
        depth, velocity, density = np.loadtxt(given.log, unpack=True, ndmin=2)
    except (OSError, ValueError) as error:
        parser.error(f"{given.log} must be a table of depth, velocity and density: {error}")
    if not (len(depth) > 1 and all(np.diff(depth) > 0) and all(velocity > 0) and all(density > 0)):
        parser.error("the log's depths must increase, and its null values must be removed")
    if depth[0] > 0 and not given.top_s:
        parser.error(f"the log starts at {depth[0]:g} m, so give the time there with --top-s")
    if not 0 <= given.band[0] < given.band[1]:
        parser.error("give --band as two frequencies, the lower first")
    try:
        with segyio.open(given.section, ignore_geometry=True) as file:
            section, times = file.trace.raw[:], file.samples / 1000
            cdps = file.attributes(segyio.TraceField.CDP)[:]
    except (OSError, RuntimeError) as error:
        parser.error(f"cannot read {given.section}: {error}")
    if given.cdp not in cdps:
        parser.error(f"the section has CDPs {cdps[0]} to {cdps[-1]}, and not {given.cdp}")

    arrivals, coefficients = reflections(depth, velocity, density, given.top_s)
    start, end = max(given.window[0], arrivals[0]), min(given.window[1], arrivals[-1])
    trace, inside = section[cdps == given.cdp][0], (start <= times) & (times <= end)
    if np.count_nonzero(trace[inside]) < 2:
        parser.error("the log and the trace have no data in common within --window")
    found = tie(trace, times, arrivals, coefficients, given.band, inside)
    summary = (
        f"Correlation {found.correlation:.2f}, gain {found.gain:.2f}, "
        f"time shift {1000 * found.shift_s:+.1f} ms"
    )
    draw(found, section, cdps, times, given.cdp, inside, summary).savefig(given.figure)
    print(summary)
    return found


if __name__ == "__main__":
    result = main()
