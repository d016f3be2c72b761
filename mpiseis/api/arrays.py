"""Lines, shots and media from NumPy arrays, and results back to them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from mpiseis.common import Array, InputError
from mpiseis.parallel import Comm, allgather_rows, allreduce_sum, block, on_each
from mpiseis.survey import Geometry, Grid, Line, Medium, Shot, Shots, TimeAxis, VelocityFunction
from mpiseis.survey.grids import LOWEST_Q
from mpiseis.velocity.background import VelocityInput

NOT_FINITE = "Some samples are not finite. Set their traces to zero."


def shots_of(
    traces: Array,
    source_x: Array,
    receiver_x: Array,
    interval_s: float,
    start_s: float = 0.0,
    *,
    source_depth_m: Array | float = 0.0,
    receiver_depth_m: Array | float = 0.0,
    comm: Comm = MPI.COMM_WORLD,
) -> Shots:
    """Make recorded shots from an array of traces and each trace's position.

    Parameters
    ----------
    traces
        (shot, channel, time), in any order of shots and channels; the same on every rank. Traces
        that are all zero count as unrecorded. A memory-mapped array is not read whole.
    source_x
        (shot,) or (shot, channel), in metres along the line.
    receiver_x
        (shot, channel), or (channel,) for a fixed spread, in metres along the line.
    interval_s, start_s
        The sample interval, and the time of the first sample.
    source_depth_m, receiver_depth_m
        Numbers, or shaped like the positions. A receiver depth of 0 says that the data are upgoing.
    comm
        The ranks that call this together.

    Returns
    -------
    Shots
        This rank's block of the shots, by increasing source x. Settings name shots and channels by
        their indices in `traces`, from 1.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> traces, source_x = np.ones((3, 4, 100)), np.array([500.0, 525.0, 550.0])
    >>> receiver_x = source_x[:, None] - 100 - 12.5 * np.arange(4)
    >>> shots = api.shots_of(traces, source_x, receiver_x, 0.004, receiver_depth_m=10)
    >>> shots.own[0].offsets.tolist()
    [-137.5, -125.0, -112.5, -100.0]
    """
    if np.ndim(traces) != 3 or not np.size(traces) or not interval_s > 0:
        raise InputError("Give traces as (shot, channel, time), and a positive interval.")
    shape = traces.shape[:2]
    sources = _per_shot(source_x, shape, "source_x")
    source_z = _per_shot(source_depth_m, shape, "source_depth_m")
    receivers = _per_trace(receiver_x, shape, "receiver_x")
    receiver_z = _per_trace(receiver_depth_m, shape, "receiver_depth_m")
    order = np.argsort(sources, kind="stable")
    if not np.diff(sources[order]).all():
        raise InputError("Two shots have the same source_x. Keep one of them, or stack them.")
    if min(source_z.min(), receiver_z.min()) < 0:
        raise InputError("A depth is negative. Give depths as positive below the sea surface.")

    def shot(number: int) -> Shot:
        gather = np.asarray(traces[number], "f4")
        if not np.isfinite(gather).all():
            raise InputError(NOT_FINITE)
        channels = np.argsort(receivers[number], kind="stable")
        channels = channels[gather.any(axis=1)[channels]]
        return Shot(
            sources[number],
            source_z[number],
            receivers[number, channels],
            receiver_z[number, channels],
            gather[channels],
            numbers=number * shape[1] + channels,
            label=int(number) + 1,
            channels=channels + 1,
        )

    own = on_each(lambda: list(map(shot, order[block(len(order), comm)])), comm)
    shots = Shots(TimeAxis(traces.shape[2], interval_s, start_s), own)
    if not allreduce_sum(shots.count, comm):
        raise InputError("Every trace is zero. Check the array of traces.")
    return shots


def _per_trace(values: Array | float, shape: tuple[int, ...], name: str) -> Array:
    try:
        values = np.broadcast_to(np.asarray(values, float), shape)
    except ValueError:
        raise InputError(f"{name} has shape {np.shape(values)}, but needs {shape}.") from None
    if not np.isfinite(values).all():
        raise InputError(f"Some values of {name} are not finite.")
    return values


def _per_shot(values: Array | float, shape: tuple[int, ...], name: str) -> Array:
    each = _per_trace(np.asarray(values)[:, None] if np.ndim(values) == 1 else values, shape, name)
    if np.ptp(each, axis=1).any():
        raise InputError(f"{name} differs between the traces of one shot. Give one for each shot.")
    return each[:, 0]


def array_of(shots: Shots, shape: tuple[int, ...], comm: Comm = MPI.COMM_WORLD) -> Array:
    """Join all ranks' shots into one array, in the order that `shots_of` was given.

    Parameters
    ----------
    shots
        This rank's shots, such as a run's primaries.
    shape
        That of the traces which `shots_of` was given.
    comm
        The ranks that call this together.

    Returns
    -------
    numpy.ndarray
        (shot, channel, time) in float32, all of it on every rank. Unrecorded traces are zero.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> traces, source_x = np.ones((3, 4, 100)), np.array([500.0, 525.0, 550.0])
    >>> receiver_x = source_x[:, None] - 100 - 12.5 * np.arange(4)
    >>> shots = api.shots_of(traces, source_x, receiver_x, 0.004, receiver_depth_m=10)
    >>> np.array_equal(api.array_of(shots, traces.shape), traces)
    True
    """
    traces = np.zeros((shape[0] * shape[1], shots.time.samples), "f4")
    for shot in shots:
        traces[shot.numbers] = shot.traces
    return allreduce_sum(traces, comm).reshape(*shape[:2], -1)


def line_of(
    traces: Array,
    source_x: Array,
    receiver_x: Array,
    interval_s: float,
    start_s: float = 0.0,
    comm: Comm = MPI.COMM_WORLD,
) -> Line:
    """Make a line from an upgoing field whose shots share their receivers.

    Parameters
    ----------
    traces
        (shot, receiver, time); the same on every rank. Traces that are all zero count as
        unrecorded. A memory-mapped array is not read whole.
    source_x, receiver_x
        (shot,) and (receiver,), increasing, in metres along the line.
    interval_s, start_s
        The sample interval, and the time of the first sample.
    comm
        The ranks that call this together.

    Returns
    -------
    Line
        The whole geometry, and a float32 copy of this rank's block of the shots.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> x = 25.0 * np.arange(4)
    >>> line = api.line_of(np.ones((4, 4, 100)), x, x, 0.004)
    >>> line.geometry.complete, line.time.duration
    (True, 0.4)
    """
    sources, receivers = np.asarray(source_x, float), np.asarray(receiver_x, float)
    if np.ndim(traces) != 3 or traces.shape[:2] != (len(sources), len(receivers)):
        expected = f"({len(sources)}, {len(receivers)}, samples)"
        raise InputError(f"The traces have shape {np.shape(traces)}, but need {expected}.")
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
        raise InputError(NOT_FINITE)
    recorded = allgather_rows(own.any(axis=2), comm)
    time = TimeAxis(own.shape[2], interval_s, start_s)
    return Line(Geometry(sources, receivers, recorded), time, shots, own)


def medium_of(
    velocity: Array,
    spacing_m: float | tuple[float, float],
    density: Array | None = None,
    origin_x_m: float = 0.0,
    q: Array | float | None = None,
) -> Medium:
    """Make a medium from arrays whose first row is the sea surface.

    Parameters
    ----------
    velocity
        (nz, nx), in m/s.
    spacing_m
        The grid spacing, or (dz, dx).
    density
        (nz, nx), in kg/m³; by default constant.
    origin_x_m
        The x of the first column.
    q
        The rock's quality factor, as a number or (nz, nx); by default nothing is absorbed.

    Returns
    -------
    Medium
        In float32. Every rank makes its own.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> medium = api.medium_of(np.full((3, 4), 1500), (5, 10), origin_x_m=100)
    >>> medium.grid.x.tolist()
    [100.0, 110.0, 120.0, 130.0]
    """
    planes = [np.asarray(plane, "f4") for plane in (velocity, density) if plane is not None]
    dz, dx = np.broadcast_to(spacing_m, 2).astype(float)
    if planes[0].ndim != 2 or planes[-1].shape != planes[0].shape or min(*planes[0].shape) < 2:
        raise InputError("Velocity and density must be (nz, nx) arrays of one shape.")
    if not (
        min(dz, dx) > 0 and all(np.isfinite(plane).all() and plane.min() > 100 for plane in planes)
    ):
        raise InputError("Give a positive spacing in m, velocity in m/s and density in kg/m³.")
    grid = Grid(planes[0].shape[0], planes[0].shape[1], dz, dx, origin_x_m)
    return Medium(grid, planes[0], None if density is None else planes[1], checked_q(q, grid.shape))


def checked_q(q: Array | float | None, shape: tuple[int, ...] = ()) -> Array | float | None:
    if q is None or (np.ndim(q) == 0 and q == 0):
        return q
    if np.shape(q) not in ((), shape) or not np.all(np.asarray(q) >= LOWEST_Q):
        raise InputError(
            f"Q must be {LOWEST_Q:g} or more. Give q as a number, or in a medium on the velocity's "
            "grid."
        )
    return np.asarray(q, "f4") if np.ndim(q) else float(q)


def checked_picks(picks: Sequence[VelocityFunction]) -> list[VelocityFunction]:
    """Convert picks to arrays, and refuse those that a file of picks would be refused for."""
    functions = [
        VelocityFunction(float(f.x), np.asarray(f.time, float), np.asarray(f.velocity, float))
        for f in picks
    ]
    if not functions or len({f.x for f in functions if np.isfinite(f.x)}) < len(functions):
        raise InputError("Give one or more velocity functions, each at its own x.")
    for f in functions:
        if f.time.ndim != 1 or f.time.shape != f.velocity.shape or not f.time.size:
            raise InputError(f"The picks at x = {f.x:g} need as many times as velocities.")
        for numbers, text in f.faults()[0]:
            raise InputError(f"Pick {numbers[-1]} at x = {f.x:g}: {text}. Give s and m/s.")
    return functions


def velocity_input(
    medium: Medium | None,
    water_depth_m: float | None,
    picks: Sequence[VelocityFunction] | None = None,
    q: float | None = None,
    refine: bool | None = None,
) -> VelocityInput:
    """Gather a call's velocity arguments. A `q` takes the place of the medium's own."""
    return VelocityInput(
        medium and replace(medium, q=None),
        None if picks is None else checked_picks(picks),
        water_depth_m,
        q=medium.q if medium and q is None else checked_q(q),
        refine=refine,
        findings=medium.findings if medium else (),
    )
