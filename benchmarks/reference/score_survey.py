"""The scores of what `mpiseis run` made of a line from `elastic`.

Later times are weighted up as t, and only traces well inside the stretch that was shot count.

removed_db    the true multiples over the error of multiples.sgy
inner_db      the same within 45° in the water, which is what a stack keeps
early_db      the true primaries over the error of primaries.sgy, ahead of the first multiple and
              within 70°. It falls if the seabed is taken for direct wave or for a multiple
seabed_error  that of the median of result.h5's seabed/time, in periods of the highest frequency
"""

from pathlib import Path

import h5py
import numpy as np

from benchmarks.reference.files import WATER, Array, Facts, facts_of, positions, read_line


def zones(facts: Facts) -> tuple[Array, Array]:
    """The inner and the early samples, as (channel, time)."""
    survey = facts["survey"]
    time = survey["interval"] * np.arange(survey["samples"]) - 0.05 * survey["scale"]
    lag = (survey["near"] + survey["group_spacing"] * np.arange(survey["channels"]))[
        :, None
    ] / WATER
    seabed = 2 * survey["water"] / WATER
    early = (time > np.hypot(seabed, lag) - 0.02 * survey["scale"]) & (
        time < np.hypot(2 * seabed, lag)
    )
    return time * np.sin(np.radians(45)) > lag, early & (lag < seabed * np.tan(np.radians(70)))


def score(line: Path, out: Path) -> dict[str, float]:
    facts, true = facts_of(line), np.load(line / "parts.npz")
    ends, margin = np.array(positions(facts)), 200 * facts["survey"]["scale"]
    inside = ((ends > ends[0].min() + margin) & (ends < ends[0].max() - margin)).all(axis=0)
    inner, early = zones(facts)
    gain = inside[..., None] * np.arange(facts["samples"], dtype="f4")

    def ratio(name, zone):
        found = read_line(out / f"{name}.sgy", facts)[0]
        wanted, error = (np.linalg.norm(a * gain * zone) for a in (true[name], found - true[name]))
        return float(20 * np.log10(wanted / error))

    figures = {
        "removed_db": ratio("multiples", True),
        "inner_db": ratio("multiples", inner),
        "early_db": ratio("primaries", early),
    }
    with h5py.File(out / "result.h5") as f:
        if "seabed/time" in f:
            error = np.median(f["seabed/time"]) - 2 * facts["survey"]["water"] / WATER
            figures["seabed_error"] = float(error * facts["survey"]["top_hz"])
    return figures
