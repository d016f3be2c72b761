"""The condensed solver against PETSc with MUMPS, on 539 × 828 points and 26 right-hand sides."""

import sys
from functools import partial

import numpy as np

from benchmarks.running import heading, row
from benchmarks.timing import fastest
from mpiseis import api, process
from mpiseis.common.cost import product_rate
from mpiseis.imaging.shared.weights import FROM_ZERO
from mpiseis.modelling.earth import Earth, built_in
from mpiseis.wave.condensed import Tiling
from mpiseis.wave.mesh import Mesh
from mpiseis.wave.solver import Solver, new_field
from mpiseis.wave.sparse import Pattern, Petsc, petsc_shortfall
from mpiseis.wave.stencil import assemble, couplings

SPACING, COLUMNS, RECORD_S = 7.62, 26, 8.192
ORDERINGS = {"AMF": 2, "PORD": 4}


def main() -> None:
    if reason := petsc_shortfall():
        sys.exit(f"There is no peer to time: {reason}. Run `make setup`.")
    process.keep_freed_memory()
    sizes = api.SyntheticSettings(
        depth_m=513 * SPACING - 0.01,
        width_m=797 * SPACING - 0.01,
        spacing_m=SPACING,
        water_depth_m=400,
    )
    medium = Earth.smoothed(built_in("sediment", sizes), 60).background
    stencil = assemble(
        Mesh.covering(medium, SPACING * (1 + 1e-9)),
        2 * np.pi * 35 - 1j * FROM_ZERO.damping / RECORD_S,
    )
    nz, nx = stencil.shape[:2]
    rows, columns, index = couplings(np.arange(nz * nx).reshape(nz, nx))
    pattern, values = Pattern.of(rows, columns, nz * nx), stencil.ravel()[index]

    ours = Solver(api.SolverSettings())
    peers = {name: Petsc(f"-mat_mumps_icntl_7 {number}") for name, number in ORDERINGS.items()}
    makers = {"condensed": partial(ours.factorize, stencil)}
    makers |= {name: partial(peer.factorize, pattern, values) for name, peer in peers.items()}
    factorizing = fastest(makers, 4)  # the first round analyses, and the others reuse that
    factors = {name: make() for name, make in makers.items()}

    sources = np.asfortranarray(
        np.random.default_rng(0).standard_normal((nz * nx, COLUMNS)), complex
    )
    given, field = new_field((nz, nx), COLUMNS), new_field((nz, nx), COLUMNS)
    given[..., :COLUMNS] = sources.reshape(nz, nx, COLUMNS)

    def solve(wanted_rows: int) -> None:
        np.copyto(field, given)
        factors["condensed"].solve(field, nz, wanted_rows)

    solvers = {name: partial(factors[name], sources) for name in peers}
    solving = fastest(solvers | {"surface": partial(solve, 21), "condensed": partial(solve, nz)}, 5)
    exact = factors["AMF"](sources)
    error = np.linalg.norm(field[..., :COLUMNS].reshape(-1, COLUMNS) - exact) / np.linalg.norm(
        exact
    )

    heading("solver", "factorization, s", "solve, s")
    for name in peers:
        row(f"PETSc + MUMPS LDLᵀ, {name}", factorizing[name], solving[name])
    row("condensed, with its residual check", factorizing["condensed"], solving["condensed"])
    row("the same, solving only for the surface", "", solving["surface"])
    ratios = [
        min(times[name] for name in peers) / times["condensed"] for times in (factorizing, solving)
    ]
    rate, peak = 16 * Tiling((nz, nx)).entries * COLUMNS / solving["condensed"], product_rate()
    print(
        f"\n{nz} × {nx} points. Factorization {ratios[0]:.1f}× and solve {ratios[1]:.1f}× "
        f"as fast as the best peer; error {error:.0e}; {ours.fallbacks} fall-backs; "
        f"{rate / 1e9:.0f} GFlop/s, "
        f"{rate / peak:.0%} of this core's {peak / 1e9:.0f} in a single-precision matrix product."
    )


if __name__ == "__main__":
    main()
