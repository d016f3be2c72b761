"""A filter of one's own between two steps of `run`, from SEG-Y to SEG-Y.

Here it takes noise out of the upgoing field before the multiples are predicted from it. Give it a
file of shots and a file for the primaries. Without them, it makes a small noisy line of its own.
"""

import sys

import numpy as np

from mpiseis import api


def denoised(line):
    """Each of this rank's gathers, less the curvelets that are no stronger than noise."""
    curvelets = api.Curvelets(line.traces.shape[1:])
    for gather in line.traces:
        coefficients = curvelets @ gather
        sizes = np.linalg.norm(coefficients, axis=1, keepdims=True)
        gather[:] = curvelets.H @ (coefficients * (sizes >= np.quantile(sizes, 0.8)))
    return line.traces


def make_line(path):
    towed = api.SyntheticSettings(
        width_m=1100, depth_m=380, water_depth_m=150, spacing_m=7.5, stations=44,
        station_spacing_m=20, peak_hz=10, duration_s=1.0, offsets_m=(-500, -60),
        source_depth_m=6, receiver_depth_m=10,
    )  # fmt: skip
    line = api.model(towed).line
    traces, x = line.whole(), line.geometry.source_x
    noise = np.random.default_rng(0).normal(0, 0.1 * traces.std(), traces.shape)
    traces = traces + noise * line.geometry.recorded[..., None]
    api.write(
        path, api.shots_of(traces, x, x, line.time.interval, source_depth_m=6, receiver_depth_m=10)
    )


source, target = sys.argv[1:] or ("shots.sgy", "primaries.sgy")
if not sys.argv[1:]:
    make_line(source)

found = api.run(api.read(source), until="primaries", upgoing_filter=denoised)
api.write(target, found.primaries)
print(found.verdict)
