"""One published experiment: its job, its modelled line, and the scores of runs on it."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from benchmarks import figures
from benchmarks.running import ROOT
from benchmarks.scores import image_scores, wavelet_scores
from mpiseis import api
from mpiseis.cli.job import read_job
from mpiseis.parallel import allreduce_sum
from mpiseis.report.lines import Excerpt

WORLD = MPI.COMM_WORLD
CLIP = 0.92  # the quantile that saturates an image, or the seabed would outshine all else
model = cache(api.model)


def _decibels(signal, error):
    signal, error = (
        allreduce_sum(float(np.square(a, dtype=float).sum()), WORLD) for a in (signal, error)
    )
    return 10 * np.log10(signal / error)


class BriefWarnings(api.Monitor):
    def warn(self, text):
        if WORLD.rank == 0:
            print(f"  (warns: {text.split(':')[0][:60]})")


class Trial:
    def __init__(self, name, **changes):
        """`changes` are to the job's [synthetic] table."""
        job = read_job(ROOT / f"jobs/published/{name}.toml")
        self.job = job.model_copy(update={"synthetic": job.synthetic.model_copy(update=changes)})
        self.name, self.made, self.results = name, model(self.job.synthetic), {}
        self._say(f"\n## {name} {changes or ''}")

    def without_surface(self):
        return model(
            self.job.synthetic.model_copy(update={"surface": "absorbing", "noise_db": None})
        )

    def image(self, label, wavelet=None, estimate=None, line=None, **changes):
        settings = self.job.image.model_copy(update=changes)
        return self.score(
            label,
            api.image(
                line or self.made.line,
                self.made.background,
                settings,
                wavelet=wavelet,
                estimate=estimate,
                monitor=BriefWarnings(),
            ),
        )

    def rtm(self, label):
        """With the true wavelet, and the band and the multiples of the job's [image]."""
        made, image = self.made, self.job.image
        settings = api.RtmSettings(multiples=image.multiples, band_hz=image.band_hz)
        self.score(label, api.rtm(made.line, made.background, settings, wavelet=made.wavelet))

    def score(self, label, result):
        made, sizes = self.made, self.job.synthetic
        stations = made.line.geometry.receiver_x
        found = image_scores(
            result.image, made.image, made.true.grid, stations, sizes.water_depth_m, sizes.peak_hz
        )
        found |= wavelet_scores(result.wavelet, made.wavelet, sizes.peak_hz)
        self.results[label] = result
        self._say(
            label,
            found | {"residual": result.history["residual"][-1] if len(result.history) else np.nan},
            f"{result.solves} solves",
        )
        return found

    def epsi(self, label, gap=0, windows=(), **changes):
        """Scores G·q, which shows what G holds and leaves the noise out.

        That is done on the recorded traces, in the gap, and between the times in `windows`.
        """
        line = self.made.line
        recorded = np.abs(line.geometry.offsets) >= gap
        kept = recorded[line.shots, :, None]
        line = replace(
            line, geometry=replace(line.geometry, recorded=recorded), traces=line.traces * kept
        )
        found = api.epsi(line, self.job.epsi.model_copy(update=changes))
        true, times = self.without_surface().line.traces, line.time.times
        parts = {"recorded": kept} | ({"in the gap": ~kept} if gap else {})
        parts |= {f"{a} to {b} s": (times >= a) & (times < b) for a, b in pairwise(windows)}
        scores = {
            f"{name}, dB": _decibels(true * part, (found.direct - true) * part)
            for name, part in parts.items()
        }
        scores |= wavelet_scores(found.wavelet, self.made.wavelet, self.job.synthetic.peak_hz)
        self._say(label, scores, f"{len(found.history)} iterations")
        return found

    def images(self, own_scales=False):
        panels = {"true": self.made.image} | {
            name: result.image for name, result in self.results.items()
        }
        columns = 2 if len(panels) > 3 else 3
        rows, grid = -(-len(panels) // columns), self.made.true.grid
        aspect = np.clip(grid.z[-1] / np.ptp(grid.x), 0.3, 0.6)
        figure = Figure((10, rows * (8 * aspect / columns + 0.35) + 0.55), layout="constrained")
        axes = figure.subplots(rows, columns, sharex=True, sharey=True).ravel()
        for ax, (title, image) in zip(axes, panels.items(), strict=False):
            basis = image if own_scales else self.made.image
            limit = np.quantile(np.abs(basis[basis != 0]), CLIP)
            extent = grid.x[0], grid.x[-1], grid.z[-1], 0
            greys = ax.imshow(image, "gray", vmin=-limit, vmax=limit, extent=extent, aspect="auto")
            ax.set(title=title, xlabel="x, m", ylabel="depth, m")
            ax.label_outer()
        if not own_scales:
            figure.colorbar(greys, ax=axes, label="s²/m²")
        return figure

    def gathers(self, cubes):
        line = self.made.line
        cubes = {"data": line.traces, "true primaries": self.without_surface().line.traces} | cubes
        gain = line.time.times**1.5  # brings up the late, weak events
        shots = {
            name: Excerpt.of(replace(line, traces=cube), WORLD).gather * gain
            for name, cube in cubes.items()
        }
        return figures.gathers(
            [(name, line.geometry.receiver_x, line.time, shot) for name, shot in shots.items()]
        )

    def save(self, figure):
        if WORLD.rank == 0:
            (folder := ROOT / "out/reproduce").mkdir(parents=True, exist_ok=True)
            figure.savefig(folder / f"{self.name}.png", dpi=85)

    def _say(self, label, scores=None, cost=""):
        if WORLD.rank == 0:
            print(
                label,
                *(f"{key} {value:.3f}" for key, value in (scores or {}).items()),
                cost,
                sep="; ",
                flush=True,
            )
