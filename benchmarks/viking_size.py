"""`run` on a line of the size of Viking Graben line 12, and a few updates of `lsrtm` on it."""

from benchmarks.running import OUT, PLAN_COLUMNS, heading, phase_table, plan_row, planned, run
from benchmarks.towed import VIKING_SIZE, job_for, layered, streamer_scores

BUDGET, FEW = "solver.memory_gb=8", "lsrtm.passes=0.005"


def report(name, done, plan):
    heading(*PLAN_COLUMNS)
    plan_row(name, done, plan)
    phase_table(done)


job = job_for(line := layered(VIKING_SIZE))
whole = run("run", job, BUDGET, folder=OUT / "viking")
report("run", whole, planned("run", job, BUDGET))
print(streamer_scores(line, whole))
print(f"The report is {(whole.folder / 'report.html').stat().st_size / 1e6:.1f} MB", flush=True)

keys = "output.pairs=band", "prepare.interval_s=0.008", "prepare.band_hz=[3,40]"
prepared = run("prepare", job, BUDGET, *keys, folder=OUT / "viking-prepare")
keys = (
    BUDGET,
    f"data.path={prepared.folder}/upgoing.sgy",
    f"wavelet.path={whole.folder}/result.h5",
    "lsrtm.band_hz=[3,30]",
    "lsrtm.multiples=false",  # it costs the same, and needs no EPSI to fill the gap first
)
few = run("lsrtm", job, *keys, FEW, folder=OUT / "viking-lsrtm")
report("lsrtm, three updates", few, planned("lsrtm", job, *keys, FEW))
print("A whole pass plans {} GB and {} s".format(*planned("lsrtm", job, *keys)))
