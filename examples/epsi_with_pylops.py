"""EPSI's linear step with a solver of PyLops: the Green's function for a known wavelet.

Run it with `python`, or with `mpiexec -n 2 python -m mpi4py`.
"""

from functools import partial

import numpy as np
import pylops

from mpiseis import api

earth = partial(
    api.SyntheticSettings, width_m=900, depth_m=420, water_depth_m=150, spacing_m=7.5, stations=36,
    station_spacing_m=20, peak_hz=11, duration_s=1.0, physics="born",
)  # fmt: skip
made = api.model(earth(surface="feedback"))
true_primaries = api.model(earth(surface="absorbing")).line.whole()
data = made.line.whole()

# P = G·(q·I − P), with G held to zero until the seabed can have answered.
product = api.epsi_product(made.line, made.wavelet)
offsets, seabed_s = made.line.geometry.offsets[..., None], 2 * 150 / 1500
late = made.line.time.times > np.hypot(0.7 * seabed_s, offsets / 2500)
mute = pylops.Diagonal(late.astype("f4").ravel(), dtype="f4")

green, *_ = pylops.optimization.basic.cgls(product @ mute, data.ravel(), niter=40, tol=0)

multiples = api.epsi_product(made.line) @ green.reshape(product.dims)
primaries = data - multiples

before, after = (np.linalg.norm(each - true_primaries) for each in (data, primaries))
removed_db = 20 * np.log10(before / after)
print(f"The multiples fall by {removed_db:.1f} dB.")
