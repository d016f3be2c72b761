"""What estimating primaries will cost."""

from dataclasses import replace

import numpy as np

from mpiseis.common import Plan, Store
from mpiseis.common.cost import shared
from mpiseis.demultiple.direct import groups_of
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import padded_axis
from mpiseis.parallel.exchange import Groups
from mpiseis.signal.fourier import padded_length
from mpiseis.survey import Geometry, TimeAxis

# Arrays of a rank's share alive at the peak. In time: the line, the target, and the solver's
# last and current x, direction, prediction and its change. By frequency: P, G and one in hand.
TIME_ARRAYS, FREQUENCY_ARRAYS = 7, 3
COMPLETION_ARRAYS = 3  # more by frequency: the gap's field, the complete G, and its update
FINISHING_ITERATIONS = 7  # that the near gap's fill, the completion and the local match cost
DIRECT_ARRAYS = 2, 1  # in time: the line and the multiples. By frequency: P
DIRECT_ITERATIONS = 2  # that a direct inversion and its checks cost, as measured
RECONSTRUCTION_ARRAYS = 4  # more by frequency: the gap, the filled data, and a descent on the gap
CURVELET_ARRAYS = 20  # more in time: the solver's vectors are four times redundant, and complex
MATRICES = 12  # of one frequency, in hand at once
SAMPLE_WORK = 700  # an iteration's FFTs, transposes and vector updates, for each sample
CURVELET_WORK = 7000  # its two curvelet transforms, likewise
PACKING_WORK = 150  # a product's copying, for each entry of a matrix, however narrow its factors
SCRATCH_WORK = 250  # an iteration's paging, for each byte in scratch, as measured on a local disk
OVERHEAD = 1.85  # for the new linearization and wavelet after each Lasso problem, as measured
PLAIN_OVERHEAD = 2.2  # of the other methods, which fit a wavelet or filters at every iteration
STARTING_ITERATIONS = 4  # that the set-up and the first wavelet cost
HEADER_SAMPLES = 60  # as long as a SEG-Y trace header
WRITTEN_LINES, CHECKPOINTS = 10, 3  # arrays in the results; checkpoints on disk at once


def epsi_plan(
    geometry: Geometry,
    time: TimeAxis,
    band: tuple[float, float],
    settings: EpsiSettings,
    store: Store,
    ranks: int,
) -> Plan:
    stations, width = geometry.shape[0], geometry.spread().width
    samples = padded_axis(time).samples
    frequencies = max(round((band[1] - band[0]) * padded_length(samples) * time.interval), 1)
    in_time = 4.0 * np.ceil(stations / ranks) * width * samples
    groups = Groups() if settings.iterates else groups_of(geometry, ranks)
    held = min(stations / groups.number + 2 * groups.halo, stations)
    by_frequency = 8.0 * np.ceil(frequencies * groups.number / ranks) * held * width
    robust = settings.method == "robust"
    gaps, terms = settings.treatment(geometry)
    curvelets = robust and settings.transform != "none"
    arrays = (TIME_ARRAYS + CURVELET_ARRAYS * curvelets) * in_time
    completes = robust and settings.complete
    more = max(RECONSTRUCTION_ARRAYS * (gaps == "reconstruct"), COMPLETION_ARRAYS * completes)
    arrays += (FREQUENCY_ARRAYS + more) * by_frequency

    narrow = terms * (1 + 2 * (gaps == "gauss-newton"))  # products that are as wide as the gap
    terms_summed = width * (1 + narrow * (1 - geometry.coverage))
    iteration = 2 * by_frequency * (terms_summed + (1 + narrow) * PACKING_WORK / 8)
    iteration += in_time / 4 * (SAMPLE_WORK + CURVELET_WORK * curvelets)
    iterations = settings.iterations + STARTING_ITERATIONS
    if settings.method == "srme":
        iterations = 2 * settings.srme_rounds
    written = WRITTEN_LINES * (samples + HEADER_SAMPLES)
    written += CHECKPOINTS * samples * (1 + 3 * curvelets)
    iterations += FINISHING_ITERATIONS * completes
    if not settings.iterates:
        arrays = DIRECT_ARRAYS[0] * in_time + DIRECT_ARRAYS[1] * by_frequency
        iterations = DIRECT_ITERATIONS
    stretches = 1 if settings.iterates else groups_of(geometry, stations).number
    plan = Plan.stored(
        (shared(stations, "shots", ranks), shared(frequencies, "frequencies", ranks)),
        8.0 * MATRICES * held * width,
        float(arrays),
        store,
        float(iteration * iterations * (OVERHEAD if robust else PLAIN_OVERHEAD)),
        min(stations, frequencies * stretches),
        4.0 * stations * width * written,
    )
    # A transpose touches every plane of an array, so one in scratch is mapped all at once.
    mapped = min(by_frequency, max(store.budget - plan.peak, 0)) if plan.scratch else 0
    paging = SCRATCH_WORK * plan.scratch * iterations
    return replace(plan, peak=plan.peak + float(mapped), work=plan.work + paging)
