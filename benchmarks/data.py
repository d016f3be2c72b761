"""The data that are not in the repository: where they go, and where each comes from."""

import os
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VARIABLE = "MPISEIS_BENCH_DATA"
DATA = Path(os.environ.get(VARIABLE) or ROOT / "out/data").expanduser().resolve()

# Lines from simulators that are not part of mpiseis. Each is a folder with a line.json.
UNPUBLISHED = "basin-line", "shelf-line", "streamer-line", "marmousi-line"
# For each public set, the name of each file here, and where it is published.
PUBLIC = {
    "well": {
        "well/L-30.las": "1406_Make_a_synthetic/L-30.las of github.com/seg/tutorials-2014",
        "well/nuc.csv": "nuc.csv of github.com/leighton-watson/SeismicAirgun",
    },
    "records": {
        f"records/ozdata.{number}": f"ozdata.{number} of github.com/PAULGOYES/SeismicUnixBook"
        for number in (15, 16, 18, 27, 30, 32, 33)
    },
    "viking": {
        "viking/four-shots.segy": "python/tutorials/viking_small.segy of github.com/equinor/segyio"
    },
}
# `reference.well` makes these from the published files, which are then no longer needed.
WELL_TABLES = {"well/L-30.csv": "well/L-30.las", "well/guns.csv": "well/nuc.csv"}


def at_hand(names: Iterable[str]) -> list[str]:
    """Those of the lines that can be had. It says which are left out, and why.

    A name's first word tells which data it needs, and most need none.
    """
    needs = {name: name.split()[0] for name in names}
    sets = dict.fromkeys(needs.values())
    absent = [s for s in sets if s in UNPUBLISHED and not (DATA / s / "line.json").exists()]
    if absent:
        print(
            f"Left out: the rows of {', '.join(absent)}, which came from a simulator that is not "
            "part of mpiseis, and are not published.\n"
        )
    for name in sets:
        if files := _to_fetch(name):
            absent.append(name)
            print(f"Left out: the rows of {name}, whose public data are not here. Fetch")
            for file in files:
                print(f"- {PUBLIC[name][file]}, as {DATA / file}")
            print(f"The variable {VARIABLE} names another folder in place of {DATA}.\n")
    return [name for name, needed in needs.items() if needed not in absent]


def _to_fetch(name: str) -> list[str]:
    used_up = [source for table, source in WELL_TABLES.items() if (DATA / table).exists()]
    return [f for f in PUBLIC.get(name, ()) if f not in used_up and not (DATA / f).exists()]
