"""The type of every array. Docstrings give shapes, and the element type where it matters."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
