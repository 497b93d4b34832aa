"""Choosing a subspace for rows with many columns."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract.scatter import Array
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.data.screening import inspected_rows
from parsimony.engine.parts.subspace import Subspace
from parsimony.parallel.threads import fitting

ROWS_AN_AXIS = 10
# A variance this many times the next ends the axes that stand out, however small it is.
_GAP = 2.0
# The Gaussian of the other directions has as many axes as the rows, and a model's file, allow.
_ROWS_A_FURTHER_AXIS, _MOST_CELLS = 3, 20_000


def in_subspace(data: Dataset, n_axes: int | None, is_scaled: bool) -> Dataset:
    """The data on its first principal axes, by default on those that stand out from noise.

    Args:
        is_scaled: Whether to standardise the columns first. A few columns that look clustered on
            their own are then stretched, since they need not correlate with any other.
    """
    mean, covariance = data.rows.mean_and_covariance
    n, d = data.rows.total / data.rows.unit, len(mean)
    if d < 2:
        raise ValueError("A subspace needs at least two numeric columns. Leave subspace out.")
    # The largest variance that chance gives d independent columns (Marchenko and Pastur 1967).
    edge = (1 + math.sqrt(d / n)) ** 2
    units = np.sqrt(np.diag(covariance)) if is_scaled else np.ones(d)
    level = float(np.mean(np.diag(covariance) / units**2))
    with fitting():
        if is_scaled and 5 * (are_clustered := _look_clustered(data)).sum() <= d:
            units[are_clustered] /= math.sqrt(2 * edge)
        variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    variances, axes = np.maximum(variances[::-1], 1e-12 * variances[-1]), axes[:, ::-1]
    most = int(np.count_nonzero(variances > 1e-10 * variances[0])) - 1
    count = n_axes or min(_count(variances[: most + 1], edge, level, n), most)
    if not 0 < count <= most:
        raise ValueError(
            f"The numeric columns span {most + 1} dimensions, and a subspace must have fewer. "
            "Ask for fewer axes, or leave subspace out."
        )
    kept = max(count, min(most, int(n / _ROWS_A_FURTHER_AXIS), _MOST_CELLS // d))
    axes = axes[:, :kept] * np.sign(axes[np.abs(axes).argmax(axis=0), range(d)][:kept])
    rest = float(variances[kept:].mean())
    found = Subspace(
        mean, units, np.ascontiguousarray(axes), variances[:kept], rest, count, is_scaled
    )
    return data.seen_through(attrs.evolve(data.columns, subspace=found))


def _count(variances: Array, edge: float, level: float, n: float) -> int:
    """Those above the noise, or before a gap that only noise follows; at least two.

    Args:
        edge, level: Noise reaches this many times its mean variance; and that of all the columns.
    """
    most = int(min(n / ROWS_AN_AXIS, 2 * len(variances) / 3))
    gaps = [
        count
        for count in range(1, min(most + 1, len(variances)))
        if variances[count - 1] > _GAP * variances[count]
        and variances[count] < _GAP * edge * np.median(variances[count:])
    ]
    return max(2, min(most, max([int(np.count_nonzero(variances > edge * level)), *gaps])))


def _look_clustered(data: Dataset) -> NDArray[np.bool_]:
    """(d,): the columns whose kurtosis - skewness^2 - 1 is clearly under a Gaussian's 2.

    That is 0 for two points (Pearson's inequality), and no lower than 2 for the usual skewed or
    heavy-tailed laws. Under a Gaussian its logarithm has a variance of about 6 / n.
    """
    rows = inspected_rows(data.rows)
    values, weights = rows.read(slice(None)), rows.weights_of(slice(None)) / rows.unit
    counts = weights @ ~np.isnan(values)
    centred = np.nan_to_num(values - weights @ np.nan_to_num(values) / counts)
    standard = centred / np.sqrt(weights @ centred**2 / counts)
    squares = standard**2
    excess = weights @ squares**2 / counts - (weights @ (squares * standard) / counts) ** 2 - 1
    is_low = excess < 2 * np.exp(-np.sqrt(12 * math.log(len(counts)) / counts))
    return np.asarray(is_low & data.ties.is_continuous)
