"""Lines for timing, most of which `mpiseis model` makes."""

import json
import math
import shutil
import tomllib
from pathlib import Path

import numpy as np
import segyio

from benchmarks.reference.acoustic import Layered
from benchmarks.running import OUT, run
from benchmarks.towed import job_for, layered

SHOTS, WANDER_M, CHANNELS = 40, 0.5, (159, 318, 636)
SPACING_M = 6.25
FOLDED = """
[synthetic]
stations = 240
station_spacing_m = 16
offsets_m = [-1250, -96]
source = "air-gun"
source_depth_m = 6
receiver_depth_m = 10
peak_hz = 14
duration_s = 1.7
[model]
velocity = "velocity.npy"
density = "density.npy"
spacing_m = 6.25
"""
SEDIMENT = """
data.path = "line/modelled.sgy"
model = {{ velocity = "line/background.npy", spacing_m = 10 }}
image.iterations = 16
epsi.iterations = 10
[synthetic]
smoothing_m = 20
physics = "born"
surface = "feedback"
spacing_m = 10
peak_hz = 12
duration_s = 1.0
width_m = {}
depth_m = {}
stations = {}
"""
FIXED = """
data.path = "line/modelled.sgy"
model = { velocity = "line/background.npy", spacing_m = 5 }
[synthetic]
spacing_m = 5
peak_hz = 15
duration_s = 2.04
width_m = 2900
depth_m = 1200
stations = 128
station_spacing_m = 15
physics = "born"
surface = "feedback"
"""
ROOT_10 = math.sqrt(10)
SIZES = {
    "image": {
        "1× grid": (2000, 1000, 16),
        "10× grid": (2000 * ROOT_10, 1000 * ROOT_10, 16),
    },
    "epsi": {"1× traces": (1300, 300, 80), "10× traces": (3900, 300, 253)},
}


def wandering(channels: int) -> Path:
    """A job on a line whose headers put each receiver a little off its place."""
    line = layered(Layered(SHOTS, channels))
    shutil.copy(line / "recorded.sgy", path := OUT / "wandering.sgy")
    rng, field = np.random.default_rng(0), segyio.TraceField
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        units = WANDER_M * abs(file.header[0][field.SourceGroupScalar])
        for header in file.header:
            header[field.GroupX] += round(rng.uniform(-units, units))
    return job_for(line, path, velocity=False)


def folded() -> Path:
    """Beds folded by ±60 m over 2.6 km, so dipping by up to 8°, modelled with a free surface."""
    folder, rng = OUT / "folded", np.random.default_rng(5)
    if (folder / "modelled.sgy").exists():
        return folder
    z, x = np.mgrid[0:1300:SPACING_M, 0:4200:SPACING_M]
    burial = z - 190 - 12 * np.sin(x / 700)
    level = burial + 60 * np.sin(2 * np.pi * x / 2600 + 0.5) * np.clip(burial / 500, 0, 1)
    tops = np.cumsum(rng.uniform(30, 100, 40))
    bed = np.searchsorted(tops, level)
    velocity = (1700 + 0.8 * np.r_[0, tops] + np.r_[0, rng.normal(0, 80, 40)])[bed]
    density = 310 * velocity**0.25 + rng.normal(0, 60, 41)[bed] - 150
    folder.mkdir(parents=True, exist_ok=True)
    for name, rock, water in ("velocity", velocity, 1500), ("density", density, 1000):
        np.save(folder / f"{name}.npy", np.where(burial < 0, water, rock).astype("f4"))
    (folder / "job.toml").write_text(FOLDED)
    return run("model", folder / "job.toml", folder=folder).folder


def _modelled(name: str, text: str) -> Path:
    """A job, with the line that it models in the folder `line` beside it."""
    (folder := OUT / name).mkdir(parents=True, exist_ok=True)
    (job := folder / "job.toml").write_text(text)
    if not (folder / "line/result.h5").exists():
        run("model", job, "synthetic.earth=sediment", folder=folder / "line")
    return job


def sediment(command: str, size: tuple[float, float, int]) -> Path:
    """A job on a fixed spread of this width, depth and count of stations."""
    name = "-".join([command, *(f"{number:.0f}" for number in size)])
    return _modelled(name, SEDIMENT.format(*size))


def fixed_spread() -> Path:
    """A job on 128 stations 15 m apart, with a wavelet of 15 Hz."""
    return _modelled("fixed-spread", FIXED)


def fixed_spread_with_primaries() -> Path:
    """That line's folder, with the files that the Marmousi line has for scoring primaries."""
    job = fixed_spread()
    line, sizes = job.parent / "line", tomllib.loads(FIXED)["synthetic"]
    if not (line / "line.json").exists():
        keys = "synthetic.earth=sediment", "synthetic.surface=absorbing"
        primaries = run("model", job, *keys).folder / "modelled.sgy"
        with segyio.open(primaries, ignore_geometry=True) as file:
            traces = file.trace.raw[:]
        # A Seismic Unix file, whose headers the scorer does not read.
        np.pad(traces, ((0, 0), (60, 0))).astype("<f4").tofile(line / "primaries.su")
        shutil.copy(line / "modelled.sgy", line / "upgoing.sgy")
        shutil.copy(line / "true-wavelet.txt", line / "wavelet.txt")
        length = (sizes["stations"] - 1) * sizes["station_spacing_m"]
        facts = {
            "spacing_m": sizes["spacing_m"],
            "stations": sizes["stations"],
            "first_x_m": (sizes["width_m"] - length) / 2,
            "last_x_m": (sizes["width_m"] + length) / 2,
            "samples": traces.shape[1],
        }
        (line / "line.json").write_text(json.dumps(facts))
    return line
