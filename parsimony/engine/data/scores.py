"""The data with the shapes of its columns taken out, so that only their dependence is left."""

import numpy as np
from scipy.special import ndtr, ndtri

from parsimony.contract import Array
from parsimony.engine.data.columns import Header
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.data.screening import inspected_rows

_SWEEPS, _MOST_ROWS = 25, 10_000


def normal_scores(data: Dataset, rng: np.random.Generator) -> Dataset | None:
    """With each skewed or rounded column replaced by its normal scores; None if there is none.

    A tie or a gap stands for a range of scores. One is drawn from it, given the row's others, so
    that a cloud which is Gaussian but for its columns' shapes comes out Gaussian (Hoff 2007).
    """
    rows = inspected_rows(data.rows).distinct()
    copies = rows.weights_of(slice(None)) / data.rows.unit
    ends = np.round(np.cumsum(copies) * min(1, _MOST_ROWS / copies.sum())).astype(np.intp)
    repeated = np.repeat(rows.values[:], np.diff(ends, prepend=0), axis=0)
    values, codes = np.split(repeated, [rows.n_features], axis=1)
    values = values * rows.orientation
    values = (values - np.nanmean(values, axis=0)) / (np.nanstd(values, axis=0) + 1e-300)
    n, d = values.shape
    is_rounded = np.array([2 * len(np.unique(column)) <= n for column in values.T], bool)
    # Under a Gaussian, the skewness has the variance 6 / n.
    is_shaped = is_rounded | (np.nanmean(values**3, axis=0) > 3 * np.sqrt(6 / n))
    if not is_shaped.any():
        return None
    low, high = np.where(np.isnan(values), [[[-np.inf]], [[np.inf]]], values)
    for j in np.flatnonzero(is_shaped).tolist():
        seen = ~np.isnan(values[:, j])
        ordered = np.sort(values[seen, j])
        low[seen, j] = ndtri(np.searchsorted(ordered, values[seen, j], "left") / len(ordered))
        high[seen, j] = ndtri(np.searchsorted(ordered, values[seen, j], "right") / len(ordered))
    scores = _between(low, high, np.zeros((n, d)), 1.0, rng)
    for _ in range(_SWEEPS if n > 2 * d else 0):
        precision = np.linalg.inv(scores.T @ scores / n + 1e-6 * np.eye(d))
        for j, own in enumerate(precision):
            centres = scores[:, j] - scores @ own / own[j]
            scores[:, j] = _between(low[:, j], high[:, j], centres, own[j] ** -0.5, rng)
    levels = () if rows.columns is None else rows.columns.levels
    return Dataset.of(Header(d + len(levels), (), levels), np.hstack([scores, codes]))


def _between(
    low: Array, high: Array, centres: Array, spread: float, rng: np.random.Generator
) -> Array:
    """Gaussian draws, each within its range."""
    shares = rng.uniform(ndtr((low - centres) / spread), ndtr((high - centres) / spread))
    return np.asarray(
        np.clip(centres + spread * ndtri(np.clip(shares, 1e-12, 1 - 1e-12)), low, high)
    )
