"""What --dry-run predicts, against runs. The three longest lines' benchmarks print their own."""

from benchmarks import own_lines
from benchmarks.running import (
    MARMOUSI,
    OUT,
    PLAN_COLUMNS,
    ROOT,
    heading,
    marmousi_job,
    modelled,
    plan_row,
    planned,
    run,
    shared_tool,
)
from benchmarks.towed import LAYERED, job_for, layered, tiled_job

PRIMARIES = "run.until=primaries"


def compare(name, command, job, *overrides):
    plan = planned(command, job, *overrides)
    plan_row(f"{name}: `{command}`", run(command, job, *overrides), plan)


heading(*PLAN_COLUMNS)
for (command, _), sizes in own_lines.SIZES.items():
    for name, size in sizes.items():
        compare(name, command, own_lines.sediment(command, size))
for job in sorted((ROOT / "jobs/lines").glob("*.toml")):
    modelled(job)
    compare(job.stem, "image", job)

known = f"wavelet.path={MARMOUSI}/wavelet.txt"
compare("Marmousi fixed spread", "prepare", marmousi_job(), f"data.path={MARMOUSI}/recorded.sgy")
for command, overrides in {"epsi": [], "rtm": [known], "image": [], "lsrtm": [known]}.items():
    compare("Marmousi fixed spread", command, marmousi_job(), *overrides)

for channels in own_lines.CHANNELS:
    compare(f"{channels} channels", "prepare", own_lines.wandering(channels), "output.pairs=band")
compare("Viking Graben's shot, tiled, to primaries", "run", tiled_job())
for name, options in LAYERED.items():
    compare(f"{name}, to primaries", "run", job_for(layered(options)), PRIMARIES)
shared_tool("blemish.py", layered(""), path := OUT / "blemished.sgy", 0)
compare("blemished, to primaries", "run", job_for(layered(""), path), PRIMARIES)
for shots in (120, 480):
    compare(f"layered, {shots} shots", "run", job_for(layered(f"--shots {shots}")))
folded = own_lines.folded()
compare("folded, no velocities given", "run", job_for(folded, folded / "modelled.sgy", False))
