import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from parsimony.engine.model.moments import Moments
from parsimony.engine.search.moves import cheapest_merges, merged, split


def moments_of(parts):
    return Moments(
        np.array([len(part) for part in parts], float),
        np.array([part.mean(axis=0) for part in parts]),
        np.array([np.cov(part.T, bias=True) for part in parts]),
    )


def clouds(seed):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=(n, 3)) @ rng.normal(size=(3, 3)) + n / 9 for n in (20, 35, 50, 27)]


@given(st.integers(0, 999))
def test_merges_are_ranked_by_the_complete_likelihood_that_they_lose(seed):
    parts = clouds(seed)

    def score(rows):
        fitted = multivariate_normal(rows.mean(axis=0), np.cov(rows.T, bias=True))
        return fitted.logpdf(rows).sum() + len(rows) * np.log(len(rows))

    losses = [
        score(parts[a]) + score(parts[b]) - score(np.concatenate([parts[a], parts[b]]))
        for a, b in cheapest_merges(moments_of(parts))
    ]
    assert len(losses) == 6
    assert losses == sorted(losses)


def test_the_halves_of_one_cloud_merge_first_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    parts = [rng.standard_normal((8, 60)) + shift for shift in (0, 9, 18, 9)]
    assert set(cheapest_merges(moments_of(parts))[0]) == {1, 3}


def test_a_merge_has_the_moments_of_both_sets_of_rows():
    a, b, c, d = clouds(0)
    found = merged(moments_of([a, b, c, d]), np.array([[3, 1], [0, 2]]))
    expected = [a, c, np.vstack([b, d])], [np.vstack([a, c]), b, d]
    np.testing.assert_allclose(found, [moments_of(parts).flat() for parts in expected])


@pytest.mark.parametrize("into", range(5))
def test_merging_undoes_a_split(into):
    whole, parents = moments_of(clouds(1)), np.array([0, 1, 2, 3, 1, 3])
    draws = np.random.default_rng(0).normal(size=(2, 3))
    for parent, flat in zip(
        parents, split(whole, parents, draws, into, np.ones(draws.shape[1]), None), strict=True
    ):
        halves, other = Moments.from_flat(flat, 5, 3), parent + (parent >= into)
        assert (np.linalg.eigvalsh(halves.matrices) > 0).all()
        gap = halves.means[into] - halves.means[other]
        assert gap @ np.linalg.solve(whole.matrices[parent], gap) == pytest.approx(8 / np.pi)
        np.testing.assert_allclose(merged(halves, np.array([[other, into]]))[0], whole.flat())


def test_a_split_cuts_across_the_longest_axis():
    rows = np.random.default_rng(0).normal(size=(400_000, 2)) @ [[1, -300], [0, 200]]
    standardised = rows / rows.std(axis=0)
    side = standardised @ np.linalg.eigh(np.cov(standardised.T))[1][:, -1] > 0
    flat = split(moments_of([rows]), np.array([0]), np.empty((0, 2)), 1, np.ones(2), None)[0]
    found, expected = Moments.from_flat(flat, 2, 2), moments_of([rows[side], rows[~side]])
    found, expected = (each.take(np.argsort(each.means[:, 0])) for each in (found, expected))
    np.testing.assert_allclose(found.flat(), expected.flat(), rtol=0.02)
