"""Scores of a run on the line of a shipped job, from the truth that `mpiseis model` stored."""

import tomllib
from pathlib import Path

import h5py

from benchmarks.running import Run, modelled
from benchmarks.scores import image_scores, wavelet_scores
from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.survey import Grid, Wavelet


def scores(job: Path, done: Run) -> dict[str, float]:
    made = SyntheticSettings(**tomllib.loads(job.read_text())["synthetic"])
    with (
        h5py.File(modelled(job) / "result.h5") as true,
        h5py.File(done.folder / "result.h5") as found,
    ):
        wavelets = (Wavelet(f["wavelet/time"][()], f["wavelet/samples"][()]) for f in (found, true))
        grid = Grid(*true["image"].shape, made.spacing_m, made.spacing_m)
        margin = (grid.x[-1] - (made.stations - 1) * made.station_spacing_m) / 2
        images, ends = (found["image"][()], true["image"][()]), (margin, grid.x[-1] - margin)
        return image_scores(*images, grid, ends, made.water_depth_m, made.peak_hz) | wavelet_scores(
            *wavelets, made.peak_hz
        )
