"""SEG-Y's codings of samples, and the signs that a file names the wrong one."""

import numpy as np

from mpiseis.common import Array

IBM, IEEE = 1, 5
SAMPLE_TYPES = {
    IBM: "u4", 2: "i4", 3: "i2", IEEE: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8",
    10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1",
}  # fmt: skip
SAMPLE_BYTES = {code: int(kind[1]) for code, kind in SAMPLE_TYPES.items()}
FLOATS = IBM, IEEE, 6
# The value of an IBM float's last bit, by its first byte: a sign, and a power of 16 in excess 64.
IBM_UNITS = np.outer([1, -1], 16.0 ** (np.arange(128) - 64 - 6)).ravel()
FEWEST_OF_A_DIGIT = 20  # so that chance does not hide the 0, which leads one IEEE float in 12
FEWEST_EXPONENTS = 5  # first bytes, each a factor of 4; unnormalised IBM floats often share one
SURE_RISE, LEAST_RISE = 3.0, 0.2  # in standard deviations of the counts, and as a share of them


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


def evident_code(stored: Array, order: str) -> int | None:
    """IBM or IEEE, if the bytes of some traces of 32-bit floats leave no doubt of it.

    The evidence is the hexadecimal digit that leads an IBM float's fraction. In IBM floats it gets
    ever rarer from 1 to 15, and is never 0 once they are normalised. In IEEE floats its top bit
    belongs to the exponent, so 8 to 15 repeat the fall from 0 to 7, and the counts rise twice:
    0 and 1 are 1.7 times as common as 14 and 15, and so are 8 and 9 against 6 and 7. That holds for
    waves, which swing through zero, and not for a model's values.
    """
    words = np.ascontiguousarray(stored).view(order + "u4")
    sizes = np.unique(words & 0x7FFFFFFF)  # a value that is repeated is no new evidence
    digits = np.bincount(sizes[sizes & 0xFFFFFF > 0] >> 20 & 15, minlength=16)
    if digits[1:].min() < FEWEST_OF_A_DIGIT or not (words > 0x80000000).any():
        return None
    if 10 * digits[0] < digits[15]:  # a few values may have been too small to normalise
        return IBM
    if len(np.unique(sizes >> 24)) < FEWEST_EXPONENTS:
        return None
    before, after = digits[[14, 6]] + digits[[15, 7]], digits[[0, 8]] + digits[[1, 9]]
    needed = np.maximum(SURE_RISE * np.sqrt(after + before), LEAST_RISE * before)
    return IEEE if (after - before > needed).all() else None
