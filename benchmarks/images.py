"""Scores of imaging: on the independent line, with each ingredient left out, and on our own."""

import numpy as np
import segyio

from benchmarks.running import (
    MARMOUSI,
    OUT,
    ROOT,
    heading,
    marmousi_job,
    marmousi_scores,
    modelled,
    row,
    run,
)
from benchmarks.truth import scores

KNOWN = f"wavelet.path={MARMOUSI}/wavelet.txt"
ZERO = "image.migration=false"
CASES = {
    "`image`, blind": ("image",),
    "known wavelet": ("image", KNOWN),
    "known wavelet, multiples ignored": ("image", KNOWN, "image.multiples=false"),
    "from zero, blind": ("image", ZERO),
    "from zero, known wavelet": ("image", ZERO, KNOWN),
    "from zero, first wavelet from the seabed": ("image", "image.start=seabed"),
    "from zero, no first wavelet": ("image", "image.start=zero"),
    "blind, as published": (
        "image",
        "image.start=impulse",
        "image.wavelet_update=iteration",
        "image.short_wavelet=false",
        "image.density=false",
        "image.frequencies=16",
        "image.even_draws=false",
    ),
    "`lsrtm`, known wavelet": ("lsrtm", KNOWN),
}


def one_sided() -> str:
    """The recorded line with only offsets of 100 to 1200 m left alive."""
    path = OUT / "one-sided.sgy"
    path.write_bytes((MARMOUSI / "recorded.sgy").read_bytes())
    offsets = 15 * (np.arange(128) - np.arange(128)[:, None]).ravel()
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for number in np.flatnonzero((offsets < 100) | (offsets > 1200)):
            file.trace[number] = np.zeros(256, "f4")
    return f"data.path={path}"


def report(name: str, found: dict[str, float], seconds: float, memory: float) -> None:
    row(name, *(f"{value:.3f}" for value in found.values()), round(seconds), f"{memory:.2f}")


job = marmousi_job()
heading("run", "image_ncc", "image_gain", "shallow_ncc", "wavelet_ncc", "wavelet_gain", "s", "GB")
for name, (command, *overrides) in CASES.items():
    done = run(command, job, *overrides)
    report(name, marmousi_scores(done), done.seconds, done.memory_gb)

upgoing = f"data.path={OUT}/prepare/upgoing.sgy"
first = run("prepare", job, f"data.path={MARMOUSI}/recorded.sgy", folder=OUT / "prepare")
done = run("image", job, upgoing)
report(
    "recorded shots: `prepare`, `image`",
    marmousi_scores(done),
    first.seconds + done.seconds,
    done.memory_gb,
)
chain = [
    run("prepare", job, one_sided(), folder=OUT / "prepare"),
    run("epsi", job, upgoing, folder=OUT / "epsi"),
]
chain.append(done := run("image", job, upgoing, f"wavelet.path={OUT}/epsi/result.h5"))
report(
    "offsets of 100 to 1200 m: `prepare`, `epsi`, `image`",
    marmousi_scores(done),
    sum(r.seconds for r in chain),
    done.memory_gb,
)

for own in sorted((ROOT / "jobs/lines").glob("*.toml")):
    for name, overrides in {
        "blind": [],
        "known wavelet": [f"wavelet.path={modelled(own)}/true-wavelet.txt"],
    }.items():
        done = run("image", own, *overrides)
        report(f"{own.stem}, {name}", scores(own, done), done.seconds, done.memory_gb)
