import itertools

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import minimize, minimize_scalar

import parsimony as ps
from helpers import EXTRAS, LEVELS, matrix_cost, random_matrices, with_gaps
from parsimony.contract import Bounds, Scatter
from parsimony.testing import scatters
from parsimony_levels.truncation import truncate

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::parsimony.DegenerateFitWarning"
)
seeds = st.integers(0, 10_000)


def classify(family, scatter, **arguments):
    estimator = ps.CovarianceClassification(family, **arguments)
    return estimator.fit(scatter.matrices, sample_weight=scatter.weights)


@given(
    st.sampled_from(LEVELS + EXTRAS),
    st.integers(1, 3),
    st.sampled_from(["auto", 3]),
    st.booleans(),
    seeds,
)
def test_em_never_lowers_the_likelihood(family, n_groups, c, has_gaps, seed):
    X = pd.DataFrame(
        ps.Population.random("VVV", 4, 3, separation=2, random_state=seed).sample(160)[0]
    )
    X = with_gaps(X, seed=seed) if has_gaps else X
    c = c if family in LEVELS else "auto"
    labels = np.random.default_rng(seed).permutation(np.arange(160) % 4)
    model = ps.MixtureClustering(
        4, family=family, n_groups=n_groups, c_shape=c, c_volume=c, init=labels
    )
    for tol in (0, 1e-9):
        path = [
            model.set_params(max_iter=n, tol=tol).fit(X).log_likelihood_
            for n in (1, 2, 3, 4, 5, 8, 12, 13, 30)
        ]
        assert (np.diff(path) > -1e-7).all()


@given(
    st.lists(
        st.tuples(st.just(0.0) | st.floats(1e-4, 1e4), st.floats(0.1, 50)), min_size=1, max_size=8
    ),
    st.floats(1, 1e3),
)
def test_optimal_truncation_equals_a_brute_force_minimum(pairs, ratio):
    values, weights = np.array([*pairs, (1.0, 1.0)]).T.copy()

    def loss(clipped):
        return weights @ (np.log(clipped) + values / clipped)

    def loss_at(log_m):
        return loss(np.clip(values, np.exp(log_m), ratio * np.exp(log_m)))

    near = min(np.linspace(-20, 10, 601), key=loss_at)
    least = minimize_scalar(
        loss_at, bounds=(near - 0.05, near + 0.05), options={"xatol": 1e-10}
    ).fun
    truncated = values.copy()
    truncate(truncated, weights, ratio)
    assert truncated.max() <= ratio * truncated.min() * (1 + 1e-12)
    assert loss(truncated) == pytest.approx(least, abs=1e-6)


@given(
    st.sampled_from(LEVELS),
    scatters(3, 5, 2, 3, 1e2),
    st.integers(2, 3),
    st.sampled_from(["auto", 1.5]),
)
def test_the_exact_grouping_equals_enumeration(family, scatter, n_groups, c_volume):
    every = {
        tuple(list(dict.fromkeys(groups)).index(group) for group in groups)
        for groups in itertools.product(range(n_groups), repeat=len(scatter))
        if len(set(groups)) == n_groups
    }
    best = max(
        classify(family, scatter, groups=g, c_volume=c_volume).log_likelihood_ for g in every
    )
    found = classify(family, scatter, n_groups=n_groups, c_volume=c_volume)
    assert found.log_likelihood_ == pytest.approx(best, abs=1e-4)


@given(st.sampled_from(LEVELS + EXTRAS), scatters(max_condition=1e4))
def test_a_group_each_shares_nothing(family, scatter):
    unshared = "VII" if family.endswith("II") else "VVI" if family.endswith("I") else "VVV"
    found, expected = classify(family, scatter, n_groups=len(scatter)), classify(unshared, scatter)
    assert found.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=1e-5)
    assert found.n_parameters_ == expected.n_parameters_


@given(scatters(2, 4, 2, 4, 1e3))
def test_a_model_never_fits_worse_than_one_nested_in_it(scatter):
    families = ps.families()
    scores = {
        (name, g): classify(name, scatter, n_groups=g).log_likelihood_
        for name in LEVELS
        for g in (1, 2)
    }
    for (larger, more), (smaller, fewer) in itertools.permutations(scores, 2):
        if more >= fewer and families[larger].contains(families[smaller]):
            assert scores[larger, more] >= scores[smaller, fewer] - 1e-5, (larger, smaller)


@pytest.mark.parametrize("larger", LEVELS + EXTRAS)
def test_a_family_reproduces_those_that_it_claims_to_contain(larger):
    scatter, families = Scatter(random_matrices(3, 4), np.ones(3)), ps.families()
    for smaller in LEVELS + EXTRAS:
        members = classify(smaller, scatter).covariances_
        again = classify(larger, attrs.evolve(scatter, matrices=members)).covariances_
        if families[larger].contains(families[smaller]):
            np.testing.assert_allclose(again, members, atol=1e-5)
        elif larger in LEVELS and smaller in LEVELS:
            assert np.abs(again - members).max() > 1e-3


def constrained_minimum(letters, scatter, groups, rng):
    """SLSQP over log sizes, log shapes and rotation angles, from several starts."""
    n, d = scatter.matrices.shape[:2]
    owners = [{"I": np.zeros(n, int), "E": groups, "V": np.arange(n)}[letter] for letter in letters]
    upper = np.triu_indices(d, 1)

    def unpack(x):
        sizes = x[:n][owners[0]]
        shapes = x[n : n + n * d].reshape(n, d)[owners[1]] * (letters[1] != "I")
        angles = x[n + n * d :].reshape(n, -1)[owners[2]] * (letters[2] != "I")
        return sizes, shapes - shapes.mean(axis=1, keepdims=True), angles

    def cost(x):
        sizes, shapes, angles = unpack(x)
        skew = np.zeros((n, d, d))
        skew[:, *upper] = angles
        axes = expm(skew - skew.transpose(0, 2, 1))
        spreads = np.einsum("kia,kij,kja->ka", axes, scatter.matrices, axes)
        logs = sizes[:, None] + shapes
        return np.average((logs + spreads * np.exp(-logs)).sum(axis=1), weights=scatter.weights)

    def slack(x):
        sizes, shapes, _ = unpack(x)
        return np.append(
            np.log(scatter.bounds.c_volume) - np.subtract.outer(sizes, sizes),
            np.log(scatter.bounds.c_shape) - (shapes[:, :, None] - shapes[:, None, :]),
        )

    size = n + n * d + n * len(upper[0])
    runs = [
        minimize(
            cost,
            rng.normal(0, 0.7, size),
            method="SLSQP",
            tol=1e-12,
            bounds=[(-8, 8)] * size,
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 300},
        )
        for _ in range(4)
    ]
    return min(run.fun for run in runs if slack(run.x).min() > -1e-8) * scatter.weights.sum()


@pytest.mark.parametrize("letters", LEVELS)
@pytest.mark.parametrize(("d", "groups"), [(2, [0, 1, 0]), (3, [0, 0, 0]), (2, [0, 1, 1, 0])])
def test_bounded_m_steps_match_a_general_optimiser(letters, d, groups):
    groups, rng = np.array(groups), np.random.default_rng(d)
    matrices = (
        random_matrices(len(groups), d, seed=d)
        * np.array([1, 9, 0.4, 2])[: len(groups), None, None]
    )
    scatter = Scatter(matrices, rng.uniform(5, 20, len(groups)), Bounds(2.0, 2.5))
    fitted = ps.families()[letters].m_step(scatter, groups).covariances
    least = constrained_minimum(letters, scatter, groups, rng)
    assert matrix_cost(matrices, fitted, scatter.weights) == pytest.approx(least, abs=1e-4)


@given(st.sampled_from(LEVELS), st.integers(1, 2), st.floats(-1e6, 1e6), seeds)
def test_a_shift_changes_nothing_but_the_means(family, n_groups, shift, seed):
    X, y = ps.Population.random("VVV", 3, 2, random_state=seed).sample(40, per_component=True)
    for estimator in (
        ps.DiscriminantAnalysis(family),
        ps.MixtureClustering(3, family=family, n_init=2),
    ):
        estimator.set_params(n_groups=n_groups).fit(X, y)
        score, means, labels = estimator.log_likelihood_, estimator.means_, estimator.predict(X)
        estimator.fit(X + shift, y)
        assert estimator.log_likelihood_ == pytest.approx(score, abs=1e-3)
        np.testing.assert_allclose(estimator.means_ - shift, means, atol=0.01)
        assert (estimator.predict(X + shift) == labels).all()


@pytest.mark.parametrize("count", [14, 60, 500])
@pytest.mark.parametrize("similarity", ["CPC", "PROP", "EEE"])
def test_seeded_cem_recovers_a_planted_grouping(similarity, count):
    truth, rng = ps.Population.random(similarity, count, 4, n_groups=4), np.random.default_rng(1)
    rows = np.linalg.cholesky(truth.covariances) @ rng.standard_normal((count, 4, 2000))
    matrices = rows @ rows.transpose(0, 2, 1) / 2000
    scatter = Scatter(matrices, np.full(count, 2000.0))
    found = classify(similarity, scatter, n_groups=4)
    assert (
        found.log_likelihood_
        >= classify(similarity, scatter, groups=truth.groups).log_likelihood_ - 0.01
    )
    assert ps.agreement(truth.groups, found.groups_).ari > 0.95
