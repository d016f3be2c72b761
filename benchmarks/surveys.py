"""`run` on the usual kinds of survey and on real records, beside deconvolution and our SRME."""

import json
import sys
from pathlib import Path

import h5py
import numpy as np

from benchmarks.deconvolution import predictions
from benchmarks.running import OUT, SHARED, Run, heading, need, row, run, shared_tool
from benchmarks.towed import KINDS, job_for, removed_db, streamer_scores, survey, tiled_job

sys.path += [str(need(SHARED / folder)) for folder in ("", "records", "viking")]
import records
import score_streamer
import tiled
from streamer_files import read_line

SRME = "epsi.method=srme"


def primaries(data: Path, name: str, *overrides: str) -> Run:
    job = job_for(data.parent, data, velocity=False)
    return run("run", job, "run.until=primaries", *overrides, folder=OUT / name)


def verdict(done: Run) -> str:
    with h5py.File(done.folder / "result.h5") as file:
        return f"{file.attrs['verdict']}, {file.attrs['demultiple']}"


def reflections(done: Run, facts: dict) -> np.ndarray:
    """The input less its direct wave."""
    return sum(read_line(done.folder / f"{n}.sgy", facts)[0] for n in ("primaries", "multiples"))


def seabed_s(done: Run) -> float:
    with h5py.File(done.folder / "result.h5") as file:
        return float(np.median(file["seabed/time"]))


def simulated(name: str, line: Path) -> None:
    facts, data = json.loads((line / "line.json").read_text()), line / "recorded.sgy"
    done = primaries(data, "ours")
    gathers = reflections(done, facts)
    some = np.zeros(gathers.shape[:2], bool)
    some[::8] = True  # enough of the shots for a method that treats each trace alone
    gapped = max(
        score_streamer.score_multiples(line, facts, found, some)["removed_db"]
        for found in predictions(gathers * some[..., None], seabed_s(done), facts["dt_s"])
    )
    scores, srme = streamer_scores(line, done), removed_db(line, primaries(data, "srme", SRME))
    if (line / "parts.npz").exists():
        scores |= json.loads(shared_tool("score_survey.py", line, done.folder))
    others = (scores.get(key, "") for key in ("early_db", "seabed_error", "wavelet_gain"))
    row(name, scores["removed_db"], srme, gapped, *others, verdict(done), round(done.seconds))


def real(number: int) -> None:
    record, files = records.RECORDS[number], [OUT / f"{n}.sgy" for n in ("record", "planted")]
    for planted, path in enumerate(files):
        records.write(record, path, bool(planted))
    ours, srme = (
        [primaries(path, f"{name}-{path.stem}", *keys) for path in files]
        for name, keys in (("ours", []), ("srme", [SRME]))
    )
    found, other = (records.score(record, a.folder, b.folder) for a, b in (ours, srme))
    facts, seabed = records.shot(record)[1], record.seabed or 0.1
    both = [reflections(done, facts)[records.SCORED] for done in ours]
    designs = zip(*(predictions(each, seabed, facts["dt_s"]) for each in both), strict=True)
    tried = [records.measure(record, both[0] - a, both[1] - b) for a, b in designs]
    gapped = max(tried, key=lambda each: (min(each["kept"], 0.9), each["quieter_db"]))
    cells = (f"{each['quieter_db']:.1f}, {each['kept']:.2f}" for each in (found, other, gapped))
    ringing = " to ".join(f"{value:.2f}" for value in found.get("ringing", ()))
    row(number, *cells, ringing, found.get("seabed_error", ""), verdict(ours[0]))


heading("line", "removed_db", "SRME", "gapped", "early_db", "seabed", "gain", "verdict", "s")
for kind in KINDS:
    simulated(kind, survey(kind))
for name in ("shelf-line", "streamer-line"):
    simulated(name, need(SHARED / name))

heading("record", "quieter_db, kept", "SRME", "gapped", "ringing", "seabed_error", "verdict")
for number in records.RECORDS:
    real(number)
for name, overrides in {"run": (), "SRME": (SRME,)}.items():
    done = run("run", tiled_job(), *overrides, folder=OUT / f"tiled-{name}")
    print(f"Viking Graben, {name}: {tiled.score(done.folder / 'multiples.sgy')}; {verdict(done)}")
