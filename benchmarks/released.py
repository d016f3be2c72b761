"""The programs of earlier versions, built from this checkout's history."""

import subprocess
import sys
from pathlib import Path

from benchmarks.running import ROOT, scratch

COMMITS = {"0.1.0": "066b449", "0.2.0": "ca3914b", "0.3.0": "1272634"}


def programs(*versions: str) -> dict[str, Path]:
    """The folders of those that the history has. It says which are left out."""
    found = [version for version in versions if _in_history(COMMITS[version])]
    if absent := [version for version in versions if version not in found]:
        print(
            f"Left out: the rows of version {', '.join(absent)}, which this checkout's history "
            "lacks. Run `git fetch --unshallow`.\n"
        )
    return {f"version {version}": program(COMMITS[version]) for version in found}


def program(commit: str) -> Path:
    """A folder that can be a PYTHONPATH, which is built only if it is not there yet."""
    (folder := scratch(f"program-{commit}")).mkdir(exist_ok=True)
    if not any(folder.glob("mpiseis/kernels/*.so")):
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        (folder / "pyproject.toml").unlink()  # the system's setuptools may be too old to read it
        command = [sys.executable, "setup.py", "--quiet", "build_ext", "--build-lib", "."]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


def _in_history(commit: str) -> bool:
    command = ["git", "-C", ROOT, "cat-file", "-e", commit]
    return subprocess.run(command, capture_output=True).returncode == 0
