"""The peer that open flows use: a sparse parabolic Radon demultiple, by PyLops.

It is given every advantage. Moveout uses the line's own velocity, the direct wave is already out,
and the sparsity, stretch mute and cut between primaries and multiples are those that score best.
"""

from itertools import product
from pathlib import Path

import numpy as np
from pylops import Diagonal
from pylops.optimization.sparsity import fista
from pylops.signalprocessing import FFT, Fredholm1

from benchmarks.reference.files import facts_of, positions, read_line
from benchmarks.running import Run

GATHERS = 3  # midpoints along the line, on which it is scored
MOVEOUTS = np.arange(-0.1, 0.5, 0.008)  # s, at the furthest offset
SPARSITIES, STRETCHES = (0.002, 0.02), (1.4, 2.0)
CUTS = 0.02, 0.04, 0.06, 0.1, 0.15, 0.2  # s of moveout, beyond which events count as multiples
DELAY = 0.07  # s, of these lines' signatures


def best_removed_db(line: Path, done: Run) -> float:
    """As the lines' scorer has it, on a few midpoints' traces. `done` is a run on the line."""
    facts, truth = facts_of(line), np.load(line / "truth.npz")
    source, receiver = positions(facts)
    data = sum(
        read_line(done.folder / name, facts)[0] for name in ("primaries.sgy", "multiples.sgy")
    )
    true = np.broadcast_to(truth["multiples"].astype("f4") * truth["multiples_unit"], data.shape)
    times, midpoints = facts["dt_s"] * np.arange(facts["samples"]), (source + receiver) / 2
    background, step = np.load(line / "background.npy"), facts["spacing_m"]
    errors, power = np.zeros((len(SPARSITIES) * len(STRETCHES), len(CUTS))), 0.0
    ends = midpoints[0].max() + 200, midpoints[-1].min() - 200
    for x in np.linspace(*ends, GATHERS + 2)[1:-1]:
        chosen = np.abs(midpoints - x - 0.1) < facts["shot_spacing_m"] / 4  # two midpoints' traces
        offsets = np.abs(receiver - source)[chosen]
        arrivals = _arrivals(background[:, round(x / step)], step, offsets, times)
        zero = [np.interp(times, np.maximum.accumulate(row), times, -1) for row in arrivals]
        back = np.sinc((np.array(zero)[..., None] - times) / times[1])
        power += np.square(true[chosen] * times).sum()
        for row, choice in enumerate(product(SPARSITIES, STRETCHES)):
            radon, model = _transformed(data[chosen], offsets, arrivals, times, *choice)
            for column, cut in enumerate(CUTS):
                flat = radon @ (model * np.greater(MOVEOUTS, cut)).ravel()
                flat = flat.real.reshape(len(times), -1).T / (times + 0.1)
                found = np.einsum("htk,hk->ht", back, flat)
                errors[row, column] += np.square((found - true[chosen]) * times).sum()
    return float(10 * np.log10(power / errors.min()))


def _arrivals(velocity, step, offsets, times):
    """The primaries' hyperbolas, as (offset, time at zero offset)."""
    vertical = np.cumsum(2 * step / velocity)
    rms2 = np.interp(times - DELAY, vertical, np.cumsum(2 * step * velocity) / vertical)
    return DELAY + np.sqrt(np.maximum(times - DELAY, 0) ** 2 + offsets[:, None] ** 2 / rms2)


def _transformed(gather, offsets, arrivals, times, sparsity, stretch):
    """The operator, and the sparse model of the gather after moveout, a gain and a stretch mute."""
    shifts = np.sinc((arrivals[..., None] - times) / times[1])
    kept = np.gradient(arrivals, times, axis=1) * stretch > 1
    flat = np.einsum("htk,hk->ht", shifts, gather) * (times + 0.1) * kept
    length, delays = 2 * len(times), np.outer((offsets / offsets.max()) ** 2, MOVEOUTS)
    phases = np.exp(-2j * np.pi * np.fft.rfftfreq(length, times[1])[:, None, None] * delays)
    into, back = (
        FFT((len(times), count), 0, length, real=True, engine="scipy")
        for count in delays.shape[::-1]
    )
    radon = Diagonal(1.0 * kept.T.ravel()) @ back.H @ Fredholm1(phases, dtype=complex) @ into
    level = 2 * sparsity * np.abs(radon.H @ flat.T.ravel()).max()
    model = fista(radon, flat.T.ravel(), niter=80, eps=level, alpha=1 / delays.size)[0]
    return radon, model.real.reshape(len(times), -1)
