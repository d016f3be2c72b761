"""`run` on two guns and two cables, made by setting one towed line's traces side by side."""

import numpy as np
import pytest

from tests.command import in_this_process, mpiseis, samples, settings, stored
from tests.formats.readers import opened
from tests.lines import error

KEYS = "run.until=primaries", "data.min_offset_m=60"
GUNS, CABLES, STRENGTHS = (-12.0, 12.0), (-16.0, 44.0), (1.0, 0.5)


@pytest.fixture(scope="module")
def sailed(towed_job, tmp_path_factory):
    """The job, each trace's place in the plain line, and its gun. Offsets stay as they were."""
    raw, count = (
        np.fromfile(towed_job.with_name("line.sgy"), ">i4"),
        len(samples(towed_job.with_name("line.sgy"))),
    )
    rows = raw[900:].reshape(count, -1)
    chosen = np.flatnonzero((rows[:, 2] > 20) & (rows[:, 9] <= -60) & (rows[:, 7] >> 16 == 1))
    unit, parts = abs(int(rows[0, 17].astype("i2"))), []
    for gun, (port, strength) in enumerate(zip(GUNS, STRENGTHS, strict=True)):
        for cable, aside in enumerate(CABLES):
            part = rows[chosen]
            along = np.sqrt((part[:, 20] - part[:, 18]) ** 2.0 - (unit * (aside - port)) ** 2)
            part[:, 19], part[:, 20], part[:, 21] = (
                unit * port,
                np.round(part[:, 18] - along),
                unit * aside,
            )
            part[:, 58], part[:, 59] = gun + 1, cable + 1
            part[:, 60:].view(">f4")[:] *= strength
            parts.append(part)
    folder = tmp_path_factory.mktemp("sailed")
    (folder / "line.sgy").write_bytes(
        raw[:900].tobytes() + np.vstack(parts).astype(">i4").tobytes()
    )
    (folder / "job.toml").write_text(
        'data = { path = "line.sgy", gun_byte = 233, cable_byte = 237 }'
    )
    return folder / "job.toml", mpiseis(
        "run", folder / "job.toml", *settings(folder / "out", *KEYS), ranks=2
    )


def test_every_pair_loses_its_multiples_in_one_file_with_one_wavelet_for_each_gun(
    sailed, towed_job, tmp_path
):
    out = sailed[0].with_name("out")
    in_this_process(sailed[0], tmp_path, *KEYS, "data.gun=1", "data.cable=1")
    alone, found = samples(tmp_path / "multiples.sgy"), np.split(samples(out / "multiples.sgy"), 4)
    assert error(found[0], alone) < 1e-3 and np.linalg.norm(alone) > 0.1 * np.linalg.norm(
        samples(tmp_path / "primaries.sgy")
    )
    assert all(
        error(pair / strength, alone) < 0.1
        for pair, strength in zip(found, np.repeat(STRENGTHS, 2), strict=True)
    )
    wavelets = stored(out, "pairs/wavelet")
    assert (
        np.array_equal(wavelets[::2], wavelets[1::2]) and error(2 * wavelets[2], wavelets[0]) < 0.1
    )
    assert list(stored(out, "pairs/cable")) == [1, 2, 1, 2] and "level across" in sailed[1]
    assert "Gun 2, cable 2" in (out / "report.html").read_text()


def test_other_programs_open_the_shots_of_all_pairs_and_the_stack(sailed):
    out, keys = sailed[0].with_name("out"), {"gun": 233, "cable": 237, "shot": 9, "channel": 13}
    given = opened(sailed[0].with_name("line.sgy"), keys)
    for name in "primaries", "multiples":
        found = opened(out / f"{name}.sgy", keys)
        assert all(np.array_equal(found.words[byte], given.words[byte]) for byte in given.words)
    # The stack is that of the first pair, whose midpoints lie between its gun and its cable.
    northing = opened(out / "stack-primaries.sgy").scaled(185, 71)
    assert northing == pytest.approx((GUNS[0] + CABLES[0]) / 2, abs=2.5)


def test_resuming_repeats_no_pair(sailed):
    out = sailed[0].with_name("out")
    before, stamps = (
        samples(out / "primaries.sgy"),
        {p: p.stat().st_mtime for p in out.glob("gun-*/*.h5")},
    )
    in_this_process(sailed[0], out, *KEYS, resume=True)
    assert len(stamps) >= 4 and stamps == {p: p.stat().st_mtime for p in out.glob("gun-*/*.h5")}
    assert error(samples(out / "primaries.sgy"), before) < 1e-6
