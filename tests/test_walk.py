"""The search that settles a comparison's winner."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import parsimony as ps
from helpers import load
from parsimony.engine import grid_tasks
from parsimony.engine.moments import Moments
from parsimony.engine.moves import cheapest_merges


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


@pytest.mark.parametrize("seed", range(4))
def test_planted_layers_are_found(seed):
    X, labels = layered(seed)
    planted = ps.MixtureClustering(5, family="VVV", init=labels).fit(X)
    best = ps.compare(ps.MixtureClustering(), X, families=["EEE", "VEV", "VVV"]).best_estimator
    assert best.bic_ > planted.bic_ - 0.1


def test_seeds_agree_on_the_winning_level_for_olive():
    X = load("olive")[0]
    tables = [
        ps.compare(ps.MixtureClustering(random_state=s), X, n_groups=1).table for s in range(3)
    ]
    assert {tuple(table.iloc[0][["model", "n_components"]]) for table in tables} == {("VVV", 6)}


def with_gaps(X):
    return X.mask(np.random.default_rng(0).random(X.shape) < 0.05)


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
def test_no_step_fails_and_every_row_stays_its_own_model(options, change, grid, monkeypatch):
    # A comparison turns any exception into a failed start, which would hide a fault in a step.
    steps, take_step = [], grid_tasks.take_step

    def watched(search, step):
        steps.append(outcomes := take_step(search, step))
        return outcomes

    monkeypatch.setattr("parsimony.engine.walk.take_step", watched)
    X = load("iris")[0] if change is None else change(load("iris")[0])
    result = ps.compare(ps.MixtureClustering(**options), X, **grid)
    outcomes = [outcome for step in steps for outcome in step]
    assert any(isinstance(outcome, list) and outcome for outcome in outcomes)
    assert [outcome for outcome in outcomes if type(outcome) is ps.FitError] == []
    for index, row in result.table.head(10).iterrows():
        fitted = result.estimator(index)
        assert (len(fitted.groups_), len(set(fitted.groups_))) == (row.n_components, row.n_groups)
        if "groups" in options:
            assert fitted.groups_.tolist() == options["groups"]
        if "equal_weights" in options:
            assert fitted.weights_ == pytest.approx(1 / row.n_components)


def moments_of(parts):
    return Moments(
        np.array([len(part) for part in parts], float),
        np.array([part.mean(axis=0) for part in parts]),
        np.array([np.cov(part.T, bias=True) for part in parts]),
    )


def test_merges_are_ranked_by_the_complete_likelihood_that_they_lose():
    X, labels = layered(0)
    parts = [X[labels == k] for k in range(5)]

    def score(rows):
        fitted = multivariate_normal(rows.mean(axis=0), np.cov(rows.T, bias=True))
        return fitted.logpdf(rows).sum() + len(rows) * np.log(len(rows) / len(X))

    losses = [
        score(parts[a]) + score(parts[b]) - score(np.concatenate([parts[a], parts[b]]))
        for a, b in cheapest_merges(moments_of(parts))
    ]
    assert len(losses) == 10
    assert losses == sorted(losses)


def test_the_halves_of_one_cloud_merge_first_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    parts = [rng.standard_normal((8, 60)) + shift for shift in (0, 9, 18, 9)]
    assert set(cheapest_merges(moments_of(parts))[0]) == {1, 3}
