"""The commands as functions on NumPy arrays. Under MPI, every rank calls them together."""

from functools import partial

import numpy as np
from mpi4py import MPI

from mpiseis.common import runtime
from mpiseis.common.errors import InputError
from mpiseis.epsi.primaries import Primaries, estimate_primaries
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.helmholtz.settings import SolverSettings
from mpiseis.helmholtz.solver import Solver
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import damped_frequencies
from mpiseis.imaging.frequency.image import least_squares_image
from mpiseis.imaging.frequency.plan import image_plan, rtm_plan
from mpiseis.imaging.frequency.rtm import migrate
from mpiseis.imaging.frequency.settings import ImageSettings, RtmSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.start.startup import SourceRequest, Startup
from mpiseis.imaging.time.lsrtm import least_squares_rtm
from mpiseis.imaging.time.plan import lsrtm_plan
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.imaging.time.stepper import load_devito
from mpiseis.io.medium import check_extent
from mpiseis.parallel import Comm, block
from mpiseis.parallel.memory import memory_budget
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Geometry, Grid, Line, Medium, TimeAxis, Wavelet
from mpiseis.synthetic.earth import Earth, built_in
from mpiseis.synthetic.settings import SyntheticSettings
from mpiseis.synthetic.simulate import Simulation, Synthetic

__all__ = [
    "EpsiSettings", "Geometry", "Grid", "Image", "ImageSettings", "InputError", "Line",
    "LsrtmSettings", "Medium", "Monitor", "Primaries", "RtmSettings", "SolverSettings", "Synthetic",
    "SyntheticSettings", "TimeAxis", "Wavelet", "epsi", "image", "line_of", "lsrtm", "medium_of",
    "model", "rtm",
]  # fmt: skip

runtime.one_blas_thread()
_SILENT = Monitor()


def line_of(
    traces: Array,
    source_x: Array,
    receiver_x: Array,
    interval_s: float,
    start_s: float = 0.0,
    comm: Comm = MPI.COMM_WORLD,
) -> Line:
    """A line from (shot, receiver, time) traces, of which each rank copies only its own shots.

    Traces that are all zero count as unrecorded. A memory-mapped array is not read whole.
    """
    sources, receivers = np.asarray(source_x, float), np.asarray(receiver_x, float)
    if np.ndim(traces) != 3 or traces.shape[:2] != (len(sources), len(receivers)):
        expected = f"({len(sources)}, {len(receivers)}, samples)"
        raise InputError(f"The traces have shape {np.shape(traces)}; expected {expected}.")
    if not (
        interval_s > 0
        and len(receivers) > 1
        and all((np.diff(x) > 0).all() for x in (sources, receivers))
    ):
        raise InputError(
            "Give a positive interval, two or more receivers, and positions that increase."
        )
    shots = block(len(sources), comm)
    own = np.array(traces[shots], "f4")
    if not all(comm.allgather(bool(np.isfinite(own).all()))):
        raise InputError("Some samples are not finite. Set their traces to zero.")
    recorded = np.concatenate(comm.allgather(own.any(axis=2)))
    return Line(
        Geometry(sources, receivers, recorded),
        TimeAxis(own.shape[2], interval_s, start_s),
        shots,
        own,
    )


def medium_of(
    velocity: Array,
    spacing_m: float | tuple[float, float],
    density: Array | None = None,
    origin_x_m: float = 0.0,
) -> Medium:
    """A medium from (nz, nx) velocity in m/s and density in kg/m³; spacing may be (dz, dx)."""
    planes = [np.asarray(plane, "f4") for plane in (velocity, density) if plane is not None]
    dz, dx = np.broadcast_to(spacing_m, 2).astype(float)
    if planes[0].ndim != 2 or planes[-1].shape != planes[0].shape or min(*planes[0].shape) < 2:
        raise InputError("Velocity and density must be (nz, nx) arrays of one shape.")
    if not (
        min(dz, dx) > 0 and all(np.isfinite(plane).all() and plane.min() > 100 for plane in planes)
    ):
        raise InputError("Give a positive spacing in m, velocity in m/s and density in kg/m³.")
    return Medium(Grid(planes[0].shape[0], planes[0].shape[1], dz, dx, origin_x_m), *planes)


def model(
    settings: SyntheticSettings = SyntheticSettings(),
    medium: Medium | None = None,
    *,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Synthetic:
    """Model a line over a true medium, or over the built-in one that the settings name."""
    if settings.engine == "time":
        load_devito()
    true = medium or built_in(settings.earth or "layered", settings)
    simulation = Simulation(Earth.smoothed(true, settings.smoothing_m), settings, solver)
    monitor.begin(simulation.plan)
    return simulation.run(comm, monitor)


def epsi(
    line: Line,
    settings: EpsiSettings = EpsiSettings(),
    *,
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Primaries:
    """Estimate the primaries and the wavelet from an upgoing line alone."""
    return estimate_primaries(line, settings, comm, monitor)


def image(
    line: Line,
    medium: Medium,
    settings: ImageSettings = ImageSettings(),
    *,
    wavelet: Wavelet | None = None,
    estimate: bool | None = None,
    fill: Array | None = None,
    water_depth_m: float | None = None,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Image:
    """Invert an upgoing line for the image and, unless it is given, the wavelet.

    With `estimate`, a given wavelet is the first guess. `fill` is `Primaries.fill`.
    """
    window, short = settings.wavelet_window_s, settings.short_wavelet
    request = SourceRequest(
        "image", settings.multiples, wavelet, estimate, fill, settings.start, window, short
    )
    scene, startup, budget = _set_up(
        line, medium, settings.band_hz, request, water_depth_m, solver, comm, monitor
    )
    band = len(damped_frequencies(scene))
    sampler = Sampler.choose(line.geometry, band, settings, startup.filled, monitor)
    fitted = startup.estimate * (1 / 3 if startup.how == "epsi" else 1)
    monitor.begin(startup.before(partial(image_plan, scene, sampler, settings, fitted, budget)))
    start, monitor = startup.run(line, comm, monitor)
    return least_squares_image(line, scene, start, sampler, settings, budget, comm, monitor)


def rtm(
    line: Line,
    medium: Medium,
    settings: RtmSettings = RtmSettings(),
    *,
    wavelet: Wavelet | None = None,
    fill: Array | None = None,
    water_depth_m: float | None = None,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Image:
    """Migrate all the data once. Without a wavelet, it uses the one that `image` starts from."""
    request = SourceRequest("rtm", settings.multiples is not False, wavelet, None, fill)
    scene, startup, _ = _set_up(
        line, medium, settings.band_hz, request, water_depth_m, solver, comm, monitor
    )
    monitor.begin(startup.before(partial(rtm_plan, scene)))
    start, monitor = startup.run(line, comm, monitor)
    return migrate(line, scene, start, request.multiples, comm, monitor)


def lsrtm(
    line: Line,
    medium: Medium,
    settings: LsrtmSettings = LsrtmSettings(),
    *,
    wavelet: Wavelet | None = None,
    estimate: bool | None = None,
    fill: Array | None = None,
    water_depth_m: float | None = None,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = _SILENT,
) -> Image:
    """As `image`, but by time stepping and linearized Bregman."""
    load_devito()
    request = SourceRequest(
        "lsrtm", settings.multiples, wavelet, estimate, fill, window=settings.wavelet_window_s
    )
    scene, startup, _ = _set_up(
        line, medium, settings.band_hz, request, water_depth_m, solver, comm, monitor
    )
    monitor.begin(startup.before(partial(lsrtm_plan, scene, settings, startup.estimate)))
    start, monitor = startup.run(line, comm, monitor)
    return least_squares_rtm(line, scene, start, settings, comm, monitor)


def _set_up(
    line: Line,
    medium: Medium,
    band: tuple[float, float] | None,
    request: SourceRequest,
    water_depth_m: float | None,
    solver: SolverSettings,
    comm: Comm,
    monitor: Monitor,
) -> tuple[Scene, Startup, float]:
    """Every check of an imaging job, what it infers, and a rank's memory budget in bytes."""
    check_extent(line.geometry, medium.grid)
    if request.table != "lsrtm":
        Solver(solver).check()
    scene = Scene.of(line, medium, band, request.table, water_depth_m, solver, comm)
    scene.announce(request.multiples, monitor)
    budget = memory_budget(solver.memory_gb, comm)
    return scene, Startup(scene, request, budget, comm.size, monitor), budget
