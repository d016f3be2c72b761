"""Small synthetic lines, and comparisons that never normalise."""

import mmap
from dataclasses import replace
from functools import cache

import numpy as np
from mpi4py import MPI

from mpiseis import api
from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.wavelet import write_wavelet
from mpiseis.parallel import block
from mpiseis.wave.born import Points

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


LONG = {
    "width_m": 4500,
    "depth_m": 330,
    "stations": 200,
    "offsets_m": (-270, 270),
    "duration_s": 0.8,
}
TOWED = {
    "width_m": 1400,
    "depth_m": 380,
    "stations": 60,
    "station_spacing_m": 20,
    "offsets_m": (-500, -60),
    "source_depth_m": 6,
    "receiver_depth_m": 10,
    "phase_deg": 0,
}


def long():
    """A split spread that moves along a line of four imaging windows."""
    return born(**LONG)


def invert_long(**options):
    made = long()
    chosen = api.ImageSettings(migration=False, frequencies=8, sources=2, iterations=32)
    given = made.line, made.background, chosen
    return api.image(*given, wavelet=made.wavelet, comm=ALONE, **options).image


@cache
def image_of_long():
    """In windows, with the unknowns in one piece."""
    return invert_long()


def towed():
    """An end-on cable under a true free surface, with ghosts and the direct wave."""
    return modelled(**TOWED)


def on_channels(line):
    """The (shot, channel, time) traces and positions of the shots that have a whole cable."""
    recorded = line.geometry.recorded
    whole = recorded.sum(axis=1) == recorded.sum(axis=1).max()
    receivers = np.nonzero(recorded[whole])[1].reshape(whole.sum(), -1)
    traces = np.take_along_axis(line.traces[whole], receivers[..., None], axis=1)
    return traces, line.geometry.source_x[whole], line.geometry.receiver_x[receivers]


def share(line, comm):
    shots = block(line.geometry.shape[0], comm)
    return replace(line, shots=shots, traces=line.traces[shots])


def masked(line, recorded):
    geometry = replace(line.geometry, recorded=recorded)
    return replace(line, geometry=geometry, traces=line.traces * recorded[..., None])


def with_near_gap(line, nearest, furthest=np.inf):
    offsets = np.abs(line.geometry.offsets)
    return masked(line, (offsets >= nearest) & (offsets <= furthest))


def in_scratch(array):
    """Whether an array lies in a mapped file."""
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(getattr(array, "obj", array), mmap.mmap)


def error(found, true):
    return np.linalg.norm(np.asarray(found, complex) - true) / np.linalg.norm(
        np.asarray(true, complex)
    )


def wavelet_error(found, true):
    """Over the band in which a Ricker wavelet is above a fifth of its peak."""
    hz = np.arange(0.5, 60, 0.25)
    hz = hz[np.abs(true.spectrum(hz)) > 0.2 * np.abs(true.spectrum(hz)).max()]
    return error(found.spectrum(hz), true.spectrum(hz))


def on_band(spread, pairs):
    """(shot, slot) values from (shot, receiver) ones."""
    return np.take_along_axis(pairs, spread.receivers, axis=1)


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


def write_towed_job(folder):
    """Shots as they are recorded, with the same settings."""
    made = towed()
    write_line(folder / "line.sgy", made.line.banded(), ALONE, "", depths=(6, 10), pairs="band")
    np.save(folder / "background.npy", made.background.velocity)
    (folder / "job.toml").write_text(JOB + "[run]\n")
    return folder / "job.toml"


def write_job(folder):
    made = born()
    write_line(folder / "line.sgy", made.line, ALONE, "a test line")
    write_wavelet(folder / "wavelet.txt", made.wavelet)
    np.save(folder / "background.npy", made.background.velocity)
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


def monopoles(mesh, x, z=0.0):
    """Hydrophones, or the point sources δ(x − xs)·δ(z − zs)."""
    return Points(mesh.down(z), mesh.across(x))


def worst_stretch(found, true):
    """The largest error in any 150 m of an image, away from the line's ends."""
    stretches = (np.array_split(image[:, 40:-40], 26, axis=1) for image in (found, true))
    return max(map(error, *stretches))
