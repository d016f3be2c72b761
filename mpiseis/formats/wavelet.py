"""Wavelets as text tables, as one trace of SEG-Y or SU, or inside a result.h5."""

import re
from pathlib import Path

import h5py
import numpy as np

from mpiseis.common import Array, InputError
from mpiseis.formats.atomic import replacing
from mpiseis.formats.columns import check_names, find_header, names_in, quantity_of
from mpiseis.formats.content import Content, open_hdf5
from mpiseis.formats.other_formats import other_format
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.text import (
    NUMBER,
    TextLine,
    cells_of,
    check_commas,
    check_numbers,
    is_title,
    read_lines,
    value_of,
)
from mpiseis.formats.traces.headers import read_table, time_axis
from mpiseis.formats.traces.layout import Layout, UnknownFormat, detect
from mpiseis.formats.traces.records import TraceFile, read_records
from mpiseis.formats.wavelet_remarks import INTERVALS, KEY_AND_VALUE, Sampling, stated_sampling
from mpiseis.survey import Wavelet

TIME_ROUNDING = 0.25  # of an interval: printed times are off by less, a lost row by more

# The unit must follow the column's name or open a row of units: "delayed by 100 ms" is no header.
MILLISECONDS = re.compile(
    r"(^|(?<![a-z])(t|times?|twt|zeit|temps))[\s_(\[/]*(in )?(ms|msec|milliseconds?)(?![a-z])", re.I
)

PETREL_KEYS = re.compile(r'"?(WAVELET-TFS|SAMPLE-RATE)[\s,;|"]*', re.I)


def read_wavelet(path: Path, interval_s: float | None = None) -> Wavelet:
    """The wavelet in a text table, a trace or an HDF5 result, on evenly spaced times in seconds.

    `interval_s` is that of a table with no times, which then starts at zero whatever it states.
    """
    Content(path)  # which refuses what is absent or empty
    if h5py.is_hdf5(path):
        time, samples = _from_result(path)
    else:
        try:
            time, samples = _from_trace(detect(path))
        except UnknownFormat:
            time, samples = _from_text(path, interval_s)
    if len(time) < 2:
        raise InputError(f"{path} holds no wavelet. Give two or more rows of time and amplitude.")
    if not (np.isfinite(time).all() and np.isfinite(samples).all()):
        row = np.argmin(np.isfinite(time) & np.isfinite(samples)) + 1
        raise InputError(f"{path}: sample {row} of the wavelet is not finite. Correct it.")
    if not samples.any():
        raise InputError(f"{path}: the wavelet is zero everywhere. Check its amplitude column.")
    order = np.argsort(time, kind="stable")
    time, samples = time[order], samples[order]
    even, interval = np.linspace(time[0], time[-1], len(time), retstep=True)
    if interval == 0 or np.abs(time - even).max() > TIME_ROUNDING * interval:
        worst = np.argmax(np.abs(np.diff(time) - interval))
        raise InputError(
            f"{path}: the times are not evenly spaced: {time[worst]:g} is followed by "
            f"{time[worst + 1]:g}. Give time, then amplitude, with one row for every sample."
        )
    if not INTERVALS[0] <= interval <= INTERVALS[1]:
        raise InputError(
            f"{path}: the samples are {interval:g} s apart. Give the times in seconds, "
            "or put the header 'time_ms amplitude' above the table."
        )
    return Wavelet(even, samples)


def write_wavelet(path: Path, wavelet: Wavelet) -> None:
    """Write the table that `read_wavelet` reads."""
    with replacing(path) as partial:
        table = np.column_stack([wavelet.time, wavelet.samples])
        np.savetxt(partial, table, fmt=["%.9f", "%.9e"], header="time_s amplitude")


def _from_result(path: Path) -> tuple[Array, Array]:
    with open_hdf5(path) as file:
        time, samples = (file.get(f"wavelet/{name}") for name in ("time", "samples"))
        if not all(isinstance(c, h5py.Dataset) and c.dtype.kind in "fiu" for c in (time, samples)):
            raise InputError(
                f"{path} has no wavelet/time and wavelet/samples. "
                "Name the result of `image`, `epsi` or `lsrtm`, or a text table."
            )
        if time.ndim != 1 or time.shape != samples.shape:
            raise InputError(
                f"{path}: wavelet/time and wavelet/samples must be equally long lists."
            )
        return np.asarray(time, float), np.asarray(samples, float)


def _from_trace(layout: Layout) -> tuple[Array, Array]:
    if layout.count != 1:
        raise InputError(
            f"{layout.path} has {layout.count} traces. Give the far-field signature as one trace."
        )
    table = read_table(DataSettings().model_copy(update={"path": layout.path}))
    file, time = TraceFile(layout, table.file.settings), time_axis(table)
    return time.times, file.aligned_traces(read_records(layout, np.arange(1)), time)[0].astype(
        float
    )


def _from_text(path: Path, interval: float | None) -> tuple[Array, Array]:
    try:
        lines = read_lines(path)
        if any(_keyword(line) == "EOH" for line in lines):
            return _from_petrel(path, lines)
        first = next((k for k, line in enumerate(lines) if not _is_remark(line)), len(lines))
        stated = stated_sampling(lines[:first])
        if interval:
            stated = stated._replace(interval=interval, start=None)
        return _from_table(path, lines[:first], lines[first:], stated)
    except InputError as error:
        if (what := other_format(path)) and "wavelet table" not in what:
            raise InputError(f"{error} It {what}.") from None
        raise


def _keyword(line: TextLine) -> str:
    return "".join(cells_of(line.text)[:1]).upper()


def _is_remark(line: TextLine) -> bool:
    return is_title(cells_of(line.text)) or bool(KEY_AND_VALUE.match(line.text))


def _from_petrel(path: Path, lines: list[TextLine]) -> tuple[Array, Array]:
    """Keywords down to EOH, and rows of milliseconds and amplitudes down to EOD."""
    keywords = list(map(_keyword, lines))
    first = keywords.index("EOH") + 1
    if "EOD" not in keywords[first:]:
        raise InputError(f"{path} has no EOD, so it may be cut short. Export it again.")
    # Its description is free text, which may speak of other wavelets.
    own = [line for line in lines[:first] if PETREL_KEYS.match(line.text)]
    stated = stated_sampling(own, "ms")
    for line in own:
        check_numbers(line, re.split(r'[\s;|"]+', PETREL_KEYS.sub("", line.text))[:1])
    columns = _columns(lines[first : keywords.index("EOD", first)], stated)
    if len(columns) == 1:
        return _on_stated_times(path, columns[0], stated)
    if len(columns) > 2:
        raise InputError(f"{path} has {len(columns)} columns. Keep only time and amplitude.")
    time = 1e-3 * columns[0]
    if stated.start is not None and len(time):  # the rows may count from zero
        time += stated.start - time.min()
    return time, columns[1]


def _from_table(
    path: Path, remarks: list[TextLine], rows: list[TextLine], stated: Sampling
) -> tuple[Array, Array]:
    columns, names = _columns(rows, stated), []
    if not columns.size:
        return np.empty(0), np.empty(0)
    titles = [line for line in remarks if not KEY_AND_VALUE.match(line.text)]
    if header := find_header(titles, min(len(columns), 2)):
        names = names_in(header)
        telling = [name for name in names if name.lower() not in ("x", "y")]  # the axes of any plot
        check_names(header, telling, ("time", "amplitude") if len(columns) > 1 else ("amplitude",))
    if len(columns) == 1:
        return _on_stated_times(path, columns[0], stated)
    counts_rows = len(columns) == 3 and (np.diff(columns[0]) == 1).all()  # as pandas and R do
    if len(columns) > 2 and not counts_rows:
        raise InputError(f"{path} has {len(columns)} columns. Keep only time and amplitude.")
    time, samples = columns[-2:]
    if [quantity_of(name) == "time" for name in names[-2:]] == [False, True]:
        time, samples = samples, time

    step = np.ptp(time) / max(len(time) - 1, 1)
    if stated.interval and step > INTERVALS[1]:  # not seconds, so the interval tells the unit
        for unit in (1e-3, 1e-6):
            if np.isclose(step * unit, stated.interval, rtol=0.01, atol=0):
                return unit * time, samples
    if any(MILLISECONDS.search(" ".join(cells_of(line.whole.lstrip("#% ")))) for line in remarks):
        return 1e-3 * time, samples
    if stated.interval and (np.diff(time) == 1).all():  # they number the samples
        return _on_stated_times(path, samples, stated)
    return time, samples


def _on_stated_times(path: Path, samples: Array, stated: Sampling) -> tuple[Array, Array]:
    if stated.interval is None:
        raise InputError(f"{path} has one column. Set wavelet.interval_s, or add the times.")
    return (stated.start or 0) + stated.interval * np.arange(len(samples)), samples


def _columns(lines: list[TextLine], stated: Sampling) -> Array:
    """A table's values as (column, row).

    Samples that run on from row to row, as Fortran prints them, make one column. They are known by
    their stated count.
    """
    rows = []
    for line in lines:
        # In a single column, a comma marks decimals.
        single = stated.interval and NUMBER.fullmatch(line.text.strip())
        if row := [line.text.strip()] if single else cells_of(line.text):
            check_numbers(line, row)
            rows.append((line, row))
    cells = [(line, cell) for line, row in rows for cell in row]
    width = len(rows[0][1]) if rows else 2
    if width > 2 and len(cells) == stated.samples:
        width = 1
    elif odd := next(((line, row) for line, row in rows if len(row) != width), None):
        raise InputError(
            f"{odd[0]} has {len(odd[1])} values, where the first row has {width}. Give a time and "
            "an amplitude in each row, and start other lines with #."
        )
    check_commas(cells)
    return np.reshape([value_of(cell) for _, cell in cells], (-1, width)).T
