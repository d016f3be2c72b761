"""Checkpoints of earlier versions, turned into present ones as they are read.

Version 1 held whole cubes where there are bands now, and a long line's image in one piece. In
version 2, `run` had no fit to the near traces, and its image had a narrower band. The present
methods go on from the migrated state. Only `epsi` needs other settings than the job's for that.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import Setup
from mpiseis.demultiple.timing import Timing
from mpiseis.demultiple.wavefields import padded_axis
from mpiseis.formats.results.checkpoint import Migration, last_stamp
from mpiseis.formats.results.hdf5 import stored_fill
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.unknowns import blends, tile_columns
from mpiseis.parallel import Comm, allgather, block, on_root
from mpiseis.parallel.fingerprint import TRACES, gathers_digest
from mpiseis.parallel.monitor import Monitor, State
from mpiseis.pipeline.fingerprints import FITTED, INTERVAL, LEFT_OUT
from mpiseis.pipeline.states import as_json
from mpiseis.runs.schema import Job
from mpiseis.signal.fourier import BandTransform, padded_length
from mpiseis.signal.sparsifying import Curvelets
from mpiseis.signal.summary import DataSummary
from mpiseis.survey import Array, Line, Medium

CUBE, WHOLE_FILL = "the set of traces (data.path, data.min_offset_m)", "the filled gap"
FILL = "the gap's fill"
IMPLIED = {  # by a step of `run` that has no such marks
    FITTED: False,
    LEFT_OUT: 0,
    "prepare.gain_power": 0,
    "prepare.directivity": None,
    "model.q": None,
    "model.refine": False,
    "wavelet.signature": None,
    "wavelet.signature_ghost": None,
}
BEGUN = "the version that the run was begun in"
FORMER_THREES = 3  # in the length of EPSI's Fourier transform


def _updated(
    theirs: Mapping[str, Any], ours: Mapping[str, Any], same: Mapping[str, tuple[Any, Any]]
) -> dict[str, Any]:
    """Their marks under our names. One that they lack cannot differ.

    `same` are pairs of their value and ours that the same job would have given.
    """
    marks = {name: theirs.get(name, mark) for name, mark in ours.items()}
    return marks | {n: ours[n] for n, pair in same.items() if (theirs.get(n), ours.get(n)) == pair}


@dataclass(frozen=True, eq=False)
class OfRun(Migration):
    """For the steps of `run`."""

    job: Job

    def refining(self, resume: bool, comm: Comm, monitor: Monitor) -> tuple[bool, dict[str, Any]]:
        """Whether to refine the velocity, and any further marks of the image.

        An image of version 2 was begun in the picks' velocity. It goes on there by default.
        """
        model, folder = self.job.model, self.job.output.dir
        if model.refine is not None or model.velocity:
            return bool(model.refine), {}
        version, marks = (
            on_root(lambda: last_stamp(folder, "run-image"), comm) if resume else (0, {})
        )
        if marks.get(BEGUN, version) != 2:
            return True, {}
        monitor.note(
            "The image was begun by a version that did not refine the velocity, and goes on so. To "
            "refine it, set model.refine = true."
        )
        return False, {BEGUN: 2}

    def marks(self, version: int, theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
        same = {
            "epsi.method": ("robust", "auto"),
            "image.frequencies": (16, 12),
            "wavelet.estimate": (False, None),
        }
        marks = _updated(IMPLIED | theirs, ours, same)
        band = self.job.epsi.band_hz
        if theirs.get("epsi.band_hz") != (band and list(band)):
            marks[INTERVAL] = "that of another epsi.band_hz"
        return marks

    def state(self, version: int, state: State) -> State:
        shared = state.shared
        if "stage_prepared" in shared:
            lacking = {"fit": as_json(None), "concerns": as_json([]), "recorded": np.zeros(1, "u1")}
            shared = lacking | shared
        if "stage_primaries" in shared:
            shared = {"checks": as_json(["robust", []])} | shared
        if "stage_image" in shared and not self.job.image.band_hz:
            shared = {k: v for k, v in shared.items() if k not in ("spectrum", "evidence")}
        return State(state.distributed, shared)


@dataclass(frozen=True, eq=False)
class OfLine(Migration):
    """For `epsi`; and, with the `medium` and the `band` that the job names, for imaging."""

    job: Job
    line: Line
    comm: Comm
    medium: Medium | None = None
    band: tuple[float, float] | None = None

    def marks(self, version: int, theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
        marks = _updated({"model.q": None, **theirs}, ours, {})
        if version > 1:
            return marks
        if CUBE in theirs and theirs[CUBE] != self._cube_digest():
            marks[TRACES] = theirs[CUBE]
        if WHOLE_FILL in theirs and theirs[WHOLE_FILL] != self._fill_digest(bool(ours[FILL])):
            marks[FILL] = theirs[WHOLE_FILL]
        return marks

    def state(self, version: int, state: State) -> State:
        if version > 1:
            return state
        if "stage_quick" in state.shared:  # imaging's start, which is soon made again
            return State({}, {})
        arrays = state.distributed
        moved: dict[str, Callable[[Array], Array]] = {
            "start_fill": self._banded,
            "gap": self._banded_spectra,
        }
        if "mean" in arrays:
            moved |= dict.fromkeys(("x", "mean"), self._tiled)
        else:
            moved["x"] = self._banded if arrays["x"].ndim == 3 else self._banded_curvelets
        return State({n: moved[n](v) if n in moved else v for n, v in arrays.items()}, state.shared)

    def epsi(self, resume: bool) -> tuple[EpsiSettings, EpsiSettings, dict[str, Any]]:
        """The settings to recognise a checkpoint by, those to go on with, and any further marks.

        A state of version 1 fits only what the job meant then: a series for the gap, a mute at
        half the seabed's time, and none of our additions to the papers' methods.
        """
        given, line, folder = self.job.epsi, self.line, self.job.output.dir
        version, marks = (
            on_root(lambda: last_stamp(folder, "epsi"), self.comm) if resume else (0, {})
        )
        if marks.get(BEGUN, version) != 1:
            return given, given, {}
        meant = given.as_released()
        timing = Timing.of(line, meant, DataSummary.at(line, self.comm))
        seabed = Setup.of(line.banded(), timing, meant, self.comm).timing.sea.seabed
        mute_s = float(np.quantile(seabed, 0.05)) / 2 if given.mute_s is None else given.mute_s
        return meant, meant.model_copy(update={"mute_s": mute_s}), {BEGUN: 1}

    def _cube_digest(self) -> str:
        line, every = self.line, slice(0, self.line.geometry.shape[1])
        cube = (line.spread.moved(gather, shot, every) for shot, gather in line.gathers())
        return gathers_digest(cube, self.comm)

    def _fill_digest(self, filled: bool) -> str | None:
        if not filled or (path := self.job.wavelet.path) is None:
            return None
        return gathers_digest(stored_fill(path, self.line.shots), self.comm)

    def _banded_spectra(self, gap: Array) -> Array:
        """A reconstructed gap, by way of time, since the transform's length may differ too."""
        line, comm, time = self.line, self.comm, padded_axis(self.line.time)
        band, geometry = (
            Timing.of(line, self.job.epsi, DataSummary.at(line, comm)).band,
            line.geometry,
        )
        length = padded_length(time.samples, FORMER_THREES)
        if length == padded_length(time.samples) and geometry.spread().shape == geometry.shape:
            return gap
        cube = BandTransform(geometry.shape, time, band, comm, line.store, length).to_time(gap)
        ours = BandTransform(geometry.spread().shape, time, band, comm, line.store)
        return ours.to_frequency(self._banded(cube))

    def _banded(self, cube: Array) -> Array:
        return self.line.relaid(cube, self.line.geometry.spread().width)

    def _banded_curvelets(self, x: Array) -> Array:
        """EPSI's unknowns as curvelets over shot and slot, from those over shot and receiver."""
        geometry, spread = self.line.geometry, self.line.geometry.spread()
        if spread.shape == geometry.shape:
            return x
        planes = Curvelets(geometry.shape).synthesise(x)
        return Curvelets(spread.shape).analyse(
            np.take_along_axis(planes, spread.receivers[None], axis=2)
        )

    def _tiled(self, x: Array) -> Array:
        """An image's unknowns for `ImageSpace`, from the curvelets of its whole planes."""
        assert self.medium
        line, job = self.line, self.job
        look = DataSummary.at(line, self.comm, self.medium.water_velocity)
        grid = ImagingSetup.of(
            line.geometry, line.time, look, self.medium, self.band, "image",
            job.model.water_depth_m, job.solver,
        ).grid  # fmt: skip
        return in_tiles(x, grid.shape, self.comm)


def in_tiles(x: Array, shape: tuple[int, int], comm: Comm) -> Array:
    """The squares of the blends add up to 1, so the image stays the same."""
    if len(tiles := tile_columns(shape[1])) == 1:
        return x
    planes = allgather(Curvelets(shape).synthesise(x), comm)
    pieces = [
        (plane * blend)[:, tile]
        for tile, blend in zip(tiles, blends(tiles), strict=True)
        for plane in planes
    ]
    return Curvelets(pieces[0].shape).analyse(np.array(pieces)[block(len(pieces), comm)])
