"""SEG-Y's codings of samples, and the signs that a file names the wrong one."""

import numpy as np

from mpiseis.survey import Array

IBM, IEEE = 1, 5
SAMPLE_TYPES = {
    IBM: "u4", 2: "i4", 3: "i2", IEEE: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8",
    10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1",
}  # fmt: skip
SAMPLE_BYTES = {code: int(kind[1]) for code, kind in SAMPLE_TYPES.items()}
FLOATS = IBM, IEEE, 6
# By an IBM float's first byte, a sign and an exponent of 16 in excess 64: its last bit's worth.
IBM_UNITS = np.outer([1, -1], 16.0 ** (np.arange(128) - 64 - 6)).ravel()


def coding(code: int) -> str:
    kind = "IEEE floats" if code in FLOATS else "integers"
    return "IBM floats" if code == IBM else f"{8 * SAMPLE_BYTES[code]}-bit {kind}"


def values_of(stored: Array, code: int, order: str) -> Array:
    """(trace, sample) numbers, exactly, from each trace's bytes."""
    kind = SAMPLE_TYPES[code]
    if SAMPLE_BYTES[code] == 3:
        triples = stored.reshape(len(stored), -1, 3)[..., :: 1 if order == ">" else -1]
        words = np.pad(triples, [(0, 0), (0, 0), (0, 1)])
        return np.ascontiguousarray(words).view(f">{kind[0]}4")[..., 0] >> 8
    words = stored.view(order + kind)
    return IBM_UNITS[words >> 24] * (words & 0xFFFFFF) if code == IBM else words


def leading_digits(stored: Array, order: str) -> Array:
    """How often each hexadecimal digit leads what in an IBM float is the fraction."""
    words = np.unique(np.ascontiguousarray(stored).view(order + "u4"))
    return np.bincount(words[words & 0xFFFFFF > 0] >> 20 & 15, minlength=16)


def likely_code(digits: Array) -> int | None:
    """IBM or IEEE, if the `leading_digits` of seismic samples tell.

    In IBM floats the digits get ever rarer from 1 to 15, and there is no 0 once they are
    normalised. In IEEE floats the digit's top bit belongs to the exponent, so 8 to 15 repeat the
    fall from 0 to 7, and 8 and 9 are 1.7 times as common as 6 and 7.
    """
    before, after = digits[6:8].sum(), digits[8:10].sum()
    if not digits[0]:
        return IBM if digits[1:].min() >= 20 else None
    return IEEE if after - 1.2 * before > 2 * np.sqrt(after + before) else None
