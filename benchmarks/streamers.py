"""`run` on towed-streamer lines of acoustic simulators, beside its peers."""

import re

from benchmarks import radon_demultiple
from benchmarks.running import OUT, SHARED, heading, row, run, shared_tool
from benchmarks.towed import LAYERED, job_for, layered, streamer_scores

SRME = "epsi.method=srme"


def compare(name, line, data=None, peers=True, until="primaries"):
    job = job_for(line, data)
    done = run("run", job, f"run.until={until}", folder=OUT / re.sub(r"\W+", "-", name))
    found, others = streamer_scores(line, done), ["", ""]
    if peers:
        srme = streamer_scores(line, run("run", job, "run.until=primaries", SRME))
        others = [srme["removed_db"], radon_demultiple.best_removed_db(line, done)]
    keys = "traces", "wavelet_ncc", "wavelet_gain"
    row(name, found["removed_db"], *others, *(f"{found[k]:.3f}" for k in keys), round(done.seconds))
    return done, found


heading("line", "removed_db", "SRME", "Radon", "traces", "wavelet_ncc", "wavelet_gain", "s")
for name, options in LAYERED.items():
    compare(name, layered(options))
for seed in range(3):
    shared_tool("blemish.py", layered(""), path := OUT / "blemished.sgy", seed)
    compare(f"layered, blemished {seed}", layered(""), path, peers=False)
images = {
    name: compare(name, SHARED / name, until="image")[1] for name in ("streamer-line", "shelf-line")
}
heading("line", *(keys := ("image_ncc", "image_gain", "shallow_ncc")))
for name, found in images.items():
    row(name, *(found[key] for key in keys))
