"""`python -m benchmarks.demo_figure` draws docs/figures/demo.png from what `make demo` left."""

import sys

import h5py
import numpy as np
from matplotlib.figure import Figure

from benchmarks.running import ROOT
from mpiseis import api

DEMO = ROOT / "out/demo"


def nearest_offset(name: str) -> tuple[np.ndarray, tuple[float, ...]]:
    """The section, gained by time, and its extent."""
    shots = api.read(DEMO / name)
    times, live = shots.time.times, [shot for shot in shots if len(shot.traces)]
    section = np.array([shot.traces[abs(shot.offsets).argmin()] for shot in live])
    return (section * times).T, (live[0].source_x, live[-1].source_x, times[-1], 0)


def draw(name: str, values: np.ndarray, extent: tuple[float, ...], clip: float) -> None:
    axes[name].imshow(values, "gray", vmin=-clip, vmax=clip, extent=extent, aspect="auto")
    across, down = ("x, m", "depth, m") if name == "image" else ("source x, m", "time, s")
    axes[name].set(title=name, xlabel=across, ylabel=down)


if not (DEMO / "result.h5").exists():
    sys.exit("There is nothing to draw yet. Run `make demo` first.")
figure = Figure((10, 6.6), layout="constrained")
before, after = "nearest offset, with multiples", "primaries"
axes = figure.subplot_mosaic([[before, after], ["image", "image"]])
(primaries, extent), (multiples, _) = map(nearest_offset, ("primaries.sgy", "multiples.sgy"))
for name, section in (before, primaries + multiples), (after, primaries):
    draw(name, section, extent, np.percentile(abs(primaries), 99))
with h5py.File(DEMO / "result.h5") as result:
    image, x, z = (result[name][:] for name in ("image", "x", "z"))
draw("image", image, (x[0], x[-1], z[-1], z[0]), np.percentile(abs(image), 90))
figure.savefig(ROOT / "docs/figures/demo.png", dpi=100)
