"""Columns whose values repeat: ratings, rounded readings, and readings piled at a limit.

A component can raise the likelihood without end by sitting on one such value.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array
from parsimony.engine.data.rows import Rows
from parsimony.engine.data.screening import inspected_rows
from parsimony.engine.notes import Note

# A column has few values if there are at most this many, and each has five rows on average.
FEW_VALUES = 20
# A value is a pile if it holds this share of the rows.
_PILE = 0.05
# A component on a pile needs this share of the column's variance, or it is the pile and no more.
PILE_VARIANCE = 0.02
# No floor exceeds this share of the variance that the whole data has, so one component is sound.
_MOST_OF_VARIANCE = 0.05


@attrs.frozen(eq=False)
class Ties:
    """What repeats in each column.

    Attributes:
        floors: (3, d), for `Limits`.
        steps: (d,), that to which the column is rounded, or 0.
        is_continuous: (d,), whether the column can take a power: it has many values, and no pile
            that a power could stretch into a cluster.
    """

    floors: Array
    steps: Array
    is_continuous: NDArray[np.bool_]
    notes: tuple[Note, ...]


def find_ties(rows: Rows, names: Sequence[str]) -> Ties:
    """Rounding to a step h adds the variance h^2 / 12, so nothing real is narrower than that."""
    sample, covariance = inspected_rows(rows), rows.mean_and_covariance[1]
    weights, variances = sample.weights_of(slice(None)) / sample.unit, np.diag(covariance)
    floors, is_continuous = np.zeros((3, len(names))), np.ones(len(names), bool)
    steps = np.zeros(len(names))
    few: dict[str, float] = {}
    piles: dict[str, float] = {}
    for column, cells in enumerate(sample.read(slice(None)).T):
        seen = ~np.isnan(cells)
        distinct, places = np.unique(cells[seen], return_inverse=True)
        counts = np.bincount(places, weights[seen]).astype(float)
        if len(distinct) < 2:
            continue
        total, name = counts.sum(), names[column]
        steps[column] = _step(distinct, counts)
        # Where most rows share one value, a real cluster may well be nearly constant.
        is_typical = counts.max() > total / 2
        if len(distinct) <= total / 2:
            step = np.diff(distinct).min()
            floors[0, column] = (
                min(step**2, variances[column]) / 100 if is_typical else step**2 / 12
            )
        if len(distinct) <= min(FEW_VALUES, total / 5):
            few[name] = len(distinct)
            is_continuous[column] = False
        elif (pile := _pile(counts)) is not None:
            floors[1:, column] = (
                distinct[pile],
                PILE_VARIANCE * variances[column] * (not is_typical),
            )
            # The share is negative for a pile at the lowest value.
            piles[name] = float(counts[pile] / total) * (-1 if pile == 0 else 1)
            is_continuous[column] = is_typical
    if floors[0].any():
        correlation = covariance / np.sqrt(np.outer(variances, variances))
        inverse = np.linalg.inv(correlation + 1e-12 * np.eye(len(names)))
        given_others = variances / (np.abs(np.diag(inverse)) if len(rows) > len(names) else 1)
        floors[0] = np.minimum(floors[0], _MOST_OF_VARIANCE * given_others)
    found = (
        Note("few_values", (*few,), (*few.values(),)),
        Note("piles", (*piles,), (*piles.values(),)),
    )
    return Ties(floors, steps, is_continuous, tuple(note for note in found if note.names))


def _step(distinct: Array, counts: Array) -> float:
    """The median distance from a repeated value to the nearest other, beyond mere float error."""
    gaps = np.diff(distinct)
    gaps[gaps < 1e-9 * (distinct[-1] - distinct[0])] = np.inf
    nearest, repeats = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)), counts - 1
    if not (is_told := np.isfinite(nearest) & (repeats > 0)).any():
        return 0.0
    # numpy's weighted quantile would take a twentieth of a small fit's time.
    order = nearest[is_told].argsort()
    below = repeats[is_told][order].cumsum()
    return float(nearest[is_told][order[below.searchsorted(below[-1] / 2)]])


def _pile(counts: Array) -> int | None:
    """The end of the range, if any, that holds many rows, and far more than the next values do."""
    end, inner = (0, counts[1:4]) if counts[0] >= counts[-1] else (len(counts) - 1, counts[-4:-1])
    return end if counts[end] >= max(_PILE * counts.sum(), 5 * inner.mean()) else None
