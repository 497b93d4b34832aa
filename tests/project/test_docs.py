"""The examples in the README and docs/ run as written."""

import re
import shlex
import shutil

import pytest
from matplotlib import pyplot

import parsimony as ps
from helpers import ROOT
from parsimony import contract, report, testing

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The plugin guide needs an environment of its own; test_install.py follows it.
WITH_EXAMPLES = [
    page
    for page in PAGES
    if page.name != "plugins.md" and re.search("```(python|console)", page.read_text())
]
EXAMPLE = re.compile(r'(?s)```(python|console)\n(.*?)```(?:\n\n```text title="Output"\n(.*?)```)?')
DECIMAL = re.compile(r"(-?\d+\.\d+)")


def assert_alike(shown, printed):
    """Word for word, except that another processor may round a decimal the other way."""
    ours, theirs = (DECIMAL.split(" ".join(text.split())) for text in (shown, printed))
    assert ours[::2] == theirs[::2]
    for number, other in zip(ours[1::2], theirs[1::2], strict=True):
        last_place = 10.0 ** -len(number.partition(".")[2])
        assert float(other) == pytest.approx(float(number), abs=1.5 * last_place)


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, run, capsys, request):
    """A tutorial shows its whole output. Elsewhere, the lines after a `$` are parts of it."""
    namespace, refreshes = {"__name__": "__main__"}, request.config.getoption("--refresh")

    def checked(example):
        language, code, shown = example.groups()
        if language == "python":
            capsys.readouterr()
            exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif page.parent.name == "tutorials":
            command, _, shown = code.partition("\n")
            printed = run(*shlex.split(command)[2:]).out
        else:
            for command, *parts in map(str.splitlines, code.split("$ parsimony ")[1:]):
                out = run(*shlex.split(command)).out
                assert [part for part in parts if part != "..." and part not in out] == []
        if shown is None:
            return example[0]
        if not refreshes:
            assert_alike(shown, printed)
        printed = re.sub(r"(?m) +$", "", printed)
        return f"{example[0].removesuffix(shown + '```')}{printed}```"

    text = EXAMPLE.sub(checked, page.read_text())
    pyplot.close("all")
    if refreshes:
        page.write_text(text)
        for name in re.findall(r'savefig\("(\w+\.png)"\)', text):
            shutil.copy(name, ROOT / "docs" / "images")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    names = [*ps.__all__, *contract.__all__, *report.__all__, *testing.__all__]
    assert [name for name in names if not re.search(rf"`(\w+\.)*{name}\b", manual)] == []
