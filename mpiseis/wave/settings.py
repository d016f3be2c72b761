"""The job's [solver] table."""

from typing import Literal

from pydantic import Field

from mpiseis.common.settings import Length, Settings


class SolverSettings(Settings):
    """The wave-equation solver, and memory.

    The keywords are the keys of a job's [solver] table, which docs/job.md lists.
    """

    adaptive_grid: bool = True
    """Give each frequency its own grid. Otherwise all use the model's."""
    condense: bool = True
    """Eliminate the interiors of tiles before factorizing.

    Without this, ranks cannot share a frequency.
    """
    backend: Literal["auto", "petsc", "superlu"] = "auto"
    """The sparse solver. Auto prefers a complex PETSc with MUMPS."""
    petsc_options: str = ""
    """PETSc's command-line options, such as "-mat_mumps_icntl_7 4"."""
    points_per_wavelength: float = Field(default=4.5, ge=4.2, le=40)
    """The grid points in the shortest wavelength. Under 4.2, scattering would alias."""
    aperture_m: Length | None = None
    """How far the model extends to either side of a shot.

    The default covers the cable, and dips of 30° at the model's bottom.
    """
    memory_gb: float | None = Field(default=None, gt=0, le=1e5)
    """The memory per rank. By default the ranks share the SLURM, cgroup or machine limit."""
