"""One short module for each command: read, compute, write."""

from importlib import import_module
from types import ModuleType


def workflow_of(command: str) -> ModuleType:
    """Imported only now, so that a command loads no method but its own."""
    name = "imaging" if command in ("image", "rtm", "lsrtm") else command
    return import_module(f"{__name__}.{name}")
