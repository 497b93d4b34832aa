"""The search over a grid of clusterings."""

import itertools

import numpy as np
import pytest

import parsimony as ps
from helpers import load, with_gaps


def layered(seed):
    """Three clouds in 5 columns; in each of two, 40% of the rows nearly lie on a plane."""
    rng = np.random.default_rng(seed)
    clouds, labels = [], []
    for cloud, thin in enumerate((80, 80, 0)):
        rows = rng.standard_normal((200, 5)) * [6, 4, 3, 2, 1]
        rows[:thin, -1] = 0.4 + 0.02 * rows[:thin, -1]
        clouds.append(rows @ np.linalg.qr(rng.standard_normal((5, 5)))[0] + 30 * np.eye(5)[cloud])
        labels += [3 + cloud] * thin + [cloud] * (200 - thin)
    return np.concatenate(clouds), np.array(labels)


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("spacing", [np.linspace, np.geomspace])
@pytest.mark.parametrize("seed", range(3))
def test_clusters_along_the_thinnest_of_30_axes_are_found(count, spacing, seed):
    rng = np.random.default_rng(seed)
    labels = np.arange(600) % count
    X = rng.standard_normal((600, 30)) * spacing(1, 100, 30) + 8 * np.outer(labels, np.eye(30)[0])
    X = X @ np.linalg.qr(rng.standard_normal((30, 30)))[0]
    single = ps.MixtureClustering(count, family="EEE").fit(X)
    grid = ps.compare(ps.MixtureClustering(), X, families="1-EEE", n_components=range(1, 5))
    for fit in (single, grid.best_estimator):
        assert ps.agreement(labels, fit.labels_).ari > 0.98


@pytest.mark.parametrize("options", [{}, {"prior_rows": 1, "degrees_of_freedom": 5}])
def test_no_model_scores_below_one_nested_in_it(options):
    families, result = (
        ps.families(),
        ps.compare(ps.MixtureClustering(**options), load("diabetes")[0]),
    )
    table = result.table.query("status == 'ok'")
    score = table.get("penalised_bic", table["bic"]) + table["n_parameters"] * np.log(145)
    for _, level in table.assign(score=score).groupby("n_components"):
        for a, b in itertools.permutations(level.itertuples(), 2):
            if a.n_groups >= b.n_groups and families[a.family].contains(families[b.family]):
                assert a.score >= b.score - 1e-4, (a.model, b.model, a.n_components)


@pytest.mark.parametrize("n", [300, 7000], ids=["all rows", "a sample"])
def test_grouped_models_leave_the_plain_rows_as_good_as_they_were(n):
    X, _ = ps.Population.random("VVV", 5, 3, separation=2).sample(n)
    grid = {"n_components": [4], "families": ["EEE", "VEE", "VVV"]}
    plain, every = (ps.compare(ps.MixtureClustering(), X, n_groups=g, **grid) for g in (1, None))
    both = plain.table.merge(every.table, on="model")
    assert len(both) == 3
    assert (both["bic_y"] >= both["bic_x"] - 1e-3).all()


@pytest.mark.parametrize("n", [600, 8000], ids=["all rows", "a sample"])
def test_the_leading_rows_are_at_their_maxima(n):
    X, _ = ps.Population.random("VVV", 3, 2, separation=1.5).sample(n)
    grid = {"n_components": [2, 3], "n_groups": 1, "families": ["EII", "EEE", "VEE", "VVV"]}
    result = ps.compare(ps.MixtureClustering(), X, **grid)
    for index, row in result.table.head(3).iterrows():
        start = result.estimator(index)
        further = ps.MixtureClustering(row.n_components, family=row.family, init=start, tol=1e-8)
        assert further.fit(X).log_likelihood_ == pytest.approx(row.log_likelihood, abs=0.01)


def test_the_largest_k_is_pointed_out(iris):
    at_edge, within = (
        ps.compare(ps.MixtureClustering(), iris[0], n_components=k, families="VVV")
        for k in ([1, 2], [1, 2, 3])
    )
    assert "The best K, 2, is the largest tried" in at_edge.summary()
    assert "largest" not in within.summary()


@pytest.mark.filterwarnings("ignore::parsimony.DataWarning")
@pytest.mark.parametrize(
    ("options", "change", "grid"),
    [
        ({}, None, {}),
        ({}, None, {"n_components": [4]}),
        ({}, None, {"n_components": [1]}),
        ({}, None, {"n_components": [2, 5], "n_groups": [2]}),
        ({}, None, {"n_components": [2, 3], "families": ["COR", "PCPC1", "VVI"]}),
        ({}, None, {"sample_weight": np.arange(1, 151) / 1000}),
        ({}, with_gaps, {"n_components": [2, 3, 4]}),
        ({}, lambda X: X.iloc[:, :1], {}),
        ({"equal_weights": True}, None, {}),
        ({"c_shape": 20, "c_volume": 3}, None, {"n_components": [2, 3, 4]}),
        ({"groups": [0, 1, 0]}, None, {"n_components": [3], "families": ["EEE", "PROP"]}),
    ],
)
def test_every_row_stays_its_own_model(options, change, grid):
    X = load("iris")[0] if change is None else change(load("iris")[0])
    result = ps.compare(ps.MixtureClustering(**options), X, **grid)
    assert "failed" not in set(result.table["status"])
    for index, row in result.table.head(10).iterrows():
        fitted = result.estimator(index)
        assert (len(fitted.groups_), len(set(fitted.groups_))) == (row.n_components, row.n_groups)
        if "groups" in options:
            assert fitted.groups_.tolist() == options["groups"]
        if "equal_weights" in options:
            assert fitted.weights_ == pytest.approx(1 / row.n_components)
