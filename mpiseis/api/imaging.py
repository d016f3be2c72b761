"""The imaging methods on arrays."""

from collections.abc import Sequence

from mpi4py import MPI

from mpiseis.api.arrays import velocity_input
from mpiseis.api.calls import Call
from mpiseis.common import SILENT, Array, Monitor
from mpiseis.imaging.settings import ImageSettings, LsrtmSettings, RtmSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.parallel import Comm
from mpiseis.pipeline import to_gathers
from mpiseis.pipeline.request import Request, WaveletInput
from mpiseis.pipeline.steps import image_of_line
from mpiseis.survey import Line, Medium, VelocityFunction, Wavelet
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
        The band, the random frequencies and sources in each subproblem, and the iterations.
    wavelet
        The source, with its ghost, in the data's units. Without one, it is estimated.
    estimate
        Fit the wavelet, with a given one as the first guess. By default only if none is given.
    fill
        This rank's `Primaries.fill`, which stands in for missing traces in the areal source. By
        default a quick EPSI makes one, if traces are missing.
    water_depth_m
        The seabed's depth, above which the image is muted; by default found in the medium.
    solver, comm, monitor
        As for `run`.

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
    model = velocity_input(medium, water_depth_m)
    source = WaveletInput(wavelet, estimate, fill=fill)
    request = Request(image=settings, solver=solver, model=model, wavelet=source)
    return _imaged(line, request, comm, monitor)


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
    settings
        The band, and whether the multiples are used.
    wavelet
        The source, with its ghost, in the data's units; by default `image`'s first guess.
    line, medium, fill, water_depth_m, solver, comm, monitor
        As for `image`.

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
    model, source = velocity_input(medium, water_depth_m), WaveletInput(wavelet, fill=fill)
    request = Request(rtm=settings, solver=solver, model=model, wavelet=source, method="rtm")
    return _imaged(line, request, comm, monitor)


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
    settings
        The band, the passes over the shots, and the shots in each update.
    line, medium, wavelet, estimate, fill, water_depth_m, solver, comm, monitor
        As for `image`.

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
    model = velocity_input(medium, water_depth_m)
    source = WaveletInput(wavelet, estimate, fill=fill)
    request = Request(lsrtm=settings, solver=solver, model=model, wavelet=source, method="lsrtm")
    return _imaged(line, request, comm, monitor)


def _imaged(line: Line, request: Request, comm: Comm, monitor: Monitor) -> Image:
    call = Call(monitor, comm, (*line.findings, *request.model.findings))
    return call.carrying(image_of_line(call.chain_of_line(line, request)).whole(comm))


def background(
    line: Line,
    picks: Sequence[VelocityFunction],
    *,
    band_hz: tuple[float, float] | None = None,
    water_depth_m: float | None = None,
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> Medium:
    """Make a smooth velocity in depth from RMS picks, by a constrained Dix inversion.

    Parameters
    ----------
    line
        This rank's share of the upgoing field. It gives the seabed, and the grid's extent.
    picks
        One or more velocity functions, each at its own x; the same on every rank.
    band_hz
        The lowest and highest frequency that the grid must suit; by default the line's own.
    water_depth_m
        The seabed's depth; by default found in the line.
    comm, monitor
        As for `run`.

    Returns
    -------
    Medium
        Water down to the seabed, and the picks' interval velocity below; all of it on every rank.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> picks = [api.VelocityFunction(x=350, time=[0.2, 0.8], velocity=[1500, 1900])]
    >>> medium = api.background(made.line, picks)
    >>> round(float(medium.velocity[0].mean()), -2)
    1500.0
    """
    model, call = velocity_input(None, water_depth_m, picks), Call(monitor, comm)
    chain = call.chain_of_line(line, Request(image=ImageSettings(band_hz=band_hz), model=model))
    return call.carrying(chain[to_gathers.build_background].whole())
