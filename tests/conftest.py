import os
import platform
from importlib.metadata import version

import pytest

from mpiseis import process

process.one_blas_thread()
process.keep_freed_memory()

# NumPy 1 fuses a complex product's multiply and add, or not, by where its arrays lie in memory.
# Tests that compare two runs bit for bit need the same rounding in both.
if version("numpy").startswith("1.") and platform.machine() == "x86_64":
    os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "FMA3")

from tests import command, lines  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--slurm", action="store_true", help="start a SLURM for tests/slurm")


@pytest.fixture(scope="session")
def born():
    return lines.born()


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """A job file beside a small line on disk."""
    return lines.write_job(tmp_path_factory.mktemp("line"))


@pytest.fixture(scope="session")
def towed_job(tmp_path_factory):
    """A job file beside a small towed-streamer line."""
    return lines.write_towed_job(tmp_path_factory.mktemp("towed"))


@pytest.fixture(scope="session")
def swept(towed_job, tmp_path_factory):
    """The folder and the log of a sweep of three methods on a part of that line, on 2 ranks."""
    job, folder = towed_job.with_name("swept.toml"), tmp_path_factory.mktemp("swept")
    job.write_text('data.path = "line.sgy"')
    words = "--vary=epsi.method=auto,srme,water-layer", *command.settings(folder, *command.PART)
    return folder, command.mpiseis("sweep", job, *words, ranks=2, cold=True)
