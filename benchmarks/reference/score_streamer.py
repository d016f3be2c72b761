"""The scores of results on a streamer line.

A .sgy file is taken as the estimated multiples, on the line's own traces.
A result.h5 is scored for the image, the background and the wavelet, where it has them.
"""

from pathlib import Path

import h5py
import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter

from benchmarks.reference.files import Array, Facts, facts_of, positions, read_line
from benchmarks.reference.score_spread import cosine, score_wavelet

MARGIN_M = 200


def score_multiples(line: Path, facts: Facts, estimate: Array, found: Array) -> dict[str, float]:
    """How far the multiples are brought down, later times weighted up as t: 0 dB is not at all.

    `removed_db` counts the traces with both ends well inside the stretch that was shot, and
    `traces` is the share of those that are there. The others' multiples bounced partly where no
    shot was fired: `ends_db` is the worse of the line's two ends.
    """
    truth = np.load(line / "truth.npz")
    true = np.broadcast_to(
        truth["multiples"].astype("f4") * truth["multiples_unit"], estimate.shape
    )
    ends = np.array(positions(facts))
    inside = ((ends > ends[0].min() + MARGIN_M) & (ends < ends[0].max() - MARGIN_M)).all(axis=0)
    scored, gain = inside & found & estimate.any(axis=2), np.arange(facts["samples"], dtype=float)
    wanted, wrong = (np.square(a * gain).sum(axis=2) for a in (true, estimate - true))

    def db(chosen):
        return float(10 * np.log10(wanted[chosen].sum() / wrong[chosen].sum()))

    low = ends.mean(axis=0) < ends[0].mean()
    return {
        "removed_db": db(scored),
        "ends_db": min(db(found & ~inside & side) for side in (low, ~low)),
        "traces": float(scored.sum() / inside.sum()),
    }


def score_image(line: Path, facts: Facts, image: Array) -> dict[str, float]:
    """As on a fixed spread, but under the stretch that both shots and receivers crossed."""
    truth, h = np.load(line / "truth.npz"), facts["spacing_m"]
    reference = truth["image"].astype(float) / 1e7

    def band(a):
        a = a.astype(float)
        return gaussian_filter(a, 10 / h, mode="nearest") - gaussian_filter(
            a, (30 / h, 10 / h), mode="nearest"
        )

    z, x = (h * axis for axis in np.indices(image.shape))
    source, receiver = positions(facts)
    first, last = max(source.min(), receiver.min()), min(source.max(), receiver.max())
    below = (x > first) & (x < last) & (z > truth["seabed_m"] + 100) & (z < z.max() - 200)
    phantom = below & (z < 2 * truth["seabed_m"] + 100)
    a, b = band(image), band(reference)
    return {
        "image_ncc": cosine(a[below], b[below]),
        "image_gain": float((a[below] * b[below]).sum() / (b[below] ** 2).sum()),
        "shallow_ncc": cosine(a[phantom], b[phantom]),
    }


def on_true_grid(line: Path, facts: Facts, result: h5py.File, name: str) -> Array:
    """A run that was given no velocity grid chooses its own."""
    z, x = (facts["spacing_m"] * np.arange(n) for n in np.load(line / "background.npy").shape)
    return RectBivariateSpline(result["z"][()], result["x"][()], result[name][()])(z, x)


def score_background(line: Path, facts: Facts, velocity: Array) -> dict[str, float]:
    """The error of the vertical time down to 1000 m, in percent, under the middle of the line."""
    true, h = np.load(line / "background.npy"), facts["spacing_m"]
    source, receiver = positions(facts)
    first, last = max(source.min(), receiver.min()), min(source.max(), receiver.max())
    under = np.s_[: round(1000 / h), round((first + MARGIN_M) / h) : round((last - MARGIN_M) / h)]
    error = 100 * abs((1 / velocity[under]).sum(axis=0) / (1 / true[under]).sum(axis=0) - 1)
    return {"time_error": float(error.mean()), "worst_time_error": float(error.max())}


def score(line: Path, *files: Path) -> dict[str, float]:
    facts, figures = facts_of(line), {}
    for path in files:
        if path.suffix == ".sgy":
            figures |= score_multiples(line, facts, *read_line(path, facts))
            continue
        with h5py.File(path) as f:
            if "image" in f:
                figures |= score_image(line, facts, on_true_grid(line, facts, f, "image"))
            if "background" in f:
                figures |= score_background(line, facts, on_true_grid(line, facts, f, "background"))
            if "wavelet" in f:
                figures |= score_wavelet(line, f["wavelet/time"][()], f["wavelet/samples"][()])
    return figures
