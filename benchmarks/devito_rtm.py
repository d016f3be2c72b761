"""The peer of `migration`: a plain Devito RTM of the test line, with shots shared over ranks.

It is set up as a practised user would: constant density, eighth order on the model's grid, the
largest stable step, a damping sponge, and the source field stored only at the data's interval.
"""

import numpy as np
import segyio
from mpi4py import MPI
from scipy.signal import resample

from benchmarks.running import MARMOUSI
from mpiseis.imaging.time.stepper import load_devito

SPACING, SPONGE, INTERVAL, COURANT = 5.0, 40, 0.008, 0.54
STATIONS = 500 + 15.0 * np.arange(128)


def main() -> None:
    dv, comm = load_devito(), MPI.COMM_WORLD
    velocity = np.pad(np.load(MARMOUSI / "background.npy").T, SPONGE, mode="edge")
    stride = int(np.ceil(INTERVAL * velocity.max() / (COURANT * SPACING)))
    step, steps = INTERVAL / stride, 256 * stride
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
    stored = dv.TimeFunction(name="stored", grid=grid, time_dim=every, save=256)
    source = dv.SparseTimeFunction(name="source", grid=grid, npoint=1, nt=steps)
    data = dv.SparseTimeFunction(name="data", grid=grid, npoint=len(STATIONS), nt=steps)
    data.coordinates.data[:, 0] = STATIONS
    source.data[:, 0] = np.interp(step * np.arange(steps), *np.loadtxt(MARMOUSI / "wavelet.txt").T)

    def stepping(ahead, loss, points):
        update = dv.Eq(ahead, dv.solve(m * u.dt2 - u.laplace + damping * loss, ahead))
        return [update, points.inject(ahead, points * step**2 / m)]

    forward = dv.Operator([*stepping(u.forward, u.dt, source), dv.Eq(stored, u)])
    backward = dv.Operator([*stepping(u.backward, u.dt.T, data), dv.Inc(image, stored * u)])
    with segyio.open(MARMOUSI / "upgoing.sgy", ignore_geometry=True) as file:
        for shot in range(comm.rank, len(STATIONS), comm.size):
            source.coordinates.data[0, 0] = STATIONS[shot]
            data.data[:] = resample(file.trace.raw[128 * shot : 128 * (shot + 1)].T, steps)
            for operator in (forward, backward):
                u.data[:] = 0
                operator.apply(time_m=0, time_M=steps - 1, dt=step)
    stacked = comm.allreduce(np.array(image.data))
    assert np.isfinite(stacked).all() and stacked.any()


if __name__ == "__main__":
    main()
