"""What `prepare`, and undoing it, will cost."""

from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common.store import Store
from mpiseis.parallel import blocks
from mpiseis.parallel.cost import Plan, shared
from mpiseis.preprocess.planewaves import batch_bytes
from mpiseis.survey import Geometry, TimeAxis

# Arrays alive at the peak. Like the input: as read, less the direct wave, filtered, and two fields
# at regular offsets. Like the output: the upgoing field, and the pressure that is exchanged.
INPUT_ARRAYS, OUTPUT_ARRAYS = 5, 2
FIT_BYTES = 30e6  # one frequency's plane-wave systems, and the sample shots
FIT_COPIES = 3  # of the traces that are fitted together
LIVE_COPIES = 2.5  # of a rank's live traces: what those two come to on a small line, as measured
REPORT_BYTES, TRACE_BYTES = 4e6, 241  # the latter for a SEG-Y header, and a flag in result.h5
# Work, as measured. All but the first two are for each sample.
LEARNING_WORK = 2e11, 6e9  # to fit the near traces: for the source, and for each shot's share
SAMPLE_WORK = 4e4  # of input: the direct wave, the filters, and applying a system
SYSTEM_WORK = 4e5  # to make the system of a cable
FILLED_WORK = 2e4  # of a gather that is filled, and then deghosted
RETURN_WORK = 2.5e4  # of input, to take a field back to the cable and write it


@dataclass(frozen=True, eq=False)
class Size:
    """A line's `shots` and input `samples`, and its traces `in_systems` of their own.

    `filled` counts the traces that are deghosted after reciprocity.
    """

    shots: int
    samples: int
    in_systems: int
    filled: int


def prepare_plan(size: Size, geometry: Geometry, time: TimeAxis, store: Store, ranks: int) -> Plan:
    """`geometry` and `time` are the output's."""
    stations, width = geometry.shape[0], geometry.spread().width
    given, made = 4.0 * size.samples / ranks, 4.0 * stations * width * time.samples
    most = max(np.count_nonzero(geometry.recorded[part]) for part in blocks(stations, ranks))
    live = 4.0 * most * time.samples
    fits = (SYSTEM_WORK * size.in_systems + FILLED_WORK * size.filled) / ranks
    plan = Plan.stored(
        (shared(size.shots, "shots", ranks), shared(stations, "stations", ranks)),
        min(FIT_BYTES + FIT_COPIES * batch_bytes(store), LIVE_COPIES * live),
        INPUT_ARRAYS * given + OUTPUT_ARRAYS * made / ranks,
        store,
        LEARNING_WORK[0]
        + (LEARNING_WORK[1] * size.shots + SAMPLE_WORK * size.samples) / ranks
        + fits * time.samples,
        size.shots,
        REPORT_BYTES + made + TRACE_BYTES * stations * width,
    )
    # Empty slots take no pages. Large arrays go to scratch, and are mapped one at a time.
    arrays = (INPUT_ARRAYS, given), (OUTPUT_ARRAYS, live)
    held = sum(count * each if store.keeps_idle(each) else each for count, each in arrays)
    return replace(plan, peak=min(plan.peak, plan.least + held))


def return_work(size: Size, time: TimeAxis) -> float:
    """Of all ranks, to take a field on this time axis back to the cable."""
    return RETURN_WORK * size.samples + SYSTEM_WORK * size.in_systems * time.samples
