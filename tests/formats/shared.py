"""Files from outside the repository, which tests use where they are present."""

from pathlib import Path

import pytest


def shared(name):
    path = Path(__file__).resolve().parents[3] / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path
