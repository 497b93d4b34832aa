"""Labelled arguments, other libraries' tables, and what a fit must not keep quiet about."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone

import parsimony as ps
from helpers import load, random_matrices

pytestmark = pytest.mark.lowest


def test_sizes_are_matched_to_matrices_by_label():
    X, y = load("olive")
    matrices, sizes = X.groupby(y).cov(), y.value_counts() - 1
    best = ps.compare(
        ps.CovarianceClassification(), matrices, sample_weight=sizes, families="PROP"
    ).table.iloc[0]
    assert (best["model"], round(best["bic"], 1)) == ("4-VEE", -38966.3)
    assert round(ps.flury_tests(matrices, sizes)["chi_square"][0], 1) == 2891.0
    with pytest.raises(ValueError, match="lacks 'Umbria'"):
        ps.flury_tests(matrices, sizes.rename({"Umbria": "Umbrien"}))


def test_groups_and_priors_are_matched_by_label(crabs):
    X, y = crabs
    groups = pd.Series({"OM": "m", "BM": "m", "BF": "f", "OF": "f"})
    assert ps.DiscriminantAnalysis("EEE", groups=groups).fit(X, y).groups_.tolist() == [0, 1, 0, 1]
    assert ps.CovarianceClassification(groups=dict(groups)).fit(
        X.groupby(y).cov()
    ).groups_.tolist() == [0, 1, 0, 1]
    with pytest.raises(ValueError, match="has 'XX'"):
        ps.DiscriminantAnalysis(priors=dict.fromkeys([*groups.index, "XX"], 0.25)).fit(X, y)


def test_reordered_weights_stay_positional_with_a_warning(iris):
    weights = pd.Series(1.0 + np.arange(150) % 3)[::-1]
    with pytest.warns(ps.DataWarning, match="matched by position"):
        fit = ps.DiscriminantAnalysis().fit(*iris, sample_weight=weights)
    assert fit.bic_ == ps.DiscriminantAnalysis().fit(*iris, sample_weight=weights.to_numpy()).bic_


@pytest.mark.parametrize(
    ("labels", "convert"),
    [
        ([0, 1, 2, 3], pd.DataFrame), ([443, 490, 560, 665], pd.DataFrame),
        (["a", 2, "c", 4], pd.DataFrame),
        (list("abcd"), pl.from_pandas), (list("abcd"), pa.Table.from_pandas),
    ],
)  # fmt: skip
def test_columns_are_matched_by_name_in_any_table(labels, convert, iris, tmp_path):
    X, y = iris[0].set_axis(labels, axis=1), iris[1]
    ps.save(fit := ps.DiscriminantAnalysis().fit(convert(X), y), tmp_path / "model.json")
    for model in (fit, ps.load(tmp_path / "model.json")):
        assert model.score(convert(X.iloc[:, ::-1]), y) == 0.98
        with pytest.raises(ValueError, match="which this data lacks"):
            model.predict(convert(X.iloc[:, 1:]))


def test_matrices_with_numbered_columns_are_matched_by_name(crabs):
    X, y = crabs[0].set_axis(range(5), axis=1), crabs[1]
    fit = ps.CovarianceClassification("EEE", n_groups=2).fit(X.groupby(y).cov())
    np.testing.assert_allclose(
        fit.transform(X.iloc[:, ::-1].groupby(y).cov()), fit.transform(X.groupby(y).cov())
    )


def test_what_would_mislead_is_warned_of(iris):
    X, y = iris
    with pytest.warns(ps.DataWarning, match="weights sum to 1,"):
        ps.DiscriminantAnalysis().fit(X, y, np.full(150, 1 / 150))
    with pytest.warns(ps.DataWarning) as caught:
        ps.MixtureClustering(family="EEE", init=np.arange(450) // 300, max_iter=3).fit(
            pd.concat([X, X, X])
        )
    assert [str(w.message)[:24] for w in caught] == [
        "No row is assigned to co",
        "Components 0 and 1 are n",
    ]
    noise = np.random.default_rng(0).standard_normal((30, 29))
    with pytest.warns(ps.DegenerateFitWarning, match="distrust its error rates"):
        rates = ps.error_rates(
            ps.DiscriminantAnalysis(), noise, np.arange(30) % 2, loo=False, cv=[]
        )
    assert rates["degenerate_folds"].tolist() == [1]


@pytest.mark.filterwarnings("ignore::parsimony.DegenerateFitWarning")
def test_a_degenerate_alternative_gives_no_p_value(iris):
    with pytest.raises(ps.FitError, match="test could not be made"):
        ps.likelihood_ratio_test(
            ps.DiscriminantAnalysis("EEE"), ps.DiscriminantAnalysis(), iris[0][:103], iris[1][:103]
        )


def test_complex_matrices_and_dates_are_refused(iris):
    hermitian = random_matrices(3, 2) + 0.1j * np.array([[0, 1], [-1, 0]])
    for attempt in (ps.CovarianceClassification().fit, lambda m: ps.flury_tests(list(m), [9] * 3)):
        with pytest.raises(ValueError, match="Complex"):
            attempt(hermitian)
    dated = iris[0].assign(day=datetime.date(2020, 1, 1))
    for X in (dated, dated.to_numpy(), pl.from_pandas(dated), dated.assign(day=pd.Period("2020"))):
        with pytest.raises(ValueError, match="is not numeric"):
            ps.MixtureClustering().fit(X)


def reason(family, X, y):
    with pytest.warns(ps.DegenerateFitWarning):
        return ps.DiscriminantAnalysis(family).fit(X, y).reason_


def test_advice_names_the_real_cause_and_offers_only_what_works(iris):
    X, y = iris
    marked = reason("EEE", X.assign(flag=1.0 * (y == "setosa")), y)
    assert "'flag' is constant within every label" in marked
    assert "EEE" not in marked
    few = reason("VEE", X.iloc[[0, 5, 50, 55, 100, 105]], y.iloc[[0, 5, 50, 55, 100, 105]])
    assert "pooled covariance is singular, since 6 rows in 3 labels" in few
    assert "Use VEI or EEI" in few
    assert "Use VEE or EEE" in reason("VVV", X[:103], y[:103])


def test_scikit_learns_conventions(iris):
    X, y = iris
    fit = ps.DiscriminantAnalysis().fit(X, y)
    np.testing.assert_allclose(np.exp(fit.predict_log_proba(X)), fit.predict_proba(X), atol=1e-300)
    assert (fit.classes_[fit.decision_function(X).argmax(axis=1)] == fit.predict(X)).all()
    matrices, classifier = random_matrices(4, 2), ps.CovarianceClassification(n_groups=2, n_jobs=2)
    assert (classifier.fit_transform(matrices) == classifier.transform(matrices)).all()
    twin = clone(ps.MixtureClustering(3, init=fit))
    assert twin.init is not fit
    assert twin.fit(X).n_best_starts_ == 1
