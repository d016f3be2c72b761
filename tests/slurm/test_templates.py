import os
import shlex
import shutil
import sys

import pytest

from tests.command import ROOT, mpiseis, samples, settings, stored
from tests.lines import error

TEMPLATES = ROOT / "slurm"
SMALL = ["--nodes=1", "--ntasks=2", "--mem-per-cpu=1G"]
TWO_NODES = ["--nodes=2", "--ntasks-per-node=1", "--mem-per-cpu=1G"]
unreachable = pytest.mark.skipif(
    not os.environ.get("OWN_NETWORK"),
    reason="MPI between nodes listens on every interface; run it under tools/own-network",
)


@pytest.fixture
def line(job, tmp_path):
    """A copy of the line, in a folder whose name needs quoting."""
    return shutil.copytree(job.parent, tmp_path / "it's a $(line)") / "job.toml"


@pytest.mark.parametrize(
    ("template", "size"),
    [("one-node", SMALL), pytest.param("many-nodes", TWO_NODES, marks=unreachable)],
)
def test_a_template_runs_one_job_of_two_ranks(cluster, line, tmp_path, template, size):
    number = cluster.submit(*size, TEMPLATES / f"{template}.sbatch", "epsi", line, cwd=tmp_path)
    cluster.drain()
    assert cluster.field(number, "State") == "COMPLETED"
    assert stored(line.parent / "out", "ranks") == 2


def test_an_array_runs_each_line(cluster, line, tmp_path):
    other = shutil.copytree(line.parent, tmp_path / "other") / "job.toml"
    cluster.submit(
        "--ntasks=1", "--array=0-1", TEMPLATES / "array.sbatch", "epsi", line, other, cwd=tmp_path
    )
    cluster.drain()
    assert [stored(job.parent / "out", "command") for job in (line, other)] == ["epsi"] * 2


def test_the_chain_images_with_the_wavelet_of_its_epsi(cluster, line, tmp_path):
    folder = line.parent / "chain"
    cluster.run(TEMPLATES / "chain.sh", line, folder, *SMALL, cwd=tmp_path)
    cluster.drain()
    assert error(*(stored(folder / step, "wavelet/samples") for step in ("image", "epsi"))) < 1e-12


def requeue(cluster, number, checkpoint, folder, *to):
    """Warn a job of its time limit once it has a checkpoint, and see it through to its end."""
    cluster.wait_for(checkpoint.exists, "the first checkpoint")
    cluster.run("scancel", "--signal=USR1", *to, number)
    cluster.wait_for(lambda: cluster.field(number, "State") == "PENDING", "the requeue")
    cluster.drain()
    log = (folder / f"slurm-{number}.out").read_text()
    assert "stopped by SIGUSR1" in log and "Resuming from" in log
    assert cluster.field(number, "State") == "COMPLETED"


def test_a_signal_to_the_ranks_requeues_and_the_job_ends_as_an_unbroken_one(
    cluster, line, tmp_path
):
    longer = "--set=image.iterations=80", "--set=output.checkpoint_interval_s=0"
    number = cluster.submit(
        *SMALL, TEMPLATES / "requeue.sbatch", "image", line, *longer, cwd=tmp_path
    )
    requeue(cluster, number, line.parent / "out/checkpoint-image.h5", tmp_path)
    mpiseis("image", line, *longer, *settings(tmp_path / "unbroken"))
    assert (
        error(stored(line.parent / "out", "image"), stored(tmp_path / "unbroken", "image")) < 1e-3
    )


LONG = "--set=image.iterations=4000", "--set=output.checkpoint_interval_s=3600"


def at_work(cluster, log):
    cluster.wait_for(lambda: log.exists() and "/4000" in log.read_text(), "the iterations")


def test_sigterm_to_the_batch_script_reaches_the_ranks_and_they_checkpoint(cluster, line, tmp_path):
    number = cluster.submit(
        *SMALL, TEMPLATES / "one-node.sbatch", "image", line, *LONG, cwd=tmp_path
    )
    at_work(cluster, log := tmp_path / f"slurm-{number}.out")
    cluster.run("scancel", "--signal=TERM", "--batch", number)
    cluster.drain()
    assert "stopped by SIGTERM" in log.read_text()
    assert (line.parent / "out/checkpoint-image.h5").exists()


def test_the_last_task_of_an_array_requeues_itself_alone(cluster, line, tmp_path):
    (script := tmp_path / "tasks.sbatch").write_text(
        f'#!/bin/bash\n[ "$SLURM_ARRAY_TASK_ID" = 0 ] && exec sleep 100\n'
        f'exec bash {shlex.quote(str(TEMPLATES / "requeue.sbatch"))} "$@"'
    )
    words = "--array=0-1", "--requeue", *SMALL, script, "image", line, *LONG
    number = cluster.submit(*words, cwd=tmp_path)
    at_work(cluster, tmp_path / f"slurm-{number}_1.out")
    cluster.run("scancel", "--signal=USR1", "--batch", f"{number}_1")
    cluster.wait_for(lambda: cluster.field(f"{number}_1", "State") == "PENDING", "the requeue")
    assert cluster.field(f"{number}_0", "State,RestartCnt").split() == ["RUNNING", "0"]
    cluster.run("scancel", number)
    cluster.drain()


def test_a_job_from_another_jobs_shell_runs_as_it_asked_to(cluster, line, tmp_path):
    outer = "srun", "--mpi=none", "--ntasks=1", "--cpus-per-task=2", "--mem=300M"
    inner = "sbatch", "--parsable", *SMALL, TEMPLATES / "one-node.sbatch", "epsi", line
    number = cluster.run(*outer, *inner, cwd=tmp_path)
    cluster.drain()
    assert (
        cluster.field(number, "State") == "COMPLETED" and stored(line.parent / "out", "ranks") == 2
    )


def test_the_chain_takes_a_job_of_a_path_alone(cluster, towed_job, tmp_path):
    (job := tmp_path / "job.toml").write_text(
        f'data = {{ path = "{towed_job.parent}/line.sgy", shots = [21, 56] }}  # velocity = none\n'
        "image = { iterations = 2, sources = 2 }"
    )
    assert " run " in mpiseis("slurm", job).splitlines()[-1]
    cluster.run(TEMPLATES / "chain.sh", job, tmp_path / "out", *SMALL, cwd=tmp_path)
    cluster.drain()
    assert stored(tmp_path / "out", "image").any() and stored(tmp_path / "out", "ranks") == 2


def test_srun_without_mpi_is_refused_once(cluster, line):
    done = cluster.run(
        "srun", "--mpi=none", *SMALL, cluster.environment["MPISEIS"], "epsi", line, check=False
    )
    assert done.returncode == 2 and done.stderr.count("--mpi=pmix") == 1


def test_a_job_too_large_for_its_allocation_is_refused_before_it_starts(cluster, line, tmp_path):
    words = [*SMALL, "--mem-per-cpu=100M", TEMPLATES / "one-node.sbatch", "image", line]
    number = cluster.submit(*words, cwd=tmp_path)
    cluster.drain()
    assert cluster.field(number, "State") == "FAILED"
    assert "has 0.10 GB" in (tmp_path / f"slurm-{number}.out").read_text()


@unreachable
def test_a_whole_run_on_two_nodes_goes_through_a_requeue_to_the_unbroken_result(
    cluster, towed_job, tmp_path
):
    out, unbroken = tmp_path / "out", tmp_path / "unbroken"
    (script := tmp_path / "run.sbatch").write_text(mpiseis("slurm", towed_job, *settings(out)))
    number = cluster.submit(*TWO_NODES, script, cwd=tmp_path)
    requeue(cluster, number, out / "checkpoint-run-fit.h5", tmp_path, "--batch")
    assert cluster.field(number, "NodeList") == "n[1-2]" and stored(out, "ranks") == 2
    mpiseis("run", towed_job, *settings(unbroken), ranks=2)
    assert error(stored(out, "image"), stored(unbroken, "image")) < 1e-3
    assert error(samples(out / "multiples.sgy"), samples(unbroken / "multiples.sgy")) < 1e-3


@pytest.mark.parametrize("manager", ["none", "pmix"])
def test_commands_typed_into_an_interactive_shell_of_two_tasks_run_alone(cluster, line, manager):
    typed = '"$MPISEIS" info line.sgy && "$MPISEIS" doctor && "$MPISEIS" epsi job.toml --dry-run'
    srun = "srun", f"--mpi={manager}", *SMALL, "--pty", "bash", "-c"
    srun += (f'if [ "$SLURM_PROCID" = 0 ]; then {typed}; echo "status $?"; fi',)
    terminal = "import pty, sys; pty.spawn(sys.argv[1:])"
    log = cluster.run(sys.executable, "-c", terminal, *srun, cwd=line.parent)
    assert "status 0" in log and "1 rank(s)" in log and "Running on one rank" in log
