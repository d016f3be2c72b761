"""Imaging with source estimation and multiples: Algorithm 1 of Tu et al., from the public parts.

Run it with `python`, or with `mpiexec -n 2 python -m mpi4py`.
"""

import numpy as np
import scipy.sparse
from scipy.ndimage import gaussian_filter as blur
from scipy.sparse.linalg import aslinearoperator

from mpiseis import api

made = api.model(
    api.SyntheticSettings(
        earth="sediment", width_m=1100, depth_m=520, water_depth_m=170, smoothing_m=50, spacing_m=6,
        stations=44, station_spacing_m=19, peak_hz=12, delay_s=0, duration_s=1.1, density=False,
        physics="born", surface="feedback",
    )
)  # fmt: skip

# With no wavelet, the first guess is an impulse: line 6.
modelling = api.BornModelling(made.line, made.background, weighted=True)
scaling = aslinearoperator(scipy.sparse.diags(modelling.preconditioner.ravel()))
synthesis = scaling @ api.Curvelets(made.background.grid.shape).H

found = None  # line 5
for subproblem in range(15):  # line 7
    born = modelling.draw(subproblem)  # line 8
    problem = api.variable_projection(born, synthesis)  # line 13, in every iteration
    if subproblem >= 10:  # ours: primaries leave the scale open, so the multiples set it
        found = found.scaled(problem.scale(found.x))
    found = api.spgl1(problem, start=found, iterations=4, subproblems=1, boldness=3)  # 9 to 11
image = (synthesis @ found.x).reshape(made.image.shape)  # line 16
wavelet = api.variable_projection(modelling.whole(), synthesis).wavelet(found.x)


def correlation(image):
    """With the true image: in the band's wavenumbers, under the seabed, and inside the spread."""
    a, b = ((blur(i, 2) - blur(i, (6, 2)))[40:-10, 50:-50] for i in (image, made.image))
    return np.vdot(a / np.linalg.norm(a), b / np.linalg.norm(b))


reference = api.image(made.line, made.background).image
print(f"The wavelet peaks at {wavelet.peak_s:.3f} s, and the true one at 0.")
print(f"Correlation: {correlation(image):.3f} here, {correlation(reference):.3f} by api.image.")
