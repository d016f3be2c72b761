import json

import numpy as np
import pytest

from mpiseis.cli.job import read_job
from mpiseis.cli.reference import commented_job
from mpiseis.cli.vary import key_and_values, trials_of
from mpiseis.common import InputError
from tests.pasting import pasted


@pytest.fixture
def job(tmp_path):
    (path := tmp_path / "job.toml").write_text('data.path = "a.sgy"\nepsi.sigma = 0.2')
    return path


@pytest.mark.parametrize("seed", range(20))
def test_values_come_back_whatever_commas_and_brackets_they_hold(seed):
    rng = np.random.default_rng(seed)
    words = ("".join(rng.choice(list('ab,[]" \\'), 6)) for _ in range(3))
    values = [json.dumps(each) for each in (*words, rng.random(2).tolist(), [[1, 2], [3]], 0.5)]
    rng.shuffle(values)
    assert key_and_values(f"a.b = {' , '.join(values)}") == ("a.b", values)


def test_every_combination_gets_a_job(job):
    varied = "epsi.sigma=default,0.1", "image.band_hz=[3,30],[3,40]"
    trials = trials_of(job, ["epsi.terms=1"], varied)
    chosen = [(trial.job.epsi.sigma, trial.job.image.band_hz[1]) for trial in trials]
    assert chosen == [(None, 30), (None, 40), (0.1, 30), (0.1, 40)]
    assert all(trial.job.epsi.terms == 1 for trial in trials)


JOBS = {
    "without the tables": '[data]\npath = "a.sgy"',
    "with the tables": '[epsi]\nterms = 1\n[ image ]  # mine\nseed = 3\n[data]\npath = "a.sgy"\n',
    "with the keys": '[epsi]\nsigma = 0.2\nmethod = "srme"\n[image]\nband_hz = [3, 30]\n',
    "with dotted keys": 'epsi.sigma = 0.2\nepsi.terms = 1\n[data]\npath = "a.sgy"\n',
    "with inline tables": "epsi = { sigma = 0.2, terms = 1 }\nimage = { seed = 3 }\n[model]\n",
    "from init": commented_job(),
}


@pytest.mark.parametrize("name", JOBS)
def test_pasting_a_runs_lines_into_the_job_gives_that_runs_job(name, job):
    job.write_text(JOBS[name])
    varied = "epsi.sigma=default,0.1", "image.band_hz=[3,30],[3,40]", "epsi.method=srme"
    for trial in trials_of(job, [], [*varied, r"""model.picks='a "b" \é.txt'"""]):
        text = JOBS[name]
        for lines in trial.job_lines:
            text = pasted(lines, text)
        (edited := job.with_name("edited.toml")).write_text(text)
        assert read_job(edited).changed() == trial.job.changed()


def test_a_run_that_the_job_gives_as_it_is_has_no_lines(job):
    trials = trials_of(job, [], ["epsi.sigma=0.2,0.1", "image.seed=default"])
    assert [len(trial.job_lines) for trial in trials] == [0, 1]


@pytest.mark.parametrize(
    ("varied", "message"),
    [
        (["sigma=1,2"], "must look like"),
        (["epsi.sigma=0.1"], "1 run,"),
        (["epsi.sigma=0.1;0.2"], "by commas"),
        (["epsi.sigma=0.1,,0.2"], "empty value"),
        (["epsi.band_hz=[3,30,[3,40]"], "unpaired bracket"),
        (["epsi.band_hz=3,30"], "a pair"),
        (["epsi.sigma=0.1,0.10"], "twice"),
        (["epsi.sigma=0.1,0.2", "epsi.sigma=0.3"], "twice"),
        (["epsi.sigma=0.1,7"], "epsi.sigma = 7"),
        (["epsi.sigam=default,0.1"], "Did you mean epsi.sigma"),
        (["output.dir=a,b"], "same result"),
        (["lsrtm.passes=1,2"], "same result"),
        (["image.seed=1,2,3,4,5", "epsi.terms=1,2,3,4,5"], "25 runs"),
    ],
)
def test_a_slip_is_named(job, varied, message):
    with pytest.raises(InputError, match=message):
        trials_of(job, [], varied)
