"""The report: one HTML file with its pictures inside. All text is escaped."""

import base64
import io
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

from mpiseis.version import VERSION

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c2733; }
h1 small { font-weight: normal; color: #667; font-size: 1rem; }
h2 { margin: 2rem 0 0.2rem; font-size: 1.15rem; }
img { max-width: 100%; }
th { text-align: left; font-weight: normal; color: #556; padding-right: 2rem; }
.warning { background: #fff4d6; border-left: 4px solid #e0a100; padding: 0.4rem 0.8rem; }
pre { background: #f4f6f8; padding: 0.8rem; overflow-x: auto; }
"""


class Section(NamedTuple):
    title: str
    caption: str
    draw: Callable[[], Any]  # makes a Matplotlib figure

    def html(self) -> str:
        picture = io.BytesIO()
        self.draw().savefig(picture, format="png", pil_kwargs={"compress_level": 3})
        title, encoded = escape(self.title), base64.b64encode(picture.getvalue()).decode()
        return (
            f"<h2>{title}</h2><p>{escape(self.caption)}</p>"
            f'<img alt="{title}" src="data:image/png;base64,{encoded}">'
        )


@dataclass(frozen=True)
class Page:
    command: str
    job: Mapping[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    sections: list[str] = field(default_factory=list)  # each from `Section.html`

    def html(self) -> str:
        title = escape(f"mpiseis {self.command}")
        facts = {key.replace("_gb", ", GB").replace("_", " "): v for key, v in self.facts.items()}
        parts = [
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
            f"<style>{STYLE}</style><h1>{title} <small>version {VERSION}</small></h1>",
            *(f'<p class="warning">{escape(text)}</p>' for text in self.warnings),
            _table(facts),
            *self.sections,
            "<h2>Timings</h2>",
            _table({stage: f"{seconds:.1f} s" for stage, seconds in self.timings.items()}),
            "<h2>What was found and chosen</h2><ul>",
            *(f"<li>{escape(text)}</li>" for text in self.notes),
            "</ul><details><summary>The resolved job</summary>",
            f"<pre>{escape(json.dumps(self.job, indent=2, ensure_ascii=False))}</pre>",
            "</details></html>",
        ]
        return "\n".join(parts)


def _table(rows: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    cells = (f"<tr><th>{escape(k)}</th><td>{escape(shown(v))}</td></tr>" for k, v in rows.items())
    return f"<table>{''.join(cells)}</table>"
