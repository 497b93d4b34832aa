import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from sklearn.decomposition import FactorAnalysis

import parsimony as ps
from helpers import load, matrix_cost, random_matrices
from parsimony.testing import check_family
from parsimony_extras import FactorAnalytic


@pytest.mark.parametrize("q", [1, 2, 3])
def test_one_factor_model_equals_scikit_learns(q):
    rng = np.random.default_rng(q)
    X = rng.standard_normal((500, q)) @ rng.standard_normal((q, 10)) + rng.standard_normal(
        (500, 10)
    ) * rng.uniform(0.5, 2, 10)
    theirs = FactorAnalysis(q, tol=1e-9, max_iter=50_000, svd_method="lapack").fit(X)
    ours = ps.MixtureClustering(1, family=f"FA-UUU(q={q})", tol=1e-9).fit(X)
    assert ours.score(X) == pytest.approx(theirs.score(X), abs=1e-6)
    np.testing.assert_allclose(ours.covariances_[0], theirs.get_covariance(), atol=2e-3)
    named = ps.report.own_parameters(ours).query("parameter == 'noise variances'")
    np.testing.assert_allclose(named["value"], theirs.noise_variance_, atol=5e-3)


@pytest.mark.parametrize("sharing", ["CUU", "UCU"])
def test_two_factors_have_the_parameters_that_are_counted(sharing):
    assert check_family(FactorAnalytic(2, sharing), laws=["parameter_count", "descent"])


@pytest.mark.parametrize("name", ["FA-CUU(q=2)", "FA-UCU(q=2)", "autoregressive", "exchangeable"])
def test_planted_groups_are_found(name):
    truth = ps.Population.random(name, 4, 8, n_groups=2, separation=8, random_state=2)
    X, y = truth.sample(3000, per_component=True)
    assert ps.DiscriminantAnalysis(name, n_groups=2).fit(X, y).groups_.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("name", "correlations"),
    [
        ("autoregressive", lambda r: toeplitz(r ** np.arange(5))),
        ("compound-symmetry", lambda r: r + (1 - r) * np.eye(5)),
    ],
)
def test_shared_correlations_match_a_general_optimiser(name, correlations):
    matrices, sizes = random_matrices(3, 5) + correlations(0.7), np.array([10.0, 20, 30])
    fit = ps.CovarianceClassification(name).fit(matrices, sample_weight=sizes)
    best = minimize(
        lambda x: matrix_cost(matrices, np.exp(x[1:])[:, None, None] * correlations(x[0]), sizes),
        [0.2, 0, 0, 0], bounds=[(-0.2, 0.99)] + [(-5, 5)] * 3,
    )  # fmt: skip
    assert fit.cost_ == pytest.approx(best.fun, abs=1e-5)
    assert f"group A, correlation: {best.x[0]:.2f}"[:-1] in fit.summary()


def test_factors_beat_every_level_on_27_measurements_of_wine():
    families = ["VVI", "EEE", "VEE", "VVE", "VVV", "FA-CUU"]
    table = ps.compare(
        ps.DiscriminantAnalysis(), *load("wine27"), families=families, n_groups=1
    ).table
    assert table["model"][0].startswith("FA-CUU")
