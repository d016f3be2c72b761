import shutil

import pytest

from tests.command import ROOT, mpiseis, settings, stored
from tests.lines import error

TEMPLATES = ROOT / "slurm"
SMALL = ["--ntasks=2", "--mem-per-cpu=1G"]


@pytest.fixture
def line(job, tmp_path):
    """A copy of the line, in a folder whose name needs quoting."""
    return shutil.copytree(job.parent, tmp_path / "it's a $(line)") / "job.toml"


@pytest.mark.parametrize(
    ("template", "size"),
    [("one-node", SMALL), ("many-nodes", ["--nodes=1", "--ntasks-per-node=2", "--mem-per-cpu=1G"])],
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


@pytest.mark.parametrize("script", ["template", "generated"])
def test_the_wall_time_signal_requeues_and_the_job_ends_as_an_unbroken_one(
    cluster, line, tmp_path, script
):
    longer, out = (
        ["--set=image.iterations=80", "--set=output.checkpoint_interval_s=0"],
        line.parent / "out",
    )
    words = [*SMALL, TEMPLATES / "requeue.sbatch", "image", line, *longer]
    if script == "generated":
        words = [tmp_path / "generated.sbatch"]
        words[0].write_text(mpiseis("slurm", line, *longer))
    number = cluster.submit(*words, cwd=tmp_path)
    cluster.wait_for((out / "checkpoint-image.h5").exists, "the first checkpoint")
    cluster.run("scancel", "--signal=USR1", number)
    cluster.wait_for(lambda: cluster.field(number, "State") == "PENDING", "the requeue")
    cluster.drain()
    log = (tmp_path / f"slurm-{number}.out").read_text()
    assert "stopped by SIGUSR1" in log and "Resuming from" in log
    mpiseis("image", line, *longer, *settings(tmp_path / "unbroken"))
    assert error(stored(out, "image"), stored(tmp_path / "unbroken", "image")) < 1e-3


def test_srun_without_mpi_is_refused_once(cluster, line):
    done = cluster.run(
        "srun", "--mpi=none", *SMALL, cluster.environment["MPISEIS"], "epsi", line, check=False
    )
    assert done.returncode == 2 and done.stderr.count("--mpi=pmix") == 1


def test_a_job_too_large_for_its_allocation_is_refused_before_it_starts(cluster, line, tmp_path):
    words = ["--ntasks=2", "--mem-per-cpu=100M", TEMPLATES / "one-node.sbatch", "image", line]
    number = cluster.submit(*words, cwd=tmp_path)
    cluster.drain()
    assert cluster.field(number, "State") == "FAILED"
    assert "has 0.10 GB" in (tmp_path / f"slurm-{number}.out").read_text()


def test_the_script_for_a_whole_run_gives_primaries_and_an_image(cluster, towed_job, tmp_path):
    (script := tmp_path / "run.sbatch").write_text(mpiseis("slurm", towed_job, *settings(tmp_path)))
    number = cluster.submit(script, cwd=tmp_path)
    cluster.drain()
    assert cluster.field(number, "State") == "COMPLETED" and stored(tmp_path, "ranks") == 2
    assert (tmp_path / "primaries.sgy").exists() and (tmp_path / "image.sgy").exists()
