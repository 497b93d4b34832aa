"""The prior, Student t and noise, against scipy and a general optimiser."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, multivariate_t

import parsimony as ps
from helpers import EXTRAS, LEVELS, label_scatter, matrix_cost, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")
EVERYTHING = {"prior_rows": 1, "powers": "auto", "degrees_of_freedom": 6}


def penalty(covariances, centre, weight):
    stack, count = np.tile(centre, (len(covariances), 1, 1)), np.ones(len(covariances))
    return weight / 2 * (matrix_cost(stack, covariances, count) - matrix_cost(stack, stack, count))


def with_outliers(seed=0):
    rng = np.random.default_rng(seed)
    labels = np.arange(300) % 3
    X = rng.standard_normal((300, 2)) + 9 * np.eye(3)[labels, :2]
    return np.concatenate([X, rng.uniform(-20, 30, (15, 2))]), labels


@pytest.mark.parametrize("family", LEVELS + EXTRAS)
def test_the_prior_is_imaginary_rows(family, iris):
    matrices, sizes = label_scatter("iris")
    centre = matrices.mean(axis=0)
    model = ps.DiscriminantAnalysis(family, n_groups=2, prior_rows=7).fit(*iris)
    expected = ps.CovarianceClassification(family, n_groups=2).fit(
        (50 * matrices + 7 * centre) / 57, sample_weight=sizes + 7
    )
    np.testing.assert_allclose(model.covariances_, expected.covariances_, atol=1e-6)
    assert model.objective_ == pytest.approx(
        model.complete_log_likelihood_ - penalty(model.covariances_, centre, 7)
    )


@pytest.mark.parametrize(("nu", "prior_rows"), [(None, 3), (4, 0), (4, 3), ("auto", 0)])
def test_em_reaches_the_maximum_that_an_optimiser_finds(nu, prior_rows):
    rng = np.random.default_rng(1)
    X = (
        multivariate_t([0, 0], [[1, 0.5], [0.5, 1]], df=4).rvs(160, rng)
        + 6 * (np.arange(160) % 2)[:, None]
    )
    model = ps.MixtureClustering(degrees_of_freedom=nu, prior_rows=prior_rows, tol=1e-9).fit(X)
    centre = np.cov(X.T, bias=True) / 2

    def loss(x):
        roots = np.tril(x[4:12].reshape(2, 2, 2))
        scales, df = roots @ roots.transpose(0, 2, 1), np.exp(x[13]) if nu == "auto" else nu
        laws = [
            multivariate_t(m, s, df) if nu else multivariate_normal(m, s)
            for m, s in zip(x[:4].reshape(2, 2), scales, strict=True)
        ]
        joint = np.log(softmax([0, x[12]]))[:, None] + [law.logpdf(X) for law in laws]
        return penalty(scales, centre, prior_rows) - logsumexp(joint, axis=0).sum()

    best = minimize(loss, [0, 0, 6, 6, 1, 0, 0, 1, 1, 0, 0, 1, 0, 1.5])
    assert model.objective_ == pytest.approx(-best.fun, abs=1e-4)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    assert model.n_parameters_ == 11 + (nu == "auto")


@pytest.mark.parametrize("nu", [0.5, 6, 500])
def test_student_densities_equal_scipys(nu, iris):
    X = with_gaps(iris[0])
    model = ps.DiscriminantAnalysis("VEE", degrees_of_freedom=nu).fit(X, iris[1])
    X.iloc[0] = 1e6
    for row, found in zip(X.to_numpy(), model.score_samples(X), strict=True):
        seen = ~np.isnan(row)
        parts = zip(model.weights_, model.means_, model.covariances_, strict=True)
        joint = [
            np.log(w) + multivariate_t.logpdf(row[seen], m[seen], c[seen][:, seen], nu)
            for w, m, c in parts
        ]
        assert found == pytest.approx(logsumexp(joint), abs=1e-9)


def test_student_em_with_missing_values_is_at_a_maximum(iris):
    X = with_gaps(iris[0].iloc[::2, 2:], 0.3)
    model = ps.MixtureClustering(1, degrees_of_freedom=3, tol=1e-11).fit(X)

    def loss(x):
        root = np.array([[x[2], 0], [x[3], x[4]]])
        model.means_, model.covariances_ = x[None, :2], (root @ root.T)[None]
        return -model.score_samples(X).sum()

    assert model.log_likelihood_ == pytest.approx(
        -minimize(loss, [3, 1, 1.5, 0.5, 0.3]).fun, abs=1e-5
    )


def test_noise_takes_the_outliers_and_is_uniform_on_the_box():
    X, labels = with_outliers()
    model = ps.MixtureClustering(3, family="EII", noise=True, tol=1e-9).fit(X)
    assert ps.agreement(labels, model.labels_[:300]).misassigned <= 3
    assert (model.labels_[300:] == -1).sum() >= 12
    turned = X @ np.linalg.eigh(np.cov(X.T))[1]
    volume = min(np.ptp(X, axis=0).prod(), np.ptp(turned, axis=0).prod())
    parts = zip(model.weights_, model.means_, model.covariances_, strict=True)
    joint = np.column_stack(
        [
            *(w * multivariate_normal(m, c).pdf(X) for w, m, c in parts),
            np.full(315, model.noise_weight_ / volume),
        ]
    )
    np.testing.assert_allclose(model.score_samples(X), np.log(joint.sum(axis=1)))
    np.testing.assert_allclose(
        model.predict_proba(X), joint / joint.sum(axis=1, keepdims=True), atol=1e-12
    )
    assert model.noise_weight_ == pytest.approx(model.predict_proba(X)[:, -1].mean(), abs=1e-5)
    assert model.predict([[500, 500]]).tolist() == [-1]
    assert (model.sample(20_000)[1] == -1).mean() == pytest.approx(model.noise_weight_, abs=0.01)


@pytest.mark.parametrize(
    "options", [{"noise": True}, {"powers": [0, 0.5]}, EVERYTHING | {"noise": True}]
)
def test_densities_integrate_to_one_and_match_their_samples(options):
    X = with_outliers()[0] + 21
    model = ps.MixtureClustering(3, **options).fit(X)
    line = np.linspace(-30, 90, 900)
    density = np.exp(
        model.score_samples(np.dstack(np.meshgrid(line, line)).reshape(-1, 2))
    ).reshape(900, 900)
    assert trapezoid(trapezoid(density, line), line) == pytest.approx(1, abs=0.005)
    below = line < 25
    assert (model.sample(50_000)[0][:, 0] < line[below][-1]).mean() == pytest.approx(
        trapezoid(trapezoid(density[:, below], line[below]), line), abs=0.01
    )


@pytest.mark.parametrize("family", ["VEI", "CPC", "COR", "FA-CUU"])
def test_everything_at_once_with_weights_missing_values_and_unknown_labels(family, iris):
    X, y = with_gaps(iris[0], 0.05), iris[1].where(np.arange(150) % 4 > 0, "?")
    weights = 1 + np.arange(150) % 2
    rows = np.repeat(np.arange(150), weights)
    for estimator in (
        ps.MixtureClustering(2, family=family, noise=True, n_init=3, **EVERYTHING),
        ps.DiscriminantAnalysis(family, n_groups=2, unknown_label="?", **EVERYTHING),
    ):
        score = estimator.fit(X, y, weights).log_likelihood_
        assert score == pytest.approx(estimator.score_samples(X) @ weights)
        assert np.isfinite(estimator.impute(X)).all(axis=None)
        assert estimator.fit(X.iloc[rows], y.iloc[rows]).log_likelihood_ == pytest.approx(
            score, abs=0.01
        )


def test_compare_carries_the_recipe_and_ranks_by_the_penalised_bic(iris):
    result = ps.compare(
        ps.MixtureClustering(noise=True, **EVERYTHING), iris[0], n_components=[2, 3]
    )
    best, row = result.best_estimator, result.table.iloc[0]
    assert (result.criterion, best.degrees_of_freedom_) == ("penalised_bic", 6)
    assert result.table.query("status == 'ok'")["penalised_bic"].round(4).is_monotonic_decreasing
    assert row["penalised_bic"] == pytest.approx(
        row["bic"] - 2 * penalty(best.covariances_, best.covariance_prior_, 1)
    )
    assert row["log_likelihood"] == pytest.approx(best.score_samples(iris[0]).sum())
    assert "Penalised BIC =" in result.summary()


def test_many_rows_tests_and_error_rates_take_the_recipe(iris):
    X, labels = ps.Population.random("VVV", 2, 2, separation=7).sample(30_000)
    fit = ps.MixtureClustering(noise=True, n_init=3, **EVERYTHING).fit(np.exp(X / 4))
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(np.exp(X / 4)).sum())
    assert ps.agreement(labels, fit.labels_).ari > 0.95
    small, large = (ps.DiscriminantAnalysis(f, **EVERYTHING) for f in ("EEI", "EEE"))
    assert ps.likelihood_ratio_test(small, large, *iris, n_bootstrap=9).p_value == 0.1
    rates = ps.error_rates(large, *iris, loo=False, cv=[(5, 0.8)])
    assert rates["error"][0] == pytest.approx(1 - large.fit(*iris).score(*iris))


def test_a_prior_fits_more_columns_than_rows():
    X, y = ps.Population.random("VII", 2, 30, separation=15).sample(10, per_component=True)
    for estimator in (ps.MixtureClustering(prior_rows=1), ps.DiscriminantAnalysis(prior_rows=1)):
        assert not estimator.fit(X, y).degenerate_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior_rows": -1}, "prior_rows must be"),
        ({"covariance_prior": np.eye(4)}, "Set prior_rows"),
        ({"prior_rows": 1, "covariance_prior": np.eye(3)}, "4 x 4"),
        ({"prior_rows": 1, "covariance_prior": np.ones((4, 4))}, "positive definite"),
        ({"degrees_of_freedom": 0}, "degrees_of_freedom must be"),
        ({"powers": [1, 2]}, "each of the 4 columns"),
        ({"powers": pd.Series({"nope": 0.5})}, "has 'nope'"),
        ({"noise": "yes"}, "noise must be"),
    ],
)
def test_bad_arguments_name_the_cause(options, message, iris):
    with pytest.raises(ValueError, match=message):
        ps.MixtureClustering(**options).fit(iris[0])
