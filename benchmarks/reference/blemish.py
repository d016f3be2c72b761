"""A copy of a streamer line with what a field tape also holds: bad channels, swell and lost shots.

No header flags any of it. The reflections and multiples underneath are unchanged.
"""

from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.reference.files import Array, facts_of, read_line, write_line


def blemished(cube: Array, interval: float, rng: np.random.Generator) -> list[Array | None]:
    shots, channels, samples = cube.shape
    rms, peak = cube.std(), abs(cube).max()

    def noise(shape, band):
        sos = signal.butter(3, band, "band", fs=1 / interval, output="sos")
        made = signal.sosfilt(sos, rng.normal(size=(*shape, 2 * samples)))[..., samples:]
        return rms * made / made.std()

    dead, weak, reverse, noisy = rng.choice(np.arange(3, channels), 4, replace=False)
    cube[:, weak] *= 0.4
    cube[:, reverse] *= -1
    cube += 0.06 * noise((shots, channels), (2, 0.4 / interval))
    cube[:, noisy] += 3 * noise((shots,), (2, 0.4 / interval))
    for shot in range(shots):  # swell: strong, low, on a few neighbouring channels
        for first in rng.integers(channels - 4, size=2):
            cube[shot, first : first + 4] += rng.uniform(2, 8) * noise((4,), (1, 7))
    spikes = tuple(rng.integers(n, size=shots // 4) for n in cube.shape)
    cube[spikes] = 10 * peak * rng.choice([-1, 1], shots // 4)
    cube[:, dead] = 0

    gathers, run = list(cube), rng.integers(shots // 4, 3 * shots // 4)
    for shot in run, run + 1, run + 2, *rng.choice(np.arange(2, shots - 2), 2):
        gathers[shot] = None
    return gathers


def write(line: Path, path: Path, seed: int) -> None:
    facts = facts_of(line)
    cube = read_line(line / "recorded.sgy", facts)[0]
    write_line(path, facts, blemished(cube, facts["dt_s"], np.random.default_rng(seed)))
