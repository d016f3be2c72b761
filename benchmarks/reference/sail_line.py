"""One sail line of a 3D survey over flat layers, and the score of what `mpiseis run` made of it.

Two sources 50 m apart fire in turn, every 12.5 m. Four cables 100 m apart trail them, feathered by
3°. Channels are numbered on through the cables, and positions are on the map. The physics is that
of `elastic`. A seed other than 0 also moves the depths, the heading and the feather.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.reference import elastic
from benchmarks.reference.files import facts_of, read_line, write_line

SOURCES, CABLES, SHOTS = (-25.0, 25.0), (-150.0, -50.0, 50.0, 150.0), 144
SURVEY = replace(elastic.KINDS["slope"], water=300, near=125, channels=64, shot_spacing=12.5)
ORIGIN = 412_000 + 6_710_000j


def write(out: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    survey = elastic.varied(SURVEY, rng) if seed else SURVEY
    heading, feather = np.radians([rng.uniform(0, 360), rng.uniform(-5, 5)] if seed else [37, 3])
    earth = elastic.layers(survey, rng)
    towed = -survey.near - survey.group_spacing * np.arange(survey.channels) * np.exp(1j * feather)
    channels = np.concatenate([towed + 1j * y for y in CABLES])
    depths = np.full(len(channels), survey.receiver_depth)
    parts = [
        elastic.gather(survey, earth, -channels.real, depths, channels.imag - y)[:3]
        for y in SOURCES
    ]
    facts = {
        "shots": SHOTS,
        "channels": len(channels),
        "samples": survey.samples,
        "dt_s": survey.interval,
        "first_shot_x_m": 0,
        "shot_spacing_m": 0,
        "first_offset_m": 0,
        "offset_step_m": 1,
        "source_depth_m": survey.source_depth,
        "receiver_depth_m": survey.receiver_depth,
    }
    out.mkdir(parents=True, exist_ok=True)
    shots = (elastic.noisy(sum(parts[shot % 2]), survey, rng) for shot in range(SHOTS))
    write_line(out / "recorded.sgy", facts, shots)

    vessel = survey.shot_spacing * np.arange(SHOTS)[:, None]
    source, receiver = vessel + 1j * np.resize(SOURCES, (SHOTS, 1)), vessel + channels
    inside = (receiver.real > 200) & (source.real < vessel.max() - 200)
    source, receiver = (10 * (ORIGIN + np.exp(1j * heading) * p) for p in (source, receiver))
    shape = SHOTS, len(channels), 60 + survey.samples
    words = np.memmap(out / "recorded.sgy", ">i4", offset=3600, shape=shape)
    words[..., 5], words[..., 9] = 0, np.round(abs(receiver - source) / 10)
    for word, values in enumerate((source.real, source.imag, receiver.real, receiver.imag), 18):
        words[..., word] = np.round(values)
    words.view(">i2")[..., 35] = -10
    words.flush()
    (out / "line.json").write_text(json.dumps(facts))
    np.savez(out / "parts.npz", multiples=[each[2] for each in parts], inside=inside)


def score(line: Path, out: Path) -> list[list[float]]:
    """The `removed_db` of `score_survey`, for each source and cable."""
    facts, true = facts_of(line), np.load(line / "parts.npz")
    found = read_line(out / "multiples.sgy", facts)[0]
    multiples = true["multiples"].astype("f4")[np.arange(SHOTS) % 2]
    gain = true["inside"][..., None] * np.arange(facts["samples"], dtype="f4")
    wanted, error = (
        ((a * gain) ** 2).reshape(SHOTS // 2, 2, len(CABLES), -1).sum(axis=(0, 3), dtype=float)
        for a in (multiples, found - multiples)
    )
    return np.round(10 * np.log10(wanted / error), 1).tolist()
