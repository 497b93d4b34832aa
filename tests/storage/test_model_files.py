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
    for name in vars(model).keys() - {"_held"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(model, name))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.lowest
def test_files_of_version_1_still_open(case):
    model, X = ps.load(DATA / "models" / f"v1_{case}.json"), CASES[case]()[1]
    expected = pd.read_csv(DATA / "models" / f"v1_{case}.csv")
    np.testing.assert_allclose(outputs(model, X)[::10], expected, rtol=1e-9, atol=1e-12)
    assert model.model_ in model.summary()
    fresh = CASES[case]()[0].fit(*CASES[case]()[1:])
    assert vars(model).keys() == vars(fresh).keys()
    assert model.get_params().keys() == fresh.get_params().keys()
    for group, common in enumerate(model.common_ if hasattr(model, "variable_") else ()):
        members = model.groups_ == group
        rebuilt = model.family_.covariances(model.variable_[members], common)
        np.testing.assert_allclose(rebuilt, model.covariances_[members], rtol=1e-3, atol=1e-6)


LATER_CASES = {
    "robust": lambda X, y: ps.MixtureClustering(
        2, prior_rows=1, powers="auto", degrees_of_freedom="auto", noise=True, scale=True
    ).fit(X),
    "several": lambda X, y: ps.DiscriminantAnalysis(
        "VEE", n_groups=2, n_components={"virginica": 2}, powers={"Petal.Width": 0}
    ).fit(X, y),
    "factors": lambda X, y: ps.DiscriminantAnalysis("FA-CUU(q=1)").fit(X, y),
    "auto_clustering": lambda X, y: ps.AutoClustering([2, 3]).fit(X),
    "auto_discriminant": lambda X, y: ps.AutoDiscriminant().fit(X, y),
    "merged": lambda X, y: ps.merge_components(ps.MixtureClustering(4, family="EEE").fit(X), X, 2),
}


@pytest.mark.parametrize("case", LATER_CASES)
def test_what_version_2_added_round_trips(case, iris, tmp_path):
    X, model = iris[0], LATER_CASES[case](*iris)
    ps.save(model, tmp_path / "model.json")
    loaded = ps.load(tmp_path / "model.json")
    assert (loaded.predict_proba(X) == model.predict_proba(X)).all()
    assert loaded.summary() == model.summary()
    if hasattr(model, "score_samples"):
        assert (loaded.score_samples(X) == model.score_samples(X)).all()
    if hasattr(model, "comparison_"):
        pd.testing.assert_frame_equal(loaded.comparison_.table, model.comparison_.table)


@pytest.mark.parametrize("case", LATER_CASES)
@pytest.mark.lowest
@pytest.mark.parametrize("version", [2, 3])
def test_files_of_later_versions_still_open(version, case, iris):
    model = ps.load(DATA / "models" / f"v{version}_{case}.json")
    expected = pd.read_csv(DATA / "models" / f"v{version}_{case}.csv")
    np.testing.assert_allclose(outputs(model, iris[0])[::10], expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("case", ["robust", "several", "factors"])
def test_every_attribute_in_a_file_of_version_2_comes_back(case, tmp_path):
    path = DATA / "models" / f"v2_{case}.json"
    ps.save(ps.load(path), tmp_path / "again.json")
    for model in (ps.load(path), ps.load(tmp_path / "again.json")):
        for name, saved in json.loads(path.read_text())["fitted"].items():
            expected = saved.get("data", saved.get("tuple")) if isinstance(saved, dict) else saved
            assert np.ravel(getattr(model, name)).tolist() == pytest.approx(
                np.ravel(expected).tolist()
            )


def test_errors_and_axes_round_trip(iris, tmp_path):
    X, fit = iris[0], ps.MixtureClustering(2).fit(iris[0])
    errors, axes = ps.standard_errors(fit, X, n_bootstrap=5), ps.separating_axes(fit)
    ps.save(errors, tmp_path / "errors.json")
    ps.save(axes, tmp_path / "axes.json")
    loaded = ps.load(tmp_path / "errors.json")
    pd.testing.assert_frame_equal(loaded.table, errors.table)
    np.testing.assert_equal(loaded.intervals, errors.intervals)
    assert (ps.load(tmp_path / "axes.json").transform(X) == axes.transform(X)).all()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged.*not valid JSON"),
        (lambda text: "[1, 2]", "not a parsimony model file"),
        (lambda text: text.replace("0.3333", "0.3433", 1), "damaged.*checksum"),
        (lambda text: text.replace('"sha256"', '"sum"'), "damaged.*lacks 'sha256'"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "version 4.*Upgrade"),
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
