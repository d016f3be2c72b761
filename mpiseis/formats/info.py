"""What `mpiseis info` prints: all that can be decoded of a file, and why it would be refused."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from mpiseis.common import Array, InputError
from mpiseis.common.findings import Severity
from mpiseis.formats.columns import OtherQuantity
from mpiseis.formats.content import Content, open_hdf5
from mpiseis.formats.models.arrays import (
    MAX_FILE_BYTES,
    datasets,
    is_array_file,
    read_array,
    stated_grid,
)
from mpiseis.formats.models.raw import raw_floats
from mpiseis.formats.other_formats import other_format
from mpiseis.formats.picks.files import PickFile, read_pick_file
from mpiseis.formats.picks.layouts import NoPicks, is_navigation, looks_like_picks
from mpiseis.formats.settings import DataSettings, ModelSettings
from mpiseis.formats.text import read_text
from mpiseis.formats.traces.headers import LIVE, HeaderTable, read_table, time_axis
from mpiseis.formats.traces.layout import CutSU, UnknownFormat
from mpiseis.formats.traces.positions import check_offsets, repair_positions
from mpiseis.formats.traces.records import pieces
from mpiseis.formats.traces.sail_line import SailLine, scan_table
from mpiseis.formats.traces.shots import common_stations
from mpiseis.formats.wavelet import read_wavelet
from mpiseis.signal import Spectrum
from mpiseis.survey import TimeAxis, Wavelet

Rows = Iterator[tuple[str, str]]

LOCATIONS = {
    "cdp": "CDP",
    "x": "x =",
    "shotpoint": "shotpoint",
    "map": "easting",
    None: "CDP or x =",
}
SPECTRUM_TRACES = 256  # of each piece; a mean spectrum gains nothing from more


def describe(path: Path, settings: DataSettings | None = None) -> str:
    """A table of facts about a line, model, picks, wavelet or result. Other files are refused."""
    size = Content(path).size
    if h5py.is_hdf5(path):
        rows = _hdf5(path)
    elif is_array_file(path):
        rows = _model(path)
    else:
        try:
            keys = (settings or DataSettings()).model_copy(update={"path": path})
            rows = _traces(read_table(keys))
        except (UnknownFormat, CutSU) as refusal:
            if size <= MAX_FILE_BYTES and raw_floats(Content(path), None, None):
                rows = _model(path)
            elif isinstance(refusal, CutSU):
                raise
            else:
                rows = _text(path, refusal)
    table = [("file", f"{path} ({size:,} bytes)"), *rows]
    return "\n".join(f"{label:<10} {text}" for label, text in table)


def _span(values: Array, unit: str = "m") -> str:
    ends = dict.fromkeys(f"{round(float(end), 3) + 0:.10g}" for end in (values.min(), values.max()))
    return f"{' to '.join(ends)} {unit}"


def _hdf5(path: Path) -> Rows:
    with open_hdf5(path) as file:
        yield "format", "HDF5, a result of mpiseis" if "format_version" in file.attrs else "HDF5"
        for name, value in file.attrs.items():
            if len(str(value)) <= 60 and str(value).isprintable():
                yield "attribute", f"{name} = {value}"
        for name, data in datasets(file).items():
            yield "dataset", f"{name}: {data.shape} {data.dtype}"


def _model(path: Path) -> Rows:
    stored = read_array(path, "velocity", ModelSettings())
    yield "format", f"{stored.kind}, {stored.values.dtype.name}"
    yield "shape", " × ".join(map(str, stored.values.shape))
    if stored.spacing:
        yield "spacing", f"{stored.spacing[0]:g} × {stored.spacing[1]:g} m"
    yield "values", f"{stored.values.min():g} to {stored.values.max():g}"


def _text(path: Path, unknown: UnknownFormat) -> Rows:
    try:
        text = read_text(path)
    except InputError:
        raise unknown from None
    if is_navigation(text):
        raise unknown
    try:
        return _wavelet(read_wavelet(path))
    except InputError as error:
        refusal = error
    try:
        return _picks(read_pick_file(path))
    except OtherQuantity as error:
        raise (refusal if other_format(path) else error) from None
    except NoPicks:
        raise (refusal if other_format(path) else unknown) from None
    except InputError as error:
        raise (
            error if looks_like_picks(path) else refusal if other_format(path) else unknown
        ) from None


def _picks(file: PickFile) -> Rows:
    yield "format", "stacking-velocity picks"
    yield "picks", file.summary
    name = LOCATIONS[file.listing.by]
    places = file.places * file.listing.x_unit
    yield "locations", f"{name} {_span(places, 'm' if name == 'x =' else '')}".strip()
    yield "times", _span(np.concatenate([each.time for each in file.functions]), "s")
    yield (
        "velocities",
        _span(np.concatenate([each.velocity for each in file.functions]).round(), "m/s"),
    )
    for finding in file.findings:
        yield "note" if finding.severity is Severity.NOTE else "warning", str(finding)


def _wavelet(wavelet: Wavelet) -> Rows:
    peak = np.abs(wavelet.samples).argmax()
    yield "format", "a wavelet table"
    yield "sampling", f"{len(wavelet.time)} samples of {1000 * wavelet.interval:g} ms"
    yield "peak", f"{wavelet.samples[peak]:g} at {wavelet.time[peak]:g} s"


def _traces(table: HeaderTable) -> Rows:
    refusals = []
    try:
        table = repair_positions(table)
    except InputError as error:
        refusals.append(str(error))
    placed, layout, live = not refusals, table.file.layout, table.live
    _, _, dead, auxiliary = np.bincount(table.headers.kind, minlength=4)
    yield "format", str(layout)
    yield "traces", f"{layout.count}: {len(live)} live, {dead} dead, {auxiliary} auxiliary"
    amplitude, peaks = _sample_statistics(table)
    finite, blank = np.isfinite(peaks), np.count_nonzero(peaks == 0)
    zeros = f"; {blank} more traces are all zero" if blank else ""
    yield "amplitude", f"peak {peaks[finite].max(initial=0):g}{zeros}"
    if (grid := stated_grid(layout)) and (layout.segy or len(table.shots) in (1, len(live))):
        dz, dx, x0 = grid
        yield "section", f"{layout.samples} depths; dz = {dz:g} m, dx = {dx:g} m, from x = {x0:g} m"
        if layout.segy:
            return
    if not finite.all():
        broken = live.number[finite.argmin()] + 1
        refusals.append(f"Trace {broken} (counted from 1) is not finite. Zero it or mark it dead.")
    try:
        yield from _sampling(time_axis(table), amplitude, layout.samples)
    except InputError as error:
        yield "sampling", f"{layout.samples} samples"
        refusals.append(str(error))
    if len(live):
        sources, receivers = map(_span, live.depths.T)
        yield "depths", f"sources {sources}, receivers {receivers}"
    findings = [*table.findings, *check_offsets(live)]
    try:
        if placed:
            line = scan_table(table)
            findings = line.whole.findings
            yield from _survey(line)
    except InputError as error:
        if len(live):
            for name, (x, y) in ("sources", live.source.T), ("receivers", live.receiver.T):
                yield "headers", f"{name} at x = {_span(x)}, y = {_span(y)}"
        refusals.append(str(error))
    for finding in sorted(findings, key=lambda finding: finding.severity):
        yield "note" if finding.severity is Severity.NOTE else "warning", str(finding)
    yield from (("refused", text) for text in dict.fromkeys(refusals))


def _sample_statistics(table: HeaderTable) -> tuple[Array, Array]:
    """The live traces' summed amplitude spectrum, and the peak amplitude of each."""
    layout = table.file.layout
    amplitude, peaks = np.zeros(layout.samples // 2 + 1), np.zeros(layout.count, "f4")
    for records in pieces(layout):
        numbers, traces = records["number"], table.file.traces(records)
        peaks[numbers] = np.maximum(traces.max(axis=1), -traces.min(axis=1))
        sound = np.flatnonzero((table.headers.kind[numbers] == LIVE) & np.isfinite(peaks[numbers]))
        # At random, since a regular stride could meet the same offset in every shot.
        some = np.random.default_rng(numbers[0]).permutation(sound)[:SPECTRUM_TRACES]
        amplitude += np.abs(np.fft.rfft(traces[some].astype(float))).sum(axis=0)
    return amplitude, peaks[table.live.number]


def _sampling(time: TimeAxis, amplitude: Array, stored_samples: int) -> Rows:
    samples = f"{time.samples} samples of {1000 * time.interval:g} ms from {time.start:g} s"
    yield "sampling", f"{samples}; Nyquist {time.nyquist:g} Hz"
    if amplitude[1:].any():
        hz = np.fft.rfftfreq(stored_samples, time.interval)
        low, high = Spectrum(hz, amplitude, np.zeros_like(hz)).band()
        yield "band", f"{low:.1f} to {high:.1f} Hz"


def _survey(line: SailLine) -> Rows:
    scan = line.scans[0]
    for pair, own in sorted(zip(line.pairs, line.scans, strict=False), key=lambda each: each[0]):
        apart = f"{abs(pair.cable_m - pair.gun_m):.0f} m apart"
        below = "; the rows below describe this pair" if own is scan else ""
        yield "pair", f"{pair}: {sum(map(len, own.gathers))} traces, {apart}{below}"
    yield "sources", _stations(scan.source_x)
    for name, numbers, ends in (
        ("CDPs", scan.navigation.cdps, np.array(scan.span)),
        ("shotpoints", scan.navigation.shotpoints, scan.source_x[[0, -1]]),
    ):
        if numbers:
            first, last = numbers.at(ends)
            yield name, f"{abs(numbers.step):.4g} m apart, from {first} to {last} as x increases"
    offsets = np.concatenate([g["x"] - x for g, x in zip(scan.gathers, scan.source_x, strict=True)])
    if scan.frame.feathered:  # its receivers fall on no common stations, which `run` does not need
        yield "offsets", f"up to {np.abs(offsets).max():.0f} m"
        return
    offsets = offsets[scan.far_enough(offsets)]
    try:
        geometry = common_stations(scan)
    except InputError as error:
        yield "offsets", f"up to {np.abs(offsets).max(initial=0):.0f} m"
        yield "note", f"`run` takes this line as it is, but `epsi` and `image` do not: {error}"
        return
    yield "receivers", _stations(geometry.receiver_x)
    side = "split spread" if offsets.min() < 0 < offsets.max() else "one-sided"
    yield "offsets", f"{_span(offsets)}, {side}; the nearest is {np.abs(offsets).min():.6g} m"
    spanned = sum(np.ptp(np.flatnonzero(row)) + 1 for row in geometry.band() if row.any())
    pairs = geometry.shape[0] * geometry.shape[1]
    absent = pairs - len(offsets)
    gaps = (
        f"{absent} of {pairs} (shot, receiver) pairs are unrecorded ({absent / pairs:.1%}), "
        f"{spanned - len(offsets)} of them within a spread; {np.sum(~geometry.live)} shots have "
        "no traces"
    )
    yield "gaps", gaps if absent else "none"


def _stations(x: Array) -> str:
    apart = f", {_span(np.diff(x))} apart" if len(x) > 1 else ""
    return f"{len(x)} at x = {_span(x)}{apart}"
