"""Makes the archives beside this file, with the programs that wrote each version of the formats.

`python -m tests.runs.stored.make 4` adds an archive for a new release, once `RELEASES` and `CASES`
name it. The others are never made again: they stand for what users hold.
"""

import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.released import program

HERE = Path(__file__).parent
RELEASES = {1: "066b449", 2: "ca3914b", 3: "1272634"}
EARTH = (
    "synthetic = { width_m = 760, depth_m = 300, water_depth_m = 140, spacing_m = 10, "
    "stations = 28, station_spacing_m = 22, duration_s = 0.72, interval_s = 0.012, "
    "peak_hz = 9, delay_s = 0.11"
)
JOBS = {
    "upgoing": EARTH + ', offsets_m = [-190, 190], physics = "born", surface = "feedback" }\n'
    'data = { path = "upgoing.sgy", min_offset_m = 30 }\n'
    'model = { velocity = "background.npy", spacing_m = 10 }\n'
    "image = { sources = 3, iterations = 8 }\nepsi.iterations = 10\nlsrtm.passes = 0.15\n",
    "towed": EARTH + ", offsets_m = [-310, -40], source_depth_m = 6, receiver_depth_m = 10 }\n"
    'data.path = "towed.sgy"\nprepare.reversed_channels = [9]\n'
    "image = { sources = 2, iterations = 8 }\n",
}
# A case's name gives its command. Each has a job, and keys of its own.
CASES = {
    "epsi": ((1, 2, 3), "upgoing"),
    "epsi-reconstruct": ((1,), "upgoing", "epsi.gaps=reconstruct"),
    "epsi-original": ((1,), "upgoing", "epsi.method=original"),
    "epsi-curvelets": ((1,), "upgoing", "epsi.transform=curvelet-wavelet"),
    "image": ((1, 2, 3), "upgoing"),
    "lsrtm": ((1, 3), "upgoing"),
    "run": ((2, 3), "towed"),
    "run-robust": ((3,), "towed", "epsi.method=robust", "epsi.iterations=8", "run.until=primaries"),
}


def released(version, *words):
    environment = ["env", f"PYTHONPATH={program(RELEASES[version])}"]
    subprocess.run([*environment, sys.executable, "-P", "-m", "mpiseis", *words], check=True)


def make_inputs(folder):
    for name, text in JOBS.items():
        (job := folder / f"{name}.toml").write_text(text)
        released(2, "model", job, "--set=synthetic.earth=layered", "--set=output.pairs=band")
        (folder / "out/modelled.sgy").rename(folder / f"{name}.sgy")
    (folder / "out/background.npy").rename(folder / "background.npy")
    shutil.rmtree(folder / "out")


def unpack(name, folder):
    with tarfile.open(HERE / f"{name}.tar.xz") as archive:
        for member in archive:
            (folder / member.name).parent.mkdir(exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())


def pack(name, folder, paths):
    with tarfile.open(HERE / f"{name}.tar.xz", "w:xz") as archive:
        for path in sorted(paths):
            archive.add(path, path.relative_to(folder))


def make(version, folder):
    if not (HERE / "inputs.tar.xz").exists():
        make_inputs(folder)
        pack("inputs", folder, folder.iterdir())
    unpack("inputs", folder)
    for name, (versions, job, *keys) in CASES.items():
        if version in versions:
            keys = (f"--set={key}" for key in (f"output.dir={name}", *keys))
            released(version, name.split("-")[0], folder / f"{job}.toml", *keys)
    kept = ["*/checkpoint*.h5", "run*/multiples.sgy", "image/result.h5", "lsrtm/result.h5"]
    kept += ["run/result.h5", "epsi/result.h5"] if version == 1 else ["run/result.h5"]
    kept += ["run/run-picks.txt"] if version == 2 else []
    paths = (path for pattern in kept for path in folder.glob(pattern))
    pack(f"version-{version}", folder, (path for path in paths if "previous" not in path.name))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(int(sys.argv[1]), Path(scratch))
