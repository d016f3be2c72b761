"""A line made of four real shots, and the scores of the multiples and the section found on it.

The shots are the first of Mobil's Viking Graben line 12 (Keys and Foster, 1998). The line has 64
shots of their nearest 40 channels, with the original headers.

Repeating the shots assumes a flat earth. There is no true answer, so two things are scored that
need none: nothing may be removed before the first multiple can arrive, and its window must get
quieter. A section must be the same at every CDP: `coherence` is the share of its energy that its
middle traces have in common from 1 to 2 s, and `top_hz` is where it falls 15 dB under its peak.
"""

import tempfile
from pathlib import Path

import numpy as np
import segyio

from benchmarks.data import DATA
from benchmarks.reference.files import Array

SHOTS, CHANNELS, TRACE_BYTES = 64, 40, 2640


def write(path: Path) -> None:
    content = (DATA / "viking/four-shots.segy").read_bytes()
    words = np.frombuffer(content, ">i4", offset=3600).reshape(4, 120, TRACE_BYTES // 4)
    shot = np.arange(SHOTS)
    line, moved = words[shot % 4, -CHANNELS:], (shot - shot % 4)[:, None]
    for word, step in (2, 1), (4, 1), (5, 2), (18, 25), (20, 25):  # record, shot, CDP, two x
        line[..., word] += step * moved
    path.write_bytes(content[:3600] + line.astype(">i4").tobytes())


def read(path: Path) -> tuple[Array, Array]:
    with segyio.open(str(path), ignore_geometry=True) as f:
        offset = abs(f.attributes(segyio.TraceField.offset)[:]).reshape(SHOTS, CHANNELS, 1)
        return f.trace.raw[:].reshape(SHOTS, CHANNELS, -1)[32:56].astype(float), offset[32:56]


def score(path: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        write(line := Path(folder, "line.sgy"))
        data, offset = read(line)
    multiples, time = read(path)[0], 0.004 * np.arange(data.shape[2])
    early = (offset < 460) & (time > 0.72) & (time < 0.88)
    arrival = np.hypot(0.94, offset / 1486)
    window = (offset < 700) & (time > arrival) & (time < arrival + 0.25)
    norm = np.linalg.norm
    return {
        "leak": float(norm(multiples[early]) / norm(data[early])),
        "quieter_db": float(20 * np.log10(norm(data[window]) / norm((data - multiples)[window]))),
    }


def section(path: Path) -> dict[str, float]:
    with segyio.open(str(path), ignore_geometry=True) as f:
        traces, time = f.trace.raw[:].astype(float), f.samples / 1000
    middle = traces[2 * len(traces) // 5 : 3 * len(traces) // 4]
    deep, upper = middle[:, (time > 1) & (time < 2)], middle[:, (time > 0.3) & (time < 1.3)]
    power = (abs(np.fft.rfft(upper * np.hanning(upper.shape[1]))) ** 2).mean(axis=0)
    power = np.convolve(power, np.ones(5), "same")
    hz = np.fft.rfftfreq(upper.shape[1], time[1] - time[0])
    return {
        "coherence": float(np.mean(deep.mean(axis=0) ** 2) / np.mean(deep**2)),
        "top_hz": float(hz[power > power.max() / 10**1.5].max()),
    }
