"""One look at the data before any fit: what to set aside, and what to warn of."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine.data.columns import Columns, Header
from parsimony.engine.data.rows import Rows, Values, scan
from parsimony.engine.notes import Kind, Note

# Enough rows to show ties and dependence.
_INSPECTED_ROWS = 20_000
# A correlation matrix with a relative eigenvalue below this has an exact dependence.
_DEPENDENT = 1e-11
_UNUSABLE: tuple[Kind, Kind] = ("empty_columns", "constant_columns")


def inspected_rows(rows: Rows) -> Rows:
    """Evenly spaced rows, in memory."""
    return rows.take(np.arange(0, len(rows), max(1, len(rows) // _INSPECTED_ROWS)))


def screen_columns(rows: Rows, header: Header, notes: list[Note]) -> tuple[Rows, bool]:
    """The rows less their constant and dependent columns, and whether they are no more than d."""
    plain = Columns.plain(*_varying_columns(rows.values, header, notes), header.levels)
    rows, d = Rows(rows.values, rows.weights, None, plain, rows.threads), plain.n_features
    is_wide = not _has_more_distinct_rows(inspected_rows(rows).read(slice(None)), d)
    columns = plain if is_wide or not d else _without_dependent(rows, plain, header.names, notes)
    if columns is not plain:
        rows = Rows(rows.values, rows.weights, None, columns, rows.threads)
    return rows, is_wide


def rows_to_keep(
    values: Values, weights: Array | None, notes: list[Note]
) -> NDArray[np.bool_] | None:
    """(N,): the rows with some weight and something observed; None for all."""
    kept = None if weights is None or weights.all() else weights > 0
    if any(scan(values, lambda chunk: np.isnan(chunk.sum()) and np.isnan(chunk).all(axis=1).any())):
        observed = np.concatenate(scan(values, lambda chunk: ~np.isnan(chunk).all(axis=1)))
        empty = ~observed if kept is None else kept & ~observed
        if count := int(empty.sum()):
            notes.append(Note("empty_rows", numbers=(count, int(empty.argmax()))))
        kept = observed if kept is None else kept & observed
    return kept


def fall_in_order(variances: Array) -> bool:
    """As those of principal components do. Some of their rows keep the order only roughly."""
    rises = (variances[1:] > 1.25 * variances[:-1]).any()
    return len(variances) > 1 and not rises and variances[0] >= 1.25 * variances[-1] > 0


def extremes(values: Array) -> Array:
    """(2, d): each column's least and greatest value, NaN if it has none."""
    return np.array([np.fmin.reduce(values), np.fmax.reduce(values)], float)


def _varying_columns(values: Values, header: Header, notes: list[Note]) -> tuple[Indices, Array]:
    """The positions of the numeric columns that vary, and the value of each that does not (D,)."""
    low, high = extremes(np.concatenate(scan(values, extremes)))
    # A spread of a few units in the last place is rounding, as in 0.1 + 0.2 beside 0.3.
    varies = high - low > 4 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))
    if not varies.any():
        raise ValueError("Every column is constant or empty, so there is nothing to model.")
    names, is_numeric = header.names, np.ones(header.width, bool)
    is_numeric[[each.column for each in header.levels]] = False
    if len(tiny := np.flatnonzero(varies & (high - low < 1e-140))):
        raise ValueError(f"Column {names[tiny[0]]!r} varies by too little to square. Rescale it.")
    for kind, unusable in zip(_UNUSABLE, (np.isnan(low), ~varies & ~np.isnan(low)), strict=True):
        if listed := tuple(np.array(names)[unusable & is_numeric].tolist()):
            notes.append(Note(kind, listed))
    return np.flatnonzero(varies & is_numeric), np.where(is_numeric, np.nan_to_num(low), 0.0)


def _has_more_distinct_rows(values: Array, count: int) -> bool:
    seen = set()
    for row in values:
        seen.add(row.tobytes())
        if len(seen) > count:
            return True
    return False


def _without_dependent(
    rows: Rows, plain: Columns, names: Sequence[str], notes: list[Note]
) -> Columns:
    """Drop the latest columns that are linear functions of the others."""
    precision = np.finfo(rows.values.dtype.name).eps
    if rows.has_missing:
        inspected = np.arange(0, len(rows), max(1, len(rows) // (10 * _INSPECTED_ROWS)))
        rows = rows.take(inspected[~np.isnan(rows.read(inspected)).any(axis=1)])
        if not _has_more_distinct_rows(rows.read(slice(None)), rows.n_features + 1):
            return plain
        if (np.ptp(rows.read(slice(None)), axis=0) == 0).any():
            return plain
    mean, covariance = rows.mean_and_covariance
    spreads = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spreads, spreads)
    variances, axes = np.linalg.eigh(correlation)
    rounding = np.minimum((precision * mean / spreads) ** 2 @ axes**2, 1e-6)
    null = axes[:, variances < _DEPENDENT * variances[-1] + rounding]
    if not null.shape[1]:
        return plain
    independent = np.ones(len(mean), bool)
    for _ in range(null.shape[1]):
        involvement = np.linalg.norm(null, axis=1)
        last = np.flatnonzero(involvement > 0.1 * involvement.max())[-1]
        independent[last] = False
        null = null - np.outer(null @ null[last], null[last]) / involvement[last] ** 2
    dependent = tuple(names[column] for column in plain.used[~independent])
    notes.append(Note("dependent_columns", dependent, (len(mean),)))
    slopes = np.linalg.solve(correlation[independent][:, independent], correlation[independent])
    slopes *= spreads / spreads[independent, None]
    slopes[:, independent] = np.eye(independent.sum())
    used, loadings = plain.used[independent], np.zeros((len(slopes), len(names)))
    loadings[:, plain.used] = slopes
    intercept = plain.widened((mean - mean[independent] @ slopes)[None])[0]
    return attrs.evolve(
        plain,
        used=used,
        intercept=np.delete(intercept, used),
        loadings=np.delete(loadings, used, 1),
    )
