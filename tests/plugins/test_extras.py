import numpy as np
import pytest
from pyriemann.geometry.distance import distance
from pyriemann.geometry.mean import mean_logeuclid, mean_riemann, mean_wasserstein
from scipy.optimize import minimize

import parsimony as ps
from helpers import EXTRAS, METRICS, label_scatter, matrix_cost, random_matrices
from parsimony.contract import Scatter
from parsimony_extras import PartialCPC


@pytest.mark.parametrize(
    ("name", "their_mean"),
    [
        ("wasserstein", lambda m, w: mean_wasserstein(m, sample_weight=w, tol=1e-12, maxiter=500)),
        ("logeuclid", lambda m, w: mean_logeuclid(m, sample_weight=w)),
        ("riemann", lambda m, w: mean_riemann(m, sample_weight=w, tol=1e-12, maxiter=500)),
    ],
)
@pytest.mark.lowest
def test_metrics_match_pyriemann(name, their_mean):
    matrices, weights = random_matrices(6, 4), np.arange(1.0, 7)
    model = ps.CovarianceClassification(name).fit(matrices, sample_weight=weights)
    centre = their_mean(matrices, weights)
    np.testing.assert_allclose(model.common_[0], centre, atol=1e-6)
    squares = np.array([distance(matrix, centre, metric=name) ** 2 for matrix in matrices])
    np.testing.assert_allclose(model.transform(matrices)[:, 0], squares, rtol=1e-5)
    assert model.cost_ == pytest.approx(weights @ squares)


@pytest.mark.parametrize("name", METRICS)
@pytest.mark.parametrize("count", [6, 40])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_metrics_find_groups(name, count, unit):
    groups = np.arange(count) % 2
    matrices = unit * (
        random_matrices(count, 3) + np.array([np.eye(3), np.diag([60, 1, 9])])[groups]
    )
    model = ps.CovarianceClassification(name, n_groups=2).fit(matrices)
    assert (model.groups_ == groups).all()
    assert (model.predict(matrices) == groups).all()
    assert "Total cost" in model.summary()


@pytest.mark.parametrize("name", METRICS)
def test_a_metric_has_no_mixture_and_no_bic(name, iris):
    matrices = random_matrices(4, 2)
    for attempt in (
        lambda: ps.MixtureClustering(family=name).fit(iris[0]),
        lambda: ps.DiscriminantAnalysis(name).fit(*iris),
        lambda: ps.compare(ps.CovarianceClassification(), matrices, families=[name]),
    ):
        with pytest.raises(ps.PluginError, match="no likelihood"):
            attempt()
    with pytest.raises(AttributeError, match="no likelihood"):
        _ = ps.CovarianceClassification(name).fit(matrices).bic_


@pytest.mark.parametrize("family", EXTRAS)
@pytest.mark.parametrize("n_groups", [1, 2, 3])
def test_extra_families_work_in_all_three_drivers(family, n_groups):
    truth = ps.Population.random(family, 3, 4, n_groups=n_groups, separation=7)
    X, y = truth.sample(3000, per_component=True)
    matrices = np.array([np.cov(X[y == k].T, bias=True) for k in range(3)])
    labelled = ps.DiscriminantAnalysis(family, n_groups=n_groups).fit(X, y)
    assert (labelled.groups_ == truth.groups).all()
    np.testing.assert_allclose(
        labelled.covariances_, truth.covariances, atol=0.1 * truth.covariances.max()
    )
    classified = ps.CovarianceClassification(family, n_groups=n_groups).fit(matrices)
    np.testing.assert_allclose(classified.covariances_, labelled.covariances_, atol=1e-4)
    clustered = ps.MixtureClustering(3, family=family, n_groups=n_groups, n_init=3).fit(X)
    assert clustered.log_likelihood_ >= labelled.log_likelihood_ - 1e-3


def test_the_common_correlation_matches_a_general_optimiser():
    matrices, sizes = label_scatter("iris")

    def cost(x):
        root = np.eye(4)
        root[np.tril_indices(4, -1)] = x[:6]
        spreads = np.exp(x[6:].reshape(3, 4))
        return matrix_cost(
            matrices, spreads[:, :, None] * spreads[:, None] * (root @ root.T), sizes
        )

    model = ps.CovarianceClassification("COR").fit(matrices, sample_weight=sizes)
    assert model.cost_ == pytest.approx(minimize(cost, np.zeros(18)).fun, abs=1e-4)
    spreads = np.sqrt(model.covariances_.diagonal(axis1=1, axis2=2))
    correlations = model.covariances_ / spreads[:, :, None] / spreads[:, None]
    np.testing.assert_allclose(correlations, correlations[[0, 0, 0]])


def test_partial_cpc_shares_q_axes_and_ends_at_cpc():
    matrices, sizes = label_scatter("crabs")
    fits = [
        ps.CovarianceClassification(PartialCPC(q)).fit(matrices, sample_weight=sizes)
        for q in (1, 2, 4, 9)
    ]
    cpc = ps.CovarianceClassification("CPC").fit(matrices, sample_weight=sizes)
    for fit in fits[2:]:
        assert fit.log_likelihood_ == pytest.approx(cpc.log_likelihood_, abs=1e-4)
        assert fit.n_parameters_ == cpc.n_parameters_
    assert fits[0].log_likelihood_ > fits[1].log_likelihood_ > cpc.log_likelihood_
    axes = fits[1].orientations_[0][:, :2]
    for covariance in fits[1].covariances_:
        np.testing.assert_allclose(
            covariance @ axes, axes * np.diag(axes.T @ covariance @ axes), atol=1e-9
        )


def test_one_shared_axis_matches_a_search_over_the_sphere():
    scatter = Scatter(random_matrices(3, 3), np.array([10.0, 20, 30]))
    axes = np.random.default_rng(0).standard_normal((100_000, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    along, across = (
        np.einsum("ai,kij,aj->ak", axes, m, axes)
        for m in (scatter.matrices, np.linalg.inv(scatter.matrices))
    )
    least = (np.log(along * across) @ scatter.weights).min()
    unrelated = matrix_cost(scatter.matrices, scatter.matrices, scatter.weights)
    found = PartialCPC(1).m_step(scatter, np.zeros(3, int)).cost - unrelated
    assert least - 0.02 <= found <= least
