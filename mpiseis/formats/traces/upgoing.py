"""A line for a method that takes the upgoing field, unless it is plainly as it was recorded."""

from mpiseis.common.errors import InputError
from mpiseis.common.store import Store
from mpiseis.formats.results.segy_out import is_prepared
from mpiseis.formats.traces.line import TraceIndex, read_indexed
from mpiseis.parallel import Comm
from mpiseis.parallel.monitor import Monitor
from mpiseis.signal.seabed import starts_with_direct_wave
from mpiseis.survey import Line


def read_upgoing(index: TraceIndex, taker: str, store: Store, comm: Comm, monitor: Monitor) -> Line:
    """`taker` is the command or function to name in a refusal."""
    line, scan = read_indexed(index, comm, monitor, store), index.scan
    if scan.file.settings.upgoing or is_prepared(scan.file.layout.path):
        return line
    depth, direct = scan.stats.high[3], starts_with_direct_wave(line, comm)
    signs = [f"their headers put the cable {depth:g} m deep"] * bool(depth)
    signs += ["their first arrival runs along the surface like a direct wave"] * direct
    text = (
        f"`{taker}` takes the upgoing field, but the data look like shots as recorded: "
        f"{' and '.join(signs)}. Use `mpiseis run`, or `mpiseis prepare` first. If the ghost and "
        "the direct wave are gone, set data.upgoing = true."
    )
    if len(signs) > 1:
        raise InputError(text)
    if signs:
        monitor.warn(text)
    return line
