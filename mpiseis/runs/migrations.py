"""Checkpoints of versions 1 to 3, turned into today's results and states as they are read.

They hold arrays under fixed names, and list by hand what they were made from. Version 1 has whole
cubes where there are bands now, and a long line's image in one piece. In version 2, `run` had no
fit to the near traces, and did not refine the velocity. Today's methods go on from what is read.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpiseis.common import SILENT, Array, Context, Finding, caution, doubt, note
from mpiseis.common.checkpoint import CHECKSUM, Key
from mpiseis.demultiple.checks import Check
from mpiseis.demultiple.robust import EpsiState
from mpiseis.demultiple.setup import padded_axis
from mpiseis.demultiple.subtract import Multiples
from mpiseis.demultiple.timing import Timing
from mpiseis.formats.picks.files import read_pick_file
from mpiseis.formats.results.checkpoint import Stamp
from mpiseis.imaging.frequency.inversion import ITERATIONS_PER_DRAW
from mpiseis.imaging.settings import ImageSettings
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.imaging.shared.source import CHANGING, ImagingState
from mpiseis.imaging.shared.unknowns import blend, tile_columns
from mpiseis.imaging.start import QuickEpsi
from mpiseis.migration.tomography import Refinement
from mpiseis.parallel import Comm, allgather, block, on_root
from mpiseis.pipeline import to_gathers, to_image, to_primaries
from mpiseis.pipeline.chain import Chain, Done
from mpiseis.pipeline.request import Request, checksum, checksum_of_shots
from mpiseis.preprocess.editing import Edits, with_channels, without_channels
from mpiseis.preprocess.sample import Picture, noise_share, sample
from mpiseis.preprocess.surface import Upgoing, described
from mpiseis.signal.fourier import BandTransform, padded_length
from mpiseis.signal.sinc import Transfer
from mpiseis.signal.sparsifying import Curvelets
from mpiseis.solvers.bregman import Dual
from mpiseis.solvers.spgl1 import Iterate
from mpiseis.source.earth import Earth
from mpiseis.source.result import NearFit
from mpiseis.source.source import Acquisition
from mpiseis.survey import Grid, Line, Shots, TimeAxis, VelocityFunction, Wavelet
from mpiseis.survey.wavelet import Signature
from mpiseis.velocity.analysis import VelocityAnalysis
from mpiseis.velocity.background import VelocityInput
from mpiseis.velocity.field import VelocityField, fit_to_picks
from mpiseis.velocity.picking import Semblance
from mpiseis.velocity.stack import Stacks

FILES = {  # the other names under which a step's result may lie
    "edits": ["edited"],
    "unstated": ["prepared"],
    "upgoing": ["prepared"],
    "multiples": ["primaries"],
    "stacks": ["image"],
    "velocity": ["image"],
}
TRACES, CUBE = "the set of traces ([data])", "the set of traces (data.path, data.min_offset_m)"
UNSTATED = {  # the values that keys had before they existed
    "prepare.gain_power": 0,
    "prepare.gain_db": [],
    "model.q": None,
    "image.migration": False,
    "image.primaries": True,
    "model.refine": False,
    "wavelet.signature": None,
    "wavelet.signature_ghost": None,
}
FORMER_THREES = 3  # in the length of version 1's Fourier transform for EPSI


class Migrations:
    """For the `chain` of one `command`, which still holds its input."""

    def __init__(self, command: str, chain: Chain, of_image: bool) -> None:
        self._command, self._chain, self._comm = command, chain, chain.comm
        data = chain.given("shots" if chain.request.from_shots else "line")
        self._content = _marks_of_data(data, chain.comm) | _marks_of_model(chain.request.model)
        if of_image and "image.migration" not in chain.request.keys_set("image"):
            chain.request = _from_zero(chain.request)
            text = "An earlier release began the stored image from zero, and it goes on so."
            chain.monitor.report(note("old-image", text, "For a better one, leave out --resume."))

    def names(self, step: str) -> list[str]:
        if self._command != "run":
            return [self._command] if step != self._command else []
        return FILES.get(step, [])

    def is_borrowed(self, step: str) -> bool:
        return step in ("quick", "stacks", "velocity")

    def stamp(self, old: Stamp, key: Key) -> Stamp:
        """With their marks in today's terms. One that they lack cannot differ."""
        theirs: dict[str, Any] = UNSTATED | old.marks
        if key.name == "stacks" and "model.picks" not in theirs:  # they named only what they used
            theirs = {"model.picks": checksum([]), "model.velocity": None} | theirs
        marks = {name: theirs.get(name, mark) for name, mark in key.marks.items()}
        for name, (then, now) in self._defaults(old.version).items():
            if name in marks and (marks[name], key.marks[name]) == (then, now):
                marks[name] = now
        for name in self._content.keys() & theirs.keys():
            if name in marks:
                marks[name] = key.marks[name]
            if theirs[name] != self._content[name]:
                marks[name] = f"{CHECKSUM}of something else"
        extends = True
        if key.name == "image" and self._command == "run":
            whole_draws = marks["image.iterations"] % ITERATIONS_PER_DRAW == 0
            extends = whole_draws and not theirs["wavelet.estimate"]
        return Stamp(old.version, marks, extends)

    def _defaults(self, version: int) -> dict[str, tuple[Any, Any]]:
        """Pairs of their value and today's that one and the same job gives."""
        request = self._chain.request
        pairs: dict[str, tuple[Any, Any]] = {
            "prepare.directivity": (None, True),
            "epsi.complete": (None, request.epsi.complete),
            "wavelet.estimate": (False, None) if self._command == "run" else (None, None),
            "model.refine": (request.model.refines, None),
            "model.q": (None, 0.0),
        }
        if version < 3 or self._command != "run":
            draws = {"image.frequencies": (16, 12), "image.even_draws": (False, True)}
            pairs |= {key: draws[key] for key in draws.keys() - request.keys_set("image")}
        if version < 3:
            pairs |= {"epsi.method": ("robust", "auto"), "model.refine": (False, None)}
        if version < 2:
            pairs |= {"epsi.gaps": ("relinearize", "auto")}
        return pairs

    def value(self, step: str, version: int, stored: Mapping[str, Array], folder: Path) -> Any:
        """A step's `Done` or a method's state; None if these arrays hold something else."""
        arrays = {name.split("/")[1]: values for name, values in stored.items()}
        if step == "unstated":  # their upgoing field was made from the shots as they were stated
            return Done(None, [])
        if step == "gathers":  # those had no migrated image, so they are made anew
            return None
        if step == "stacks" and version == 2:
            return self._stacks_of_picks(folder / "run-picks.txt")
        found = getattr(self, f"_{step}")(arrays, version)
        if found is None or step in ("epsi", "velocity", "image", "lsrtm"):
            return found
        return Done(found, _findings(arrays, step))

    def _edits(self, arrays: dict[str, Array], version: int) -> Edits:
        silent, mended = np.array(_from_json(arrays["findings"])[2], int), None
        if "traces" in arrays:
            given = without_channels(with_channels(self._chain.given("shots"), self._comm), silent)
            mended = _on_shots(given, arrays["traces"], arrays.get("vertical"))
        return Edits(mended, arrays["sound"] > 0, arrays["strengths"], arrays["gain"], silent)

    def _fit(self, arrays: dict[str, Array], version: int) -> NearFit | None:
        if not (text := "fit" in arrays and _from_json(arrays["fit"])):
            return None
        values = _with_arrays(json.loads(text))
        values["acquisition"] = Acquisition(**values["acquisition"])
        values["signature"] = Wavelet(**_with_arrays(values["signature"]))
        values["earths"] = [Earth(**_with_arrays(earth)) for earth in values["earths"]]
        return NearFit(**values)

    def _upgoing(self, arrays: dict[str, Array], version: int) -> Upgoing:
        layout = self._chain[to_primaries.lay_out]
        geometry, shots = layout.geometry, layout.edited.shots
        if "recorded" in arrays:
            shape = geometry.spread().shape
            band = np.unpackbits(arrays["recorded"], count=math.prod(shape)).reshape(shape)
            geometry = geometry.recording(band > 0)
        velocity, peak_s, point_source, ringing_s, size = arrays["water"].tolist()
        own = block(geometry.shape[0], self._comm)
        noise = noise_share(sample(layout.edited.usable, self._comm), shots.time)
        line = Line(geometry, layout.time, own, arrays["upgoing"], shots.store)
        line = replace(line, water_velocity=velocity, noise_share=noise)
        pictures = [
            Picture(title, np.array(x), TimeAxis(*time), arrays[f"picture_{number}"])
            for number, (title, x, time) in enumerate(_from_json(arrays["pictures"]))
        ]
        reflections = _on_shots(shots, arrays["reflections"])
        found = described(line, reflections, pictures, layout, self._fit(arrays, version))
        signature = Signature(ringing_s, size, peak_s, bool(point_source))
        return replace(found, line=replace(found.line, signature=signature))

    def _multiples(self, arrays: dict[str, Array], version: int) -> Multiples:
        (low, high), stopped = _from_json(arrays["facts"])
        method, checks = _from_json(arrays["checks"]) if "checks" in arrays else ("robust", [])
        return Multiples(
            _on_shots(self._chain[to_primaries.lay_out].edited.shots, arrays["multiples"]),
            method,
            [Check(*check) for check in checks],
            Wavelet(*arrays["wavelet"]),
            (low, high),
            arrays["history"],
            stopped,
            arrays.get("fill"),
        )

    def _stacks(self, arrays: dict[str, Array], version: int) -> VelocityAnalysis | None:
        if "facts" not in arrays:
            return None
        picked, seabed_s, time = _from_json(arrays["facts"])
        picked = picked and [VelocityFunction(**_with_arrays(each)) for each in picked]
        field = VelocityField(**_named(arrays, "field_"))
        panel = Semblance(**_named(arrays, "panel_"))
        stacks = Stacks(time=TimeAxis(*time), **_named(arrays, "stacks_"))
        chain, rock = self._chain, None
        if picks := picked or chain.request.model.picks:
            last_s = float(chain.given("subtraction").primaries.time.times[-1])
            rock = fit_to_picks(picks, chain.given("sea"), last_s, SILENT, self._comm)
        own, used = block(len(stacks.x), self._comm), field.rms(np.array([panel.x]), panel.times)[0]
        stacks = replace(stacks, primaries=stacks.primaries[own], multiples=stacks.multiples[own])
        return VelocityAnalysis(rock, picked, panel, seabed_s, used, stacks)

    def _stacks_of_picks(self, path: Path) -> Done[VelocityAnalysis] | None:
        """Version 2 stored no stacks. Its image rests on the picks that it wrote beside it."""
        chain, step, model = self._chain, to_primaries.stack_line, self._chain.request.model
        if model.medium or model.picks or not on_root(path.exists, self._comm):
            return None
        picks = on_root(lambda: read_pick_file(path, by="x").functions, self._comm)
        request = replace(chain.request, model=replace(model, picks=picks))
        found = step.work(request, Context(self._comm), *map(chain.given, step.needs))
        return Done(replace(found, picked=picks), [])

    def _velocity(self, arrays: dict[str, Array], version: int) -> Refinement | None:
        background = self._chain[to_gathers.build_background]
        own = block(background.grid.nx, self._comm)
        if version == 2 and self._chain.request.model.refine is None:
            # Its image was begun in the picks' velocity, and so must go on in that.
            return Refinement(background.own(self._comm).velocity, [0.0], True)
        if "velocity" not in arrays:
            return None
        return Refinement(
            arrays["velocity"][:, own], arrays["flatness"].tolist(), bool(arrays["ended"])
        )

    def _quick(self, arrays: dict[str, Array], version: int) -> QuickEpsi | None:
        if "start_time" not in arrays or not self._chain[to_image.start_up].quick:
            return None
        wavelet = Wavelet(arrays["start_time"], arrays["start_samples"])
        return QuickEpsi(wavelet, arrays.get("start_fill"))

    def _epsi(self, arrays: dict[str, Array], version: int) -> EpsiState | None:
        if "source" not in arrays:
            return None
        x, gap = arrays["x"], arrays.get("gap")
        if version == 1:
            line = self._chain[to_primaries.take_line]
            x = _banded_unknowns(x, line)
            gap = None if gap is None else self._banded_gap(gap, line)
        return EpsiState(_iterate(x, arrays), arrays["source"], gap, *arrays.get("gains", ()))

    def _banded_gap(self, gap: Array, line: Line) -> Array:
        """By way of time, since the transform's length may differ too."""
        time, geometry, spread = padded_axis(line.time), line.geometry, line.geometry.spread()
        length = padded_length(time.samples, FORMER_THREES)
        if length == padded_length(time.samples) and spread.shape == geometry.shape:
            return gap
        settings = self._chain.request.epsi
        if self._command != "epsi":
            settings = self._chain[to_image.start_up].quick or settings
        band = Timing.of(line, settings, self._chain[to_primaries.summarise]).band
        cube = BandTransform(geometry.shape, time, band, self._comm, line.store, length).to_time(
            gap
        )
        ours = BandTransform(spread.shape, time, band, self._comm, line.store)
        return ours.to_frequency(line.relaid(cube, spread.width))

    def _image(self, arrays: dict[str, Array], version: int) -> ImagingState | None:
        if "mean" not in arrays:
            return None
        setup, request = self._chain[to_image.start_up].setup, self._chain.request
        band = request.imaging.band_hz or setup.spectrum.band()
        theirs, same_top = setup.grid, band[1] == setup.band[1]
        if self._command != "run":  # the single commands' band took no heed of aliasing
            if not (same_top or request.model.medium):
                return None  # and so their picks went onto another grid
            theirs = ImagingSetup.of(
                setup.geometry,
                setup.time,
                self._chain[to_primaries.summarise],
                setup.medium,
                band,
                request.model.water_depth_m,
                request.solver,
            ).grid
        x, mean = (
            self._on_grid(arrays[name], theirs, setup.grid, version) for name in ("x", "mean")
        )
        learnt = {name: arrays[name] for name in CHANGING if name in arrays}
        same_frequencies = same_top if self._command == "lsrtm" else band == setup.band
        if not same_frequencies and (version < 3 or self._command != "run"):
            learnt = {name: learnt[name] for name in ("strengths", "shot_evidence")}
        if "threshold" in arrays:
            history = arrays["history"]
            if self._command == "lsrtm":  # one of its updates took the shots of only one window
                history = history[:: len(setup.windows)]
            return ImagingState(None, Dual(x, float(arrays["threshold"]), history), mean, learnt)
        return ImagingState(_iterate(x, arrays), None, mean, learnt)

    _lsrtm = _image

    def _on_grid(self, x: Array, theirs: Grid, ours: Grid, version: int) -> Array:
        """An image's curvelets in today's tiles. The squares of the tiles' blends add up to 1."""
        old = tile_columns(theirs.nx) if version > 1 else [slice(0, theirs.nx)]
        if theirs == ours and old == tile_columns(ours.nx):
            return x
        pieces = np.array(
            allgather(Curvelets(theirs.within(old[0]).shape).synthesise(x), self._comm)
        )
        planes = np.zeros((len(pieces) // len(old), *theirs.shape), "f4")
        for tile, own in zip(old, np.split(pieces, len(old)), strict=True):
            planes[..., tile] += own * blend(tile, old)
        if theirs != ours:
            planes = Transfer(theirs, ours).forward(planes)
        new = tile_columns(ours.nx)
        blended = [planes[..., tile] * blend(tile, new) for tile in new]
        pieces = np.array(blended).reshape(-1, *ours.within(new[0]).shape)
        return Curvelets(ours.within(new[0]).shape).analyse(pieces[block(len(pieces), self._comm)])


def _from_zero(request: Request) -> Request:
    """Their images had no migration, and no Q unless the job gave one."""
    given = request.image.model_dump(exclude_unset=True)
    image = ImageSettings(**given).resolved(can_migrate=False)
    model = replace(request.model, q=0.0) if request.model.q is None else request.model
    return replace(request, image=image, model=model)


def _marks_of_data(data: Shots | Line, comm: Comm) -> dict[str, Any]:
    """As the earlier versions took them."""
    marks: dict[str, Any] = {"the time axis": asdict(data.time)}
    if isinstance(data, Shots):
        places = (
            np.r_[s.source_x, s.source_depth, s.receiver_x, s.receiver_depth] for s in data.own
        )
        marks["the geometry"] = checksum_of_shots(([each] for each in places), comm)
        return marks | {TRACES: checksum_of_shots(([s.traces, s.vertical] for s in data), comm)}
    every = slice(0, data.geometry.shape[1])
    cube = ([data.spread.moved(gather, shot, every)] for shot, gather in data.gathers())
    return marks | {
        "the geometry": checksum([data.geometry.source_x, data.geometry.receiver_x]),
        TRACES: checksum_of_shots(([gather] for _, gather in data.gathers()), comm),
        CUBE: checksum_of_shots(cube, comm),
    }


def _marks_of_model(model: VelocityInput) -> dict[str, Any]:
    medium, grid = model.medium, json.loads(json.dumps([model.spacing_m, model.depths_m]))
    return {
        "model.velocity": checksum([medium.velocity]) if medium else None,
        "model.density": checksum([medium.density]) if medium else None,
        "the model's grid": asdict(medium.grid) if medium else grid,
        "model.picks": checksum(np.append(f.x, [f.time, f.velocity]) for f in model.picks or ()),
    }


def _findings(arrays: dict[str, Array], step: str) -> list[Finding]:
    """They kept the words of the log, and which of those had a grade of their own."""
    graded = _from_json(arrays["concerns"]) if "concerns" in arrays else []
    graded += _from_json(arrays["findings"])[1] if step == "edits" else []
    by_words = {
        f"{text} {advice}": doubt("stored", text, advice, grave) for text, advice, grave in graded
    }
    warning = caution if step == "stacks" else doubt
    kind = "edited" if step == "edits" else "stored"
    return [
        by_words.get(text) or (warning if warned else note)(kind, text)
        for warned, text in (_from_json(arrays["said"]) if "said" in arrays else [])
    ]


def _iterate(x: Array, arrays: dict[str, Array]) -> Iterate:
    step, first_slope = arrays["steps"].tolist() if "steps" in arrays else (0.0, 0.0)
    stopped = arrays["stopped"].item().decode() if "stopped" in arrays else ""
    return Iterate(x, step, first_slope, arrays["history"], stopped)


def _banded_unknowns(x: Array, line: Line) -> Array:
    """EPSI's spikes or curvelets over shot and slot, from those over shot and receiver."""
    spread = line.geometry.spread()
    if x.ndim == 3:
        return line.relaid(x, spread.width)
    if spread.shape == line.geometry.shape:
        return x
    planes = Curvelets(line.geometry.shape).synthesise(x)
    return Curvelets(spread.shape).analyse(np.take_along_axis(planes, spread.receivers[None], 2))


def _on_shots(like: Shots, traces: Array, vertical: Array | None = None) -> Shots:
    """From samples as (own shots, most traces of any shot, time)."""
    own = []
    for number, shot in enumerate(like.own):
        rows = number, slice(len(shot.traces))
        second = None if vertical is None else vertical[rows]
        own.append(replace(shot, traces=traces[rows], vertical=second))
    return replace(like, own=own)


def _from_json(stored: Array) -> Any:
    return json.loads(stored.tobytes())


def _with_arrays(values: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(v) if isinstance(v, list) else v for name, v in values.items()}


def _named(arrays: dict[str, Array], prefix: str) -> dict[str, Any]:
    return {n.removeprefix(prefix): v[()] for n, v in arrays.items() if n.startswith(prefix)}
