"""Two-dimensional arrays as model files store them: .npy, HDF5, RSF, SEG-Y, SU and raw floats."""

import io
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import h5py
import numpy as np

from mpiseis.common import Array, Finding, InputError, caution
from mpiseis.formats.content import Content, first_bytes, open_hdf5
from mpiseis.formats.models.raw import raw_floats
from mpiseis.formats.other_formats import NPY_MARK, other_format
from mpiseis.formats.settings import DataSettings, ModelSettings
from mpiseis.formats.traces.layout import CutSU, Layout, UnknownFormat, detect
from mpiseis.formats.traces.records import TraceFile, field, pieces, read_records
from mpiseis.formats.traces.text_header import cards_in, split
from mpiseis.survey import FOOT

MAX_NODES = 10**8  # every rank holds the whole model: 400 MB at this size
MAX_FILE_BYTES = 9 * MAX_NODES  # in double precision, with headers
RSF_HEADER_BYTES = 2**20
RSF_DATA_MARK = b"\x0c\x0c\x04"  # ends a header that its data follow
RSF_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2"}
LENGTH_UNITS = {"m": 1.0, "km": 1000.0, "ft": FOOT, "kft": 1000 * FOOT}
FINEST_SPACING = 0.1  # m; an RSF spacing below this, without a unit, is in kilometres
SU_D1, SU_D2, SU_F2 = 181, 189, 193  # header bytes of SU's two spacings and first x
DATASET_NAMES = {
    "velocity": ("velocity", "vp", "vel", "v"),
    "density": ("density", "rho", "den"),
    "q": ("q", "qp"),
}
# The words by which a text header tells a section in time from one in depth.
TIME = re.compile(
    r"two.?way|\btwtt?\b|\bin time\b|time.(domain|section|axis)|(domain|axis|type)\W{1,12}time\b",
    re.I,
)
RMS = re.compile(r"\b(rms|stacking|nmo).vel|\bv_?(rms|nmo)\b", re.I)
INTERVAL = re.compile(r"\binterval.vel|\bv_?int\b|\bdix\b", re.I)
DEPTH = re.compile(r"(?<![a-z])(depth|p?sdm)(?![a-z])", re.I)
SURVEY_PARTS = r"(water|sea.?(bed|floor)|source|gun|cable|streamer|receiver|tow|shot)s?"
OTHER_DEPTH = re.compile(rf"{SURVEY_PARTS}[\W_]+depth|depth of (the )?{SURVEY_PARTS}", re.I)


@dataclass(frozen=True, eq=False)
class StoredArray:
    """The `values` as stored, the format's usual order of `axes`, and any grid that it states."""

    values: Array
    kind: str
    axes: str
    spacing: tuple[float, float] | None = None
    origin: tuple[float, float] = (0.0, 0.0)
    finding: Finding | None = None


def is_array_file(path: Path) -> bool:
    """Whether the content is .npy, HDF5 or RSF."""
    return _is_npy(path) or h5py.is_hdf5(path) or bool(_rsf_header(path))


def read_array(path: Path, quantity: str, settings: ModelSettings) -> StoredArray:
    """Read a grid of a `quantity` in whichever format the file has, in its own axes and units."""
    content = Content(path)
    if _is_npy(path):
        return _npy(content)
    if h5py.is_hdf5(path):
        return _hdf5(path, quantity, getattr(settings, f"{quantity}_dataset"))
    if header := _rsf_header(path):
        return _rsf(path, header)
    if content.size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is too large for a model, which may have at most {MAX_NODES:,} nodes."
        )
    if raw := raw_floats(content, settings.shape, settings.byte_order):
        values, kind = raw
        if values.itemsize == 8:  # traces with their headers can be just as long as doubles
            with suppress(InputError):
                if (traces := _traces(detect(path))).values.size == values.size:
                    return traces
        return _raw(path, values, kind, settings)
    try:
        return _traces(detect(path))
    except (UnknownFormat, CutSU):
        # Layers of one value can pass for a cut SU file, so only SEG-Y's own refusal is certain.
        if what := other_format(path):
            raise InputError(f"{path} is not a grid of the {quantity}: it {what}.") from None
        advice = ". If they are raw floats, set"
        if shape := settings.shape:
            advice = f", but {shape[0]} × {shape[1]} raw floats take {4 * prod(shape)}. Correct"
        raise InputError(
            f"{path} is not a complete .npy, HDF5, RSF, SEG-Y or SU file. It has {content.size} "
            f"bytes{advice} model.shape = [nz, nx]."
        ) from None


def _shape_2d(path: Path, shape: tuple[int, ...], kind: np.dtype) -> tuple[int, ...]:
    """The two axes of a shape, checked before anything of that size is read."""
    plane = shape if len(shape) == 2 else tuple(length for length in shape if length != 1)
    if len(plane) != 2 or min(plane) < 2 or kind.kind not in "fiu":
        raise InputError(
            f"{path} holds {kind.name} values of shape {shape}. A model is a 2D array of real "
            "numbers, at least 2 × 2: save one vertical section."
        )
    if prod(plane) > MAX_NODES:
        raise InputError(
            f"{path} has {plane[0]} × {plane[1]} nodes, more than the limit of {MAX_NODES:,}. Cut "
            "the model to the line, or coarsen it."
        )
    return plane


def _is_npy(path: Path) -> bool:
    return first_bytes(path, 6) == NPY_MARK


def _npy(content: Content) -> StoredArray:
    path = content.path
    unpacked = io.BytesIO(content.read(0, MAX_FILE_BYTES)) if content.packed else None
    try:
        values = np.load(unpacked or path, None if unpacked else "r", allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, and passes on what that raises
        raise InputError(
            f"{path} is truncated, or not a .npy file of numbers ({error}). Save it again."
        ) from None
    return StoredArray(values.reshape(_shape_2d(path, values.shape, values.dtype)), "NumPy", "zx")


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every dataset in an HDF5 file, by its full name."""
    names: list[str] = []
    file.visit(names.append)
    return {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}


def _hdf5(path: Path, quantity: str, name: str | None) -> StoredArray:
    with open_hdf5(path) as file:
        found = {key: data for key, data in datasets(file).items() if data.ndim >= 2}
        usual = [key for key in found if key.split("/")[-1].lower() in DATASET_NAMES[quantity]]
        if "command" in file.attrs:  # a result, in which fit/velocity is no model
            usual = [key for key in found if (quantity, key) == ("velocity", "background")]
        chosen = [name.strip("/")] if name else usual or list(found)
        if len(chosen) != 1 or chosen[0] not in found:
            raise InputError(
                f"{path} holds the arrays: {', '.join(found) or 'none'}. "
                f"Set model.{quantity}_dataset to the one with the {quantity}."
            )
        data = found[chosen[0]]
        plane = _shape_2d(path, data.shape, data.dtype)
        stored = StoredArray(data[()].reshape(plane), f"HDF5 dataset {chosen[0]}", "zx")
        if "command" not in file.attrs:
            return stored
        z, x = (np.array(data.parent.get(axis, [])) for axis in "zx")  # a result states its grid
    if stored.values.shape != (len(z), len(x)):
        return stored
    dz, dx = (float(f"{np.ptp(axis) / (len(axis) - 1):.12g}") for axis in (z, x))
    return replace(stored, spacing=(dz, dx), origin=(float(z[0]), float(x[0])))


def _rsf_header(path: Path) -> dict[str, str]:
    """The keys of an RSF header, in which later lines override earlier ones; none if not RSF."""
    text = first_bytes(path, RSF_HEADER_BYTES).split(RSF_DATA_MARK)[0]
    if b"\0" in text:
        return {}
    pairs = re.findall(r"""\b(\w{1,32})=("[^"\n]*"|'[^'\n]*'|\S+)""", text.decode(errors="replace"))
    header = {key: value.strip("\"'") for key, value in pairs}
    return header if "n1" in header and "in" in header else {}


def _rsf(path: Path, header: dict[str, str]) -> StoredArray:
    form, _, name = header.get("data_format", "native_float").partition("_")
    if form not in ("native", "xdr") or name not in RSF_TYPES:
        raise InputError(f"{path} holds {form}_{name}. Convert it: sfdd form=native type=float.")
    kind = np.dtype((">" if form == "xdr" else "<") + RSF_TYPES[name])
    try:
        lengths = {axis: int(header.get(f"n{axis}", 1)) for axis in range(9, 0, -1)}
        axes = [axis for axis, length in lengths.items() if length != 1]
        plane = _shape_2d(path, tuple(lengths[axis] for axis in axes), kind)
        (slow, slow_first), (fast, fast_first) = (_rsf_axis(path, header, axis) for axis in axes)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} has a malformed RSF header ({error}). Correct it.") from None
    data, start = path.parent / header["in"], 0
    if header["in"] == "stdin":
        data = path
        start = first_bytes(path, RSF_HEADER_BYTES).find(RSF_DATA_MARK) + len(RSF_DATA_MARK)
    elif not data.exists() and (path.parent / data.name).exists():
        data = path.parent / data.name  # the pair was copied from another machine
    content = Content(data)
    held = (content.size - start) // kind.itemsize
    if held < prod(plane):
        raise InputError(
            f"{path} claims {plane[1]} × {plane[0]} values, but {data} holds {held}. Copy the data "
            "again, or correct n1 and n2."
        )
    values = np.frombuffer(content.read(start, prod(plane) * kind.itemsize), kind).reshape(plane)
    spacing = (slow, fast) if min(slow, fast) > 0 else None
    return StoredArray(values, "RSF", "xz", spacing, (slow_first, fast_first))


def _rsf_axis(path: Path, header: dict[str, str], axis: int) -> tuple[float, float]:
    """An axis's spacing and origin in metres; the spacing is 0 where it is unknown."""
    spacing, origin = (float(header.get(f"{key}{axis}", 0)) for key in "do")
    label, unit = (header.get(f"{key}{axis}", "").lower() for key in ("label", "unit"))
    if unit in ("s", "ms", "sec", "seconds") or (not unit and label in ("time", "t", "twt")):
        raise _not_in_depth(path, f"the label and unit of its axis {axis}")
    if not np.isfinite([spacing, origin]).all():
        raise InputError(f"{path}: d{axis} or o{axis} is not finite. Correct the header.")
    if not unit and spacing == 1:  # Madagascar's placeholder
        return 0.0, 0.0
    metres = LENGTH_UNITS.get(unit or ("km" if spacing < FINEST_SPACING else "m"), 0.0)
    return spacing * metres, origin * metres


def _traces(layout: Layout) -> StoredArray:
    if len({batch.samples for _, batch in layout.batches}) > 1:
        raise InputError(
            f"{layout.path} has traces of several lengths. Export the model with one trace length."
        )
    file = TraceFile(layout, DataSettings())
    values = np.empty(_shape_2d(layout.path, (layout.count, layout.samples), np.dtype("f4")), "f4")
    for records in pieces(layout):
        values[records["number"]] = file.traces(records)
    dz, dx, x0 = stated_grid(layout) or (0.0, 0.0, 0.0)
    if dx < 0:  # the traces follow CDP numbers that count down along the line
        values, dx, x0 = values[::-1], -dx, x0 + dx * (len(values) - 1)
    spacing = (dx, dz) if dz else None
    return StoredArray(values, str(layout), "xz", spacing, (x0, 0.0), _check_domain(layout))


def _check_domain(layout: Layout) -> Finding | None:
    """Refuse a section whose text header speaks of time or of RMS velocities alone."""
    theirs, ours = split(cards_in(layout.first.text))
    text = " ".join(ours or theirs)
    if not (found := TIME.search(text) or RMS.search(text)):
        return None
    converted = found.re is RMS and INTERVAL.search(text)
    if not (converted or DEPTH.search(OTHER_DEPTH.sub("", text))):
        raise _not_in_depth(layout.path, f"the words {found[0]!r} in its text header")
    said = f"{layout.path.name} is taken to be in depth, but its text header says {found[0]!r}."
    return caution("model-domain", said)


def _not_in_depth(path: Path, evidence: str) -> InputError:
    return InputError(
        f"{path} is a section in two-way time, according to {evidence}, but a model must be in "
        "depth. Convert it to interval velocities in depth, or export RMS picks for model.picks."
    )


def stated_grid(layout: Layout) -> tuple[float, float, float] | None:
    """(dz, dx, x0) in metres, where SU headers or `write_section` state them.

    Other SEG-Y has no agreed unit for a depth interval, so its spacing is asked for.
    """
    if layout.segy:
        text = layout.text
        number = r"(-?\d+\.?\d*(?:e[+-]\d+)?)"
        card = re.search(f"DEPTH SECTION, METRES: DZ={number} DX={number} X0={number}", text)
        dz, dx, x0 = map(float, card.groups()) if card else (0.0, 0.0, 0.0)
    else:
        record = read_records(layout, np.arange(1))
        with np.errstate(invalid="ignore"):
            dz, dx, x0 = (field(record, b, layout.order + "f4")[0] for b in (SU_D1, SU_D2, SU_F2))
    stated = min(dz, abs(dx)) >= FINEST_SPACING and np.isfinite([dz, dx, x0]).all()
    return (float(dz), float(dx), float(x0)) if stated else None


def _raw(path: Path, values: Array, kind: str, settings: ModelSettings) -> StoredArray:
    _shape_2d(path, values.shape, values.dtype)
    if settings.shape is None:  # the records give the shape, but not which axis is the depth
        return StoredArray(values, kind, "xz")
    traces = values.reshape(values.shape[::-1])
    axes = settings.axes or ("zx" if _lateral_change(values) < _lateral_change(traces.T) else "xz")
    return StoredArray(values if axes == "zx" else traces, kind, axes)


def _lateral_change(values: Array) -> float:
    """How much a section varies along x. Cut at the wrong length, its layers are sheared apart."""
    with np.errstate(invalid="ignore", over="ignore"):
        return float(np.abs(np.diff(values, axis=1)).mean() + np.abs(np.diff(values[0])).mean())
