"""How well clusters match known labels."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from parsimony.estimators.inputs import check_labels


@attrs.frozen(eq=False)
class Agreement:
    """Clusters against labels.

    Attributes:
        misassigned: Rows in the wrong cluster, after the best one-to-one matching to the labels.
        n_rows: Rows that have a label; the others are not compared.
        ari: The adjusted Rand index.
        is_misassigned: (N,), which rows those are.
    """

    misassigned: int
    n_rows: int
    ari: float
    is_misassigned: NDArray[np.bool_] = attrs.field(repr=False)


def agreement(labels: Any, clusters: Any) -> Agreement:
    """Compare known `labels` (N,), missing where unknown, with `clusters` (N,)."""
    # Imported here because it is slow, and most commands do without it.
    from sklearn.metrics.cluster import adjusted_rand_score, contingency_matrix

    found = pd.factorize(check_labels(clusters, len(clusters)), use_na_sentinel=False)[0]
    truth = pd.factorize(check_labels(labels, len(found)))[0]
    known = truth >= 0
    if not known.any():
        raise ValueError("No row has a label, so there is nothing to compare the clusters with.")
    truth, found = truth[known], pd.factorize(found[known])[0]
    counts = contingency_matrix(truth, found)
    matched = np.zeros(counts.shape, bool)
    matched[linear_sum_assignment(counts, maximize=True)] = True
    wrong = np.zeros(len(known), bool)
    wrong[known] = ~matched[truth, found]
    return Agreement(int(wrong.sum()), len(truth), float(adjusted_rand_score(truth, found)), wrong)
