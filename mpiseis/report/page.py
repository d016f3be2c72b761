"""The report: one HTML file with its pictures inside. Its markup is in `templates`."""

import base64
import hashlib
import io
import json
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from mpiseis.parallel.timing import Spent
from mpiseis.version import VERSION

if TYPE_CHECKING:
    from jinja2 import Environment

COMMON_ASSETS = "page.css", "viewer.js"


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
    environment.globals["zip"] = zip
    environment.filters.update(toml=as_toml, base64=lambda data: base64.b64encode(data).decode())
    return environment


def render(name: str, /, **values: Any) -> str:
    return templates(__package__).get_template(f"{name}.html.j2").render(values)


def as_toml(value: Any) -> str:
    """A key's value, as a job would give it."""
    return json.dumps(value, ensure_ascii=False, default=str)


class Part(Protocol):
    """A piece of a page. It draws itself without MPI, so that ranks can share a page's parts."""

    def html(self) -> str: ...


class Opening(Protocol):
    """What stands first on a page, and shows the run's warnings."""

    def html(self, warnings: Sequence[str]) -> str: ...


class Section(NamedTuple):
    """A still picture. `draw` makes its Matplotlib figure."""

    title: str
    caption: str
    draw: Callable[[], Any]

    def html(self) -> str:
        from matplotlib import rc_context

        picture = io.BytesIO()
        with rc_context({"axes.titley": 1.0}):  # finding room for titles is slow
            self.draw().savefig(picture, format="png", pil_kwargs={"compress_level": 3})
        return render("section", section=self, png=picture.getvalue())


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
            version=VERSION,
            date=time.strftime("%Y-%m-%d %H:%M"),
            styles=[text for name, text in texts.items() if name.endswith(".css")],
            scripts=scripts,
            digests=[hashlib.sha256(script.encode()).digest() for script in scripts],
        )
