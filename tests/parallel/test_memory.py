from pathlib import Path

import pytest

from mpiseis.common import InputError, Plan
from mpiseis.parallel.memory import counts_as_memory, node_limit


@pytest.mark.parametrize(
    ("environment", "mebibytes"),
    [
        ({"SLURM_MEM_PER_NODE": "300"}, 300),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "4"}, 400),
    ],
)
def test_slurms_limit_is_found(environment, mebibytes, tmp_path):
    assert node_limit(environment, tmp_path) == mebibytes * 2**20


@pytest.mark.parametrize(
    ("membership", "mount", "name"),
    [
        ("0::/job/step", "", "memory.max"),
        ("3:cpu:/\n4:memory:/job/step", "memory", "memory.limit_in_bytes"),
    ],
)
def test_a_parent_cgroups_limit_is_found(membership, mount, name, tmp_path):
    job = tmp_path / "sys/fs/cgroup" / mount / "job"
    for path, text in {
        tmp_path / "proc/self/cgroup": membership,
        job / name: "12345\n",
        job / "step" / name: "max\n",
    }.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert node_limit({}, tmp_path) == 12345


@pytest.mark.skipif(not Path("/dev/shm").is_dir(), reason="this system has no /dev/shm")
def test_files_in_dev_shm_count_as_memory_and_those_of_the_kernel_do_not():
    assert counts_as_memory(Path("/dev/shm/not/yet/made")) and not counts_as_memory(Path("/proc"))


def test_scratch_files_on_a_tmpfs_are_refused_where_they_would_exceed_the_memory():
    plan = Plan((), 0, least=1e9, peak=2e9, work=0, useful_ranks=1, disk=0, scratch=3e9)
    assert plan.scratch_in_memory(5.1e9).kind == "scratch-in-memory"
    with pytest.raises(InputError, match="scratch_dir"):
        plan.scratch_in_memory(4.9e9)
