"""Mistakes and mishaps that must end in one plain message."""

import shutil
import signal
import subprocess
import time

import pytest
from mpi4py import MPI

from mpiseis.cli.job import read_job
from mpiseis.common import InputError
from mpiseis.runs.job import check_visible
from tests import lines
from tests.command import ENVIRONMENT, mpiseis, settings, stored, words


def limited(limit, size):
    """The program, under a limit of the system's."""
    start = "import resource, sys; from mpi4py import MPI; from mpiseis.cli import main; "
    return "-c", f"{start}resource.setrlimit(resource.{limit}, ({size}, {size})); sys.exit(main())"


def test_a_write_that_fails_inside_hdf5_gives_one_message_and_keeps_the_old_result(job, tmp_path):
    (tmp_path / "result.h5").write_text("old")
    program = limited("RLIMIT_FSIZE", 50_000)
    log = mpiseis("epsi", job, *settings(tmp_path), ranks=2, status=1, program=program)
    assert log.count("mpiseis: error") == 1 and "checkpoint-epsi.h5: File too large" in log
    assert "Segmentation" not in log and "MPI_ABORT" not in log
    assert (tmp_path / "result.h5").read_text() == "old" and not list(tmp_path.glob(".*partial*"))


@pytest.mark.parametrize(("command", "key"), [("image", "iterations"), ("lsrtm", "passes")])
def test_a_billion_iterations_are_planned_in_little_memory(job, tmp_path, command, key):
    if command == "lsrtm":
        pytest.importorskip("devito")
    keys, program = (
        settings(tmp_path, f"{command}.{key}=1000000000"),
        limited("RLIMIT_AS", 4 * 10**9),
    )
    assert " days" in mpiseis(command, job, "--dry-run", *keys, program=program)


def test_shots_as_recorded_are_refused_unless_the_job_vouches_for_them(towed_job, tmp_path):
    arguments = "image", towed_job, "--dry-run", *settings(tmp_path)
    log = mpiseis(*arguments, status=2)
    assert "10 m deep" in log and "direct wave" in log and "mpiseis prepare" in log
    assert "raw shots" not in mpiseis(*arguments, "--set=data.upgoing=true")


def test_run_takes_no_ghost_from_data_that_the_job_calls_upgoing(towed_job, tmp_path):
    keys = "--dry-run", *settings(tmp_path, "data.upgoing=true")
    assert "depths are ignored" in mpiseis("run", towed_job, *keys)


def test_a_towing_depth_or_a_direct_wave_alone_draws_a_warning(job, born, tmp_path):
    for line, depths, sign in (
        (born.line, (6, 10), "10 m deep"),
        (lines.towed().line, (0, 0), "of a direct wave"),
    ):
        lines.write_line(tmp_path / "a.sgy", line, lines.ALONE, "", depths=depths)
        log = mpiseis("epsi", job, "--dry-run", *settings(tmp_path, f"data.path={tmp_path}/a.sgy"))
        assert "Warning: `epsi` needs the upgoing field" in log and sign in log


@pytest.mark.mpi
def test_an_input_that_one_rank_cannot_see_is_refused_on_all(mpi_tmp_path):
    comm = MPI.COMM_WORLD
    (folder := mpi_tmp_path / str(comm.rank)).mkdir()
    (folder / "job.toml").write_text('data.path = "line.sgy"')
    if comm.rank < comm.size - 1:
        (folder / "line.sgy").write_text("traces")
    with pytest.raises(InputError, match=r"data\.path: rank 0 can read .* all nodes share"):
        check_visible(read_job(folder / "job.toml").paths("data.path"), comm)


def test_a_missing_mpi_library_is_named(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('libmpi.so.40: cannot open it')")
    log = mpiseis("doctor", status=1, cold=True, PYTHONPATH=str(tmp_path))
    assert "MPI cannot be loaded: libmpi.so.40" in log and "module" in log


def test_mumps_running_out_of_memory_is_named(job, tmp_path):
    keys = "solver.condense=false", "solver.points_per_wavelength=20", "image.start=impulse"
    keys = settings(tmp_path, *keys, "solver.petsc_options=-mat_mumps_icntl_23 1")
    assert "MUMPS ran out of" in mpiseis("image", job, *keys, status=1)


@pytest.mark.slow
def test_devitos_own_mpi_stays_off_whatever_the_environment_says(job, tmp_path):
    pytest.importorskip("devito")
    keys = "lsrtm.passes=0.1", f"wavelet.path={job.parent}/wavelet.txt"
    mpiseis("lsrtm", job, *settings(tmp_path / "on", *keys), ranks=2, DEVITO_MPI="1")
    mpiseis("lsrtm", job, *settings(tmp_path / "off", *keys))
    assert lines.error(stored(tmp_path / "on", "image"), stored(tmp_path / "off", "image")) < 1e-3


def test_ctrl_c_to_mpiexec_leaves_the_last_checkpoint_to_resume_from(job, tmp_path):
    arguments = "image", job, *settings(tmp_path, "output.checkpoint_interval_s=0")
    command = words(*arguments, "--set=image.iterations=100000", ranks=2)
    with subprocess.Popen(
        command,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        while process.poll() is None and not (tmp_path / "checkpoint-image.h5").exists():
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.communicate(timeout=60)[0]
    assert "Resuming from" in mpiseis(*arguments, "--resume")


def test_reels_give_the_result_of_the_whole_line(job, tmp_path):
    content = (job.parent / "line.sgy").read_bytes()
    half = 3600 + (len(content) - 3600) // 2
    (tmp_path / "a").write_bytes(content[:half])
    (tmp_path / "b").write_bytes(content[:3600] + content[half:])
    shutil.copy(job, tmp_path)
    mpiseis(
        "epsi",
        tmp_path / "job.toml",
        '--set=data.path=["a", "b"]',
        "--set=epsi.method=srme",
        ranks=2,
    )
    mpiseis("epsi", job, *settings(tmp_path / "whole", "epsi.method=srme"), ranks=2)
    parts, whole = ((tmp_path / name / "primaries.sgy").read_bytes() for name in ("out", "whole"))
    assert parts == whole


def test_numpy_and_mpi_do_not_load_before_the_process_is_set_up_for_them():
    loaded = mpiseis(program=["-c", "import sys, mpiseis.cli; print(*sys.modules)"])
    assert not {"numpy", "mpi4py"} & set(loaded.split())
