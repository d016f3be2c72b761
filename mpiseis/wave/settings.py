"""The job's [solver] table."""

from typing import Literal

from pydantic import Field

from mpiseis.common.settings import Length, Settings


class SolverSettings(Settings):
    """How the wave equation is solved.

    The keywords are the keys of a job's [solver] table, which docs/job.md lists.
    """

    adaptive_grid: bool = True
    """Give each frequency a grid that fits its wavelength; otherwise all use the model's."""
    condense: bool = True
    """Eliminate tile interiors in the compiled kernel, and factorize only the skeleton.

    Without it, ranks cannot share a frequency.
    """
    backend: Literal["auto", "petsc", "superlu"] = "auto"
    """The sparse factorization; auto is PETSc where a complex build with MUMPS is found."""
    petsc_options: str = ""
    """Passed to PETSc as on its command line, for example "-mat_mumps_icntl_7 4"."""
    points_per_wavelength: float = Field(default=4.5, ge=4.2, le=40)
    """Grid points in the shortest wavelength, from 4.2; with fewer, scattering would alias."""
    aperture_m: Length | None = None
    """How far beside a shot the model is used; by default from the cable and the depth."""
    memory_gb: float | None = Field(default=None, gt=0, le=1e5)
    """Memory for each rank; by default the SLURM, cgroup or machine limit shared among ranks.

    A line that needs more is worked through in stretches, with the same result.
    """
