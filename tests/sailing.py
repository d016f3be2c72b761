"""A sail line of two guns and two cables, made by setting one towed line's traces side by side."""

import numpy as np

from tests.command import samples

KEYS = "run.until=primaries", "data.min_offset_m=60"
GUNS, CABLES, STRENGTHS = (-12.0, 12.0), (-16.0, 44.0), (1.0, 0.5)


def write_sail_line(towed_job, folder, spoiled=()):
    """Returns its job. Offsets stay as they were.

    In the shots that are `spoiled`, the second half of the last pair's traces has the wrong sign.
    """
    raw = np.fromfile(towed_job.with_name("line.sgy"), ">i4")
    rows = raw[900:].reshape(len(samples(towed_job.with_name("line.sgy"))), -1)
    chosen = np.flatnonzero((rows[:, 2] > 20) & (rows[:, 9] <= -60) & (rows[:, 7] >> 16 == 1))
    unit, parts = abs(int(rows[0, 17].astype("i2"))), []
    for gun, (port, strength) in enumerate(zip(GUNS, STRENGTHS, strict=True)):
        for cable, aside in enumerate(CABLES):
            part = rows[chosen]
            along = np.sqrt((part[:, 20] - part[:, 18]) ** 2.0 - (unit * (aside - port)) ** 2)
            part[:, 19], part[:, 21] = unit * port, unit * aside
            part[:, 20] = np.round(part[:, 18] - along)
            part[:, 58], part[:, 59] = gun + 1, cable + 1
            part[:, 60:].view(">f4")[:] *= strength
            parts.append(part)
    traces = parts[-1][:, 60:].view(">f4")
    traces[np.isin(parts[-1][:, 2], spoiled), traces.shape[1] // 2 :] *= -1
    (folder / "line.sgy").write_bytes(
        raw[:900].tobytes() + np.vstack(parts).astype(">i4").tobytes()
    )
    (folder / "job.toml").write_text(
        'data = { path = "line.sgy", gun_byte = 233, cable_byte = 237 }'
    )
    return folder / "job.toml"
