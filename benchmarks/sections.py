"""The image of `run` against the true earth, its start and the primaries alone; and its time.

It also draws the README's figure, as out/bench/tie.png.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import released
from benchmarks.data import at_hand
from benchmarks.reference import score_section, viking
from benchmarks.reference.files import facts_of
from benchmarks.running import OUT, Run, heading, row, run, scratch
from benchmarks.ties import beside_truth, imaged, in_words, tie
from benchmarks.towed import job_for, line_named, streamer_scores, viking_job

STRUCTURED = "basin-line", "shelf-line"
STAND_IN = "slope"  # for the well's line: flat, elastic and absorbing too, but with thick beds
RANGES = {"near": (0, 15), "middle": (15, 30), "far": (30, 45)}


def report(name: str, label: str, done: Run, file: str = "reflectivity-time") -> None:
    found = tie(name, done, file)
    cells = in_words(found["tie"], 3), in_words(found["gain"]), f"{found['seabed']:.2f}"
    row(name, label, *cells, f"{found['phase']:.0f}°")


def draw(name: str, done: Run) -> None:
    x, time, found, true, *_ = beside_truth(name, done)
    figure, clip = Figure((11, 5), layout="constrained"), np.percentile(abs(true), 97)
    shown = {"from the shots alone": found, "the true earth": true}
    for axes, (title, section) in zip(
        figure.subplots(1, 2, sharey=True), shown.items(), strict=True
    ):
        extent = x[0], x[-1], time[-1], 0
        axes.imshow(section.T, "gray", vmin=-clip, vmax=clip, extent=extent, aspect="auto")
        axes.set(title=f"Reflectivity: {title}", xlabel="x, m")
    figure.axes[0].set(ylabel="two-way time, s")
    figure.savefig(OUT / ("tie.png" if name == "basin-line" else f"tie-{name}.png"), dpi=90)


def seabed_coefficient(line: Path, degrees: np.ndarray) -> np.ndarray:
    """Of a flat line: water over elastic rock, whose shear velocity follows the mudrock line."""
    earth = np.load(line / "earth.npz")
    bed = np.argmax(earth["vp"][:, 0] > 1500)
    vp, density = (float(earth[key][bed, 0]) for key in ("vp", "density"))
    vs, slowness = max((vp - 1360) / 1.16, 250), np.sin(np.radians(degrees)) / 1500
    water, p, s = (v / np.sqrt(1 - (v * slowness) ** 2 + 0j) for v in (1500, vp, vs))
    twice = 2 * np.arcsin(vs * slowness)
    rock = density * (p * np.cos(twice) ** 2 + s * np.sin(twice) ** 2)
    return ((rock - 1000 * water) / (rock + 1000 * water)).real


def by_angle(flat: str, done: Run) -> list[str]:
    """Each angle stack's peak at a flat seabed, over that of its recorded angles' mean."""
    survey = facts_of(line := line_named(flat))["survey"]
    nearest, cells = np.degrees(np.arctan(survey["near"] / 2 / survey["water"])), []
    spike = score_section.in_band(np.eye(1, 500, 250) / score_section.STEP_S).max()
    for name, (low, high) in RANGES.items():
        _, time, section, *_ = beside_truth(flat, done, f"angles-{name}")
        found = np.median(section[:, abs(time - survey["water"] / 750) < 0.01].max(axis=1)) / spike
        true = seabed_coefficient(line, np.linspace(max(low, nearest), high)).mean()
        cells.append(f"{name} {found / true:.2f}" if high > nearest else f"{name} {found:.2f}")
    return cells


def background(name: str, label: str, done: Run) -> tuple[object, ...]:
    found = streamer_scores(line_named(name), done)
    scores = (found[key] for key in ("time_error", "image_ncc", "image_gain"))
    return name, label, *scores, round(done.seconds), done.memory_gb


lines = at_hand(["well", *STRUCTURED, "streamer-line", "viking"])
structured = [name for name in STRUCTURED if name in lines]
flat = "well" if "well" in lines else STAND_IN
if flat == STAND_IN:
    print(f"The line {STAND_IN} stands in for the well's.\n")
earlier = released.programs("0.3.0")

heading("line", "section", "tie", "gain", "seabed", "phase")
others = []
for name in flat, *structured:
    done = imaged(name, fresh=True)
    others.append(background(name, "blind", done))
    draw(name, done)
    report(name, "blind", done)
    report(name, "its starting migration", done, "migration-time")
    report(name, "the zero-phase stack", done, "stack-zero-phase")
    if name == flat:
        angles = by_angle(flat, done)
    report(name, "the primaries alone", imaged(name, "image.multiples=false"))
q = facts_of(line_named(flat))["survey"]["q"]
report(flat, f"with its Q of {q:g}", imaged(flat, f"model.q={q}"))
if "basin-line" in lines:
    true_q = np.load(line_named("basin-line") / "earth.npz")["q"].clip(max=1e4)
    np.save(path := scratch("q.npy"), true_q)
    done = imaged("basin-line", f"model.q={path}", velocity=True)
    report("basin-line", "with its Q and background", done)
print("\nThe angle stacks' seabed over the truth:", *angles, "\n")

heading("line", "velocity", "time_error", "image_ncc", "image_gain", "s", "GB")
for cells in others:
    row(*cells)
if "streamer-line" in lines:
    row(*background("streamer-line", "blind", imaged("streamer-line", fresh=True)))
    row(*background("streamer-line", "true, resumed", imaged("streamer-line", velocity=True)))

if "viking" in lines:
    done = run("run", viking_job(), folder=OUT / "image-viking")
    heading("line", "coherence", "top_hz")
    row("Viking Graben", *viking.section(done.folder / "reflectivity-time.sgy").values())

for version, program in earlier.items():
    heading("line", "program", "time_error", "image_ncc", "image_gain", "s", "GB")
    for name in structured or [flat]:
        job = job_for(line_named(name), velocity=False)
        row(*background(name, version, run("run", job, program=program)))
