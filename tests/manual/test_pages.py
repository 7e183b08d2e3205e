"""The manual runs as typed, and is whole. tests/kafka/test_manual.py runs the pages on Kafka."""

import re

import pytest

import streamclean
from tests.datasets import ROOT
from tests.manual import pages
from tests.released import surface

OFFLINE = [page for page in pages.PAGES if pages.steps(page) and not pages.needs_broker(page)]
MANUAL = "\n".join(page.read_text() for page in pages.PAGES)


def links(page):
    found = re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", pages.prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", pages.prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("ignore::streamclean.StreamcleanWarning")
@pytest.mark.parametrize("page", OFFLINE, ids=lambda page: page.name)
def test_a_page_runs_as_typed(page, tmp_path):
    pages.follow(page, tmp_path)


def test_no_command_escapes_the_test():
    listed = [step for page in pages.PAGES for step in pages.steps(page) if step.is_listed]
    assert len(listed) == len(pages.NOT_RUN)
    for page in pages.PAGES:
        assert not re.search(r"^ {4,}(streamclean|python|make) ", pages.prose(page), re.MULTILINE)
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(re.findall(r"(?:^|`)make ([\w-]+)(?:`| +#| ONLY)", MANUAL, re.M)) <= set(targets)


def test_every_link_leads_somewhere():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in pages.PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    readme, *others = pages.PAGES
    assert set(others) <= {target for target, _ in links(readme)}


def test_the_manual_names_every_flag_and_no_other():
    flags = {flag for own in surface.commands().values() for flag in own if flag.startswith("--")}
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", MANUAL))
    assert named - {"--help", "--minutes"} == flags  # The second is the fault test's.


def test_the_manual_names_every_public_name():
    reference = (ROOT / "docs/python.md").read_text()
    assert [name for name in streamclean.__all__ if f"`{name}" not in reference] == []
