"""The peer that open flows use: a sparse parabolic Radon demultiple, by PyLops.

It is given every advantage. Moveout uses the line's own velocity, the direct wave is already out,
and the sparsity and the cut between primaries and multiples are those that score best.
"""

import json
import sys
from itertools import product
from pathlib import Path

import numpy as np
import segyio
from pylops.optimization.sparsity import fista
from pylops.signalprocessing import FourierRadon2D

from benchmarks.running import SHARED, Run

GATHERS = 4  # midpoints along the line, on which it is scored
MOVEOUTS = np.arange(-0.1, 0.5, 0.008)  # s, at the furthest offset
SPARSITIES, CUTS = (0.003, 0.03), (0.02, 0.04, 0.06, 0.1, 0.15)
DELAY = 0.07  # s, of these lines' signatures


def best_removed_db(line: Path, done: Run) -> float:
    """As the lines' scorer has it, on the traces of a few midpoints. `done` is a run on the line."""
    sys.path.append(str(SHARED))
    from streamer_files import positions

    facts, truth = json.loads((line / "line.json").read_text()), np.load(line / "truth.npz")
    source, receiver = positions(facts)
    data = sum(
        _cube(done.folder / name, source.shape) for name in ("primaries.sgy", "multiples.sgy")
    )
    true = np.broadcast_to(truth["multiples"].astype("f4") * truth["multiples_unit"], data.shape)
    times, midpoints = facts["dt_s"] * np.arange(facts["samples"]), (source + receiver) / 2
    background, step = np.load(line / "background.npy"), facts["spacing_m"]
    errors, power = np.zeros((len(SPARSITIES), len(CUTS))), 0.0
    ends = midpoints[0].max() + 200, midpoints[-1].min() - 200
    for x in np.linspace(*ends, GATHERS + 2)[1:-1]:
        chosen = np.abs(midpoints - x - 0.1) < facts["shot_spacing_m"] / 4  # two midpoints' traces
        offsets = np.abs(receiver - source)[chosen]
        arrivals = _arrivals(background[:, round(x / step)], step, offsets, times)
        power += np.square(true[chosen] * times).sum()
        for (row, sparsity), (column, cut) in product(enumerate(SPARSITIES), enumerate(CUTS)):
            if not column:
                radon, model = _transformed(data[chosen], offsets, arrivals, times, sparsity)
            flat = (radon @ (model * (cut < MOVEOUTS)[:, None])).real / (times + 0.1)
            found = [
                np.interp(times, np.maximum.accumulate(a), f, 0)
                for a, f in zip(arrivals, flat, strict=True)
            ]
            errors[row, column] += np.square((found - true[chosen]) * times).sum()
    return float(10 * np.log10(power / errors.min()))


def _cube(path: Path, shape: tuple[int, int]) -> np.ndarray:
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:].reshape(*shape, -1)


def _arrivals(velocity, step, offsets, times):
    """The primaries' hyperbolas, as (offset, time at zero offset)."""
    vertical = np.cumsum(2 * step / velocity)
    rms2 = np.interp(times - DELAY, vertical, np.cumsum(2 * step * velocity) / vertical)
    return DELAY + np.sqrt(np.maximum(times - DELAY, 0) ** 2 + offsets[:, None] ** 2 / rms2)


def _transformed(gather, offsets, arrivals, times, sparsity):
    shifts = np.sinc((arrivals[..., None] - times) / times[1])
    flat = np.einsum("htk,hk->ht", shifts, gather) * (times + 0.1)
    radon = FourierRadon2D(
        times, offsets / offsets.max(), MOVEOUTS, 2 * len(times), kind="parabolic", engine="numpy"
    )
    level = 2 * sparsity * np.abs(radon.H @ flat).max()
    step = 1 / (len(offsets) * len(MOVEOUTS))
    model = fista(radon, flat.ravel(), niter=150, eps=level, alpha=step)[0]
    return radon, model.reshape(len(MOVEOUTS), -1)
