"""The report: an HTML file with its pictures inside. Its markup is in `templates`."""

import base64
import hashlib
import json
import re
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from mpiseis.parallel.timing import Spent
from mpiseis.version import VERSION

if TYPE_CHECKING:
    from jinja2 import Environment

COMMON_ASSETS = "page.css", "viewer.js", "browser.js"
# The attributes of result.h5 that the page lists. It gives the others where they belong.
FACTS = {
    "stations": "stations",
    "live_traces": "live traces",
    "engine": "modelling engine",
    "physics": "physics",
    "surface": "sea surface",
    "method": "method",
    "stopped": "why the last solver stopped",
    "iterations": "its iterations",
    "relative_residual": "its relative residual",
    "multiples_weight": "weight of the multiples in the image",
    "wave_equation_solves": "wave equations solved",
    "ranks": "ranks",
    "peak_memory_gb": "peak memory of a rank, GB",
}


@cache
def templates(package: str) -> "Environment":
    """Those in a package's `templates` folder. Values are escaped in all but the plain texts."""
    import jinja2  # not needed until the end

    plain_texts = "sh.j2", "toml.j2", "md.j2"
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=jinja2.select_autoescape(disabled_extensions=plain_texts, default=True),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(zip=zip, with_contents=with_contents)
    environment.filters.update(toml=as_toml, base64=lambda data: base64.b64encode(data).decode())
    return environment


def render(name: str, /, **values: Any) -> str:
    return templates(__package__).get_template(f"{name}.html.j2").render(values)


def as_toml(value: Any) -> str:
    """A key's value, as a job would give it."""
    return json.dumps(value, ensure_ascii=False, default=str)


def with_contents(markup: str) -> tuple[str, dict[str, str]]:
    """With an anchor before each `h2`; and those anchors, each with the markup of its heading."""
    contents: dict[str, str] = {}

    def anchored(heading: re.Match[str]) -> str:
        anchor = f"part-{len(contents) + 1}"
        contents[anchor] = re.sub("<[^>]*>", "", heading[1])
        return f'<span id="{anchor}"></span>{heading[0]}'

    return re.sub("<h2[^>]*>(.*?)</h2>", anchored, markup, flags=re.DOTALL), contents


class Part(Protocol):
    """A piece of a page. It draws itself without MPI, so that ranks can share a page's parts."""

    def html(self) -> str: ...


class Opening(Protocol):
    """What stands first on a page, and shows the run's warnings."""

    def html(self, warnings: Sequence[str]) -> str: ...


class Drawn(NamedTuple):
    """A part that the rank which holds its data has drawn already."""

    markup: str

    def html(self) -> str:
        return self.markup


class Member(NamedTuple):
    """A run's place in its `parent`, a "sweep" or a "sail line", whose page is at `href`.

    The `label` sets it apart from the others: it gives the varied keys, or the gun and the cable.
    """

    parent: str
    label: str
    href: str = "../report.html"


def assets_of(parts: Iterable[object]) -> tuple[str, ...]:
    """The CSS and JS files of this package that parts name in their `assets`, each once."""
    return tuple(dict.fromkeys(name for part in parts for name in getattr(part, "assets", ())))


@dataclass(frozen=True)
class Page:
    """`changed` are the keys that the job sets, and `found` those that the run gave values.

    `data` names the input. The `assets` are the CSS and JS files that the sections need.
    """

    command: str
    changed: Mapping[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    phases: Mapping[str, Spent] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    sections: list[str] = field(default_factory=list)  # each from `Part.html`
    opening: Opening | None = None
    found: Mapping[str, Any] = field(default_factory=dict)
    data: str = ""
    member: Member | None = None
    assets: Sequence[str] = ()

    @property
    def title(self) -> str:
        words = f"{self.data}: mpiseis {self.command}" if self.data else f"mpiseis {self.command}"
        return f"{words}, {self.member.label}" if self.member else words

    def html(self) -> str:
        names = dict.fromkeys([*COMMON_ASSETS, *assets_of([self.opening]), *self.assets])
        texts = {name: files(__package__).joinpath(name).read_text("utf-8") for name in names}
        scripts = [text for name, text in texts.items() if name.endswith(".js")]
        return render(
            "page",
            page=self,
            facts={label: self.facts[name] for name, label in FACTS.items() if name in self.facts},
            version=VERSION,
            date=time.strftime("%Y-%m-%d %H:%M"),
            styles=[text for name, text in texts.items() if name.endswith(".css")],
            scripts=scripts,
            digests=[hashlib.sha256(script.encode()).digest() for script in scripts],
        )
