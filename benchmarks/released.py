"""An earlier commit's program, built from this checkout's history."""

import subprocess
import sys
from pathlib import Path

from benchmarks.running import OUT, ROOT

RELEASED = "ca3914b"


def build(commit: str, folder: Path) -> bool:
    """So that the folder can be a PYTHONPATH. False if the history lacks the commit."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        return False
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    (folder / "pyproject.toml").unlink()  # the system's setuptools may be too old to read it
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--build-lib", "."]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return True


def program(commit: str = RELEASED) -> Path:
    """Its folder, which is built only if it is not there yet."""
    (folder := OUT / f"program-{commit}").mkdir(parents=True, exist_ok=True)
    if not any(folder.glob("mpiseis/kernels/*.so")) and not build(commit, folder):
        sys.exit(f"Commit {commit} is not in this checkout. Run `git fetch --unshallow`.")
    return folder
