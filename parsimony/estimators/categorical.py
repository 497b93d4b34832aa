"""From categorical columns of any type to the codes that the engine takes, and back."""

import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from parsimony.contract.errors import DataWarning
from parsimony.contract.scatter import Array
from parsimony.engine import Header, Levels, Note
from parsimony.estimators.arguments import is_auto
from parsimony.prose import notes
from parsimony.text import quoted, simplified, warn

MOST_LEVELS = 1000
# Up to this many levels are never too many for the rows.
_FEW_LEVELS = 5


def text_of(level: object) -> str:
    """What matches a level, so that 1, 1.0 and "1" are one."""
    is_whole = isinstance(level, float | np.floating) and float(level).is_integer()
    return str(int(level) if is_whole else level)  # type: ignore[call-overload]


def is_identifier(n_levels: int, n_rows: float) -> bool:
    """Whether a column has so many levels that most stand for a single row."""
    return n_levels > max(_FEW_LEVELS, n_rows / 2)


def positions_of(wanted: object, header: Header) -> list[int] | None:
    """Of the columns that the argument `categorical` names; None for "auto"."""
    if is_auto(wanted) and wanted not in header.labels:
        return None
    keys = header.keys
    listed = (
        list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    )
    if listed and all(isinstance(each, bool | np.bool_) for each in listed):
        if len(listed) != len(keys):
            raise ValueError(
                f"categorical takes names, 'auto', or {len(keys)} flags; not {wanted!r}."
            )
        return [at for at, flag in enumerate(listed) if flag]

    def position(name: object) -> int:
        if name in keys:
            return keys.index(name)
        if isinstance(name, numbers.Integral) and 0 <= int(name) < len(keys):
            return int(name)
        raise ValueError(
            f"categorical names {name!r}, but there is no such column. Give 'auto', positions from "
            f"0, or some of {quoted(header.names, 25)}."
        )

    return sorted(set(map(position, listed)))


def tallied(frame: pd.DataFrame, positions: Sequence[int] | None) -> dict[int, pd.Series]:
    """The counts of the commonest values of those columns, or of all, in one part of a table."""
    columns = range(frame.shape[1]) if positions is None else positions
    counts = {at: frame.iloc[:, at].value_counts() for at in columns}
    return {at: own[own > 0].iloc[: MOST_LEVELS + 1] for at, own in counts.items()}


def levels_in(
    parts: Sequence[dict[int, pd.Series]], is_named: bool, header: Header, weight: float = 1.0
) -> tuple[Levels, ...]:
    """From each part's `tallied`. Unless `is_named`, of the columns that look categorical.

    Args:
        weight: The number of observations that a row stands for, on average.
    """
    found = []
    for at, name in enumerate(header.names):
        if at not in parts[0]:
            continue
        counts = [part[at] for part in parts]
        levels = _sorted(counts)
        if not levels or not (is_named or _looks_categorical(counts[0].index, levels)):
            continue
        n_rows = sum(int(own.sum()) for own in counts)
        if len(levels) > MOST_LEVELS or is_identifier(len(levels), n_rows * max(weight, 1)):
            many = f"over {MOST_LEVELS:,}" if len(levels) > MOST_LEVELS else f"{len(levels):,}"
            among = "" if len(levels) > MOST_LEVELS else f" in {n_rows:,} rows"
            raise ValueError(
                f"Column {name!r} has {many} levels{among}, so it looks like an identifier. Leave "
                "it out, join its rare levels, or make it numeric."
            )
        found.append(Levels(at, levels))
    return tuple(found)


def notes_on(header: Header) -> Iterator[Note]:
    """Of levels that may be one answer, typed in several ways."""
    for each in header.levels:
        texts = [level for level in each.names if isinstance(level, str)]
        keys = {text: simplified(text).rstrip(".") for text in texts}
        counts = Counter(keys.values())
        if alike := [text for text in texts if counts[keys[text]] > 1]:
            yield Note("alike_levels", (header.names[each.column], *alike))


def _sorted(counts: Sequence[pd.Series]) -> tuple[Hashable, ...]:
    """In the order that the column declares, or else by value."""
    seen = [level for own in counts for level in own.index.tolist()]
    plain = [level if isinstance(level, str | int | float) else str(level) for level in seen]
    levels = list({text_of(level): level for level in plain}.values())
    if isinstance(index := counts[0].index, pd.CategoricalIndex):
        order = {text_of(level): place for place, level in enumerate(index.categories)}
        return tuple(sorted(levels, key=lambda level: order.get(text_of(level), len(order))))
    return tuple(sorted(levels, key=lambda level: (isinstance(level, str), level)))


def _looks_categorical(index: pd.Index, levels: Sequence[Hashable]) -> bool:
    """Declared categories, text, and anything with two values. Dates are none of those."""
    if isinstance(index, pd.CategoricalIndex):
        return True
    if index.inferred_type.startswith(("date", "time", "period")):
        return False
    return len(levels) == 2 or bool(pd.isna(pd.to_numeric(list(levels), errors="coerce")).any())


def encoded(frame: pd.DataFrame, header: Header) -> pd.DataFrame:
    """With each categorical cell as its level's position, or NaN if it is missing or new."""
    frame = frame.copy(deep=False)
    for each in header.levels:
        places = {text_of(level): float(place) for place, level in enumerate(each.names)}
        codes, seen = pd.factorize(frame.iloc[:, each.column])
        texts = list(map(text_of, seen))
        if new := [text for text in texts if text not in places]:
            warn(notes.new_levels(header.names[each.column], new), DataWarning)
        table = np.array([*(places.get(text, np.nan) for text in texts), np.nan])
        frame.isetitem(each.column, table[codes])
    return frame


def decoded(rows: Array, header: Header) -> Any:
    """Complete rows (n, D) with levels in place of codes; of objects, unless those are numbers."""
    if not (names := [level for each in header.levels for level in each.names]):
        return rows
    found = rows.astype(float if all(type(level) in (int, float) for level in names) else object)
    for each in header.levels:
        found[:, each.column] = np.array(each.names, object)[rows[:, each.column].astype(np.intp)]
    return found
