"""A launcher from another MPI than mpi4py's. Its variables and its answer stand in for it here."""

import os

import pytest

from mpiseis.process import MPICH, OPEN_MPI, mpi_mismatch
from tests.command import mpiseis

OPEN_MPI_4 = "Open MPI v4.1.4, package: Debian OpenMPI, ident: 4.1.4"
MPICH_5 = "MPICH Version:      5.0.2\nMPICH configure:    --with-pm=hydra:gforker"


@pytest.mark.parametrize(
    ("launcher", "library", "mismatched"),
    [
        (MPICH, OPEN_MPI_4, True),
        (OPEN_MPI, MPICH_5, True),
        (OPEN_MPI, f"{MPICH_5} --with-pmix=/usr", False),
        (OPEN_MPI, OPEN_MPI_4, False),
        (MPICH, MPICH_5, False),
        ("", MPICH_5, False),
    ],
)
def test_only_a_launcher_that_cannot_start_the_library_is_refused(launcher, library, mismatched):
    assert bool(mpi_mismatch(launcher, library)) == mismatched


def test_a_job_under_hydra_names_both_mpis_and_the_remedies(job):
    log = mpiseis("run", job, status=2, PMI_SIZE="2", PMI_RANK="0", MPI_LOCALNRANKS="2")
    assert all(word in log for word in ("MPICH", "Open MPI v", "mpiexec.openmpi", "--no-binary"))


def test_doctor_names_an_mpiexec_on_the_path_that_cannot_start_its_ranks(tmp_path):
    (mpiexec := tmp_path / "mpiexec").write_text("#!/bin/sh\necho HYDRA build details:\n")
    mpiexec.chmod(0o755)
    log = mpiseis("doctor", PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert f"{mpiexec} cannot be used" in log and "--no-binary" in log
