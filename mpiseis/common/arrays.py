"""The types of arrays, and how results that hold them are printed and searched."""

import textwrap
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

# Docstrings give shapes, and the element type where it matters.
Array = NDArray[Any]
# This rank's block of an array that is split over the ranks along its first axis.
Block = Annotated[Array, "split over ranks"]
# Likewise along its last axis, as a section is split along the line.
Columns = Annotated[Array, "split over ranks by columns"]

WIDTH, LONGEST_TEXT = 96, 60


def arrays_in(value: Any) -> Iterator[Array]:
    """All the arrays within dataclasses, lists and tuples, however deeply they are nested."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from arrays_in(item)
    elif is_dataclass(value):
        for each in fields(value):
            if each.repr:
                yield from arrays_in(vars(value).get(each.name))


def brief(result: Any) -> str:
    """A short repr of a dataclass, which leaves out empty fields and gives arrays by shape."""
    values = ((each.name, getattr(result, each.name)) for each in fields(result) if each.repr)
    parts = (f"{name}={_short(value)}" for name, value in values if not _empty(value))
    unbroken = ", ".join(part.replace(" ", "\0") for part in parts)
    text = textwrap.fill(
        f"{type(result).__name__}({unbroken})", WIDTH, subsequent_indent="    ",
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
    return text.replace("\0", " ")


def _empty(value: Any) -> bool:
    return value is None or (isinstance(value, str | list | tuple | dict) and not value)


def _short(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.4g}"
    if isinstance(value, np.ndarray):
        return f"<{' × '.join(map(str, value.shape))} {'rows' if value.dtype.names else 'values'}>"
    if isinstance(value, tuple) and value and isinstance(value[0], float | np.floating):
        return f"({', '.join(map(_short, value))})"
    if isinstance(value, list | tuple | dict):
        return f"<{len(value)} {'item' if len(value) == 1 else 'items'}>"
    if hasattr(value, "grade"):
        return f"<{value.grade}>"
    if len(text := repr(value)) <= LONGEST_TEXT:
        return text
    return f"<{type(value).__name__}>" if is_dataclass(value) else text[:LONGEST_TEXT] + "…"
