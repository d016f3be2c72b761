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
from mpiseis.survey import Wavelet

INTERVALS = (1e-5, 0.05)  # s; a Nyquist frequency outside 10 Hz to 50 kHz betrays a wrong unit
TIME_ROUNDING = 0.25  # of an interval: printed times are off by less, a lost row by more

# The unit must follow the column's name or open a row of units: "delayed by 100 ms" is no header.
MILLISECONDS = re.compile(
    r"(^|(?<![a-z])(t|times?|twt|zeit|temps))[\s_(\[/]*(in )?(ms|msec|milliseconds?)(?![a-z])", re.I
)

# A modeller's remark. Without a unit, it is left to the job's key.
STATED_INTERVAL = re.compile(
    r"(?:sampl(?:e|ing)[ _-]*(?:interval|rate|period)|\bdt)[\s:=;,]*(\d*[.,]?\d+(?:e[+-]?\d+)?)"
    r"\s*\(?(micro|[uμ]|milli|m|)s(?:ec(?:ond)?s?)?\b",
    re.I,
)
PREFIXES = {"micro": 1e-6, "u": 1e-6, "μ": 1e-6, "milli": 1e-3, "m": 1e-3, "": 1.0}


def read_wavelet(path: Path, interval_s: float | None = None) -> Wavelet:
    """The wavelet in a text table, a trace or an HDF5 result, on evenly spaced times in seconds.

    `interval_s` is that of a table with no times.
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
        raise InputError(f"{path} holds no wavelet: it needs two or more rows of time, amplitude.")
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
        return _from_table(path, lines, interval or _stated_interval(lines))
    except InputError as error:
        if (what := other_format(path)) and "wavelet table" not in what:
            raise InputError(f"{error} It {what}.") from None
        raise


def _keyword(line: TextLine) -> str:
    return "".join(cells_of(line.text)[:1]).upper()


def _from_petrel(path: Path, lines: list[TextLine]) -> tuple[Array, Array]:
    """Keywords down to EOH, and rows of milliseconds and amplitudes down to EOD."""
    keywords = list(map(_keyword, lines))
    first = keywords.index("EOH") + 1
    if "EOD" not in keywords[first:]:
        raise InputError(f"{path} has no EOD, so it may be cut short. Export it again.")
    time, samples = _from_table(path, lines[first : keywords.index("EOD", first)], None)
    if "WAVELET-TFS" in keywords[:first] and len(time):  # the time of the first sample
        line = lines[keywords.index("WAVELET-TFS")]
        check_numbers(line, start := cells_of(line.text.replace("\t", " "))[1:2] or [""])
        time = time - time.min() + value_of(start[0])
    return 1e-3 * time, samples


def _stated_interval(lines: list[TextLine]) -> float | None:
    found = next(filter(None, (STATED_INTERVAL.search(line.whole) for line in lines)), None)
    return value_of(found[1]) * PREFIXES[found[2].lower()] if found else None


def _from_table(path: Path, lines: list[TextLine], interval: float | None) -> tuple[Array, Array]:
    titles: list[TextLine] = []
    cells: list[tuple[TextLine, str]] = []
    width = 0
    for line in lines:
        # In a single column, a comma marks decimals.
        single = interval and NUMBER.fullmatch(line.text.strip())
        row = [line.text.strip()] if single else cells_of(line.text)
        if not cells and is_title(row):
            titles.append(line)
        elif row:
            check_numbers(line, row)
            width = width or len(row)
            if len(row) != width:
                raise InputError(
                    f"{line} has {len(row)} values, where the first row has {width}. Give a time "
                    "and an amplitude in each row, and start other lines with #."
                )
            cells += [(line, cell) for cell in row]
    if not cells:
        return np.empty(0), np.empty(0)
    names = []
    if header := find_header(titles, min(width, 2)):
        names = names_in(header)
        telling = [name for name in names if name.lower() not in ("x", "y")]  # the axes of any plot
        check_names(header, telling, ("time", "amplitude") if width > 1 else ("amplitude",))
    check_commas(cells)
    columns = np.reshape([value_of(cell) for _, cell in cells], (-1, width)).T
    if width == 1:
        if interval is None:
            raise InputError(f"{path} has one column. Set wavelet.interval_s, or add the times.")
        return interval * np.arange(len(cells)), columns[0]
    counts_rows = width == 3 and (np.diff(columns[0]) == 1).all()  # as pandas and R do
    if width > 2 and not counts_rows:
        raise InputError(f"{path} has {width} columns. Keep only time and amplitude.")
    time, samples = columns[-2:]
    if [quantity_of(name) == "time" for name in names[-2:]] == [False, True]:
        time, samples = samples, time
    if any(MILLISECONDS.search(" ".join(cells_of(line.whole.lstrip("#% ")))) for line in titles):
        time = 1e-3 * time
    return time, samples
