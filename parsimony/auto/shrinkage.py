"""With few rows for its columns, a pooled covariance does better shrunk toward its diagonal."""

import numpy as np

from parsimony.contract import Array, Indices
from parsimony.engine import Dataset

_SHARES = 1 / (1 + np.logspace(-2, 4, 61))
_MOST_ROWS, N_FOLDS = 3000, 5


def labelled_rows(data: Dataset) -> tuple[Array, Indices, Array]:
    """Distinct rows (n, D), by label and then sorted, with their labels and weights.

    Neither the rows' order nor repeating one in place of weighting it then changes what follows.
    """
    assert data.codes is not None
    known = np.flatnonzero(data.codes >= 0)
    if len(known) > _MOST_ROWS:
        known = known[np.argsort(data.codes[known], kind="stable")][:: len(known) // _MOST_ROWS]
    table = np.column_stack([data.codes[known], np.nan_to_num(data.values[known], nan=np.inf)])
    distinct, places = np.unique(table, axis=0, return_inverse=True)
    weights = np.bincount(
        places.ravel(), None if data.weights is None else data.weights[known]
    ).astype(float)
    return (
        np.where(np.isinf(distinct[:, 1:]), np.nan, distinct[:, 1:]),
        distinct[:, 0].astype(np.intp),
        weights,
    )


def prior_for(data: Dataset) -> tuple[float, Array]:
    """`prior_rows` and a diagonal `covariance_prior` (D, D), by leave-one-out likelihood.

    The pooled covariance S becomes (1 - a) S + a diag(S). Without one row that changes by a matrix
    of rank one, so each a costs little (Hoffbeck and Landgrebe 1996).
    """
    values, codes, weights = labelled_rows(data)
    weights, is_seen = weights / data.rows.unit, ~np.isnan(values)
    members = (codes[:, None] == np.unique(codes)) * weights[:, None]
    means = members.T @ np.nan_to_num(values) / np.maximum(members.T @ is_seen, 1e-300)
    residuals = np.nan_to_num(values - means[members.argmax(axis=1)])[:, data.columns.used]
    freedom, sizes = (
        max(weights.sum() - members.shape[1], 2),
        members.sum(axis=0)[members.argmax(axis=1)],
    )
    whole = np.diag(data.rows.mean_and_covariance[1])
    variances = weights @ residuals**2 / freedom
    variances = np.where(variances > 1e-10 * whole, variances, whole / 100)
    standard = residuals / np.sqrt(variances)
    spectrum, axes = np.linalg.eigh((standard.T * weights) @ standard / (freedom - 1))
    # A row lies this much further from the mean of the others than from that of all.
    stretch, squares = sizes / np.maximum(sizes - 1, 1), (standard @ axes) ** 2

    def misfit(share: float) -> float:
        shrunk = (1 - share) * np.maximum(spectrum, 0) + share
        distances = squares @ (1 / shrunk)
        left = np.maximum(1 - (1 - share) * stretch * distances / (freedom - 1), 1e-12)
        return float(
            weights @ (np.log(shrunk).sum() + np.log(left) + stretch**2 * distances / left)
        )

    share, centre = min(_SHARES, key=misfit), np.ones(data.header.width)
    centre[data.columns.used] = variances
    rows = data.rows.total / data.rows.unit * share / (1 - share) / len(data.label_names)
    return float(rows), np.diag(centre)
