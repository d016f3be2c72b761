"""`mpiseis doctor`: what this installation will run on."""

import shutil
import subprocess
import sys
from importlib import metadata

import h5py
import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_info

from mpiseis import process
from mpiseis.parallel import Comm, on_root
from mpiseis.parallel.memory import memory_budget
from mpiseis.survey import WATER_VELOCITY, Grid, Medium
from mpiseis.version import VERSION
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.solver import Solver, residual
from mpiseis.wave.sparse import load_petsc, petsc_shortfall
from mpiseis.wave.stencil import assemble

# By a word of what `mpiexec --version` prints.
LAUNCHERS = {
    b"Open MPI": process.OPEN_MPI,
    b"OpenRTE": process.OPEN_MPI,
    b"HYDRA": process.MPICH,
    b"Intel": process.MPICH,
}


def doctor(comm: Comm) -> str:
    """A table of the libraries in use, and of a test solve. All ranks call this."""
    nodes = len(set(comm.allgather(MPI.Get_processor_name())))
    library = process.library_name(MPI.Get_library_version())
    blas = {
        f"{pool['internal_api']} {pool['version']}, {pool['num_threads']} thread(s)"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    rows = {
        "mpiseis": f"{VERSION}, Python {sys.version.split()[0]}, NumPy {np.__version__}",
        "MPI": f"{library}; {comm.size} rank(s) on {nodes} node(s)",
        "mpiexec": on_root(_mpiexec, comm),
        **_petsc(),
        "BLAS": "; ".join(sorted(blas)) or "not identified",
        "solver": f"a test solve left a residual of {_test_solve():.0e}",
        "HDF5": f"{h5py.version.hdf5_version}, through h5py {h5py.version.version}",
        "Devito": _devito(),
        "memory": f"{memory_budget(None, comm) / 1e9:.1f} GB a rank",
    }
    return "\n".join(f"{name:<8} {text}" for name, text in rows.items())


def _mpiexec() -> str:
    """Which one is on the path, and whether it can start this MPI's ranks."""
    if not (path := shutil.which("mpiexec")):
        return "not on the path, so only srun or a full path can start several ranks"
    try:
        said = subprocess.run([path, "--version"], capture_output=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        said = b""
    launcher = next((name for mark, name in LAUNCHERS.items() if mark in said), "an unknown MPI")
    problem = process.mpi_mismatch(launcher, MPI.Get_library_version())
    return f"{path} cannot be used. {problem}" if problem else f"{path}, of {launcher}"


def _petsc() -> dict[str, str]:
    petsc, shortfall = load_petsc(), petsc_shortfall()
    advice = f"; {shortfall}, so SuperLU is used instead" if shortfall else ""
    if petsc is None:
        return {"PETSc": f"not found{advice}", "MUMPS": "not found"}
    version = ".".join(map(str, petsc.Sys.getVersion()))
    return {
        "PETSc": f"{version}, {np.dtype(petsc.ScalarType)} scalars{advice}",
        "MUMPS": "found" if petsc.Sys.hasExternalPackage("mumps") else "not found",
    }


def _test_solve() -> float:
    """The residual on two tiles, so that the kernel and the sparse solver both take part."""
    grid = Grid(10, 300, 10.0, 10.0)
    mesh = Mesh.covering(Medium(grid, np.full(grid.shape, WATER_VELOCITY)), grid.dz)
    stencil = assemble(mesh, 120 - 1j)
    return residual(stencil, Solver(SolverSettings()).factorize(stencil))


def _devito() -> str:
    try:
        version = metadata.version("devito")
    except metadata.PackageNotFoundError:
        return "not installed; only `lsrtm` and time-domain modelling need it"
    return f"{version}, " + ("with gcc" if shutil.which("gcc") else "but gcc is not on the path")
