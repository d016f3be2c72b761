"""A shot line on common stations, as a band with a mask, of which each rank reads its shots."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.layout import Layout
from mpiseis.formats.traces.records import read_records
from mpiseis.formats.traces.sail_line import scan_data
from mpiseis.formats.traces.scan import Scan
from mpiseis.formats.traces.stations import SAME_PLACE
from mpiseis.parallel import Comm, block, on_each, on_root
from mpiseis.parallel.monitor import Monitor
from mpiseis.survey import Array, Geometry, Line, TimeAxis
from mpiseis.survey.wavelet import Signature

SIGNATURE_CARD = "The source rings for {} s, and its size is {}"
WATER_CARD = "Sound travels through the water at {} m/s"
NOISE_CARD = "Noise makes {} of the amplitude in the quietest windows"
MAX_PAIRS = 10**8  # (shot, receiver) pairs; every rank holds their map, of 400 MB at this size


@dataclass(frozen=True, eq=False)
class TraceIndex:
    """What the headers say of a line; the same on every rank.

    `numbers` is (shot, receiver): each live trace's place in the file, from 0, or −1. Traces nearer
    than `min_offset_m` have a number, though `geometry.recorded` leaves them out.
    """

    scan: Scan
    geometry: Geometry
    numbers: Array

    @property
    def time(self) -> TimeAxis:
        return self.scan.time

    def summary(self) -> str:
        """One sentence on the line's size and what is masked in it."""
        stats, recorded = self.scan.stats, self.geometry.recorded
        placed = int(np.count_nonzero(self.numbers >= 0))
        counts = {
            "dead": stats.dead,
            "auxiliary": stats.auxiliary,
            "missing": recorded.size - placed - stats.dead,
            "nearer than data.min_offset_m": placed - int(recorded.sum()),
        }
        masked = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count > 0)
        return (
            f"{recorded.shape[0]} shots × {recorded.shape[1]} receivers × {self.time.samples} "
            f"samples of {1000 * self.time.interval:g} ms"
            + (f"; traces masked: {masked}" if masked else "")
        )


def index_line(settings: DataSettings, comm: Comm, monitor: Monitor) -> TraceIndex:
    """Read and check the headers on rank 0, and give every rank the index."""
    index = on_root(lambda: build_index(scan_data(settings)), comm)
    index.scan.tell(monitor)
    monitor.note(index.summary())
    return index


def read_traces(index: TraceIndex, comm: Comm, store: Store) -> Line:
    """Read this rank's block of shots, one at a time. All-zero traces become unrecorded."""
    geometry, layout, time = index.geometry, index.scan.file.layout, index.time
    shots, spread = block(geometry.shape[0], comm), geometry.spread()
    live = spread.band(geometry.recorded)[shots]

    def read() -> Array:
        traces = store.zeros((*live.shape, time.samples), spill_first=True)
        rows = spread.band(index.numbers)[shots]
        for gather, numbers, kept in zip(store.rows(traces), rows, live, strict=True):
            records = read_records(layout, numbers[kept])
            gather[kept] = index.scan.file.aligned_traces(records, time)
            kept &= gather.any(axis=1)
        return traces

    traces = on_each(read, comm)
    recorded = np.zeros(geometry.shape, bool)
    np.put_along_axis(recorded, spread.receivers, np.concatenate(comm.allgather(live)), axis=1)
    if not recorded.any():
        raise InputError(f"{layout.path}: every trace is zero. Export the data again.")
    found = re.search(WATER_CARD.format(r"(\d+\.\d)"), layout.text)
    velocity = float(found[1]) if found else index.scan.stats.water_velocity
    geometry = replace(geometry, recorded=recorded)
    found = re.search(NOISE_CARD.format(r"([01]\.\d+)"), layout.text)
    stated = stated_signature(layout), velocity, float(found[1]) if found else 1.0
    return Line(geometry, time, shots, traces, store, *stated)


def stated_signature(layout: Layout) -> Signature:
    """What `prepare` has put into the text header of the source, if anything."""
    found = re.search(SIGNATURE_CARD.format(r"(\d\.\d+)", r"(\d\.\d+e[+-]\d+)"), layout.text)
    return Signature(*map(float, found.groups())) if found else Signature()


def read_line(
    settings: DataSettings, comm: Comm, monitor: Monitor, store: Store | None = None
) -> Line:
    """Index a line and read this rank's share of it."""
    return read_indexed(index_line(settings, comm, monitor), comm, monitor, store or Store())


def read_indexed(index: TraceIndex, comm: Comm, monitor: Monitor, store: Store) -> Line:
    """As `read_traces`, with a note of those that turn out to be zero."""
    line = read_traces(index, comm, store)
    if blank := int(index.geometry.recorded.sum() - line.geometry.recorded.sum()):
        monitor.note(f"{blank} traces are all zero, and count as dead")
    return line


def build_index(scan: Scan) -> TraceIndex:
    """Place every live trace at its shot and receiver, in a last pass over the headers."""
    path, sources, receivers = scan.file.layout.path, scan.sources, scan.receivers
    irregular = InputError(
        f"{path}: the receivers of different shots do not fall on common stations. "
        "Run `mpiseis prepare` to put them on a regular grid, and use its upgoing.sgy."
    )
    if receivers is None:
        raise irregular
    if len(sources.x) * len(receivers.x) > MAX_PAIRS:
        raise InputError(
            f"{path} has {len(sources.x)} shots × {len(receivers.x)} receiver positions, past the "
            f"limit of {MAX_PAIRS:,} pairs. Split the line or, if its positions are irregular, "
            "run `mpiseis prepare`."
        )
    numbers = np.full((len(sources.x), len(receivers.x)), -1, np.int32)
    for own, shot, x in scan.live_traces():
        receiver = receivers.nearest(x)
        before = numbers[shot, receiver]
        numbers[shot, receiver] = own
        rival = np.where(before >= 0, before, numbers[shot, receiver])
        for k in np.flatnonzero(rival != own)[:1]:
            raise InputError(
                f"{path}: traces {min(own[k], rival[k]) + 1} and {max(own[k], rival[k]) + 1} both "
                f"have the source at x = {sources.x[shot[k]]:g} m and the receiver at "
                f"{receivers.x[receiver[k]]:g} m. Keep one streamer and one component, or run "
                "`mpiseis prepare`, which averages repeats."
            )
    present = numbers >= 0
    # On common stations, most neighbours are recorded together by some shot. Where each shot
    # brings its own positions, hardly any are.
    used = present[:, present.any(axis=0)]
    if present.sum(axis=1).max() < 2 and (longest := scan.file.settings.max_offset_m):
        raise InputError(f"data.max_offset_m = {longest:g} leaves no shot two traces. Raise it.")
    if used.shape[1] < 2 or (used[:, 1:] & used[:, :-1]).any(axis=0).mean() < 0.5:
        raise irregular
    for row, source_x in zip(present, sources.x, strict=True):
        row &= scan.far_enough(receivers.x - source_x)
    if not present.any():
        raise InputError(
            f"data.min_offset_m = {scan.file.settings.min_offset_m:g} leaves no trace of {path}. "
            "Lower it."
        )
    rows = columns = slice(None)
    if scan.file.settings.partial:  # keep the stations that the part spans
        used_x = np.append(sources.x[present.any(axis=1)], receivers.x[present.any(axis=0)])
        low, high = used_x.min() - SAME_PLACE, used_x.max() + SAME_PLACE
        rows, columns = (slice(*x.searchsorted([low, high])) for x in (sources.x, receivers.x))
    geometry = Geometry(sources.x[rows], receivers.x[columns], present[rows, columns])
    return TraceIndex(scan, geometry, numbers[rows, columns])
