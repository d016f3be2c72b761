"""`mpiseis doctor`: what this installation will run on."""

import shutil
import sys
from importlib import metadata

import h5py
import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_info

from mpiseis.parallel import Comm
from mpiseis.parallel.memory import memory_budget
from mpiseis.survey import WATER_VELOCITY, Grid, Medium
from mpiseis.version import VERSION
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.solver import Solver, residual
from mpiseis.wave.sparse import load_petsc, petsc_shortfall
from mpiseis.wave.stencil import assemble


def doctor(comm: Comm) -> str:
    nodes = len(set(comm.allgather(MPI.Get_processor_name())))
    library = MPI.Get_library_version().strip("\0 \n").split(",")[0].split("\n")[0]
    blas = {
        f"{pool['internal_api']} {pool['version']}, {pool['num_threads']} thread(s)"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    rows = {
        "mpiseis": f"{VERSION}, Python {sys.version.split()[0]}, NumPy {np.__version__}",
        "MPI": f"{library}; {comm.size} rank(s) on {nodes} node(s)",
        **_petsc(),
        "BLAS": "; ".join(sorted(blas)) or "not identified",
        "solver": f"a test solve left a residual of {_test_solve():.0e}",
        "HDF5": f"{h5py.version.hdf5_version}, through h5py {h5py.version.version}",
        "Devito": _devito(),
        "memory": f"{memory_budget(None, comm) / 1e9:.1f} GB a rank",
    }
    return "\n".join(f"{name:<8} {text}" for name, text in rows.items())


def _petsc() -> dict[str, str]:
    petsc, shortfall = load_petsc(), petsc_shortfall()
    advice = f"; {shortfall}, so SuperLU stands in" if shortfall else ""
    if petsc is None:
        return {"PETSc": f"not found{advice}", "MUMPS": "not found"}
    version = ".".join(map(str, petsc.Sys.getVersion()))
    return {
        "PETSc": f"{version}, {np.dtype(petsc.ScalarType)} scalars{advice}",
        "MUMPS": "found" if petsc.Sys.hasExternalPackage("mumps") else "not found",
    }


def _test_solve() -> float:
    """On a grid of two tiles, so that the kernel and the sparse solver both take part."""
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
