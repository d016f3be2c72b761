"""The peer of `migration`: a plain Devito RTM of a modelled line, with shots shared over ranks.

It is set up as a practised user would: constant density, eighth order on the model's grid, the
largest stable step, a damping sponge, and the source field stored only at the data's interval.
"""

import sys
from pathlib import Path

import numpy as np
import segyio
from mpi4py import MPI
from scipy.signal import resample

from mpiseis.imaging.time.stepper import load_devito

SPACING, SPONGE, COURANT = 5.0, 40, 0.54


def main(line: Path) -> None:
    with segyio.open(line / "modelled.sgy", ignore_geometry=True) as file:
        scalar = file.header[0][segyio.TraceField.SourceGroupScalar]
        unit = 1 / -scalar if scalar < 0 else scalar or 1
        stations = unit * np.unique(file.attributes(segyio.TraceField.SourceX)[:])
        times = np.asarray(file.samples) / 1000
    count, interval = len(stations), times[1] - times[0]
    dv, comm = load_devito(), MPI.COMM_WORLD
    velocity = np.pad(np.load(line / "background.npy").T, SPONGE, mode="edge")
    stride = int(np.ceil(interval * velocity.max() / (COURANT * SPACING)))
    step, steps = interval / stride, len(times) * stride
    extent = tuple(SPACING * (count - 1) for count in velocity.shape)
    grid = dv.Grid(velocity.shape, extent, origin=(-SPONGE * SPACING,) * 2)
    m, damping, image = (dv.Function(name=name, grid=grid) for name in ("m", "damping", "image"))
    m.data[:] = velocity**-2
    x, z = (
        np.pad(np.zeros(n - 2 * SPONGE), SPONGE, "linear_ramp", end_values=1)
        for n in velocity.shape
    )
    damping.data[:] = 100 * (x[:, None] ** 2 + z**2) * m.data
    u = dv.TimeFunction(name="u", grid=grid, time_order=2, space_order=8)
    every = dv.ConditionalDimension("every", parent=grid.time_dim, factor=stride)
    stored = dv.TimeFunction(name="stored", grid=grid, time_dim=every, save=len(times))
    source = dv.SparseTimeFunction(name="source", grid=grid, npoint=1, nt=steps)
    data = dv.SparseTimeFunction(name="data", grid=grid, npoint=count, nt=steps)
    data.coordinates.data[:, 0] = stations
    source.data[:, 0] = np.interp(step * np.arange(steps), *np.loadtxt(line / "true-wavelet.txt").T)

    def stepping(ahead, loss, points):
        update = dv.Eq(ahead, dv.solve(m * u.dt2 - u.laplace + damping * loss, ahead))
        return [update, points.inject(ahead, points * step**2 / m)]

    forward = dv.Operator([*stepping(u.forward, u.dt, source), dv.Eq(stored, u)])
    backward = dv.Operator([*stepping(u.backward, u.dt.T, data), dv.Inc(image, stored * u)])
    with segyio.open(line / "modelled.sgy", ignore_geometry=True) as file:
        for shot in range(comm.rank, count, comm.size):
            source.coordinates.data[0, 0] = stations[shot]
            data.data[:] = resample(file.trace.raw[count * shot : count * (shot + 1)].T, steps)
            for operator in (forward, backward):
                u.data[:] = 0
                operator.apply(time_m=0, time_M=steps - 1, dt=step)
    stacked = comm.allreduce(np.array(image.data))
    assert np.isfinite(stacked).all() and stacked.any()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
