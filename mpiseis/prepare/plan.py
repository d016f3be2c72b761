"""What `prepare` will cost."""

from mpiseis.progress.plan import PROGRAM_BYTES, Plan, shared

# As measured: copies of a rank's input and of its output alive at the peak, and work for each
# sample of output.
INPUT_COPIES, OUTPUT_COPIES, SAMPLE_WORK = 3, 3, 1e5
FIT_BYTES = 30e6  # one frequency's plane-wave systems, and the sample shots


def prepare_plan(shots: int, traces: int, samples: int, stations: int, ranks: int) -> Plan:
    given, made = 4.0 * traces * samples, 4.0 * stations**2 * samples
    memory = PROGRAM_BYTES + FIT_BYTES + (INPUT_COPIES * given + OUTPUT_COPIES * made) / ranks
    partition = shared(shots, "shots", ranks), shared(stations, "stations", ranks)
    disk = 4e6 + made + 241 * stations**2
    return Plan(partition, 0, memory, memory, SAMPLE_WORK * given / 4 / ranks, shots, disk)
