"""The files of a towed-streamer test line, which has a folder of its own.

line.json       the geometry and the sampling, called the facts here
recorded.sgy    the pressure, with the direct wave, the ghosts and the multiples
earth.npz       the true velocity and density, as (z, x)
background.npy  that velocity, smoothed
truth.npz       the true multiples, image and seabed
wavelet.txt     the true q(t), with the source's ghost at vertical incidence
"""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

Array, Facts = np.ndarray, dict[str, Any]

WATER = 1500.0
INTEGER, IEEE = 3, 5  # SEG-Y's codes of sample formats
SAMPLE_TYPES = {INTEGER: ">i2", IEEE: ">f4"}


def facts_of(line: Path) -> Facts:
    return json.loads((line / "line.json").read_text())


def positions(facts: Facts) -> tuple[Array, Array]:
    """Source x and receiver x, each as (shot, channel)."""
    source = facts["first_shot_x_m"] + facts["shot_spacing_m"] * np.arange(facts["shots"])
    offset = facts["first_offset_m"] + facts["offset_step_m"] * np.arange(facts["channels"])
    return np.broadcast_arrays(source[:, None], source[:, None] + offset)


def write_line(path: Path, facts: Facts, gathers: Iterable[Array | None]) -> None:
    """SEG-Y from a sequence of (channel, time) gathers. Shots that are None are left out."""
    channels, samples, micros = facts["channels"], facts["samples"], round(facts["dt_s"] * 1e6)
    binary = np.zeros(200, ">u2")
    binary[[6, 8, 10, 12, 14, 27, 150, 151]] = channels, micros, samples, IEEE, 1, 1, 256, 1
    with path.open("wb") as f:
        f.write("".join(f"C{i + 1:2d}".ljust(80) for i in range(40)).encode("cp037"))
        f.write(binary.tobytes())
        for shot, (xs, xr, gather) in enumerate(zip(*positions(facts), gathers, strict=True)):
            if gather is None:
                continue
            head, channel = np.zeros((channels, 240), "u1"), np.arange(channels) + 1
            for at, kind, value in [
                (0, "i4", shot * channels + channel),
                (8, "i4", shot + 1),
                (12, "i4", channel),
                (20, "i4", (xs + xr) / abs(facts["offset_step_m"])),
                (28, "i2", 1),
                (36, "i4", xr - xs),
                (40, "i4", -100 * np.array(facts["receiver_depth_m"])),
                (48, "i4", 100 * facts["source_depth_m"]),
                (68, "i2", -100),
                (70, "i2", -100),
                (72, "i4", 100 * xs),
                (80, "i4", 100 * xr),
                (88, "i2", 1),
                (114, "u2", samples),
                (116, "u2", micros),
            ]:
                column = np.broadcast_to(np.round(value), channels).astype(">" + kind)
                head[:, at : at + column.itemsize] = column.view("u1").reshape(channels, -1)
            data = np.ascontiguousarray(gather, SAMPLE_TYPES[IEEE])
            np.hstack([head, data.view("u1")]).tofile(f)


def read_line(path: Path, facts: Facts) -> tuple[Array, Array]:
    """(shot, channel, time), placed by shot and channel number, and the mask of traces found."""
    code = int(np.fromfile(path, ">u2", 1, offset=3224)[0])
    trace = np.dtype([("head", ">i4", 60), ("data", SAMPLE_TYPES[code], facts["samples"])])
    traces = np.fromfile(path, trace, offset=3600)
    cube = np.zeros((facts["shots"], facts["channels"], facts["samples"]), "f4")
    found = np.zeros(cube.shape[:2], bool)
    place = traces["head"][:, 2] - 1, traces["head"][:, 3] - 1
    cube[place], found[place] = traces["data"], True
    return cube, found


def write_truth(
    folder: Path,
    facts: Facts,
    velocity: Array,
    density: Array,
    multiples: Array,
    signature: Array,
    interval: float,
) -> None:
    """Everything but the traces. `signature` is s(t) in (∇² − ∂tt/c²)p = −s(t)·δ(x − xs)."""
    sigma, water = 30 / facts["spacing_m"], velocity <= WATER
    background = 1 / gaussian_filter(1 / velocity, sigma, mode="nearest")
    impedance = np.log(velocity * density)
    image = -2 / background**2 * (impedance - gaussian_filter(impedance, sigma, mode="nearest"))
    np.save(folder / "background.npy", background.astype("f4"))
    np.savez_compressed(
        folder / "earth.npz", vp=velocity.astype("f4"), density=density.astype("f4")
    )
    np.savez_compressed(
        folder / "truth.npz",
        image=(image * 1e7).astype("f2"),
        seabed_m=(water.sum(axis=0) - 0.5) * facts["spacing_m"],
        multiples=(multiples / abs(multiples).max() * 1e3).astype("f2"),
        multiples_unit=abs(multiples).max() / 1e3,
    )
    n = 4 * len(signature)
    k = 2 * np.pi * np.fft.rfftfreq(n, interval) / WATER
    ghost = facts["source_depth_m"] * np.sinc(k * facts["source_depth_m"] / np.pi)
    q = np.fft.irfft(np.fft.rfft(signature, n) * ghost)[: int(0.9 / interval)]
    np.savetxt(folder / "wavelet.txt", np.c_[interval * np.arange(len(q)), q], "%.6g")
