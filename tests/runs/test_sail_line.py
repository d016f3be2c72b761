"""`run` on two guns and two cables."""

import numpy as np
import pytest

from tests.command import in_this_process, mpiseis, samples, settings, stored
from tests.formats.readers import opened
from tests.lines import error
from tests.sailing import CABLES, GUNS, KEYS, STRENGTHS, write_sail_line


@pytest.fixture(scope="module")
def sailed(towed_job, tmp_path_factory):
    """The job and the log."""
    job = write_sail_line(towed_job, tmp_path_factory.mktemp("sailed"))
    return job, mpiseis("run", job, *settings(job.with_name("out"), *KEYS), ranks=2)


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
