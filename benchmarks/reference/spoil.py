"""The states in which archives hold streamer lines, and the score of a result in such a state.

plain       nothing is changed
uneven      shots vary by 8% and 1.5 ms, and channels by 15%
misfires    two shots hold only noise, and three are late by 8 to 300 ms
gun-lost    the last third of the line is shot with a weaker source that rings otherwise
muted       all ahead of the seabed's reflection is zero, the direct wave too
gained      times t to a power between 1.4 and 2.2
no-depths   the headers give no depth of source or cable

No header tells of any of it. The true multiples are changed as the data are, so results must keep
the input's gain and timing. The score is the `removed_db` of `score_streamer`. It leaves out the
misfired shots, and lets each channel have a scale of its own where the state gave it one.
"""

from pathlib import Path

import numpy as np

from benchmarks.reference.files import (
    WATER,
    Array,
    Facts,
    facts_of,
    positions,
    read_line,
    write_line,
)
from benchmarks.reference.score_streamer import MARGIN_M

STATES = "plain", "uneven", "misfires", "gun-lost", "muted", "gained", "no-depths"


def delayed(cube: Array, seconds: Array | list[float] | float, interval: float) -> Array:
    n = 2 * cube.shape[-1]
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(n, interval) * np.reshape(seconds, (-1, 1, 1)))
    return np.fft.irfft(np.fft.rfft(cube, n) * turn)[..., : n // 2]


def spoiled(state: str, cube: Array, line: Path, facts: Facts, seed: int) -> tuple[Array, Array]:
    """The cube in that state, and which shots still count."""
    rng, interval = np.random.default_rng(seed), facts["dt_s"]
    (shots, channels, samples), cube = cube.shape, cube.astype(float)
    time, counted = interval * np.arange(samples), np.ones(shots, bool)
    if state == "uneven":
        cube = delayed(cube, rng.normal(0, 0.0015, shots), interval)
        cube *= np.exp(rng.normal(0, 0.08, (shots, 1, 1)) + rng.normal(0, 0.15, (channels, 1)))
    if state == "misfires":
        bad = rng.choice(np.arange(shots // 4, shots - 4, 3), 5, replace=False)
        cube[bad[:2]] = 1e-3 * cube.std() * rng.normal(size=(2, channels, samples))
        cube[bad[2:]] = delayed(cube[bad[2:]], [0.008, 0.024, 0.3], interval)
        counted[bad] = False
    if state == "gun-lost":
        last, period = np.s_[2 * shots // 3 :], rng.uniform(0.07, 0.1)
        echoes = (
            k * delayed(cube[last], i * period, interval) for i, k in enumerate((1, 0.35, 0.12))
        )
        cube[last] = 0.7 * sum(echoes)
    if state == "muted":
        source, receiver = positions(facts)
        seabed = np.load(line / "truth.npz")["seabed_m"][(source / facts["spacing_m"]).astype(int)]
        start = np.hypot(2 * seabed, source - receiver) / WATER - rng.uniform(0.01, 0.03)
        cube *= np.clip((time - start[..., None]) / 0.03, 0, 1)
    if state == "gained":
        cube *= time ** rng.uniform(1.4, 2.2)
    return cube, counted


def write(state: str, line: Path, path: Path, seed: int) -> None:
    facts = facts_of(line)
    cube = spoiled(state, read_line(line / "recorded.sgy", facts)[0], line, facts, seed)[0]
    depths = {"source_depth_m": 0, "receiver_depth_m": 0} if state == "no-depths" else {}
    write_line(path, facts | depths, cube)


def score(state: str, line: Path, path: Path, seed: int) -> float:
    facts, truth = facts_of(line), np.load(line / "truth.npz")
    found = read_line(path, facts)[0]
    true = np.broadcast_to(truth["multiples"].astype("f4") * truth["multiples_unit"], found.shape)
    true, counted = spoiled(state, true, line, facts, seed)
    ends = np.array(positions(facts))
    inside = ((ends > ends[0].min() + MARGIN_M) & (ends < ends[0].max() - MARGIN_M)).all(axis=0)
    weight = (inside & counted[:, None])[..., None] * np.arange(facts["samples"]) ** (
        state != "gained"
    )
    true, found = true * weight, found * weight
    if state == "uneven":
        found *= ((true * found).sum(axis=(0, 2)) / ((found**2).sum(axis=(0, 2)) + 1e-30))[:, None]
    return float(20 * np.log10(np.linalg.norm(true) / np.linalg.norm(found - true)))
