import pkgutil
import re

import pytest

import mpiseis
from mpiseis.cli.job import tables
from tests.command import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pytestmark = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_dotted_name_is_a_key_of_the_job_or_a_part_of_the_package(page):
    keys = {f"{table}.{key}" for table, model in tables().items() for key in model.model_fields}
    firsts = set(tables()) | {module.name for module in pkgutil.iter_modules(mpiseis.__path__)}
    for name in set(re.findall(r"`(\w+(?:\.\w+)+)[` ]", page.read_text())) - keys:
        if name.split(".")[0] in firsts and not name.endswith((".sgy", ".html")):
            assert pkgutil.resolve_name(f"mpiseis.{name}")
