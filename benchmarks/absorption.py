"""The image of the line of Viking Graben's size in its true background, with and without its Q."""

import h5py

from benchmarks.running import OUT, heading, row, run
from benchmarks.towed import VIKING_SIZE, job_for, layered, streamer_scores

line = layered(VIKING_SIZE)
heading("model.q", "image_ncc", "image_gain", "estimated Q", "imaging, s", "gathers, s", "GB")
for keys in ["model.q=120"], []:
    done = run("run", job_for(line), *keys, folder=OUT / "absorption", resume=not keys)
    with h5py.File(done.folder / "result.h5") as file:
        estimate = file.attrs.get("estimated_q", "none")
    found = streamer_scores(line, done)
    seconds = (round(done.stages.get(stage, 0)) for stage in ("Imaging", "Image gathers"))
    row("".join(keys), found["image_ncc"], found["image_gain"], estimate, *seconds, done.memory_gb)
