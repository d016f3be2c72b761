"""How much memory a rank may use."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from mpi4py import MPI

from mpiseis.common.store import nearest_existing
from mpiseis.parallel.collectives import Comm


def _slurm_limits(environment: Mapping[str, str]) -> Iterator[int]:
    def number(name: str) -> int:
        return int(environment[name]) if environment.get(name, "").isdigit() else 0

    per_cpu = number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE")
    return (2**20 * mib for mib in (number("SLURM_MEM_PER_NODE"), per_cpu) if mib)


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of this process's group and of its ancestors, in either version of cgroups."""
    membership = root / "proc/self/cgroup"
    for row in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = row.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
            limit = root / "sys/fs/cgroup" / mount / folder / name
            if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
                yield int(text)


def node_limit(environment: Mapping[str, str] = os.environ, root: Path = Path("/")) -> int:
    """The bytes that this node's ranks share: the least of SLURM's, the cgroup's and its own."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *_slurm_limits(environment), *_cgroup_limits(root)])


def counts_as_memory(folder: Path) -> bool:
    """Whether its files lie in memory, as those in /dev/shm or a diskless node's /tmp do."""
    device, mounts = nearest_existing(folder).stat().st_dev, Path("/proc/self/mountinfo")
    number = f"{os.major(device)}:{os.minor(device)}".encode()
    rows = mounts.read_bytes().splitlines() if mounts.exists() else []
    kinds = (row.split(b" - ")[1].split()[0] for row in rows if row.split()[2] == number)
    return next(kinds, None) in (b"tmpfs", b"ramfs")


def node_place(comm: Comm) -> tuple[int, int]:
    """This rank's place among the ranks on its node, and their number."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    place = node.rank, node.size
    node.Free()
    return place


def memory_budget(given_gb: float | None, comm: Comm) -> float:
    """Bytes for each rank: as given, or the tightest node's limit shared among its ranks."""
    if given_gb:
        return given_gb * 1e9
    return min(comm.allgather(node_limit() / node_place(comm)[1]))
