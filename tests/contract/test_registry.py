import ast
import subprocess
import sys
import textwrap
from importlib.metadata import EntryPoint

import numpy as np
import pytest

import parsimony as ps
from helpers import LEVELS, ROOT
from parsimony.contract.registry import registry
from test_laws import Pooled, variant


def test_names_and_aliases_in_any_case(iris):
    assert ps.DiscriminantAnalysis("cPc").fit(*iris).model_ == "VVE"
    assert ps.DiscriminantAnalysis("prop", n_groups=2).fit(*iris).model_ == "2-VEE"


def test_an_unknown_name_lists_the_known_ones(iris):
    with pytest.raises(ps.PluginError, match=r"'XYZ'.*EII.*PROP.*VVV"):
        ps.DiscriminantAnalysis("XYZ").fit(*iris)


def test_one_call_registers_a_family_for_every_driver(iris):
    X, y = iris
    assert ps.register(Pooled) is Pooled
    for estimator in (ps.DiscriminantAnalysis(n_groups=2), ps.MixtureClustering(3, n_groups=2)):
        ours, level = (estimator.set_params(family=f).fit(X, y).bic_ for f in ("POOLED", "EEE"))
        assert ours == pytest.approx(level, abs=1e-3)
    assert "pooled" not in set(ps.compare(ps.DiscriminantAnalysis(), X, y).table["family"])
    assert "pooled" in set(
        ps.compare(ps.DiscriminantAnalysis(), X, y, families="all").table["family"]
    )


def test_a_duplicate_name_is_refused_unless_replacing():
    with pytest.raises(ps.PluginError, match="'cpc' is already taken"):
        ps.register(variant(name="cpc"))
    ps.register(Pooled())
    newer = ps.register(Pooled(), replace=True)
    assert ps.families()["pooled"] is newer


@pytest.mark.parametrize(
    ("candidate", "message"),
    [
        (
            type("Half", (ps.CovarianceFamily,), {"name": "half"}),
            "incomplete.*fit_common.*n_variable",
        ),
        (variant(name="2-fast"), "starts with a letter"),
        (variant(name=None), "needs a `name`"),
        (variant(aliases="one"), "tuple of names"),
        (object(), "Expected a name"),
    ],
)
def test_an_incomplete_family_is_a_clear_error(candidate, message):
    with pytest.raises(ps.PluginError, match=message):
        ps.register(candidate)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import nowhere_to_be_found", "ModuleNotFoundError"),
        ("@hookimpl\ndef register_familes(register): pass", "no hook 'register_familes'"),
        ("def register_families(register): pass", "no function marked @hookimpl"),
        ("@hookimpl\ndef register_families(registry): pass", "registry"),
        (
            "@hookimpl\ndef register_families(register):\n register(Pooled())\n"
            " register(variant(name='VVV'))",
            "already taken",
        ),
    ],
)
def test_a_broken_plugin_is_named_and_the_rest_work(source, message, tmp_path, monkeypatch, iris):
    header = "from parsimony.contract import hookimpl\nfrom test_laws import Pooled, variant\n"
    (tmp_path / "stranger.py").write_text(header + textwrap.dedent(source))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry(), "broken", {})
    sys.modules.pop("stranger", None)
    with pytest.warns(ps.PluginWarning, match=f"(?s)'odd-one' is broken.*{message}"):
        registry().load(EntryPoint("odd-one", "stranger", "parsimony.plugins"))
    assert "pooled" not in ps.families()
    assert ps.DiscriminantAnalysis("VVV").fit(*iris).score(*iris) == 0.98


def test_a_family_without_bounds_refuses_them_and_has_its_collapse_flagged(iris):
    with pytest.raises(ValueError, match="pooled cannot honour c_shape=100"):
        ps.DiscriminantAnalysis(Pooled(), c_shape=100).fit(*iris)
    X, y = iris
    flat = X.assign(extra=y.factorize()[0] + 1e-5 * np.random.default_rng(0).standard_normal(150))
    with pytest.warns(ps.DegenerateFitWarning, match="flat"):
        assert ps.DiscriminantAnalysis(Pooled()).fit(flat, y).degenerate_


def test_the_core_never_branches_on_a_familys_name():
    names = {*LEVELS, "CPC", "PROP"}
    sources = list((ROOT / "parsimony").rglob("*.py"))
    assert len(sources) > 30
    for path in sources:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Compare | ast.MatchValue):
                constants = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
                assert not constants & names, f"{path.name}:{node.lineno}"


def test_plugins_import_only_public_names():
    for path in (ROOT / "plugins").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "parsimony":
                assert node.module in ("parsimony.contract", "parsimony.testing"), path.name


@pytest.mark.parametrize("first", ["parsimony", "asking"])
def test_a_plugin_may_ask_for_a_family_while_it_loads(first, tmp_path):
    (tmp_path / "asking-1.dist-info").mkdir()
    (tmp_path / "asking-1.dist-info" / "METADATA").write_text("Name: asking\nVersion: 1\n")
    (tmp_path / "asking-1.dist-info" / "entry_points.txt").write_text(
        "[parsimony.plugins]\nasking = asking\n"
    )
    (tmp_path / "asking.py").write_text(
        "import copy, parsimony as ps\nfrom parsimony.contract import hookimpl\n"
        "mine = copy.copy(ps.families()['EEE'])\nmine.name, mine.aliases = 'mine', ()\n"
        "@hookimpl\ndef register_families(register):\n    ps.families()['COR']\n "
        "   register(mine)\n"
    )
    script = f"import {first}, parsimony as ps; print('mine' in ps.families())"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("True\n", "")
