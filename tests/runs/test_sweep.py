import json

import pytest

from tests.command import PART, in_this_process, mpiseis, sabotaged, samples, settings, stored
from tests.lines import error

METHODS = "auto", "srme", "water-layer"


def test_each_value_gives_a_plain_runs_result_and_the_steps_before_it_are_shared(
    towed_job, swept, tmp_path
):
    folder, log = swept
    assert log.count("Fitting the near traces: 1/1") == log.count("Preparing: 4/4") == 1
    assert log.count("which holds the edited traces") == 2
    for number, method in enumerate(METHODS, 1):
        in_this_process(towed_job.with_name("swept.toml"), tmp_path, *PART, f"epsi.method={method}")
        for name in "multiples.sgy", "stack-primaries.sgy":
            assert error(samples(folder / f"{number}/{name}"), samples(tmp_path / name)) < 1e-3
        assert json.loads(stored(folder, "verdicts"))[number - 1] == stored(tmp_path, "verdict")
        kept = stored(folder, "figures/kept")[number - 1]
        assert kept == pytest.approx(stored(tmp_path, "kept"), abs=1e-3)


@pytest.mark.slow
def test_a_stopped_sweep_is_resumed_and_an_earlier_ones_report_does_not_stay(towed_job, tmp_path):
    in_this_process(towed_job, tmp_path, *PART)
    (tmp_path / "3").mkdir()
    words = "sweep", towed_job, "--resume", "--vary=image.seed=0,1"
    words += (*settings(tmp_path, *PART, "run.until=image", "image.iterations=8"),)
    log = sabotaged("SIGUSR1", 0, "imaging", 10, *words, status=75)
    first, second = log.split("Run 2 of 2")
    assert "Redatuming to the cable" not in first and "Preparing: " not in second
    assert (tmp_path / ".stopped").exists()
    assert (tmp_path / "report-run.html").exists() and not (tmp_path / "report.html").exists()
    log = mpiseis(*words)
    assert "Imaging: 1/" not in log and f"{tmp_path}/3 is not from this sweep" in log
    assert 0.01 < error(*(stored(tmp_path / number, "image") for number in "12")) < 1.5
    assert "<h2>Images</h2>" in (tmp_path / "report.html").read_text()


def test_a_value_that_the_data_refuse_stops_the_sweep_before_any_work(towed_job, tmp_path):
    words = "--vary=epsi.band_hz=[3,20],[3,900]", *settings(tmp_path / "out", *PART)
    log = mpiseis("sweep", towed_job, *words, ranks=2, status=2)
    assert "With epsi.band_hz = [3.0, 900.0]" in log and log.count("mpiseis: error") == 1
    assert not (tmp_path / "out").exists()


def test_a_sweep_in_which_no_run_finishes_is_an_error(towed_job, tmp_path):
    keys = settings(tmp_path, *PART, "prepare.vertical_velocity=line.sgy")
    log = mpiseis("sweep", towed_job, "--vary=epsi.method=auto,srme", *keys, status=2)
    assert "correlates at only" in log.splitlines()[-1] and not (tmp_path / "report.html").exists()


ON_RANK_1 = """
import sys
from mpiseis import cli, process
process.one_blas_thread()
from mpi4py import MPI
from mpiseis.common.findings import NumericalError
from mpiseis.demultiple.predict import Trial

def fail(*arguments):
    raise NumericalError("This rank has run out of memory.")

if MPI.COMM_WORLD.rank == 1:
    Trial.__init__ = fail
sys.exit(cli.main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_an_error_on_one_rank_alone_ends_the_sweep_and_leaves_none_waiting(towed_job, tmp_path):
    words = "sweep", towed_job, "--vary=epsi.method=auto,srme", *settings(tmp_path, *PART)
    log = mpiseis(*words, ranks=2, status=None, program=("-c", ON_RANK_1))
    assert "out of memory. (on rank 1)" in log and "Run 2 of 2" not in log
