import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import trapezoid
from scipy.special import logsumexp

import parsimony as ps
from helpers import joint_log_densities, log_densities, ratings

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")


def test_skew_reaches_the_likelihood_of_a_shifted_log_normal():
    X = 40 - np.random.default_rng(0).lognormal(1, 0.5, (800, 1))
    fit = ps.MixtureClustering(1, skew="auto").fit(X)

    def loss(top):
        logs = np.log(top - X)
        return -(stats.norm.logpdf(logs, logs.mean(), logs.std()) - logs).sum()

    best = optimize.minimize_scalar(loss, bounds=(X.max() + 0.01, 50))
    assert fit.log_likelihood_ == pytest.approx(-best.fun, abs=0.2)
    assert (fit.n_parameters_, fit.score_samples(X).sum()) == (
        3,
        pytest.approx(fit.log_likelihood_),
    )
    grid = np.linspace(0, 45, 20_001)
    assert trapezoid(np.exp(fit.score_samples(grid[:, None])), grid) == pytest.approx(1, abs=1e-4)
    assert stats.ks_2samp(fit.sample(5000)[0][:, 0], X[:, 0]).pvalue > 0.05


def test_skew_ignores_shifts_units_and_signs(crabs):
    X, factors = crabs[0].to_numpy(), np.array([-3, 1, 100, -0.1, 1])
    first, second = (
        ps.MixtureClustering(3, family="EEE", skew="auto").fit(each)
        for each in (X, X * factors - 77)
    )
    assert ps.agreement(first.labels_, second.labels_).misassigned == 0
    assert first.score(X) - second.score(X * factors - 77) == pytest.approx(np.log(30), abs=1e-4)


@pytest.mark.parametrize("resolution", ["auto", 1])
def test_the_family_receives_the_scatter_and_the_cell(resolution):
    X = ratings(0)[0]
    fit = ps.MixtureClustering(1, resolution=resolution).fit(X)
    np.testing.assert_allclose(fit.covariances_[0], np.cov(X.T, bias=True) + np.eye(3) / 12)


def test_the_objective_is_the_likelihood_of_mean_log_densities_over_the_cells():
    X, steps = ratings(0)[0], np.array([1, 2, 0.5])
    fit = ps.MixtureClustering(resolution=steps).fit(X)
    # Two Gauss points a column integrate a quadratic exactly.
    corners = np.array(np.meshgrid(*[[-1, 1]] * 3)).reshape(3, -1).T * steps / np.sqrt(12)
    means = np.mean([joint_log_densities(fit, X + corner) for corner in corners], axis=0)
    assert fit.objective_ == pytest.approx(logsumexp(means, axis=1).sum())
    assert fit.log_likelihood_ == pytest.approx(log_densities(fit, X).sum())


def test_a_derived_column_makes_no_thin_clusters():
    length = np.random.default_rng(0).normal(10, 1, 600)
    X = np.column_stack([length, length**2 + np.random.default_rng(1).normal(0, 0.05, 600)])
    found = [
        ps.compare(ps.MixtureClustering(resolution=each), X, families="VVV", n_components=[1, 2, 3])
        for each in (None, "auto")
    ]
    assert [each.table["n_components"][0] for each in found] == [3, 1]
    assert "1 direction in which columns are nearly functions" in found[1].summary()
