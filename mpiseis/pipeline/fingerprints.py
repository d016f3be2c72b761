"""What each step of `run` is made from: the steps before it, and the settings that it reads."""

from dataclasses import asdict
from typing import Any

import numpy as np

from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.imaging.frequency.inversion import ITERATIONS_PER_DRAW
from mpiseis.parallel import Comm
from mpiseis.parallel.fingerprint import TRACES, Fingerprint, digest, gathers_digest, keys_of
from mpiseis.pipeline.request import Request
from mpiseis.preprocess.pipeline import Preparation
from mpiseis.survey import Wavelet
from mpiseis.survey.shots import Shots
from mpiseis.velocity.background import VelocityInput
from mpiseis.wave.settings import SolverSettings

EDITING = "edit", "bad_channels", "reversed_channels", "bad_shots", "gain_power"
FITTING = "source_depth_m", "receiver_depth_m", "water_velocity_m_s", "point_source", "signature_s"
FINISHING = "denoise", "local_match"  # of [epsi]: they act after the iterations
AFTER_IMAGING = "predict_all", "threshold"  # of [image], likewise
INTERVAL, LEFT_OUT = "the interval of the work", "the count of channels left out"
FITTED = "that the near traces were fitted"


def of_editing(shots: Shots, request: Request, comm: Comm) -> Fingerprint:
    places = (
        np.concatenate([[s.source_x, s.source_depth], s.receiver_x, s.receiver_depth])
        for s in shots.own
    )
    headers = (
        np.append([s.label, s.water_depth, shots.water_velocity or 0], s.channels)
        for s in shots.own
    )
    components = (
        shot.traces if shot.vertical is None else np.array([shot.traces, shot.vertical])
        for shot in shots
    )
    marks = _of_prepare(request, EDITING) | {
        TRACES: gathers_digest(components, comm),
        "the geometry": gathers_digest(places, comm),
        "the numbering, or the water in the headers": gathers_digest(headers, comm),
        "the time axis": asdict(shots.time),
    }
    return Fingerprint(marks, "the edited traces")


def of_fit(editing: Fingerprint, request: Request) -> Fingerprint:
    marks = _of_prepare(request, FITTING) | {
        "epsi.seabed_time_s": request.epsi.seabed_time_s,
        "wavelet.signature": _of_wavelet(request.known.signature),
        "wavelet.signature_ghost": request.known.signature_ghost,
    }
    if beside := request.known.beside:
        marks["the gun's wavelet"] = _of_wavelet(beside.signature)
    return Fingerprint({**editing.marks, **marks}, "the fit to the near traces")


def of_preparing(fit: Fingerprint, request: Request, preparation: Preparation) -> Fingerprint:
    marks = keys_of("prepare", request.prepare, {"vertical_velocity"})
    marks |= {INTERVAL: preparation.time.interval, LEFT_OUT: len(preparation.edited.silent)}
    return Fingerprint({**fit.marks, **marks}, "the fit and the upgoing field")


def of_iterations(preparing: Fingerprint, epsi: EpsiSettings) -> Fingerprint:
    marks = _of_epsi(epsi, "complete", *FINISHING) | filter_marks(epsi)
    return Fingerprint({**preparing.marks, **marks}, "EPSI's iterations")


def of_demultiple(preparing: Fingerprint, epsi: EpsiSettings) -> Fingerprint:
    return Fingerprint({**preparing.marks, **_of_epsi(epsi)}, "the demultiple")


def of_analysis(demultiple: Fingerprint, request: Request) -> Fingerprint:
    """The stacks follow the picks, or else the grid."""
    prior = request.prior
    given = _of_picks(prior) if prior.picks else _of_grid(prior) if prior.medium else {}
    marks = given | {"model.water_depth_m": prior.water_depth_m, "the CDPs": request.cdps}
    return Fingerprint({**demultiple.marks, **marks}, "the velocities and stacks")


def of_gathers(demultiple: Fingerprint, request: Request) -> Fingerprint:
    target = request.target
    assert target
    marks = _of_background(request.prior) | {
        "model.refine": target.refine,
        "image.band_hz": target.settings.band_hz,
        "solver.aperture_m": target.solver.aperture_m,
    }
    return Fingerprint({**demultiple.marks, **marks}, "the image gathers")


def of_image(preparing: Fingerprint, request: Request, iterated: bool) -> Fingerprint:
    """The demultiple matters only if velocities are picked or refined on its primaries, or if it
    `iterated` for a wavelet and a fill of its own."""
    prior, target = request.prior, request.target
    assert target
    blind = not (prior.medium or prior.picks)
    marks = _of_epsi(request.epsi) if blind or target.refine or iterated else {}
    marks |= {"model.refine": target.refine, **target.marks}
    marks |= keys_of("image", target.settings, AFTER_IMAGING)
    marks |= imaging_marks(prior, target.wavelet, target.estimate or None, target.solver)
    # When a wavelet starts to be fitted depends on the count of iterations.
    stride = ITERATIONS_PER_DRAW if target.settings.solver == "spgl1" else 1
    grows = {} if target.estimate else {"image.iterations": stride}
    return Fingerprint({**preparing.marks, **marks}, "the image's iterations", grows=grows)


def filter_marks(epsi: EpsiSettings) -> dict[str, Any]:
    """The filter against aliasing leaves out more if the multiples are completed afterwards."""
    return {"epsi.complete": epsi.completes if epsi.antialias else None}


def imaging_marks(
    prior: VelocityInput, wavelet: Wavelet | None, estimate: bool | None, solver: SolverSettings
) -> dict[str, Any]:
    """What an image depends on, besides the line and the method's own table."""
    q = prior.medium.q if prior.medium else prior.q
    return _of_background(prior) | {
        "model.q": digest([q]) if isinstance(q, np.ndarray) else q,
        "wavelet.path": _of_wavelet(wavelet),
        "wavelet.estimate": estimate,
        "solver.adaptive_grid": solver.adaptive_grid,
        "solver.points_per_wavelength": solver.points_per_wavelength,
        "solver.aperture_m": solver.aperture_m,
    }


def _of_prepare(request: Request, keys: tuple[str, ...]) -> dict[str, Any]:
    return {f"prepare.{key}": getattr(request.prepare, key) for key in keys}


def _of_epsi(epsi: EpsiSettings, *without: str) -> dict[str, Any]:
    method = "robust" if epsi.robust and epsi.iterates else epsi.method
    return keys_of("epsi", epsi, without) | {"epsi.method": method}


def _of_background(prior: VelocityInput) -> dict[str, Any]:
    made = {"model.velocity": None, "the model's grid": [prior.spacing_m, prior.depths_m]}
    given = _of_grid(prior) if prior.medium else made | _of_picks(prior)
    return given | {"model.water_depth_m": prior.water_depth_m}


def _of_grid(prior: VelocityInput) -> dict[str, Any]:
    assert prior.medium
    return {
        "model.velocity": digest([prior.medium.velocity]),
        "model.density": digest([prior.medium.density]),
        "the model's grid": asdict(prior.medium.grid),
    }


def _of_picks(prior: VelocityInput) -> dict[str, Any]:
    return {"model.picks": digest(np.append(f.x, [f.time, f.velocity]) for f in prior.picks or ())}


def _of_wavelet(wavelet: Wavelet | None) -> str | None:
    return digest([wavelet.time, wavelet.samples]) if wavelet else None
