"""Lines in any valid layout of SEG-Y, made byte by byte from a seed."""

import gzip
import struct
from dataclasses import dataclass

import numpy as np

from tests.formats.files import CUBE, SAMPLES, STATIONS

WIDTHS = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 7: 3, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 15: 3, 16: 1}
UNSIGNED = (10, 11, 12, 15, 16)


@dataclass
class Written:
    """`cube` is what must be read back. `traces` has each trace's (file, first byte, bytes)."""

    paths: list
    cube: np.ndarray
    traces: list
    packed: bool


def coded(values, code, order, rng):
    if code in (5, 6):
        return values.astype(f"{order}f{WIDTHS[code]}").tobytes()
    if code == 1:  # whole numbers under 256 fit with up to four leading zero digits
        zeros = rng.integers(5, size=len(values))
        words = (
            (values < 0) * 2**31
            + (66 + zeros << 24)
            + (np.abs(values).astype(int) << 16 - 4 * zeros)
        )
        return words.astype(order + "u4").tobytes()
    name = "big" if order == ">" else "little"
    return b"".join(
        int(v).to_bytes(WIDTHS[code], name, signed=code not in UNSIGNED) for v in values
    )


def stanza(text, rng):
    return text.ljust(3200).encode(rng.choice(["ascii", "cp037"]))


def random_line(folder, seed):
    rng = np.random.default_rng(seed)

    def maybe(chance=0.3):
        return bool(rng.random() < chance)

    order, joined, packed, ragged = rng.choice(["<", ">"]), maybe(0.5), maybe(), maybe()
    cube, files, places = np.abs(CUBE) + 1 if maybe() else CUBE.copy(), [], []
    numbers = rng.permutation(36) if maybe() else np.arange(36)
    for part in np.array_split(numbers, rng.integers(1, 4)):
        revision = rng.choice([(0, 0), (1, 0), (2, 0), (2, 0), (2, 1)]).tolist()
        two = revision[0] == 2
        code = rng.choice([c for c in WIDTHS if cube.min() >= 0 or c not in UNSIGNED])
        extras, texts = two * rng.integers(4), bool(revision[0]) * rng.integers(3)
        trailers, wide, gap = two * rng.integers(3), two and maybe(), 100 * (two and maybe())
        head = bytearray(stanza("C 1 A LINE", rng) + bytes(400))
        head[3500:3502] = revision

        def put(byte, kind, value, block=head):
            struct.pack_into(order + kind, block, byte - 1, value)

        put(3225, "H", code)
        put(3503, "H", not ragged)
        put(3505, "h", -1 if texts and maybe() else texts)
        put(*((3269, "I") if wide else (3221, "H")), SAMPLES)
        put(*((3273, "d") if wide else (3217, "H")), 4000)
        if two:
            put(3507, "H" if revision[1] else "I", extras)
            put(3513, "Q", len(part) * maybe())
            put(3521, "Q", (3600 + 3200 * texts + gap) * bool(gap or maybe()))
            put(3529, "i", -1 if trailers and maybe() else trailers)
        if not (joined and files):
            files.append(b"")
        files[-1] += b"   1SY1.0RECORD".ljust(128) * (bool(revision[0]) and maybe(0.1)) + head
        files[-1] += b"".join(stanza("((SEG: Location Data))", rng) for _ in range(texts - 1))
        files[-1] += stanza("((SEG: EndText))", rng) * bool(texts) + bytes(gap)

        for number in part:
            shot, receiver = divmod(number, 6)
            length = rng.integers(SAMPLES // 2, SAMPLES + 1) if ragged and number else SAMPLES
            header, more = bytearray(240), bytearray(240)
            for byte, kind, value in (9, "i", shot + 1), (29, "h", 1), (71, "h", -10):
                put(byte, kind, value, header)
            exact = extras and maybe()
            for byte, other, x in (73, 97, STATIONS[shot]), (81, 113, STATIONS[receiver]):
                put(other, "d", x, more) if exact else put(byte, "i", round(10 * x), header)
            put(*((137, "I", length, more) if extras and maybe() else (115, "H", length, header)))
            own = rng.integers(1, extras + 1) if extras and ragged else extras
            put(157, "H", own * (ragged or maybe()), more)
            more[232:] = b"SEG00001"
            cube[shot, receiver, length:] = 0
            samples = coded(cube[shot, receiver, :length], code, order, rng)
            if code not in (1, 5, 6):
                put(169, "h", power := rng.integers(12), header)
                cube[shot, receiver] /= 2.0**power
            trace = header + more * bool(extras) + rng.bytes(240 * max(own - 1, 0)) + samples
            places.append((len(files) - 1, len(files[-1]), len(trace)))
            files[-1] += trace
        files[-1] += b"".join(stanza("((SEG: Trailer))", rng) for _ in range(trailers))

    paths = [folder / f"reel-{number}" for number in range(len(files))]
    for path, content in zip(paths, files, strict=True):
        path.write_bytes(gzip.compress(content) if packed else content)
    return Written(paths, cube, places, packed)
