"""The chain's steps up to the primaries, and modelling, on arrays."""

from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

from mpiseis.api.calls import Call, stop_on_any_rank
from mpiseis.common import SILENT, InputError, Monitor, Store, doubt
from mpiseis.demultiple.predict import Primaries
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.modelling.simulate import Synthetic, simulate
from mpiseis.parallel import Comm
from mpiseis.parallel.memory import memory_budget
from mpiseis.pipeline import to_primaries
from mpiseis.pipeline.request import Request, WaveletInput
from mpiseis.pipeline.steps import sparse_primaries, upgoing_field
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.source.result import NearFit
from mpiseis.survey import Line, Medium, Shots, Wavelet
from mpiseis.wave.settings import SolverSettings


def prepare(
    shots: Shots,
    settings: PrepareSettings = PrepareSettings(),
    *,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> Line:
    """Turn recorded shots into the upgoing pressure at the sea surface, on regular stations.

    Bad traces are edited, the direct wave and the receiver's ghost are removed, and the traces are
    put on stations that are both sources and receivers. A near gap is filled. The other methods
    take that form.

    Parameters
    ----------
    shots
        This rank's shots as they were recorded, from `shots_of`.
    settings
        Which steps to take. By default the data and their depths decide.
    solver, comm, monitor
        As for `run`.

    Returns
    -------
    Line
        This rank's block of the stations, in the data's units. Its traces are a band around each
        shot, which `Line.cube` puts on all receivers.

    Examples
    --------
    >>> from mpiseis import api
    >>> towed = api.SyntheticSettings(width_m=700, depth_m=330, stations=28, station_spacing_m=20,
    ...     peak_hz=9, duration_s=0.9, source_depth_m=6, receiver_depth_m=10, offsets_m=(-400, -40))
    >>> line = api.model(towed).line
    >>> x = line.geometry.source_x
    >>> shots = api.shots_of(line.traces, x, x, 0.008, source_depth_m=6, receiver_depth_m=10)
    >>> upgoing = api.prepare(shots)
    >>> upgoing.geometry.spacing, upgoing.cube().shape
    (20.0, (28, 28, 112))
    """
    call, request = Call(monitor, comm, shots.findings), Request(settings, solver=solver)
    chain = call.chain_of_shots(shots, request.for_prepare(shots.time))
    return call.carrying(upgoing_field(chain).line)


def fit_near_traces(
    shots: Shots,
    settings: PrepareSettings = PrepareSettings(),
    *,
    seabed_time_s: float | None = None,
    signature: Wavelet | None = None,
    signature_ghost: bool | None = None,
    callback: Callable[[NearFit], bool | None] | None = None,
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> NearFit:
    """Fit one model of the source, the arrays, the water and the seabed to the near traces.

    This is the first step of `run`, and gives it its wavelet and its seabed.

    Parameters
    ----------
    shots
        This rank's shots as they were recorded. Bad traces are edited first, as in `run`.
    settings
        The depths, the water's velocity and the kind of source, to override the data.
    seabed_time_s
        The seabed's two-way time to start from; by default several candidates are tried.
    signature, signature_ghost
        As for `run`.
    callback
        Is called on every rank with the fit so far: after the seabed is found, after the source is
        fitted, and after the layers are. If it returns True on any rank, that fit is the result.
    comm
        The ranks that call this together. They share the analysis locations along the line.
    monitor
        Receives notes and progress. If it has its own `warn`, warnings go there, not to Python.

    Returns
    -------
    NearFit
        The same on every rank.

    Examples
    --------
    >>> from mpiseis import api
    >>> towed = api.SyntheticSettings(width_m=700, depth_m=330, stations=28, station_spacing_m=20,
    ...     peak_hz=9, duration_s=0.9, source_depth_m=6, receiver_depth_m=10, offsets_m=(-400, -40))
    >>> line = api.model(towed).line
    >>> x = line.geometry.source_x
    >>> shots = api.shots_of(line.traces, x, x, 0.008, source_depth_m=6, receiver_depth_m=10)
    >>> api.fit_near_traces(shots, callback=lambda fit: True).trusted
    False
    """
    wavelet = WaveletInput(signature=signature, signature_ghost=signature_ghost)
    request = Request(settings, EpsiSettings(seabed_time_s=seabed_time_s), wavelet=wavelet)
    call = Call(monitor, comm, shots.findings)
    edited = call.chain_of_shots(shots, request)[to_primaries.place_shots]
    fit = to_primaries.fitted_source(
        request, call.context, edited, stop=stop_on_any_rank(callback, comm)
    )
    if fit is None:
        raise InputError("The shots have too few near traces to fit. Give more channels.")
    if not fit.trusted:
        text = (
            "The fit was stopped, or explains too little of the near traces, so its wavelet is not "
            "to be trusted."
        )
        call.report(doubt("misfit", text, "Look at its `misfit` and its `disagreement`."))
    return call.carrying(fit)


def model(
    settings: SyntheticSettings = SyntheticSettings(),
    medium: Medium | None = None,
    *,
    banded: bool = False,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> Synthetic:
    """Model a synthetic line, with the true wavelet, model and image to compare results with.

    Parameters
    ----------
    settings
        The acquisition, the source and the physics; and the built-in earth, if no medium is given.
    medium
        The true earth, on every rank.
    banded
        Hold only the receivers within `settings.offsets_m` of each shot, as a long line needs.
        Otherwise the traces are (shot, receiver, time).
    solver, comm, monitor
        As for `run`.

    Returns
    -------
    Synthetic
        This rank's shots of the line; and on every rank the wavelet, the media and the true image.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> made.line.traces.shape, made.background.grid.shape
    ((24, 24, 112), (67, 141))
    """
    store = Store(memory_budget(solver.memory_gb, comm))
    call = Call(monitor, comm)
    made = call.carrying(simulate(settings, medium, solver, store, comm, call))
    return made if banded else replace(made, line=replace(made.line, traces=made.line.cube()))


def epsi(
    line: Line,
    settings: EpsiSettings = EpsiSettings(),
    *,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> Primaries:
    """Estimate the primaries and the wavelet from an upgoing line alone.

    At each frequency the data are P = G·(q·I − P): the primaries G·q, and their surface multiples
    −G·P. Robust EPSI (Lin and Herrmann, 2013) finds the sparsest G and the short q that fit that.

    Parameters
    ----------
    line
        This rank's share of the upgoing field, with a shot and a receiver at every station of a
        regular grid, as from `prepare`. Traces may be missing.
    settings
        The method, its treatment of gaps, and when it stops.
    solver, comm, monitor
        As for `run`.

    Returns
    -------
    Primaries
        Arrays for this rank's shots, laid out as the line's traces are; the wavelet on every rank.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> found = api.epsi(made.line, api.EpsiSettings(iterations=10))
    >>> np.allclose(found.primaries + found.multiples, made.line.traces, atol=1e-6)
    True
    """
    call, request = Call(monitor, comm, line.findings), Request(epsi=settings, solver=solver)
    return call.carrying(sparse_primaries(call.chain_of_line(line, request.for_epsi())))
