"""The manual's links lead somewhere, its keys are the present ones, and each promise has a test."""

import re
from typing import get_args

from pydantic import BaseModel

from daq_service.config import Config
from daq_service.config.reference import reference_page
from tests.conftest import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)


def leads_somewhere(page, link):
    """A heading's anchor is made as GitHub makes it."""
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", prose(target), re.M)
    return anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))]
    assert len(links) > len(PAGES)
    assert [f"{page.name}: {link}" for page, link in links if not leads_somewhere(page, link)] == []


def test_every_page_that_another_file_names_is_there():
    files = [
        *(path for top in ("daq_service", "estimator_core", "tests") for path in (ROOT / top).rglob("*.py")),
        *(path for top in ("configs", "deploy") for path in (ROOT / top).rglob("*") if path.is_file()),
    ]
    named = {link for path in files for link in re.findall(r"\bdocs/\w[\w./#-]*\w", path.read_text("utf-8"))}
    assert "docs/runbook.md" in named
    assert [link for link in named if not leads_somewhere(ROOT / "README.md", link)] == []


def test_the_page_of_keys_is_the_present_one():
    """To renew it: python -m daq_service.config.reference > docs/keys.md"""
    assert (DOCS / "keys.md").read_text("utf-8") == reference_page()


def keys_within(kind):
    """By the declarations, where the page goes by the JSON Schema."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return {
            key for name, field in kind.model_fields.items() for key in (name, *keys_within(field.annotation))
        }
    return {key for member in get_args(kind) for key in keys_within(member)}


def test_the_page_of_keys_has_every_key():
    page = reference_page()
    tables = re.findall(r"^## `\[+(?:\w+\.)*?(\w+)(?:\.NAME)?\]", page, re.M)
    listed = re.findall(r"\w+", " ".join(re.findall(r"^- ((?:`\w+`(?:, )?)+)", page, re.M)))
    assert {*tables, *listed} == keys_within(Config)


def test_each_promise_is_named_by_a_test_and_no_other_is():
    promised = re.findall(r"^- \*\*(.*?)\.\*\*", prose(DOCS / "promises.md"), re.M)
    tested = {
        name.lower()
        for path in (ROOT / "tests").rglob("test_*.py")
        for names in re.findall(r'^    """Promises: (.*?)\.', path.read_text("utf-8"), re.M)
        for name in names.split(", ")
    }
    assert promised
    assert tested == {name.lower() for name in promised}
