"""Timing rivals in one process."""

import time
from collections.abc import Callable, Mapping


def fastest(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each one's best time in seconds. They take turns, so that a busy spell slows all alike."""
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, rival in rivals.items():
            start = time.perf_counter()
            rival()
            best[name] = min(best[name], time.perf_counter() - start)
    return best
