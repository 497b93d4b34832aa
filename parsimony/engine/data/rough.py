"""Clusters so far apart that no model is needed to see them, and so none may blur them."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from parsimony.contract import Array, Indices
from parsimony.engine.data.rows import Rows
from parsimony.engine.kernels.kmeans import kmeans

# The rows are cut into pieces of at least this many, on average.
_ROWS_A_PIECE, _FIRST_PIECES, _MOST_PIECES = 10, 40, 320
# Two pieces are apart if their centres are this many times the sum of their spreads apart. For
# neighbouring slices of one cloud, it is about 2.
APART = 4.0


def rough_clusters(rows: Rows, steps: Array) -> Indices:
    """(n,): cut distinct, complete rows into many pieces, and join those with no gap between them.

    `steps` (d,) are those of rounding, which leaves gaps that divide nothing.
    """
    mean, covariance = rows.mean_and_covariance
    spreads = np.sqrt(np.diag(covariance) + steps**2 / 12 + 1e-300)
    values, weights = (
        (rows.read(slice(None)) - mean) / spreads,
        np.array(rows.weights_of(slice(None))),
    )
    most, count = min(len(rows) // _ROWS_A_PIECE, _MOST_PIECES), _FIRST_PIECES
    labels, rng = np.zeros(len(rows), np.intp), np.random.default_rng(0)
    while most > 1:
        count = min(count, most)
        pieces = kmeans(np.ascontiguousarray(values.T), weights, rng.random((count, 5)), True)
        labels = _joined(
            values, weights, np.unique(pieces, return_inverse=True)[1], steps / spreads
        )
        if count == most or 2 * labels.max() < count:
            break
        count *= 2
    return labels


def _joined(values: Array, weights: Array, pieces: Indices, steps: Array) -> Indices:
    """Spreads are measured along the line between two pieces' centres."""
    members = [np.flatnonzero(pieces == piece) for piece in range(pieces.max() + 1)]
    centres = np.array([np.average(values[own], 0, weights[own]) for own in members])
    lines = centres - centres[:, None]
    variances = lines**2 @ (steps**2 / 12) + [
        np.average(((values[own] - centre) @ line.T) ** 2, 0, weights[own])
        for own, centre, line in zip(members, centres, lines, strict=True)
    ]
    is_near = (lines**2).sum(axis=2) <= APART * (np.sqrt(variances) + np.sqrt(variances.T))
    return np.asarray(connected_components(is_near, directed=False)[1][pieces], np.intp)
