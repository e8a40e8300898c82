"""The manual's examples run and print what it shows, and its links lead somewhere."""

import json
import re
import subprocess

import pytest
from manual import PAGES, ROOT, reads_alike, run

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.slow
@each_page
def test_examples_print_what_the_page_shows(page):
    for example, printed in run(page):
        assert reads_alike(example["output"] or "", printed), f"{example['source']}now prints\n{printed}"


@pytest.mark.parametrize(
    ("printed", "is_alike"),
    [("age  0.126\n7 rows", True), ("age 0.128 7 rows", False), ("age 0.125 8 rows", False), ("age", False)],
)
def test_only_spaces_and_a_last_digit_may_differ(printed, is_alike):
    assert reads_alike("age 0.125\n7 rows", printed) == is_alike


def test_the_readmes_cargo_run_knows_which_program_to_start():
    listed = subprocess.check_output(["cargo", "metadata", "--no-deps", "--format-version", "1"], cwd=ROOT)
    assert {package["default_run"] for package in json.loads(listed)["packages"]} == {None, "apportion"}


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
    return {
        re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-")
        for title in re.findall(r"^#+ (.*)", prose, re.M)
    }


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"
