"""`run` on the usual kinds of survey and on real records, beside deconvolution and our SRME."""

from pathlib import Path

import h5py
import numpy as np

from benchmarks.data import at_hand
from benchmarks.deconvolution import predictions
from benchmarks.reference import records, score_streamer, score_survey, viking
from benchmarks.reference.files import facts_of, read_line
from benchmarks.rivals import PRIMARIES
from benchmarks.running import OUT, Run, heading, row, run, scratch
from benchmarks.towed import KINDS, job_for, line_named, removed_db, streamer_scores, viking_job

SRME = "epsi.method=srme"


def primaries(data: Path, name: str, *overrides: str) -> Run:
    job = job_for(data.parent, data, velocity=False)
    return run("run", job, PRIMARIES, *overrides, folder=OUT / name)


def verdict(done: Run) -> str:
    with h5py.File(done.folder / "result.h5") as file:
        return f"{file.attrs['verdict']}, {file.attrs['demultiple']}"


def reflections(done: Run, facts: dict) -> np.ndarray:
    """The input less its direct wave."""
    return sum(read_line(done.folder / f"{n}.sgy", facts)[0] for n in ("primaries", "multiples"))


def seabed_s(done: Run) -> float:
    with h5py.File(done.folder / "result.h5") as file:
        return float(np.median(file["seabed/time"]))


def simulated(name: str) -> None:
    line = line_named(name)
    facts, data = facts_of(line), line / "recorded.sgy"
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
        scores |= score_survey.score(line, done.folder)
    others = (scores.get(key, "") for key in ("early_db", "seabed_error", "wavelet_gain"))
    row(name, scores["removed_db"], srme, gapped, *others, verdict(done), round(done.seconds))


def real(number: int) -> None:
    record, files = records.RECORDS[number], [scratch(f"{n}.sgy") for n in ("record", "planted")]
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


lines, field = at_hand([*KINDS, "shelf-line", "streamer-line"]), at_hand(["records", "viking"])
heading("line", "removed_db", "SRME", "gapped", "early_db", "seabed", "gain", "verdict", "s")
for name in lines:
    simulated(name)

if "records" in field:
    heading("record", "quieter_db, kept", "SRME", "gapped", "ringing", "seabed_error", "verdict")
    for number in records.RECORDS:
        real(number)
if "viking" in field:
    heading("Viking Graben", "leak", "quieter_db", "verdict")
    for name, overrides in {"run": (), "SRME": (SRME,)}.items():
        done = run("run", viking_job(), PRIMARIES, *overrides, folder=OUT / f"viking-{name}")
        row(name, *viking.score(done.folder / "multiples.sgy").values(), verdict(done))
