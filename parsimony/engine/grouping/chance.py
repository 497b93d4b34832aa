"""G for a criterion with no likelihood, by what sampling alone would make of the matrices."""

import numpy as np
from scipy.stats import wishart

from parsimony.contract import Array, Scatter, SimilarityCriterion
from parsimony.engine.grouping.matrices import quick_masks
from parsimony.engine.grouping.partitions import to_groups
from parsimony.engine.grouping.subsets import Subsets
from parsimony.engine.model.specification import Settings

# A further group must beat every one of these draws, which by chance it does once in 40 times.
_N_DRAWS = 39
# A fall of twice the largest of this many draws needs no more of them.
_N_FIRST_DRAWS = 9


def groups_beyond_chance(
    criterion: SimilarityCriterion, scatter: Scatter, most: int, settings: Settings
) -> int:
    """The first G at which one more group lowers the cost no more than it does by chance.

    Chance is Wishart draws about each group's mean matrix, with the real numbers of rows.
    """

    def fall(subsets: Subsets, count: int) -> float:
        before, after = (
            subsets.total(quick_masks(subsets, g, settings)) for g in (count, count + 1)
        )
        return before - after

    real, rng = Subsets(criterion, scatter, rough=True), settings.rng("groups")
    for count in range(1, most):
        groups = to_groups(quick_masks(real, count, settings))
        means = np.array(
            [
                np.average(scatter.matrices[groups == g], 0, scatter.weights[groups == g])
                for g in range(count)
            ]
        )
        observed, largest = fall(real, count), -np.inf
        for drawn in range(1, _N_DRAWS + 1):
            draw = Scatter(
                wisharts(means[groups], scatter.weights, rng), scatter.weights, scatter.bounds
            )
            largest = max(largest, fall(Subsets(criterion, draw, rough=True), count))
            if not observed > largest:
                return count
            if drawn == _N_FIRST_DRAWS and observed > 2 * largest:
                break
    return most


def wisharts(covariances: Array, sizes: Array, rng: np.random.Generator) -> Array:
    """(K, d, d): S_k with n_k S_k ~ Wishart(n_k, Sigma_k), where Sigma_k may be singular."""
    d = covariances.shape[1]
    values, axes = np.linalg.eigh(covariances)
    roots = axes * np.sqrt(np.maximum(values, 0))[:, None, :]
    standard = np.empty_like(covariances)
    for k, size in enumerate(sizes):
        if size >= d:
            standard[k] = wishart.rvs(size, np.eye(d), random_state=rng) / size
        else:
            rows = rng.standard_normal((max(1, round(size)), d))
            standard[k] = rows.T @ rows / len(rows)
    drawn: Array = roots @ standard @ roots.transpose(0, 2, 1)
    return drawn
