import functools
import itertools

import numpy as np
import pytest

import parsimony as ps
from helpers import random_matrices
from parsimony.contract import Scatter


def least_by_every_subset(costs, count):
    """For each G, by plain recursion over the group that holds the first item."""

    @functools.cache
    def best(items, groups):
        if groups == 1:
            return costs[items]
        first, *rest = items
        return min(
            costs[(first, *others)] + best(tuple(i for i in rest if i not in others), groups - 1)
            for size in range(len(rest) - groups + 2)
            for others in itertools.combinations(rest, size)
        )

    return lambda groups: best(tuple(range(count)), groups)


@pytest.mark.parametrize(
    ("family", "count", "most"), [("VEE", 11, 4), ("EEV", 12, 3), ("EEE", 13, 2), ("VEI", 11, 6)]
)
def test_11_to_13_matrices_are_grouped_as_by_brute_force(family, count, most):
    scatter = Scatter(random_matrices(count, 9, seed=count), np.arange(20.0, 20 + count))
    subsets = (
        s for size in range(1, count + 1) for s in itertools.combinations(range(count), size)
    )
    step = ps.families()[family].m_step
    least = least_by_every_subset(
        {s: step(scatter.take(list(s)), np.zeros(len(s), int)).cost for s in subsets}, count
    )
    for groups in range(2, most + 1):
        fit = ps.CovarianceClassification(family, n_groups=groups).fit(
            scatter.matrices, sample_weight=scatter.weights
        )
        assert fit.cost_ == pytest.approx(least(groups), abs=1e-5)
