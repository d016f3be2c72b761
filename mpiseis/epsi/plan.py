"""What estimating primaries will cost."""

import numpy as np

from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.setup import padded_axis
from mpiseis.progress.plan import PROGRAM_BYTES, Plan, shared
from mpiseis.survey import Geometry, TimeAxis
from mpiseis.transforms.fourier import padded_length

# Arrays of a rank's share alive at the peak, in time and by frequency, as measured.
TIME_CUBES, FREQUENCY_CUBES = 9.0, 5.5
CURVELET_CUBES = 24  # more in time: the solver's six vectors, each four times redundant
SAMPLE_WORK = 700  # an iteration's FFTs, transposes and vector updates, for each sample of a cube
CURVELET_WORK = 22000  # its two curvelet transforms, likewise
OVERHEAD = 1.45  # for the new linearization and wavelet after each Lasso problem


def epsi_plan(
    geometry: Geometry,
    time: TimeAxis,
    band: tuple[float, float],
    settings: EpsiSettings,
    ranks: int,
) -> Plan:
    stations, samples = geometry.shape[0], padded_axis(time).samples
    frequencies = max(round((band[1] - band[0]) * padded_length(samples) * time.interval), 1)
    in_time = 4.0 * np.ceil(stations / ranks) * stations * samples
    by_frequency = 8.0 * np.ceil(frequencies / ranks) * stations**2
    robust = settings.method == "robust"
    gaps, terms = settings.treatment(geometry)
    curvelets = robust and settings.transform != "none"
    feeds = terms * (gaps == "gauss-newton")
    memory = PROGRAM_BYTES + (TIME_CUBES + CURVELET_CUBES * curvelets) * in_time
    memory += (
        FREQUENCY_CUBES + 2 * feeds + (gaps != "none") * (1 + 2 * (not terms))
    ) * by_frequency
    iteration = 2 * (1 + terms + feeds) * by_frequency * stations
    iteration += in_time / 4 * (SAMPLE_WORK + CURVELET_WORK * curvelets)
    iterations = 2 * settings.srme_rounds if settings.method == "srme" else settings.iterations + 4
    return Plan(
        (shared(stations, "shots", ranks), shared(frequencies, "frequencies", ranks)),
        0,
        float(memory),
        float(memory),
        float(iteration * iterations * (OVERHEAD if robust else 2.2)),
        min(stations, frequencies),
        4.0 * stations**2 * (10 * (samples + 60) + 3 * samples * (1 + 3 * curvelets)),
    )
