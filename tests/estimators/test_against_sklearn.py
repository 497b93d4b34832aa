import pickle

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_classifiers_train, parametrize_with_checks

import parsimony as ps
from helpers import load, random_matrices


@pytest.mark.filterwarnings(
    "ignore::parsimony.DataWarning", "ignore::parsimony.DegenerateFitWarning"
)
@parametrize_with_checks(
    [
        ps.MixtureClustering(),
        ps.MixtureClustering(3, family="VEI", equal_weights=True, n_init=3),
        ps.DiscriminantAnalysis(),
        ps.DiscriminantAnalysis("PROP", scale=True),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks([ps.AutoClustering([1, 2, 3]), ps.AutoDiscriminant()])
def test_estimator_checks_of_the_whole_recipes(estimator, check):
    check(estimator)


def test_eee_is_maximum_likelihood_lda():
    X, y = load("thyroid")
    expected = LinearDiscriminantAnalysis(solver="lsqr").fit(X, y).predict_proba(X)
    found = ps.DiscriminantAnalysis("EEE").fit(X, y).predict_proba(X)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_vvv_is_maximum_likelihood_qda():
    X, y = load("thyroid")
    joint = [
        np.log(len(part)) + multivariate_normal.logpdf(X, part.mean(), part.cov(ddof=0))
        for _, part in X.groupby(y)
    ]
    found = ps.DiscriminantAnalysis("VVV").fit(X, y).predict_proba(X)
    np.testing.assert_allclose(found, softmax(joint, axis=0).T, atol=1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("n", [300, 30_000])
@pytest.mark.parametrize(
    ("family", "kind"), [("VII", "spherical"), ("VVI", "diag"), ("EEE", "tied"), ("VVV", "full")]
)
def test_em_follows_gaussian_mixture(family, kind, n):
    X, y = ps.Population.random("VVV", 3, 5, separation=2).sample(n)
    start = ps.DiscriminantAnalysis(family).fit(X, y)
    precisions = np.linalg.inv(start.covariances_)
    precisions = {
        "spherical": precisions[:, 0, 0],
        "diag": precisions.diagonal(axis1=1, axis2=2),
        "tied": precisions[0],
        "full": precisions,
    }[kind]
    theirs = GaussianMixture(
        3,
        covariance_type=kind,
        reg_covar=0,
        tol=0,
        max_iter=12,
        weights_init=start.weights_,
        means_init=start.means_,
        precisions_init=precisions,
    ).fit(X)
    ours = ps.MixtureClustering(3, family=family, init=start, tol=0, max_iter=12).fit(X)
    assert ours.n_iter_ == 12
    np.testing.assert_allclose(ours.means_, theirs.means_, atol=1e-9)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-9)
    np.testing.assert_allclose(ours.score_samples(X), theirs.score_samples(X), atol=1e-9)
    assert ours.bic_ == pytest.approx(-theirs.bic(X))


def test_pipelines_and_grid_searches(crabs):
    X, y = crabs
    pipeline = make_pipeline(StandardScaler(), ps.DiscriminantAnalysis())
    grid = {
        "discriminantanalysis__family": ["EII", "PROP"],
        "discriminantanalysis__n_groups": [1, 2],
    }
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, grid, cv=folds).fit(X, y)
    assert search.best_params_["discriminantanalysis__family"] == "PROP"
    clusters = GridSearchCV(ps.MixtureClustering(family="EEE"), {"n_components": [1, 4]}, cv=folds)
    assert clusters.fit(X).best_params_ == {"n_components": 4}
    matrices = np.concatenate([random_matrices(12, 3), 30 * random_matrices(12, 3, seed=1)])
    groups = GridSearchCV(ps.CovarianceClassification("EEE"), {"n_groups": [1, 2]}, cv=folds)
    assert groups.fit(matrices).best_params_ == {"n_groups": 2}


def test_estimators_pickle_and_clone(iris):
    X, y = iris
    for estimator, data in (
        (ps.MixtureClustering(3, family="PROP", n_groups=2), X),
        (ps.DiscriminantAnalysis("COR"), X),
        (ps.CovarianceClassification("riemann", n_groups=2), random_matrices(5, 3)),
    ):
        expected = estimator.fit(data, y).predict(data)
        assert (pickle.loads(pickle.dumps(estimator)).predict(data) == expected).all()
        assert (clone(estimator).fit(data, y).predict(data) == expected).all()


@pytest.mark.lowest
def test_the_classifier_passes_the_check_of_training():
    check_classifiers_train("DiscriminantAnalysis", ps.DiscriminantAnalysis())
