"""Small pieces of HTML. All text is escaped."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple


class Cell(NamedTuple):
    """A table's cell in a `style` of page.css, or as a `link` to a file beside the page."""

    text: str
    style: str = ""
    link: str = ""


def paragraphs(texts: Iterable[str], style: str = "") -> str:
    return "".join(f"<p{_styled(style)}>{escape(text)}</p>" for text in texts)


def table(rows: Iterable[Sequence[Any]], heading: Sequence[str] = ()) -> str:
    """Each row starts with its name."""
    lines = ["".join(f"<th>{escape(title)}</th>" for title in heading)] * bool(heading)
    lines += [_cell(name, "th") + "".join(map(_cell, cells)) for name, *cells in rows]
    return f'<div class="wide"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def as_toml(value: Any) -> str:
    """A key's value, as a job would give it."""
    return json.dumps(value, ensure_ascii=False)


def _cell(value: Any, tag: str = "td") -> str:
    if not isinstance(value, Cell):
        value = Cell(f"{value:.4g}" if isinstance(value, float) else str(value))
    text = escape(value.text)
    text = f'<a href="{escape(value.link)}">{text}</a>' if value.link else text
    return f"<{tag}{_styled(value.style)}>{text}</{tag}>"


def _styled(style: str) -> str:
    return f' class="{escape(style)}"' * bool(style)
