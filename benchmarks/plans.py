"""The time and memory of single commands on lines that grow, beside what --dry-run predicts."""

from benchmarks import own_lines
from benchmarks.running import PLAN_COLUMNS, ROOT, heading, modelled, plan_row, planned, run
from benchmarks.towed import job_for


def compare(name, command, job, *overrides):
    plan = planned(command, job, *overrides)
    plan_row(f"{name}: `{command}`", run(command, job, *overrides), plan)


heading(*PLAN_COLUMNS)
for command, sizes in own_lines.SIZES.items():
    for name, size in sizes.items():
        compare(name, command, own_lines.sediment(command, size))
for job in sorted((ROOT / "jobs/lines").glob("*.toml")):
    modelled(job)
    compare(job.stem, "image", job)

job = own_lines.fixed_spread()
known = f"wavelet.path={job.parent}/line/true-wavelet.txt"
for command, overrides in {"epsi": [], "rtm": [known], "image": [], "lsrtm": [known]}.items():
    compare("fixed spread", command, job, *overrides)
for channels in own_lines.CHANNELS:
    compare(f"{channels} channels", "prepare", own_lines.wandering(channels))
folded = own_lines.folded()
compare("folded, no velocities given", "run", job_for(folded, folded / "modelled.sgy", False))
