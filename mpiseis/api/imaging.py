"""The imaging methods on arrays."""

from mpi4py import MPI

from mpiseis.api.calls import SILENT, Call, budgeted
from mpiseis.imaging.frequency.settings import ImageSettings, RtmSettings
from mpiseis.imaging.methods import Imaging
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.parallel import Comm
from mpiseis.parallel.monitor import Monitor
from mpiseis.survey import Array, Line, Medium, Wavelet
from mpiseis.wave.settings import SolverSettings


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
    monitor: Monitor = SILENT,
) -> Image:
    """Invert an upgoing line for a true-amplitude image and, unless it is given, the wavelet.

    This is the least-squares imaging of Tu et al. in the frequency domain. The source of each shot
    is its wavelet less its own data, which makes the surface multiples part of the prediction.

    Parameters
    ----------
    line
        This rank's share of the upgoing field, as from `prepare` or `line_of`.
    medium
        The smooth background, on every rank. It must span the line, and start at the sea surface.
    settings
        The band, the size of the random draws, and the iterations.
    wavelet
        The source, with its ghost, in the data's units. Without one, it is estimated.
    estimate
        Fit the wavelet, with a given one as the first guess. By default only if none is given.
    fill
        This rank's `Primaries.fill`, which stands in for missing traces in the areal source. By
        default a quick EPSI makes one, if traces are missing.
    water_depth_m
        The seabed's depth, above which the image is muted; by default found in the medium.
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes and progress. If it has its own `warn`, warnings go there, not to Python.

    Returns
    -------
    Image
        The same on every rank. `image` is (nz, nx) on the medium's grid, in s²/m².

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> few = api.ImageSettings(iterations=8, frequencies=4, sources=4)
    >>> found = api.image(made.line, made.background, few, wavelet=made.wavelet)
    >>> found.image.shape == made.image.shape, len(found.history)
    (True, 8)
    """
    line, call = budgeted(line, solver, comm), Call(monitor, comm, line.warnings)
    job = Imaging(line, medium, wavelet, estimate, fill, water_depth_m, solver, comm, call)
    return call.carrying(job.image(settings))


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
    monitor: Monitor = SILENT,
) -> Image:
    """Migrate all the data once: the adjoint of the modelling that `image` inverts.

    Parameters
    ----------
    line
        This rank's share of the upgoing field, as from `prepare` or `line_of`.
    medium
        The smooth background, on every rank. It must span the line, and start at the sea surface.
    settings
        The band, and whether the multiples are used.
    wavelet
        The source, with its ghost, in the data's units; by default `image`'s first guess.
    fill
        This rank's `Primaries.fill`, which stands in for missing traces in the areal source. By
        default a quick EPSI makes one, if traces are missing.
    water_depth_m
        The seabed's depth, above which the image is muted; by default found in the medium.
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes and progress. If it has its own `warn`, warnings go there, not to Python.

    Returns
    -------
    Image
        The same on every rank. `image` is (nz, nx) on the medium's grid. Its scale is not true.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> api.rtm(made.line, made.background, wavelet=made.wavelet).image.shape
    (67, 141)
    """
    line, call = budgeted(line, solver, comm), Call(monitor, comm, line.warnings)
    job = Imaging(line, medium, wavelet, None, fill, water_depth_m, solver, comm, call)
    return call.carrying(job.rtm(settings))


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
    monitor: Monitor = SILENT,
) -> Image:
    """Invert as `image` does, but by time stepping on Devito and linearized Bregman.

    This is the method of Yang and Herrmann. It needs the `devito` extra, and a C compiler.

    Parameters
    ----------
    line
        This rank's share of the upgoing field, as from `prepare` or `line_of`.
    medium
        The smooth background, on every rank. It must span the line, and start at the sea surface.
    settings
        The band, the passes over the shots, and the shots in each update.
    wavelet
        The source, with its ghost, in the data's units. Without one, it is estimated.
    estimate
        Fit the wavelet, with a given one as the first guess. By default only if none is given.
    fill
        This rank's `Primaries.fill`, which stands in for missing traces in the areal source. By
        default a quick EPSI makes one, if traces are missing.
    water_depth_m
        The seabed's depth, above which the image is muted; by default found in the medium.
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes and progress. If it has its own `warn`, warnings go there, not to Python.

    Returns
    -------
    Image
        The same on every rank. `image` is (nz, nx) on the medium's grid, in s²/m².

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> brief = api.LsrtmSettings(passes=0.25, batch=3)
    >>> len(api.lsrtm(made.line, made.background, brief, wavelet=made.wavelet).history)
    2
    """
    line, call = budgeted(line, solver, comm), Call(monitor, comm, line.warnings)
    job = Imaging(line, medium, wavelet, estimate, fill, water_depth_m, solver, comm, call)
    return call.carrying(job.lsrtm(settings))
