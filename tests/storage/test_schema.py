"""Files that someone has changed and signed again, and writes that must harm nothing."""

import hashlib
import json
import re
import tracemalloc

import numpy as np
import pytest

import parsimony as ps
from helpers import DATA, ROOT, load
from parsimony.storage import objects, schema
from parsimony_levels import Level

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")


def signed(document, path):
    document = {key: value for key, value in document.items() if key != "sha256"}
    text = json.dumps(document, sort_keys=True, separators=(",", ":"))
    path.write_text(json.dumps(document | {"sha256": hashlib.sha256(text.encode()).hexdigest()}))
    return path


def arrays(value, name=""):
    if isinstance(value, dict) and "data" in value:
        yield name, value
    elif isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from arrays(inner, key if isinstance(key, str) else name)


# These have a length of their own, or repeat what another array says.
FREE = {"labels", "starts", "labels_", "start_log_likelihoods_", "used_columns_", "powers_"}


@pytest.mark.parametrize(
    "file",
    [
        "v1_clustering",
        "v1_metric",
        "v2_robust",
        "v2_several",
        "v2_merged",
        "v3_robust",
        "v3_several",
        "v3_matrices",
    ],
)
@pytest.mark.parametrize("change", ["longer", "text"])
def test_every_array_is_checked(file, change, tmp_path):
    refuses_each_changed_array((DATA / "models" / f"{file}.json").read_text(), change, tmp_path)


def refuses_each_changed_array(text, change, tmp_path):
    for place, (name, _) in enumerate(arrays(json.loads(text))):
        document = json.loads(text)
        array = list(arrays(document))[place][1]
        if name in FREE or not array["data"] or (change == "text" and array["dtype"] == "|O"):
            continue
        if change == "longer":
            array["shape"][-1] *= 3
            array["data"] *= 3
        else:
            array |= {"dtype": "<U3", "data": ["a"] * len(array["data"])}
        with pytest.raises(ValueError, match="damaged"):
            ps.load(signed(document, tmp_path / "model.json"))


@pytest.mark.parametrize(
    ("name", "value"),
    [("used", 4), ("used", -1), ("groups", 7), ("proportions", 0), ("covariances", -1)],
)
def test_values_that_a_kernel_would_trip_on_are_refused(name, value, tmp_path):
    document = json.loads((DATA / "models" / "v3_robust.json").read_text())
    dict(arrays(document))[name]["data"][0] = value
    with pytest.raises(ValueError, match="damaged"):
        ps.load(signed(document, tmp_path / "model.json"))


def test_a_huge_declared_width_costs_no_memory(tmp_path):
    document = json.loads((DATA / "models" / "v2_several.json").read_text())
    document["fitted"]["classes_"]["dtype"] = "<U500000000"
    ps.load(DATA / "models" / "v2_several.json")
    tracemalloc.start()
    model = ps.load(signed(document, tmp_path / "model.json"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (model.classes_[0], peak < 5e6) == ("setosa", True)


@pytest.mark.parametrize("dtype", ["T", "S", "U", "M8[D]", "m8[s]", "u1", "f4", "O"])
def test_labels_of_any_type_come_back(dtype, tmp_path):
    X, y = load("iris")[0], np.repeat([1, 2, 3], 50).astype(dtype)
    ps.save(model := ps.DiscriminantAnalysis().fit(X, y), tmp_path / "model.json")
    found = ps.load(tmp_path / "model.json").predict(X)
    assert (found == model.predict(X)).all()
    assert found.dtype.kind == y.dtype.kind


def test_a_link_and_a_mode_stay(iris, tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    ps.save(ps.DiscriminantAnalysis().fit(*iris), link)
    assert link.is_symlink()
    assert (ps.load(target).model_, target.stat().st_mode & 0o777) == ("VVV", 0o600)


class Ridged(Level):
    def __init__(self, ridge=0.0, columns=(0,), hidden=0.0):
        super().__init__("VVV")
        self.name, self.aliases = "ridged", ()
        self.ridge, self.columns, self._hidden = ridge, columns, hidden


def test_a_plugins_undeclared_argument_is_kept_or_the_save_refused(iris, tmp_path):
    ps.register(Ridged)
    path = tmp_path / "model.json"
    ps.save(ps.DiscriminantAnalysis(Ridged(0.5, (1, 2))).fit(*iris), path)
    again = ps.load(path).fit(*iris).family_
    assert (again.ridge, again.columns) == (0.5, (1, 2))
    with pytest.raises(ValueError, match=r"cannot be saved.*_hidden"):
        ps.save(ps.DiscriminantAnalysis(Ridged(hidden=1.0)).fit(*iris), path)


def test_the_written_schema_lists_every_type_and_field():
    page = (ROOT / "docs" / "reference" / "model-files.md").read_text()
    for name, kind in objects.VALUES.items():
        fields = (
            schema.saved_fields(object.__new__(kind))
            if not kind.__dict__.get("__abstractmethods__")
            else {}
        )
        inherited = {
            f.name for base in kind.__mro__[1:] for f in getattr(base, "__attrs_attrs__", ())
        }
        row = re.search(rf"(?m)^\| [^|]*`{name}`.*", page)
        assert row or not fields, name
        assert [field for field in fields.keys() - inherited if f"`{field}`" not in row[0]] == [], (
            name
        )


@pytest.mark.parametrize("change", ["longer", "text"])
def test_so_are_those_of_categories_and_a_subspace(change, tmp_path):
    table = ps.datasets.make_questionnaire(100).iloc[:, :7].assign(fixed=1)
    with pytest.warns(ps.DataWarning):
        fit = ps.MixtureClustering(categorical="auto", subspace=2).fit(table)
    ps.save(fit, tmp_path / "whole.json")
    refuses_each_changed_array((tmp_path / "whole.json").read_text(), change, tmp_path)
