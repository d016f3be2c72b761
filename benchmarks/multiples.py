"""What the multiples add to the image of the demo's line: in its near gap, at its ends, and with
sparse shots. The figure goes to out/bench/multiples.png."""

import shutil

import h5py
import numpy as np
import segyio
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from benchmarks.running import OUT, ROOT, heading, modelled, row, run, scratch

JOB, SPARSE, SEABED_M = ROOT / "jobs/demo.toml", 4, 170
ZERO = "image.migration=false"
ROUTES = {
    "default": [],
    "primaries alone": ["image.multiples=false"],
    "from zero, both": [ZERO],
    "from zero, primaries alone": [ZERO, "image.multiples=false"],
    "multiples alone": ["image.primaries=false"],
}


def in_band(path):
    with h5py.File(path) as file:
        image, z, x = (file[name][()] for name in ("image", "z", "x"))
    return gaussian_filter(image, 2) - gaussian_filter(image, (6, 2)), z[:, None], x


def with_sparse_shots():
    shutil.copy(modelled(JOB) / "modelled.sgy", path := scratch("sparse.sgy"))
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        file.trace[:] = file.trace.raw[:] * (file.attributes(9)[:][:, None] % SPARSE == 0)
    return f"data.path={path}"


def correlation(found, where):
    a, b = found[where], true[where]
    return f"{a @ b / np.linalg.norm(a) / np.linalg.norm(b):.2f}"


true, z, x = in_band(modelled(JOB) / "result.h5")
rock, middle = (z > SEABED_M + 50) & (z < z.max() - 100), (x > 700) & (x < 2300)
ends = (x > 150) & (x < 2850) & ~middle
regions = rock & middle, (abs(z - SEABED_M - 40) < 80) & middle, rock & ends
figure = Figure((12, 9), layout="constrained")
panels = figure.subplots(len(ROUTES) + 1, 2, sharex=True, sharey=True)
heading("image", "the middle", "under the near gap", "the ends", "sparse shots", "weight", "s")
for (name, keys), pair in zip(ROUTES.items(), panels, strict=False):
    whole, sparse = (
        run("run", JOB, *keys, *data, folder=OUT / f"multiples-{len(data)}", resume=True)
        for data in ([], [with_sparse_shots()])
    )
    images = [in_band(done.folder / "result.h5")[0] for done in (whole, sparse)]
    with h5py.File(whole.folder / "result.h5") as file:
        weight = float(file.attrs["multiples_weight"])
    scores = *(correlation(images[0], each) for each in regions), correlation(images[1], regions[0])
    row(name, *scores, weight, round(whole.seconds))
    for axes, image, title in zip(pair, images, (name, "with every fourth shot"), strict=True):
        clip, extent = np.percentile(abs(true), 93), (x[0], x[-1], z.max(), 0)
        axes.imshow(image, "gray", vmin=-clip, vmax=clip, extent=extent, aspect="auto")
        axes.set_title(title, fontsize=10)
for axes in panels[-1]:
    axes.imshow(true, "gray", vmin=-clip, vmax=clip, extent=extent, aspect="auto")
    axes.set_title("the truth", fontsize=10)
figure.supxlabel("x, m")
figure.supylabel("depth, m")
figure.savefig(OUT / "multiples.png", dpi=80)
