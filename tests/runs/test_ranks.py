"""A whole blind run on more ranks than cores, each with a stretch far shorter than the cable."""

import numpy as np
import pytest

from tests.command import in_this_process, mpiseis, samples, settings, stored
from tests.lines import error

JOB = 'data.path = "line.sgy"\nimage = { frequencies = 4, sources = 3 }'
DATASETS = "image", "impedance", "background", "gathers/image", "moveout/velocity_error"


def on_one_and_many(towed_job, folder, ranks, *keys):
    (job := towed_job.with_name("blind.toml")).write_text(JOB)
    in_this_process(job, folder / "one", *keys)
    mpiseis("run", job, *settings(folder / "many", *keys), ranks=ranks)
    return folder / "one", folder / "many"


def assert_no_seam(one, many):
    """No trace of any file differs by more than 1e-3 of the strongest, and no header at all."""
    assert len(paths := sorted(one.glob("*.sgy"))) > 20
    for path in paths:
        true, found = samples(path), samples(many / path.name)
        worst = np.linalg.norm(found - true, axis=1).max()
        assert worst <= 1e-3 * np.linalg.norm(true, axis=1).max(), path.name
        ours, theirs = (
            np.fromfile(each, "u1", offset=3600).reshape(len(true), -1)[:, :240]
            for each in (path, many / path.name)
        )
        assert np.array_equal(ours, theirs), path.name
    for name in DATASETS:
        assert error(stored(many, name), stored(one, name)) < 1e-3, name


def test_eight_ranks_give_the_files_of_one(towed_job, tmp_path):
    one, many = on_one_and_many(towed_job, tmp_path, 8)
    assert_no_seam(one, many)
    assert not list(many.glob("checkpoint-*upgoing*"))


@pytest.mark.slow
def test_ranks_that_have_no_shot_gather_or_tile_change_nothing(towed_job, tmp_path):
    keys = "data.shots=[30,37]", "data.max_offset_m=260"
    assert_no_seam(*on_one_and_many(towed_job, tmp_path, 20, *keys))
