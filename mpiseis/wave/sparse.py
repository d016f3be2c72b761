"""Factorizations of sparse complex-symmetric matrices: PETSc with MUMPS, or SciPy's SuperLU."""

import ctypes
import shlex
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI
from scipy.sparse.linalg import splu

from mpiseis.common import Array, InputError
from mpiseis.common.findings import NumericalError

PETSC_OUT_OF_MEMORY = 55
# Values of INFOG(1): an allocation failed or passed its cap; a work array proved too small.
MUMPS_OUT_OF_MEMORY = -5, -7, -13, -19
MUMPS_OUT_OF_ROOM = -8, -9, -11, -12, -14, -15


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the upper triangle of a matrix has entries, as compressed rows."""

    starts: Array
    columns: Array

    @classmethod
    def of(cls, rows: Array, columns: Array, size: int) -> "Pattern":
        """From entries sorted by row, then column."""
        return cls(np.searchsorted(rows, np.arange(size + 1)).astype("i4"), columns.astype("i4"))

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def symmetric(self, values: Array) -> scipy.sparse.csr_matrix:
        upper = scipy.sparse.csr_matrix((values, self.columns, self.starts), (self.size,) * 2)
        return (upper + scipy.sparse.triu(upper, 1).T).tocsr()


# A backend factorizes a matrix, and returns what solves it for (size, columns) right-hand sides.
Solve = Callable[[Array], Array]
Backend = Callable[[Pattern, Array], Solve]


def superlu(pattern: Pattern, values: Array) -> Solve:
    """SciPy's LU, told that the matrix is symmetric in structure."""
    matrix, options = pattern.symmetric(values).tocsc(), {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=options).solve


@cache
def load_petsc() -> Any:
    """PETSc started on this rank alone, or None if there is none for this job's MPI."""
    try:
        import petsc4py.lib

        if _on_another_mpi(petsc4py.lib.ImportPETSc().__file__):
            return None
        petsc4py.init(["mpiseis", "-no_signal_handler"], comm=MPI.COMM_SELF)
        from petsc4py import PETSc
    except ImportError:
        return None
    return PETSc


def _on_another_mpi(library: str) -> bool:
    """Whether a library links an MPI that has not been started, and so would abort the job."""
    ask, started = getattr(ctypes.CDLL(library), "MPI_Initialized", None), ctypes.c_int(1)
    if ask:  # a serial PETSc links none
        ask(ctypes.byref(started))
    return MPI.Is_initialized() and not started.value


def petsc_shortfall() -> str | None:
    """Why PETSc cannot serve here, or None if it can."""
    petsc = load_petsc()
    if petsc is None:
        return "petsc4py is not installed, or was built for another MPI than mpi4py"
    if np.dtype(petsc.ScalarType) != np.complex128:
        return f"PETSc was built for {np.dtype(petsc.ScalarType)}, not complex128"
    return None if petsc.Sys.hasExternalPackage("mumps") else "PETSc was built without MUMPS"


class Petsc:
    """MUMPS's LDLᵀ through PETSc. A factor that is dropped leaves its analysis to the next one."""

    PREFIX = "mpiseis_"
    # Order by approximate minimum fill, skip scaling (entries are all near 1), and leave spare
    # workspace for delayed pivots.
    DEFAULTS = "-mat_mumps_icntl_7 2 -mat_mumps_icntl_8 0 -mat_mumps_icntl_14 50"

    def __init__(self, options: str = "") -> None:
        self._petsc = load_petsc()
        self._idle: dict[Pattern, _Analysis] = {}
        try:
            given = " ".join(shlex.split(options))
        except ValueError as error:
            raise InputError(f"solver.petsc_options cannot be read: {error}.") from None
        # PETSc can list unused options at exit. Asking for one by name counts as using it.
        database = self._petsc.Options()
        names = [name for name in database.getAll() if name.startswith(("mat_", "pc_"))]
        inherited = " ".join(f"-{name} {database.getString(name, '')}" for name in names)
        self._options = f"{self.DEFAULTS} {inherited} {given}"

    def _set_options(self, pattern: Pattern) -> None:
        """PETSc's database is global, so ours have a prefix and are set for each analysis."""
        database = self._petsc.Options()
        for name in database.getAll():
            if name.startswith(self.PREFIX):
                database.delValue(name)
        database.prefixPush(self.PREFIX)
        database.insertString(self._options)
        if 2 * len(pattern.columns) == pattern.size * (pattern.size + 1):
            # A dense matrix has nothing to order, and asked to, PORD ends the process.
            database.insertString("-mat_mumps_icntl_7 0")
        database.prefixPop()

    def factorize(self, pattern: Pattern, values: Array) -> Solve:
        if pattern not in self._idle:
            self._set_options(pattern)
        try:
            analysis = self._idle.pop(pattern, None) or _Analysis(self._petsc, pattern)
            analysis.factorize(values)
        except self._petsc.Error as error:
            if error.ierr == PETSC_OUT_OF_MEMORY:
                raise MemoryError from None
            cause = str(error).strip().splitlines()[-1]
            raise InputError(
                f"PETSc could not factorize ({cause}). Check solver.petsc_options and the "
                'memory, or set solver.backend = "superlu".'
            ) from None
        solve = partial(_Analysis.solve, analysis)  # an object of its own, whose end can be seen
        weakref.finalize(solve, self._retire, pattern, analysis).atexit = False
        return solve

    def _retire(self, pattern: Pattern, analysis: "_Analysis") -> None:
        """Keep one analysis of each pattern for the next factor."""
        if self._idle.setdefault(pattern, analysis) is not analysis:
            analysis.destroy()


class _Analysis:
    """A PETSc preconditioner that is refactorized in place for new values on one pattern."""

    def __init__(self, petsc: Any, pattern: Pattern) -> None:
        self._petsc, self._pattern, self._matrix = petsc, pattern, None
        self._factor: Any = None
        self._pc = petsc.PC().create(petsc.COMM_SELF)
        self._pc.setOptionsPrefix(Petsc.PREFIX)
        self._pc.setType("cholesky")
        self._pc.setFromOptions()
        if self._pc.getType() not in ("cholesky", "lu"):
            raise InputError("solver.petsc_options must keep a direct -pc_type: cholesky or lu.")
        package = petsc.Options(Petsc.PREFIX).getString("pc_factor_mat_solver_type", "mumps")
        self._pc.setFactorSolverType(package)
        self._by_mumps = package == "mumps"
        self._reads_upper_only = self._by_mumps and self._pc.getType() == "cholesky"

    def factorize(self, values: Array) -> None:
        petsc, starts, columns = self._petsc, self._pattern.starts, self._pattern.columns
        if not self._reads_upper_only:
            whole = self._pattern.symmetric(values)
            starts, columns, values = whole.indptr, whole.indices, whole.data
        if self._matrix is None or not self._reads_upper_only:
            self._values = values  # PETSc works on this memory
            csr = np.asarray(starts, petsc.IntType), np.asarray(columns, petsc.IntType), values
            matrix = petsc.Mat().createAIJWithArrays(self._pattern.size, csr, comm=petsc.COMM_SELF)
            matrix.setOption(petsc.Mat.Option.SYMMETRIC, True)
            matrix.setOption(petsc.Mat.Option.SYMMETRY_ETERNAL, True)
            self._pc.setOperators(matrix)
            self._matrix = matrix
        else:
            self._values[:] = values
            self._matrix.assemble()  # marks the values as new
        self._pc.setUp()
        if self._factor is not None:
            self._factor.destroy()  # our reference alone
        self._factor = self._pc.getFactorMatrix()
        status = self._factor.getMumpsInfog(1) if self._by_mumps else 0
        if status in MUMPS_OUT_OF_MEMORY:
            raise NumericalError(
                f"MUMPS ran out of memory (INFOG(1) = {status}). Put fewer ranks on each node, "
                "lower solver.memory_gb so that fewer factors are held, or lower the band's top. "
                "If solver.petsc_options sets -mat_mumps_icntl_23, raise that."
            )
        if status in MUMPS_OUT_OF_ROOM:
            raise NumericalError(
                f"MUMPS ran out of the memory that it had set aside (INFOG(1) = {status}). Set "
                'solver.petsc_options = "-mat_mumps_icntl_14 200", which triples its estimate.'
            )
        if status < 0:
            raise NumericalError(f"MUMPS could not factorize: INFOG(1) = {status} in its manual.")

    def destroy(self) -> None:
        """petsc4py frees nothing that is merely dropped until its garbage is collected by hand."""
        for each in (self._factor, self._pc, self._matrix):
            if each is not None:
                each.destroy()

    def solve(self, rhs: Array) -> Array:
        given = np.asfortranarray(rhs, complex)
        found = np.empty_like(given)
        b, x = (
            self._petsc.Mat().createDense(rhs.shape, array=a.T.ravel(), comm=self._petsc.COMM_SELF)
            for a in (given, found)
        )
        self._factor.matSolve(b, x)
        b.destroy()
        x.destroy()
        return found
