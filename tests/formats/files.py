"""Small SEG-Y and SU files made byte by byte, independently of the package's own writer."""

import struct

import numpy as np
from mpi4py import MPI

from mpiseis.common import Monitor, Store
from mpiseis.common.findings import Severity
from mpiseis.formats.settings import DataSettings
from mpiseis.formats.traces.sail_line import scan_shots
from mpiseis.formats.traces.shots import read_line, read_shots

STATIONS = 12.5 * np.arange(6)  # from x = 0, which must stay a valid position
SAMPLES = 20
CUBE = np.random.default_rng(0).integers(-99, 100, (6, 6, SAMPLES)).astype(np.float32)
SHORT_FIELDS = {29, 69, 71, 89, 99, 109, 113, 115, 117, 165, 169, 215}
TYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"}


def clean(stations=STATIONS):
    """Header columns, by first byte, and traces of a fixed spread in shot order."""
    shot, receiver = np.divmod(np.arange(36), 6)
    columns = {9: shot + 1, 29: 1, 71: -100, 73: 100 * stations[shot], 81: 100 * stations[receiver]}
    columns |= {115: SAMPLES, 117: 4000}
    return {byte: value + np.zeros(36) for byte, value in columns.items()}, CUBE.reshape(
        36, -1
    ).copy()


def taken(columns, traces, rows):
    return {byte: values[rows] for byte, values in columns.items()}, traces[rows]


def on_map(columns, azimuth, east=452_000.0, north=6_210_000.0):
    """The same line turned to an azimuth about its x = 0, which is put at (east, north)."""
    angle, turned = np.radians(azimuth), dict(columns)
    for byte in (73, 81):
        turned[byte] = 100 * east + columns[byte] * np.sin(angle)
        turned[byte + 4] = 100 * north + columns[byte] * np.cos(angle)
    return turned


def ibm(values):
    """Sign, base-16 exponent in excess 64, and a 24-bit fraction."""
    exponent = np.floor(np.log2(np.maximum(np.abs(values), 1e-30)) / 4).astype(np.int64) + 1
    fraction = np.round(np.abs(values) / 16.0**exponent * 2**24).astype(np.int64)
    return np.where(values == 0, 0, (values < 0) * 2**31 + (exponent + 64) * 2**24 + fraction)


def write(path, columns, traces, order=">", code=5, su=False, texts=0, binary=None):
    content = bytearray()
    if not su:
        content += b"\x40" * 3200 + bytes(400)
        fields = {3217: 4000, 3221: traces.shape[1], 3225: code, 3505: texts} | (binary or {})
        for byte, value in fields.items():
            struct.pack_into(order + "h", content, byte - 1, value)
        content += b"\x40" * 3200 * max(texts - 1, 0)
        content += "((SEG: EndText))".ljust(3200).encode("cp037") * bool(texts)
    for row, trace in enumerate(traces):
        header = bytearray(240)
        for byte, values in columns.items():
            value = round(float(values[row] if np.ndim(values) else values))
            struct.pack_into(
                order + ("h" if byte in SHORT_FIELDS else "i"), header, byte - 1, value
            )
        samples = (
            ibm(trace).astype(order + "u4") if code == 1 else trace.astype(order + TYPES[code])
        )
        content += header + samples.tobytes()
    path.write_bytes(content)
    return path


def read(path, monitor=None, comm=MPI.COMM_SELF, **keys):
    monitor = monitor or Monitor()
    scan = scan_shots(DataSettings(path=path, **keys), comm, monitor)
    return read_line(scan, comm, monitor, Store())


def doubts(source):
    """The kinds of those findings of a `Recorder` or a scan that lower the verdict."""
    return {finding.kind for finding in source.findings if finding.severity >= Severity.DOUBT}


def assert_clean(line, first=0.0, tolerance=1e-6):
    np.testing.assert_array_equal(line.traces, CUBE)
    np.testing.assert_allclose(line.geometry.source_x, first + STATIONS, rtol=0, atol=tolerance)
    np.testing.assert_allclose(line.geometry.receiver_x, first + STATIONS, rtol=0, atol=tolerance)
    assert line.geometry.complete
    assert line.time.interval == 0.004


def scanned(path, **keys):
    return scan_shots(DataSettings(path=path, **keys), MPI.COMM_SELF, Monitor())


def shots_in(path, comm=MPI.COMM_SELF, vertical=None, **keys):
    scan = scan_shots(DataSettings(path=path, **keys), comm, Monitor())
    return read_shots(scan, comm, Monitor(), Store(), vertical)
