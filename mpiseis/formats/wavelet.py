"""Wavelets as text tables, as one trace of SEG-Y or SU, or inside a result.h5."""

import re
from pathlib import Path

import h5py
import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.formats.atomic import replacing
from mpiseis.formats.content import Content, open_hdf5
from mpiseis.formats.other_formats import other_format
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.tables import COMMENT, GROUPED, NUMBER, cells_of, is_title, value_of
from mpiseis.formats.text import read_text
from mpiseis.formats.traces.headers import read_table, time_axis
from mpiseis.formats.traces.layout import Layout, UnknownFormat, detect
from mpiseis.formats.traces.records import TraceFile, read_records
from mpiseis.survey import Array, Wavelet

INTERVALS = (1e-5, 0.05)  # s; a Nyquist frequency outside 10 Hz to 50 kHz betrays a wrong unit
TIME_ROUNDING = 0.25  # of an interval: printed times are off by less, a lost row by more

TIME_NAME = re.compile(r"(t|time|times|twt)(?![a-z])", re.I)
# The unit must follow the column's name or open a row of units: "delayed by 100 ms" is no header.
MILLISECONDS = re.compile(
    r"(^|(?<![a-z])(t|times?|twt|zeit|temps))[\s_(\[/]*(in )?(ms|msec|milliseconds?)(?![a-z])", re.I
)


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
        return _from_table(path, interval)
    except InputError as error:
        if (what := other_format(path)) and "wavelet table" not in what:
            raise InputError(f"{error} It {what}.") from None
        raise


def _from_table(path: Path, interval: float | None) -> tuple[Array, Array]:
    header: list[str] = []
    rows: list[list[str]] = []
    unit = 1.0
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = cells_of(COMMENT.split(line)[0], single=interval is not None)
        if not rows and is_title(cells):
            names = cells_of(line.lstrip("#% "))
            header = names if any(map(TIME_NAME.match, names)) else header
            unit = 1e-3 if MILLISECONDS.search(" ".join(names)) else unit
        elif cells:
            width = len(rows[0] if rows else cells)
            if not all(map(NUMBER.fullmatch, cells)) or len(cells) != width or width > 3:
                wanted = "an amplitude" if interval else "a time and an amplitude"
                raise InputError(
                    f"{path}, line {number}: {line.strip()[:60]!r} is not {wanted}. Give only "
                    "that in each row, and start other lines with #."
                )
            rows.append(cells)
    if not rows:
        return np.empty(0), np.empty(0)
    table = _numbers(rows, path)
    if table.shape[1] == 1:
        if interval is None:
            raise InputError(f"{path} has one column. Set wavelet.interval_s, or add the times.")
        return interval * np.arange(len(table)), table[:, 0]
    if table.shape[1] == 3:
        if not (np.diff(table[:, 0]) == 1).all():  # pandas and R put a row count first
            raise InputError(f"{path} has three columns. Keep only time and amplitude.")
        table = table[:, 1:]
    time_is_second = len(header) == 2 and TIME_NAME.match(header[1])
    time, samples = table.T[::-1] if time_is_second else table.T
    return time * unit, samples


def _numbers(rows: list[list[str]], path: Path) -> Array:
    cells = [cell for row in rows for cell in row]
    commas = [cell for cell in cells if "," in cell]
    if commas and any("." in cell for cell in cells) and all(map(GROUPED.fullmatch, commas)):
        raise InputError(
            f"{path}: the comma in {commas[0]!r} could mark decimals or thousands. "
            "Save the table without thousands separators."
        )
    return np.reshape(list(map(value_of, cells)), (len(rows), -1))
