import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import parsimony as ps
from helpers import piled, ratings
from parsimony.engine.parts.powers import Powers

pytestmark = pytest.mark.filterwarnings("ignore::parsimony.DataWarning")


@given(st.floats(-1, 2) | st.just(0.0), st.floats(-5, 5))
def test_the_transform_inverts_and_has_the_slope_that_it_reports(power, shift):
    data = np.linspace(0.5, 9, 20)[:, None] + shift
    powers, x = (
        Powers.for_data(data, np.ones(20), np.array([power])),
        np.linspace(-40, 40, 41)[:, None] + 0.123,
    )
    np.testing.assert_allclose(powers.invert(powers.apply(x)), x, atol=1e-6)
    slopes = (powers.apply(x + 1e-6) - powers.apply(x - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(powers.log_slopes(x)), slopes, rtol=1e-3, atol=1e-7)


def test_one_components_power_and_likelihood_equal_scipys():
    x = np.random.default_rng(0).gamma(2, size=400)
    model = ps.MixtureClustering(1, powers="auto").fit(x[:, None])
    assert model.powers_[0] == pytest.approx(stats.boxcox_normmax(x, method="mle"), abs=0.006)
    constant = 200 * np.log(2 * np.pi * np.e)
    assert model.log_likelihood_ == pytest.approx(stats.boxcox_llf(model.powers_[0], x) - constant)
    assert model.n_parameters_ == 3


def test_log_normal_clusters_are_straightened_and_shown_in_their_own_units():
    logs, labels = ps.Population([0.5, 0.5], [[0, 0], [3, 4]], [np.eye(2) / 2] * 2).sample(1000)
    X = pd.DataFrame(np.exp(logs), columns=["a", "b"]).assign(rating=np.arange(1000) % 5)
    for fit in (
        ps.MixtureClustering(powers="auto").fit(X),
        ps.DiscriminantAnalysis(powers="auto").fit(X, labels),
    ):
        np.testing.assert_allclose(fit.powers_, [0, 0, 1], atol=0.08)
        assert ps.agreement(labels, fit.predict(X)).ari > 0.98
        profile = ps.report.profile_table(fit, X)
        np.testing.assert_allclose(profile["b centre"], np.exp([0, 4]), rtol=0.12)
        assert "transformed" in fit.summary()
        assert 35 < fit.impute(X[:1].assign(a=20.0, b=np.nan))["b"][0] < 75


def test_scaled_and_unscaled_densities_agree_in_the_inputs_units(iris):
    plain, scaled = (
        ps.DiscriminantAnalysis(scale=s, powers="auto").fit(*iris) for s in (False, True)
    )
    np.testing.assert_allclose(
        scaled.score_samples(iris[0], input_units=True), plain.score_samples(iris[0])
    )
    assert "standardised units" in scaled.summary()


@pytest.mark.parametrize("make", [ratings, piled])
@pytest.mark.parametrize("seed", range(2))
def test_no_component_sits_on_one_value(make, seed):
    X = make(seed)[0]
    result = ps.compare(ps.MixtureClustering(), X, n_groups=[1, 2])
    variances = result.best_estimator.covariances_.diagonal(axis1=1, axis2=2)
    assert (variances > 0.01 * X.var(axis=0)).all()
    assert "sits on one value" in " ".join(result.notes)
