import pytest

from mpiseis.common import runtime

runtime.one_blas_thread()

from tests import lines  # noqa: E402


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
