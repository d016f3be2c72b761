"""`run` on towed-streamer lines of acoustic simulators, beside its peers."""

import re

from benchmarks import radon_demultiple
from benchmarks.data import at_hand
from benchmarks.reference import blemish
from benchmarks.reference.acoustic import Layered
from benchmarks.running import OUT, heading, row, run, scratch
from benchmarks.towed import job_for, layered, line_named, streamer_scores

LAYERED = {
    "layered": Layered(),
    "layered, shallow": Layered(seed=1, water=120, bubble=0.14, near=75),
    "layered, deep": Layered(seed=2, water=300, bubble=0.08, near=150),
}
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
    return found


structured = at_hand(["streamer-line", "shelf-line"])
heading("line", "removed_db", "SRME", "Radon", "traces", "wavelet_ncc", "wavelet_gain", "s")
for name, size in LAYERED.items():
    compare(name, layered(size))
for seed in range(3):
    blemish.write(line := layered(Layered()), path := scratch("blemished.sgy"), seed)
    compare(f"layered, blemished {seed}", line, path, peers=False)
images = {name: compare(name, line_named(name), until="image") for name in structured}
if images:
    heading("line", *(keys := ("image_ncc", "image_gain", "shallow_ncc")))
    for name, found in images.items():
        row(name, *(found[key] for key in keys))
