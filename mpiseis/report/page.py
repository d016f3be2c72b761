"""The report: one HTML file with its pictures inside. All text is escaped."""

import base64
import hashlib
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple, Protocol

from mpiseis.parallel.ledger import Spent
from mpiseis.report.markup import as_toml, paragraphs, table
from mpiseis.version import VERSION

# The page may load nothing, so it works offline, and no text in it can call out.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{}'"


class Part(Protocol):
    def html(self) -> str: ...


class Opening(Protocol):
    """What stands first on a page. It is given the run's warnings, as HTML."""

    def html(self, warnings: str) -> str: ...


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
            f'<div class="wide"><img alt="{title}" src="data:image/png;base64,{encoded}"></div>'
        )


@dataclass(frozen=True)
class Page:
    """`changed` are the keys that the job sets, and `found` those that the run gave values."""

    command: str
    changed: Mapping[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    phases: Mapping[str, Spent] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    sections: list[str] = field(default_factory=list)  # each from `Part.html`
    opening: Opening | None = None
    found: Mapping[str, Any] = field(default_factory=dict)

    def html(self) -> str:
        title = escape(f"mpiseis {self.command}")
        facts = {key.replace("_gb", ", GB").replace("_", " "): v for key, v in self.facts.items()}
        style, script = (
            files(__package__).joinpath(name).read_text("utf-8")
            for name in ("page.css", "viewer.js")
        )
        policy = POLICY.format(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode())
        warnings = paragraphs(self.warnings, "warning")
        settings = [(key, as_toml(value), "the job") for key, value in self.changed.items()]
        settings += [
            (key, as_toml(value), "the data")
            for key, value in self.found.items()
            if self.changed.get(key) is None
        ]
        parts = [
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width">',
            f"<style>{style}</style><h1>{title} <small>version {VERSION}</small></h1>",
            self.opening.html(warnings) if self.opening else warnings,
            *self.sections,
            "<h2>Settings</h2><p>Those that the job sets, and those that were found in the data. "
            "All others have their defaults.</p>",
            table(settings, ("key", "value", "from")),
            "<h2>The run</h2>",
            table(facts.items()),
            "<h2>Where the time went</h2><p>In seconds, as the mean over ranks. More ranks "
            "shorten the working. Where waiting is the larger part, they no longer help.</p>",
            _phase_table(self.phases),
            "<h2>What was found and chosen</h2><ul>",
            *(f"<li>{escape(text)}</li>" for text in self.notes),
            "</ul>",
            f"<script>{script}</script>" * any('class="viewer"' in s for s in self.sections),
            "</html>",
        ]
        return "\n".join(parts)


def _phase_table(phases: Mapping[str, Spent]) -> str:
    rows: dict[str, tuple[float, ...]]
    rows = {name: (sum(seconds), *seconds) for name, seconds in phases.items()}
    rows["The whole run"] = tuple(map(sum, zip(*rows.values(), strict=True)))
    cells = ((name, *(f"{seconds:.1f}" for seconds in row)) for name, row in rows.items())
    return table(cells, ("", "in all", *Spent._fields))
