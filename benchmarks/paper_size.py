"""The blind job of Tu et al. at its published size, and what condensing and adaptive grids save."""

from benchmarks.running import PLAN_COLUMNS, ROOT, heading, launch, modelled, plan_row, planned, run
from benchmarks.truth import scores

JOB = ROOT / "jobs/paper-size.toml"
# The plain solver's 31 factors would not fit in memory, and it would take an hour over the last
# sweep of the band. So both sides are timed on one draw, at every eighth frequency or so.
ONE_DRAW = "image.frequencies=4", "image.iterations=4"
PLAIN = "solver.condense=false", "solver.adaptive_grid=false"


def seconds_per_iteration(*overrides: str) -> float:
    known = f"wavelet.path={modelled(JOB)}/true-wavelet.txt"
    return float(launch("-m", "benchmarks.one_draw", JOB, known, *ONE_DRAW, *overrides)) / 4


modelled(JOB)
whole = run("image", JOB)
heading(*PLAN_COLUMNS)
plan_row("blind", whole, planned("image", JOB))
print(f"\n{whole.solves} solves; {scores(JOB, whole)}")
print("\n" + ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in whole.stages.items()))
fast, plain = seconds_per_iteration(), seconds_per_iteration(*PLAIN)
print(f"An iteration of 4 tasks: {fast:.2f} s, against {plain:.1f} s plain: {plain / fast:.0f}×.")
