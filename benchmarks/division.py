"""The share of this core's GEMM rate at which a frequency's multiples are found."""

import numpy as np

from benchmarks.running import heading, row
from benchmarks.timing import fastest
from mpiseis.common.cost import product_rate
from mpiseis.demultiple.direct import BandInversion
from mpiseis.process import one_blas_thread
from mpiseis.survey import Geometry

SIZES = (534, 135), (1131, 130)  # stations and reach, of the Marmousi streamer and Viking Graben

one_blas_thread()
heading("stations", "reach", "ms a frequency", "GFlop/s", "share of GEMM")
for count, reach in SIZES:
    x = np.arange(float(count))
    spread = Geometry(x, x, np.abs(x - x[:, None]) <= reach).spread()
    bounced = np.random.default_rng(0).normal(0, 0.01, (count, 2 * spread.width)).astype("f4")
    inversion, blocks = BandInversion(spread, reach), count // reach
    seconds = fastest({"series": lambda i=inversion, b=bounced: i.series(b.view("c8"))}, 30)[
        "series"
    ]
    # An inverse of each block, and six products between each two, of 8 operations an entry's term.
    rate = 8 * (count / blocks) ** 3 * (7 * blocks - 6) / seconds
    row(count, reach, 1000 * seconds, rate / 1e9, rate / product_rate())
