"""Small synthetic lines, and comparisons that never normalise."""

from dataclasses import replace
from functools import cache

import numpy as np
from mpi4py import MPI

from mpiseis import api
from mpiseis.io.segy_out import write_line
from mpiseis.io.wavelet import write_wavelet
from mpiseis.parallel import block

ALONE = MPI.COMM_SELF
SMALL = {
    "width_m": 900,
    "depth_m": 420,
    "water_depth_m": 150,
    "smoothing_m": 70,
    "spacing_m": 7.5,
    "stations": 32,
    "station_spacing_m": 22,
    "duration_s": 1.0,
    "peak_hz": 10,
    "delay_s": 0.12,
    "phase_deg": 50,
    "seed": 3,
}


@cache
def modelled(**changes):
    """Collective. Processes that each model a line can differ in rounding, so all take rank 0's."""
    world, settings = MPI.COMM_WORLD, api.SyntheticSettings(**SMALL | changes)
    return world.bcast(api.model(settings, comm=ALONE) if world.rank == 0 else None)


def born(**changes):
    return modelled(**{"physics": "born", "surface": "feedback"} | changes)


def roomy(**changes):
    """Water two wavelengths deep, over beds that the background leaves sharp."""
    sizes = {
        "width_m": 1100,
        "depth_m": 500,
        "water_depth_m": 200,
        "spacing_m": 5,
        "smoothing_m": 60,
    }
    return born(
        **sizes | {"stations": 56, "station_spacing_m": 15, "peak_hz": 16, "seed": 0} | changes
    )


def share(line, comm):
    shots = block(line.geometry.shape[0], comm)
    return replace(line, shots=shots, traces=line.traces[shots])


def masked(line, recorded):
    geometry = replace(line.geometry, recorded=recorded)
    return replace(line, geometry=geometry, traces=line.traces * recorded[..., None])


def with_near_gap(line, nearest):
    return masked(line, np.abs(line.geometry.offsets) >= nearest)


def error(found, true):
    return np.linalg.norm(np.asarray(found, complex) - true) / np.linalg.norm(
        np.asarray(true, complex)
    )


def wavelet_error(found, true):
    """Over the band in which a Ricker wavelet is above a fifth of its peak."""
    hz = np.arange(0.5, 60, 0.25)
    hz = hz[np.abs(true.spectrum(hz)) > 0.2 * np.abs(true.spectrum(hz)).max()]
    return error(found.spectrum(hz), true.spectrum(hz))


def gaussian(seed, shape, dtype="f4"):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def assert_adjoint(x, forward, y, adjoint):
    """⟨A·x, y⟩ = ⟨x, Aᴴ·y⟩, to single precision's rounding of the vectors' norms."""
    left, right = (np.vdot(np.asarray(a, complex), b).real for a, b in ((forward, y), (x, adjoint)))
    typical = np.linalg.norm(np.asarray(forward, complex)) * np.linalg.norm(y) / np.sqrt(y.size)
    assert typical > 0
    assert abs(left - right) <= 1e-3 * typical


JOB = """
[data]
path = "line.sgy"
[model]
velocity = "background.npy"
spacing_m = 7.5
[image]
frequencies = 4
sources = 4
iterations = 24
[epsi]
iterations = 24
[lsrtm]
passes = 0.25
"""


def write_job(folder):
    made = born()
    write_line(folder / "line.sgy", made.line, ALONE, "a test line")
    write_wavelet(folder / "wavelet.txt", made.wavelet)
    np.save(folder / "background.npy", made.background.velocity)
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"
