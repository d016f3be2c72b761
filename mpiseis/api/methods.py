"""The chain's steps up to the primaries, and modelling, on arrays."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from mpi4py import MPI

from mpiseis.api.arrays import checked_picks
from mpiseis.api.calls import SILENT, Call, agreed, budgeted
from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.demultiple.primaries import Primaries, estimate_primaries
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.timing import check_times
from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.modelling.simulate import Synthetic, simulate
from mpiseis.parallel import Comm
from mpiseis.parallel.memory import memory_budget
from mpiseis.parallel.monitor import Monitor
from mpiseis.preprocess.editing import edit
from mpiseis.preprocess.pipeline import Preparation, prepare_line
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.signal.summary import DataSummary
from mpiseis.source.fit import FitConstraints
from mpiseis.source.result import NearFit
from mpiseis.survey import Line, Medium, Wavelet
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.shots import Shots
from mpiseis.velocity.background import VelocityInput, background_of_picks
from mpiseis.wave.settings import SolverSettings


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
    comm
        The ranks that call this together.
    monitor
        Receives notes and progress. If it has its own `warn`, warnings go there, not to Python.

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
    prior = VelocityInput(None, checked_picks(picks), water_depth_m)
    call, look = Call(monitor, comm), DataSummary.at(line, comm)
    return call.carrying(background_of_picks(line, look, prior, band_hz, "image", call))


def prepare(
    shots: Shots,
    settings: PrepareSettings = PrepareSettings(),
    *,
    solver: SolverSettings = SolverSettings(),
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> Line:
    """Turn recorded shots into the upgoing pressure at the sea surface, on regular stations.

    Bad traces are mended, the direct wave and the receiver's ghost are removed, and the traces are
    put on stations that are both sources and receivers. The other methods take that form.

    Parameters
    ----------
    shots
        This rank's shots as they were recorded, from `shots_of`.
    settings
        Which steps to take. By default the data and their depths decide.
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes and progress. If it has its own `warn`, warnings go there, not to Python.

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
    call = Call(monitor, comm, shots.warnings)
    return call.carrying(prepare_line(budgeted(shots, solver, comm), settings, comm, call).line)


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
        This rank's shots as they were recorded. Bad traces are mended first, as `run` mends them.
    settings
        The depths, the water's velocity and the kind of source, where the data are not to tell.
    seabed_time_s
        The seabed's two-way time to start from; by default several candidates are tried.
    signature, signature_ghost
        As for `run`.
    callback
        Is called on every rank with the fit so far: after the seabed is found, after the source is
        fitted, and after the layers are. If it returns True on any rank, that fit is the result.
    comm
        The ranks that call this together. They share the places along the line.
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
    call = Call(monitor, comm, shots.warnings)
    check_times(EpsiSettings(seabed_time_s=seabed_time_s), shots.time)
    known = FitConstraints(
        seabed_s=seabed_time_s, signature=signature, signature_ghost=signature_ghost
    )
    preparation = Preparation(edit(shots, settings, comm, call), settings, comm, call, known)
    if (fit := preparation.fitted(call, agreed(callback, comm))) is None:
        raise InputError("The shots have too few near traces to fit. Give more channels.")
    if not fit.trusted:
        call.warn(
            "The fit was stopped, or explains too little of the near traces, so its wavelet is "
            "not to be trusted. Look at its `misfit` and its `disagreement`."
        )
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
    """Model a synthetic line, with the truths that the other methods should find in it.

    Parameters
    ----------
    settings
        The acquisition, the source and the physics; and the built-in earth, if no medium is given.
    medium
        The true earth, on every rank.
    banded
        Hold only the receivers within `settings.offsets_m` of each shot, as a long line needs.
        Otherwise the traces are (shot, receiver, time).
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes and progress. If it has its own `warn`, warnings go there, not to Python.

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
    solver
        How waves are solved, and each rank's memory. What exceeds that goes to scratch files.
    comm
        The ranks that call this together.
    monitor
        Receives notes and progress. If it has its own `warn`, warnings go there, not to Python.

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
    call = Call(monitor, comm, line.warnings)
    return call.carrying(estimate_primaries(budgeted(line, solver, comm), settings, comm, call))
