"""The report: one HTML file with its pictures inside. All text is escaped."""

import base64
import hashlib
import io
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple, Protocol

from mpiseis.progress.ledger import Spent
from mpiseis.version import VERSION

# The page may load nothing, so it works offline, and no text in it can call out.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{}'"


class Part(Protocol):
    def html(self) -> str: ...


class Opening(NamedTuple):
    """A verdict's `grade`, and paragraphs on why, what was removed and edited, and what to try."""

    grade: str
    reasons: list[str]
    removed: list[str]
    edited: list[str]
    advice: list[str]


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
    phases: Mapping[str, Spent] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    sections: list[str] = field(default_factory=list)  # each from `Part.html`
    opening: Opening | None = None

    def html(self) -> str:
        title = escape(f"mpiseis {self.command}")
        facts = {key.replace("_gb", ", GB").replace("_", " "): v for key, v in self.facts.items()}
        style, script = (
            files(__package__).joinpath(name).read_text("utf-8")
            for name in ("page.css", "viewer.js")
        )
        policy = POLICY.format(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode())
        parts = [
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width">',
            f"<style>{style}</style><h1>{title} <small>version {VERSION}</small></h1>",
            self._opening(),
            *self.sections,
            "<h2>The run</h2>",
            _table(facts),
            "<h2>Where the time went</h2><p>In seconds, as the mean over ranks. More ranks "
            "shorten the working. Where waiting is the larger part, they no longer help.</p>",
            _phase_table(self.phases),
            "<h2>What was found and chosen</h2><ul>",
            *(f"<li>{escape(text)}</li>" for text in self.notes),
            "</ul><details><summary>The resolved job</summary>",
            f"<pre>{escape(json.dumps(self.job, indent=2, ensure_ascii=False))}</pre>",
            "</details>",
            f"<script>{script}</script>" * any('class="viewer"' in s for s in self.sections),
            "</html>",
        ]
        return "\n".join(parts)

    def _opening(self) -> str:
        warnings = "".join(f'<p class="warning">{escape(text)}</p>' for text in self.warnings)
        if self.opening is None:
            return warnings
        reasons, removed, edited, advice = (
            "".join(f"<p>{escape(text)}</p>" for text in texts) for texts in self.opening[1:]
        )
        return (
            f'<section class="verdict"><h3>Verdict: {escape(self.opening.grade)}</h3>{reasons}'
            f"<h3>What was removed</h3>{removed}"
            f"<h3>What was edited</h3>{edited}<h3>Warnings</h3>{warnings or '<p>None.</p>'}"
            f"<h3>What to try</h3>{advice}</section>"
        )


def _table(rows: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    cells = (f"<tr><th>{escape(k)}</th><td>{escape(shown(v))}</td></tr>" for k, v in rows.items())
    return f"<table>{''.join(cells)}</table>"


def _phase_table(phases: Mapping[str, Spent]) -> str:
    rows: dict[str, tuple[float, ...]]
    rows = {name: (sum(seconds), *seconds) for name, seconds in phases.items()}
    rows["The whole run"] = tuple(map(sum, zip(*rows.values(), strict=True)))
    lines = ["".join(f"<th>{title}</th>" for title in ("", "in all", *Spent._fields))]
    for name, row in rows.items():
        lines.append(f"<th>{escape(name)}</th>" + "".join(f"<td>{s:.1f}</td>" for s in row))
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>"
