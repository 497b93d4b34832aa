"""How well clusters match known labels."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from parsimony.contract import Array
from parsimony.estimators.arguments import check_weights, kind_of_weights
from parsimony.estimators.labels import check_labels


@attrs.frozen(eq=False)
class Agreement:
    """Clusters against labels. With weights, the two counts are sums of those.

    Attributes:
        misassigned: Rows in the wrong cluster, after the best one-to-one matching to the labels.
        n_rows: Rows that have a label; the others are not compared.
        ari: The adjusted Rand index.
        is_misassigned: (N,), which rows those are.
    """

    misassigned: float
    n_rows: float
    ari: float
    is_misassigned: NDArray[np.bool_] = attrs.field(repr=False)


def agreement(labels: Any, clusters: Any, *, sample_weight: Any = None) -> Agreement:
    """Compare known `labels` (N,), missing where unknown, with `clusters` (N,)."""
    found = pd.factorize(check_labels(clusters, len(clusters)), use_na_sentinel=False)[0]
    truth = pd.factorize(check_labels(labels, len(found)))[0]
    given = check_weights(sample_weight, len(found))
    weights = np.ones(len(found), int) if given is None else given
    known = (truth >= 0) & (weights > 0)
    if not known.any():
        raise ValueError("No row has a label, so there is nothing to compare the clusters with.")
    cells, weights = (truth[known], pd.factorize(found[known])[0]), weights[known]
    counts = np.zeros((truth.max() + 1, cells[1].max() + 1))
    np.add.at(counts, cells, weights)
    matched, wrong = np.zeros(counts.shape, bool), np.zeros(len(known), bool)
    matched[linear_sum_assignment(counts, maximize=True)] = True
    wrong[known] = ~matched[cells]
    # A frequency w stands for w rows, which pair with each other. A sampled row is one row.
    alone = weights @ weights if kind_of_weights(given, None) == "sampling" else weights.sum()
    ari = _adjusted_rand(counts, float(alone))
    return Agreement(weights[wrong[known]].sum().item(), weights.sum().item(), ari, wrong)


def _adjusted_rand(counts: Array, alone: float) -> float:
    """Of a contingency table. `alone` is the weight of the pairs of a row with itself."""
    sums = (counts, counts.sum(axis=1), counts.sum(axis=0), counts.sum())
    both, first, second, every = (float(np.sum(each**2)) - alone for each in sums)
    by_chance = first * second / every if every > 0 else 0.0
    most = (first + second) / 2 - by_chance
    return (both - by_chance) / most if most > 1e-12 * every else 1.0
