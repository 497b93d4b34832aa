import json

import numpy as np
import pandas as pd
import pytest

import parsimony as ps
from helpers import DATA, label_scatter, load, with_gaps
from parsimony.contract.registry import registry
from test_laws import Pooled

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")


def rows():
    X, y = load("iris")
    return with_gaps(X, 0.05).assign(constant=1.0), y


CASES = {
    "clustering": lambda: (
        ps.MixtureClustering(3, family="PROP", n_groups=2, scale=True, c_volume=np.inf),
        *rows(),
    ),
    "discriminant": lambda: (
        ps.DiscriminantAnalysis(
            "COR",
            groups=[0, 1, 1],
            unknown_label=np.nan,
            priors={"setosa": 0.5, "versicolor": 0.3, "virginica": 0.2},
        ),
        *rows(),
    ),
    "matrices": lambda: (
        ps.CovarianceClassification("CPC", n_groups=2),
        label_scatter("crabs")[0],
        None,
    ),
    "partial_cpc": lambda: (
        ps.CovarianceClassification("PCPC2", n_groups=2),
        label_scatter("crabs")[0],
        None,
    ),
    "metric": lambda: (
        ps.CovarianceClassification("bures", n_groups=2),
        label_scatter("crabs")[0],
        None,
    ),
}


def outputs(model, X):
    return model.predict_proba(X) if hasattr(model, "predict_proba") else model.transform(X)


@pytest.mark.parametrize("case", CASES)
def test_a_round_trip_is_whole_and_exact(case, tmp_path):
    model, X, y = CASES[case]()
    ps.save(model.fit(X, y), tmp_path / "model.json")
    json.loads((tmp_path / "model.json").read_text(), parse_constant=pytest.fail)
    loaded = ps.load(tmp_path / "model.json")
    assert (outputs(loaded, X) == outputs(model, X)).all()
    assert (loaded.predict(X) == model.predict(X)).all()
    assert loaded.summary() == model.summary()
    assert vars(loaded).keys() == vars(model).keys()
    for name in vars(model).keys() - {"_columns"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))


@pytest.mark.parametrize("case", CASES)
def test_files_of_version_1_still_open(case):
    model, X = ps.load(DATA / "models" / f"v1_{case}.json"), CASES[case]()[1]
    expected = pd.read_csv(DATA / "models" / f"v1_{case}.csv")
    np.testing.assert_allclose(outputs(model, X)[::10], expected, rtol=1e-9, atol=1e-12)
    assert model.model_ in model.summary()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged.*not valid JSON"),
        (lambda text: "[1, 2]", "not a parsimony model file"),
        (lambda text: text.replace("0.3333", "0.3433", 1), "damaged.*checksum"),
        (lambda text: text.replace('"sha256"', '"sum"'), "damaged.*lacks 'sha256'"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2.*Upgrade"),
    ],
)
def test_a_damaged_or_newer_file_is_a_clear_error(damage, message, iris, tmp_path):
    path = tmp_path / "model.json"
    ps.save(ps.DiscriminantAnalysis().fit(*iris), path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        ps.load(path)


def test_a_missing_plugin_is_named(iris, tmp_path):
    ps.save(ps.DiscriminantAnalysis(Pooled()).fit(*iris), tmp_path / "model.json")
    assert registry().find("pooled") is None
    with pytest.raises(ps.PluginError, match=r"needs the family 'pooled'.*Install"):
        ps.load(tmp_path / "model.json")
    ps.register(Pooled)
    assert ps.load(tmp_path / "model.json").score(*iris) == 0.98


def test_only_a_fitted_estimator_is_saved(iris, tmp_path):
    with pytest.raises(ValueError, match="not fitted"):
        ps.save(ps.MixtureClustering(), tmp_path / "model.json")
    with pytest.raises(ValueError, match="best_estimator"):
        ps.save(ps.compare(ps.DiscriminantAnalysis(), *iris), tmp_path / "model.json")
    assert not list(tmp_path.iterdir())
