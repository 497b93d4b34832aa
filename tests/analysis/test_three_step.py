"""Covariates and outcomes: the formulas, and what the user is told."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import parsimony as ps


def data(gap, n=600):
    rng = np.random.default_rng(0)
    further = pd.DataFrame({"age": rng.normal(40, 10, n), "site": rng.choice(["a", "b", "c"], n)})
    kind = rng.random(n) < expit((further["age"] - 40) / 10 + (further["site"] == "c"))
    further["score"] = 3.0 * kind + rng.standard_normal(n)
    X = pd.DataFrame(
        gap * kind.to_numpy()[:, None] + rng.standard_normal((n, 2)), columns=["x", "y"]
    )
    return ps.MixtureClustering(2, family="EEI").fit(X), X, further


def error_matrix(fit, X):
    posteriors = fit.predict_proba(X)
    return np.array([np.bincount(fit.labels_, own) / own.sum() for own in posteriors.T])


def test_with_certain_clusters_they_are_a_logit_and_plain_means():
    fit, X, further = data(12)
    effects = ps.covariate_effects(fit, X, further[["age", "site"]], n_bootstrap=100).table
    design = pd.get_dummies(further[["age", "site"]], drop_first=True).astype(float)
    plain = LogisticRegression(C=1e9, tol=1e-10, max_iter=1000).fit(design, fit.labels_)
    assert effects["level"].tolist() == ["", "b", "c", ""]
    np.testing.assert_allclose(
        effects["coefficient"], [*plain.coef_[0], *plain.intercept_], atol=2e-3
    )
    means = ps.outcome_means(fit, X, further[["score", "site"]], n_bootstrap=100)
    scores, by_cluster = means.table.query("outcome == 'score'"), further.groupby(fit.labels_)
    np.testing.assert_allclose(scores["mean"], by_cluster["score"].mean())
    np.testing.assert_allclose(scores["standard_error"], by_cluster["score"].sem(), rtol=0.2)
    shares = pd.crosstab(fit.labels_, further["site"], normalize="index").to_numpy().ravel()
    np.testing.assert_allclose(means.table.query("outcome == 'site'")["mean"], shares)
    assert means.tests["df"].tolist() == [1, 2]


@pytest.mark.lowest
def test_with_overlap_they_follow_the_formulas_and_count_their_rows(tmp_path):
    fit, X, further = data(2.0)
    further.loc[:49, ["age", "score"]] = np.nan
    errors, own, rest = error_matrix(fit, X), fit.labels_[50:], further[50:]

    def loss(beta):
        second = expit(beta[1] + beta[0] * (rest["age"] - 40))
        return -np.log((1 - second) * errors[0, own] + second * errors[1, own]).sum()

    effects = ps.covariate_effects(fit, X.join(further), ["age"], n_bootstrap=20)
    assert effects.table["coefficient"][0] == pytest.approx(minimize(loss, [0, 0]).x[0], rel=2e-3)
    assert (effects.n_rows, effects.n_left_out) == (550, 50)
    assert "550 rows; 50 had a gap" in effects.summary()
    other = ps.covariate_effects(fit, X, further["age"], reference=1, n_bootstrap=20)
    np.testing.assert_allclose(other.table["coefficient"], -effects.table["coefficient"], rtol=1e-4)
    means, weights = (
        ps.outcome_means(fit, X, further["score"], n_bootstrap=20),
        np.linalg.inv(errors)[own],
    )
    np.testing.assert_allclose(means.table["mean"], rest["score"] @ weights / weights.sum(axis=0))
    assert (means.tests["n_rows"][0], means.tests["p_value"][0] < 1e-6) == (550, True)
    for result in (effects, means):
        ps.save(result, tmp_path / "result.json")
        assert ps.load(tmp_path / "result.json").summary() == result.summary()


def test_weights_are_repeated_rows():
    fit, X, further = data(2.5, 200)
    weights = 1 + np.arange(200) % 3
    rows = X.index.repeat(weights)
    fit.fit(X, sample_weight=weights)
    for task, column in ((ps.covariate_effects, "coefficient"), (ps.outcome_means, "mean")):
        weighted = task(fit, X, further["age"], sample_weight=weights, n_bootstrap=10)
        repeated = task(fit, X.loc[rows], further["age"][rows], n_bootstrap=10)
        np.testing.assert_allclose(weighted.table[column], repeated.table[column], rtol=1e-4)


def test_low_entropy_and_perfect_division_are_warned_of():
    fit, X, further = data(1.2)
    with pytest.warns(ps.DataWarning, match="entropy is 0.[1-4]"):
        ps.outcome_means(fit, X, further["score"], n_bootstrap=10)
    fit, X, further = data(12)
    with pytest.warns(ps.DataWarning, match="'x' divides some clusters almost perfectly"):
        ps.covariate_effects(fit, X, ["x"], n_bootstrap=10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[:10], "has 10 rows"),
        (lambda table: table.assign(months=12 * table["age"]), "'months' is a linear function"),
        (lambda table: table.assign(fixed=1), "'fixed' is constant"),
        (lambda table: table.assign(age=np.nan), "Only 0 rows"),
        (lambda table: table.assign(name=table.index.map("p{}".format)), "'name'.*identifier"),
        (lambda table: ["height"], "'height', which X lacks"),
    ],
)
def test_bad_covariates_are_refused_by_name(change, message):
    fit, X, further = data(3)
    with pytest.raises(ValueError, match=message):
        ps.covariate_effects(fit, X, change(further))
