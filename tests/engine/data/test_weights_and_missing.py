"""Weights, missing values, unknown labels and equal proportions, for every family."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

import parsimony as ps
from helpers import EXTRAS, LEVELS, joint_log_densities, log_densities, random_matrices, with_gaps

every_family = pytest.mark.parametrize("family", LEVELS + EXTRAS)


def both(family, **arguments):
    return (
        ps.MixtureClustering(3, family=family, n_groups=2, n_init=2, **arguments),
        ps.DiscriminantAnalysis(family, n_groups=2, **arguments),
    )


@every_family
def test_whole_weights_are_repeated_rows_and_zero_is_deletion(family, iris):
    X, y = iris
    weights = np.random.default_rng(0).integers(0, 4, 150)
    rows = np.repeat(np.arange(150), weights)
    for weighted, repeated in zip(both(family), both(family), strict=True):
        weighted.fit(X, y, sample_weight=weights)
        repeated.fit(X.iloc[rows], y.iloc[rows])
        assert weighted.bic_ == pytest.approx(repeated.bic_, abs=1e-6)
        np.testing.assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), atol=1e-6)


def test_weights_that_sum_to_one_give_the_same_parameters(iris):
    plain = ps.MixtureClustering(3).fit(iris[0])
    shrunk = ps.MixtureClustering(3).fit(iris[0], sample_weight=np.full(150, 1 / 150))
    np.testing.assert_allclose(shrunk.means_, plain.means_, atol=1e-3)


@pytest.mark.parametrize("similarity", ["CPC", "riemann"])
def test_a_matrix_of_weight_zero_takes_no_part(similarity):
    matrices = random_matrices(6, 3)
    weighted = ps.CovarianceClassification(similarity, n_groups=2).fit(
        matrices, sample_weight=[9, 9, 9, 0, 9, 9]
    )
    without = ps.CovarianceClassification(similarity, n_groups=2).fit(
        matrices[[0, 1, 2, 4, 5]], sample_weight=9
    )
    assert weighted.cost_ == pytest.approx(without.cost_)
    assert weighted.groups_[3] == weighted.predict(matrices[[3]])[0]


@every_family
def test_the_likelihood_with_gaps_equals_direct_marginalisation(family, iris):
    X, y = with_gaps(iris[0]), iris[1]
    for model in both(family):
        joint = joint_log_densities(model.fit(X, y), X)
        assert model.log_likelihood_ == pytest.approx(logsumexp(joint, axis=1).sum())
        np.testing.assert_allclose(model.score_samples(X), logsumexp(joint, axis=1))
        np.testing.assert_allclose(model.predict_proba(X), softmax(joint, axis=1), atol=1e-10)
    assert model.complete_log_likelihood_ == pytest.approx(
        joint[np.arange(150), y.factorize()[0]].sum()
    )


def test_em_with_gaps_reaches_the_maximum_that_an_optimiser_finds(iris):
    X = with_gaps(iris[0].iloc[::3, 2:], 0.3)
    model = ps.MixtureClustering(1, tol=1e-10).fit(X)
    trial = ps.MixtureClustering(1).fit(X)

    def loss(x):
        root = np.array([[x[2], 0], [x[3], x[4]]])
        trial.means_, trial.covariances_ = x[None, :2], (root @ root.T)[None]
        return -log_densities(trial, X).sum()

    assert model.log_likelihood_ == pytest.approx(
        -minimize(loss, [3, 1, 1.5, 0.5, 0.3]).fun, abs=1e-5
    )


def test_gaps_in_many_rows_span_chunks():
    X = with_gaps(pd.DataFrame(ps.Population.random("VVV", 2, 3).sample(9000)[0]))
    model = ps.MixtureClustering(n_init=2).fit(X)
    np.testing.assert_allclose(model.score_samples(X)[::97], log_densities(model, X[::97]))
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())


@pytest.mark.parametrize("scale", [False, True])
def test_impute_gives_conditional_means(scale, iris):
    X = with_gaps(iris[0]).set_index(np.arange(150) + 1000)
    model = ps.DiscriminantAnalysis(scale=scale).fit(X, iris[1])
    filled, plain = model.impute(X), ps.DiscriminantAnalysis().fit(X, iris[1])
    pd.testing.assert_frame_equal(filled.where(X.notna()), X)
    for row, posteriors, found in zip(
        X.to_numpy(), plain.predict_proba(X), filled.to_numpy(), strict=True
    ):
        seen = ~np.isnan(row)
        expected = [
            mean
            + covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], (row - mean)[seen])
            for mean, covariance in zip(plain.means_, plain.covariances_, strict=True)
        ]
        np.testing.assert_allclose(found, posteriors @ expected, atol=1e-3 if scale else 1e-10)


def test_rows_with_nothing_observed_are_counted_and_get_the_priors(iris):
    X = iris[0].reindex(range(153))
    with pytest.warns(ps.DataWarning, match="3 rows have nothing observed"):
        model = ps.MixtureClustering(3).fit(X)
    assert model.bic_ == pytest.approx(ps.MixtureClustering(3).fit(iris[0]).bic_)
    assert len(model.labels_) == 153
    np.testing.assert_allclose(model.predict_proba(X)[-1], model.weights_)
    assert model.score_samples(X)[-1] == pytest.approx(0, abs=1e-9)


def test_pandas_na_and_masked_arrays_are_gaps(iris):
    X = with_gaps(iris[0])
    expected = ps.DiscriminantAnalysis().fit(X, iris[1]).bic_
    for form in (X.astype("Float64"), np.ma.masked_equal(X.fillna(-9).to_numpy(), -9)):
        assert ps.DiscriminantAnalysis().fit(form, iris[1]).bic_ == pytest.approx(expected)


@every_family
def test_unlabelled_rows_join_the_fit(family, iris):
    X, y = iris
    known = np.arange(150) % 5 == 0
    model = ps.DiscriminantAnalysis(family, n_groups=2, unknown_label="?").fit(
        X, y.where(known, "?")
    )
    alone = ps.DiscriminantAnalysis(family, n_groups=2).fit(X[known], y[known])

    def objective(fitted):
        joint = joint_log_densities(fitted, X)
        return joint[known, y[known].factorize()[0]].sum() + logsumexp(joint[~known], axis=1).sum()

    assert list(model.classes_) == sorted(set(y))
    assert model.complete_log_likelihood_ == pytest.approx(objective(model))
    assert objective(model) > objective(alone) + 1


@pytest.mark.parametrize(("hide", "mark"), [(-1, -1), (np.nan, np.nan), (None, np.nan)])
def test_any_label_can_mean_unknown(hide, mark, iris):
    y = [hide if row % 3 else row // 50 for row in range(150)]
    model = ps.DiscriminantAnalysis("EEE", unknown_label=mark).fit(iris[0], y)
    assert list(model.classes_) == [0, 1, 2]
    assert model.counts_.sum() == pytest.approx(150)


@every_family
def test_equal_proportions(family, iris):
    X, y = (part[25:] for part in iris)
    for equal, free, saved in zip(
        both(family, equal_weights=True), both(family), (2, 0), strict=True
    ):
        np.testing.assert_allclose(equal.fit(X, y).weights_, 1 / 3)
        assert equal.n_parameters_ == free.fit(X, y).n_parameters_ - saved
        assert equal.log_likelihood_ == pytest.approx(log_densities(equal, X).sum())
