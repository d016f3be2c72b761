"""Scores of imaging: on the Marmousi line, with each ingredient left out, and on our own."""

import numpy as np
import segyio

from benchmarks.data import DATA, at_hand
from benchmarks.reference import score_spread
from benchmarks.running import OUT, ROOT, Run, heading, modelled, row, run, scratch
from benchmarks.towed import job_for
from benchmarks.truth import scores

MARMOUSI = DATA / "marmousi-line"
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
    path = scratch("one-sided.sgy")
    path.write_bytes((MARMOUSI / "recorded.sgy").read_bytes())
    offsets = 15 * (np.arange(128) - np.arange(128)[:, None]).ravel()
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for number in np.flatnonzero((offsets < 100) | (offsets > 1200)):
            file.trace[number] = np.zeros(256, "f4")
    return f"data.path={path}"


def report(name: str, found: dict[str, float], *chain: Run) -> None:
    seconds, memory = sum(done.seconds for done in chain), chain[-1].memory_gb
    row(name, *(f"{value:.3f}" for value in found.values()), round(seconds), f"{memory:.2f}")


def marmousi() -> None:
    def scored(name: str, *chain: Run) -> None:
        report(name, score_spread.score(MARMOUSI, chain[-1].folder / "result.h5"), *chain)

    job = job_for(MARMOUSI, MARMOUSI / "upgoing.sgy")
    for name, (command, *overrides) in CASES.items():
        scored(name, run(command, job, *overrides))
    upgoing = f"data.path={OUT}/prepare/upgoing.sgy"
    scored(
        "recorded shots: `prepare`, `image`",
        run("prepare", job, f"data.path={MARMOUSI}/recorded.sgy", folder=OUT / "prepare"),
        run("image", job, upgoing),
    )
    scored(
        "offsets of 100 to 1200 m: `prepare`, `epsi`, `image`",
        run("prepare", job, one_sided(), folder=OUT / "prepare"),
        run("epsi", job, upgoing, folder=OUT / "epsi"),
        run("image", job, upgoing, f"wavelet.path={OUT}/epsi/result.h5"),
    )


with_marmousi = at_hand([MARMOUSI.name])
heading("run", "image_ncc", "image_gain", "shallow_ncc", "wavelet_ncc", "wavelet_gain", "s", "GB")
if with_marmousi:
    marmousi()
for own in sorted((ROOT / "jobs/lines").glob("*.toml")):
    for name, overrides in {
        "blind": [],
        "known wavelet": [f"wavelet.path={modelled(own)}/true-wavelet.txt"],
    }.items():
        done = run("image", own, *overrides)
        report(f"{own.stem}, {name}", scores(own, done), done)
