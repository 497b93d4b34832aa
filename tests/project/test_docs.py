"""The examples in the README and docs/ run as written."""

import re
import shlex

import pytest
from matplotlib import pyplot

import parsimony as ps
from helpers import ROOT
from parsimony import contract, report, testing

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# The plugin tutorial needs an environment of its own; test_install.py follows it.
WITH_EXAMPLES = [
    page
    for page in PAGES
    if page.name != "plugins.md" and re.search("```(python|console)", page.read_text())
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, run):
    """A console block's lines after each `$` must appear in that command's output."""
    namespace = {"__name__": "__main__"}
    for language, block in re.findall(r"(?s)```(python|console)\n(.*?)```", page.read_text()):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
            continue
        for example in block.split("$ parsimony ")[1:]:
            command, *expected = example.splitlines()
            out = run(*shlex.split(command)).out
            assert [line for line in expected if line != "..." and line not in out] == []
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    names = [*ps.__all__, *contract.__all__, *report.__all__, *testing.__all__]
    assert [name for name in names if not re.search(rf"`(\w+\.)*{name}\b", manual)] == []
