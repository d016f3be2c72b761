"""What `mpiseis info` prints: all that can be decoded of a file, and why it would be refused."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from mpiseis.common.errors import InputError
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
from mpiseis.formats.traces.headers import TraceFile
from mpiseis.formats.traces.layout import CutSU, UnknownFormat
from mpiseis.formats.traces.line import TraceIndex, build_index
from mpiseis.formats.traces.positions import Surveyed, survey
from mpiseis.formats.traces.records import pieces
from mpiseis.formats.traces.sail_line import scan_pairs
from mpiseis.formats.traces.statistics import HeaderStats, header_warnings, time_axis
from mpiseis.formats.wavelet import read_wavelet
from mpiseis.signal.spectrum import Spectrum
from mpiseis.survey import Array, Wavelet

Rows = Iterator[tuple[str, str]]

PLACES = {"cdp": "CDP", "x": "x =", "shotpoint": "shotpoint", "map": "easting", None: "CDP or x ="}
SPECTRUM_TRACES = 256  # of each piece; a mean spectrum gains nothing from more


def describe(path: Path, settings: DataSettings | None = None) -> str:
    """A table of facts about a line, model, picks, wavelet or result; or a refusal."""
    size = Content(path).size
    if h5py.is_hdf5(path):
        rows = _hdf5(path)
    elif is_array_file(path):
        rows = _model(path)
    else:
        try:
            keys = (settings or DataSettings()).model_copy(update={"path": path})
            rows = _traces(survey(TraceFile.named_by(keys)))
        except (UnknownFormat, CutSU) as refusal:
            if size <= MAX_FILE_BYTES and raw_floats(Content(path), None, None):
                rows = _model(path)
            elif isinstance(refusal, CutSU):
                raise
            else:
                rows = _text(path, refusal)
    table = [("file", f"{path} ({size:,} bytes)"), *rows]
    return "\n".join(f"{label:<10} {text}" for label, text in table)


def _span(low: float, high: float, unit: str = "m") -> str:
    ends = dict.fromkeys(f"{round(float(end), 3) + 0:.10g}" for end in (low, high))
    return f"{' to '.join(ends)} {unit}"


def _hdf5(path: Path) -> Rows:
    with open_hdf5(path) as file:
        yield "format", "HDF5" + (", a result of mpiseis" * ("format_version" in file.attrs))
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
    name = PLACES[file.listing.by]
    places = file.places * file.listing.x_unit
    yield "places", f"{name} {_span(places[0], places[-1], 'm' * (name == 'x ='))}".strip()
    for label, unit, values in (
        ("times", "s", [function.time for function in file.functions]),
        ("velocities", "m/s", [function.velocity.round() for function in file.functions]),
    ):
        yield label, _span(min(map(np.min, values)), max(map(np.max, values)), unit)
    for finding in file.findings:
        yield "note" if finding.severity is Severity.NOTE else "warning", str(finding)


def _wavelet(wavelet: Wavelet) -> Rows:
    peak = np.abs(wavelet.samples).argmax()
    yield "format", "a wavelet table"
    yield "sampling", f"{len(wavelet.time)} samples of {1000 * wavelet.interval:g} ms"
    yield "peak", f"{wavelet.samples[peak]:g} at {wavelet.time[peak]:g} s"


def _traces(surveyed: Surveyed) -> Rows:
    file, stats, layout = surveyed.file, surveyed.stats, surveyed.file.layout
    yield "format", str(layout)
    yield (
        "traces",
        f"{layout.count}: {stats.live} live, {stats.dead} dead, {stats.auxiliary} auxiliary",
    )
    amplitude, peak, blank, broken = _sample_statistics(file)
    yield "amplitude", f"peak {peak:g}" + f"; {blank} more traces are all zero" * bool(blank)
    if (grid := stated_grid(layout)) and (layout.segy or len(stats.sources) in (1, stats.live)):
        yield (
            "section",
            "{} depths; dz = {:g} m, dx = {:g} m, from x = {:g} m".format(layout.samples, *grid),
        )
        if layout.segy:
            return
    refusals = []
    if broken:
        refusals.append(f"Trace {broken} (counted from 1) is not finite. Zero it or mark it dead.")
    try:
        time = time_axis(file, stats)
    except InputError as error:
        yield "sampling", f"{layout.samples} samples"
        refusals.append(str(error))
    else:
        yield (
            "sampling",
            f"{time.samples} samples of {1000 * time.interval:g} ms from {time.start:g} s; "
            f"Nyquist {time.nyquist:g} Hz",
        )
        if amplitude[1:].any():
            hz = np.fft.rfftfreq(layout.samples, time.interval)
            low, high = Spectrum(hz, amplitude, np.zeros_like(hz)).band()
            yield "band", f"{low:.1f} to {high:.1f} Hz"
    if stats.live:
        sources, receivers = (_span(stats.low[k], stats.high[k]) for k in (2, 3))
        yield "depths", f"sources {sources}, receivers {receivers}"
    warnings = (*surveyed.warnings, *header_warnings(file, stats))
    try:
        found = scan_pairs(surveyed)
        scan = found.scans[0]
        yield from (("note", text) for text in scan.notes[1:])
        warnings = scan.warnings
        for pair in sorted(found.pairs, key=lambda pair: (pair.gun, pair.cable)):
            apart = f"{abs(pair.cable_m - pair.gun_m):.0f} m apart"
            below = "; the rows below are of this pair" * (pair is found.pairs[0])
            yield "pair", f"{pair}: {len(pair.numbers)} traces, {apart}{below}"
        yield "sources", _stations(scan.sources.x)
        for name, numbers, ends in (
            ("CDPs", scan.navigation.cdps, np.array(scan.span)),
            ("shotpoints", scan.navigation.shotpoints, scan.sources.x[[0, -1]]),
        ):
            if numbers:
                span = "from {} to {} as x increases".format(*numbers.at(ends))
                yield name, f"{abs(numbers.step):.4g} m apart, {span}"
        if scan.frame.feathered:  # its receivers fall on no common stations, which `run` can bear
            yield "offsets", f"up to {scan.stats.longest[1]:.0f} m"
        else:
            yield from _geometry(build_index(scan))
    except InputError as error:
        yield from _positions(stats)
        refusals.append(str(error))
    yield from (("warning", text) for text in warnings)
    yield from (("refused", text) for text in dict.fromkeys(refusals))


def _sample_statistics(file: TraceFile) -> tuple[Array, float, int, int]:
    """Of live traces: the summed spectrum, the peak, how many are zero, the first not finite."""
    amplitude = np.zeros(file.layout.samples // 2 + 1)
    peak, blank, broken = 0.0, 0, 0
    for headers, records in zip(file.scan(), pieces(file.layout), strict=True):
        first, live, traces = int(headers.number[0]), headers.live, file.traces(records)
        peaks = np.maximum(traces.max(axis=1), -traces.min(axis=1))
        for trace in np.flatnonzero(live & ~np.isfinite(peaks))[:1]:
            broken = broken or first + int(trace) + 1
        sound = np.flatnonzero(live & np.isfinite(peaks))
        peak = max(peak, float(peaks[sound].max(initial=0)))
        blank += int((peaks[sound] == 0).sum())
        # At random, since a regular stride could meet the same offset in every shot.
        some = np.random.default_rng(first).permutation(sound)[:SPECTRUM_TRACES]
        amplitude += np.abs(np.fft.rfft(traces[some].astype(float))).sum(axis=0)
    return amplitude, peak, blank, broken


def _positions(stats: HeaderStats) -> Rows:
    if stats.live:
        low, high = stats.sources.min(axis=0), stats.sources.max(axis=0)
        for name, a, b in (("sources", low, high), ("receivers", stats.low, stats.high)):
            yield "headers", f"{name} at x = {_span(a[0], b[0])}, y = {_span(a[1], b[1])}"


def _stations(x: Array) -> str:
    apart = f", {_span(np.diff(x).min(), np.diff(x).max())} apart" if len(x) > 1 else ""
    return f"{len(x)} at x = {_span(x[0], x[-1])}{apart}"


def _geometry(index: TraceIndex) -> Rows:
    geometry = index.geometry
    yield "receivers", _stations(geometry.receiver_x)
    low, high, nearest = np.inf, -np.inf, np.inf
    holes = 0
    for source_x, live in zip(geometry.source_x, geometry.recorded, strict=True):
        if live.any():
            offsets, numbers = geometry.receiver_x[live] - source_x, np.flatnonzero(live)
            low, high = min(low, offsets[0]), max(high, offsets[-1])
            nearest = min(nearest, np.abs(offsets).min())
            holes += numbers[-1] - numbers[0] + 1 - len(numbers)
    side = "split spread" if low < 0 < high else "one-sided"
    yield "offsets", f"{_span(low, high)}, {side}; the nearest is {nearest:.6g} m"
    absent, pairs = int((~geometry.recorded).sum()), geometry.recorded.size
    empty = int((~geometry.recorded.any(axis=1)).sum())
    gaps = (
        f"{absent} of {pairs} (shot, receiver) pairs are unrecorded ({absent / pairs:.1%}), "
        f"{holes} of them within a spread; {empty} shots have no traces"
    )
    yield "gaps", gaps if absent else "none"
