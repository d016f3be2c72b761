"""Print the log of a well through the demo's true model: `python examples/demo_well.py CDP`."""

import sys

import h5py
import numpy as np

if len(sys.argv) != 2 or not sys.argv[1].isdecimal():
    sys.exit(__doc__)

with h5py.File("out/demo/result.h5") as run:
    x_of_cdp = dict(zip(run["stacks/numbers"][:], run["stacks/x"][:], strict=True))
if (cdp := int(sys.argv[1])) not in x_of_cdp:
    sys.exit(f"The demo has CDPs {min(x_of_cdp)} to {max(x_of_cdp)}.")

with h5py.File("out/demo/line/result.h5") as model:
    column = abs(model["x"][:] - x_of_cdp[cdp]).argmin()
    log = model["z"][:], model["true_velocity"][:, column], model["true_density"][:, column]
np.savetxt(sys.stdout, np.transpose(log), "%.1f", header="depth_m velocity_m_s density_kg_m3")
