"""Overlapping pieces of a long cable, so that fitting it costs as its length, not as the cube."""

from typing import NamedTuple

import numpy as np

from mpiseis.survey import Array

# In unknowns of a fit: traces, or plane waves where those are fewer. There are three waves for
# each wavelength of cable.
WHOLE = 192  # up to here, one system is about as quick as several
CORE = 128  # of a piece: what it alone decides
MARGIN = 32  # to either side: the errors at a piece's ends fade within ten wavelengths


class Piece(NamedTuple):
    """The `rows` of traces to fit, which `wanted` places they serve, and with what `weights`."""

    rows: Array
    wanted: Array
    weights: Array


def count_for(unknowns: int) -> int:
    return 1 if unknowns <= WHOLE else -(-unknowns // CORE)


def pieces(receiver_x: Array, x: Array, count: int) -> list[Piece]:
    """Of equally many traces. At each x, their weights add up to one."""
    numbers = np.arange(len(receiver_x))
    if count == 1:
        return [Piece(numbers, np.arange(len(x)), np.ones(len(x), np.float32))]
    edges = np.linspace(0, numbers[-1], count + 1)
    margin, place = edges[1] * MARGIN / CORE, np.interp(x, receiver_x, numbers)
    # The share of the pieces beyond each edge rises over the middle half of an overlap.
    beyond = [np.clip((place - edge) / margin + 0.5, 0, 1) for edge in edges[1:-1]]
    shares = -np.diff([np.ones(len(x)), *beyond, np.zeros(len(x))], axis=0).astype(np.float32)
    return [
        Piece(numbers[(numbers >= first - margin) & (numbers <= last + margin)], used, share[used])
        for first, last, share in zip(edges, edges[1:], shares, strict=False)
        if len(used := np.flatnonzero(share))
    ]
