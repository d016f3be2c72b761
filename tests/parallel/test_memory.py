import pytest

from mpiseis.parallel.memory import node_limit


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
