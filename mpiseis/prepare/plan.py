"""What `prepare`, and undoing it, will cost."""

from mpiseis.common.store import Store
from mpiseis.prepare.planewaves import FITTED_STRETCHES
from mpiseis.progress.plan import Plan, shared
from mpiseis.survey import Geometry, TimeAxis

# Arrays alive at the peak. Like the input: as read, less the direct wave, filtered, and two fields
# at regular offsets. Like the output: the upgoing field, and the pressure that is exchanged.
INPUT_ARRAYS, OUTPUT_ARRAYS = 5, 2
SAMPLE_WORK = 1e5  # for each sample of input, as measured
RETURN_WORK = 2e4  # likewise, to take a field back to the cable and write it
FIT_BYTES = 30e6  # one frequency's plane-wave systems, and the sample shots
FIT_COPIES = 8  # of the traces that are fitted together
REPORT_BYTES, TRACE_BYTES = 4e6, 241  # the latter for a SEG-Y header, and a flag in result.h5


def prepare_plan(
    shots: int, samples: int, geometry: Geometry, time: TimeAxis, store: Store, ranks: int
) -> Plan:
    """`samples` counts those of the whole input; `geometry` and `time` are the output's."""
    stations, width = geometry.shape[0], geometry.spread().width
    made = 4.0 * stations * width * time.samples
    return Plan.stored(
        (shared(shots, "shots", ranks), shared(stations, "stations", ranks)),
        FIT_BYTES + FIT_COPIES * min(FITTED_STRETCHES * store.stretch_bytes, made / ranks),
        (INPUT_ARRAYS * 4.0 * samples + OUTPUT_ARRAYS * made) / ranks,
        store,
        SAMPLE_WORK * samples / ranks,
        shots,
        REPORT_BYTES + made + TRACE_BYTES * stations * width,
    )
