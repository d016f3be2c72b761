"""A real well's log and modelled air guns, as tables that are made once from the published files.

The log is that of Penobscot L-30, off Nova Scotia in 137 m of water. It is the Nova Scotia
Department of Energy's, by way of the SEG's tutorials. The guns were modelled with Nucleus, and are
from Watson, Jennings and Ronen (2017), under the MIT licence, © 2019 Leighton Watson.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.data import DATA, WELL_TABLES
from benchmarks.reference.files import Array

FOOT_M, STEP_M = 0.3048, 3.125
DEPTH, SONIC, DENSITY, NULL = 0, 5, 13, -999.0  # the LAS file's columns, and its missing value
GUNS = {  # the columns of nuc.csv
    "1460psi_392in3": 0,
    "1460psi_471in3": 4,
    "1460psi_580in3": 8,
    "1700psi_500in3": 30,
    "2000psi_548in3": 56,
    "2040psi_548in3": 64,
}


def log() -> Array:
    """Rows of depth, P velocity and density in SI units. Density is NaN down to 932 m."""
    return _table("well/L-30.csv", _reduce_log)


def guns() -> Array:
    """Six single guns without ghosts, as (time, gun), in bar m at 0.5 ms."""
    return _table("well/guns.csv", _choose_guns)


def _table(name: str, make: Callable[[Path, Path], None]) -> Array:
    if not (DATA / name).exists():
        make(DATA / WELL_TABLES[name], DATA / name)
    return np.loadtxt(DATA / name, delimiter=",", skiprows=1)


def _reduce_log(las: Path, table: Path) -> None:
    """Medians over each step, from where the sonic log begins."""
    rows = las.read_text("latin-1").split("~A")[1].splitlines()[1:]
    feet, sonic, density = np.loadtxt(rows, usecols=(DEPTH, SONIC, DENSITY), unpack=True)
    depth, density = FOOT_M * feet[sonic != NULL], density[sonic != NULL]
    velocity, reduced = 1e6 * FOOT_M / sonic[sonic != NULL], []
    for top in np.arange(depth[0], depth[-1] - STEP_M, STEP_M):
        within = (depth >= top) & (depth < top + STEP_M)
        logged = density[within & (density != NULL)]
        median = 1000 * np.median(logged) if logged.size else np.nan
        reduced.append((top, np.median(velocity[within]), median))
    header = "depth_m,vp_m_per_s,density_kg_per_m3"
    np.savetxt(table, reduced, "%.1f,%.0f,%.0f", header=header, comments="")


def _choose_guns(published: Path, table: Path) -> None:
    samples = np.loadtxt(published, delimiter=",", usecols=list(GUNS.values()))
    np.savetxt(table, samples, "%.3f", ",", header=",".join(GUNS), comments="")
