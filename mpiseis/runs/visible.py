"""That the files which a job names can be read, and are the same, on every node."""

from pathlib import Path

from mpi4py import MPI

from mpiseis.common.errors import InputError
from mpiseis.formats.content import first_bytes
from mpiseis.parallel import Comm, on_each, on_root
from mpiseis.runs.schema import Job


def visible_inputs(job: Job, keys: tuple[str, ...], comm: Comm) -> list[Path]:
    """The files under these keys, such as "data.path"; or a refusal that names the key."""
    named: list[tuple[str, Path]] = []
    for key in keys:
        table, name = key.split(".")
        value = getattr(getattr(job, table), name)
        values = value if isinstance(value, tuple) else [value]
        named += [(key, path) for path in values if isinstance(path, Path)]
    sizes = on_root(lambda: [_size(key, path) for key, path in named], comm)

    def compare() -> None:
        for (key, path), size in zip(named, sizes, strict=True):
            try:
                same = _size(key, path) == size
            except InputError:
                same = False
            if not same:
                raise InputError(
                    f"{key}: rank 0 can read {path}, but rank {comm.rank} on "
                    f"{MPI.Get_processor_name()} cannot, or finds another file there. Put it on a "
                    "file system that all nodes share."
                )

    on_each(compare, comm)
    return [path for _, path in named]


def _size(key: str, path: Path) -> int:
    try:
        first_bytes(path, 1)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return path.stat().st_size
