"""Coordinates to run k-means in. Clusters that hide in one view show in another."""

import numpy as np

from parsimony.contract import Array
from parsimony.engine.data.rows import Rows
from parsimony.engine.data.screening import fall_in_order
from parsimony.engine.data.ties import FEW_VALUES

NAMES = ("standardised", "half-whitened", "whitened", "one column", "least kurtosis")
# Three directions can show four clusters apart; more bring back the noise.
_N_DIRECTIONS = 3
# The variances of fewer columns often fall in order by chance.
_LEAST_IN_ORDER = 8


def of(rows: Rows) -> dict[str, Array]:
    """The views by name, each with a column for each row. None depends on the units.

    The exception is columns whose variances fall in order. As principal components do, they are
    taken to share a unit, and are left as they are in place of being standardised.

    "one column" holds the columns with few values, if any, and stands for each of them alone.
    """
    views = _of_numbers(rows) if rows.n_features else {}
    if not rows.n_levels:
        return views
    # Two rows that differ in a category lie as far apart as in a standardised yes-or-no column.
    indicators = np.zeros((rows.n_levels + 1, len(rows)))
    indicators[rows.codes(slice(None)).T, np.arange(len(rows))] = np.sqrt(2)
    both = {name: np.vstack([views[name], indicators[:-1]]) for name in NAMES[:2] if name in views}
    return views | both | {"categories": indicators[:-1]}


def _of_numbers(rows: Rows) -> dict[str, Array]:
    mean, covariance = rows.mean_and_covariance
    raw = np.nan_to_num(rows.read(slice(None)) - mean).T
    spreads = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    if len(spreads) >= _LEAST_IN_ORDER and fall_in_order(spreads**2):
        spreads = np.full(len(spreads), spreads.mean())
    standardised = raw / spreads[:, None]
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance) / np.outer(spreads, spreads))
    variances = np.maximum(variances, 1e-10 * max(variances[-1], 1))[:, None]
    turned = axes.T @ standardised
    views = {
        "standardised": standardised,
        "half-whitened": turned * variances**-0.25,
        "whitened": turned * variances**-0.5,
    }
    n_values = 1 + np.count_nonzero(np.diff(np.sort(raw), axis=1), axis=1)
    if (n_values <= FEW_VALUES).any():
        views["one column"] = standardised[n_values <= FEW_VALUES]
    if "least kurtosis" in NAMES and 2 * _N_DIRECTIONS < len(raw) < len(rows):
        shares = rows.weights_of(slice(None)) / rows.total
        views["least kurtosis"] = _least_kurtosis(views["whitened"], shares)
    return {name: np.ascontiguousarray(views[name]) for name in NAMES if name in views}


def _least_kurtosis(whitened: Array, shares: Array) -> Array:
    """Projections with low kurtosis, which is a sign of a few clusters of like size.

    Each principal component is turned downhill, by a damped FastICA step, to the nearest
    independent component. The best that are nearly orthogonal are kept.
    """
    directions = np.eye(len(whitened))
    for _ in range(20):
        projected = directions @ whitened
        cubes = projected * projected * projected * shares
        kurtoses = (cubes * projected).sum(axis=1)
        directions = (kurtoses[:, None] + 3) * directions - cubes @ whitened.T
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    kept: list[int] = []
    for index in np.argsort(kurtoses.round(8), kind="stable").tolist():
        if len(kept) < _N_DIRECTIONS and (np.abs(directions[kept] @ directions[index]) < 0.5).all():
            kept.append(index)
    # In many columns chance alone gives a kurtosis near 2, and such a direction must count less.
    return np.asarray(projected[kept] * np.maximum(3 - kurtoses[kept], 0.1)[:, None] ** 2)
