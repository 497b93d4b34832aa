"""A file's cells, and the numbers and labels in them."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from parsimony.contract import Array
from parsimony.io.cells import (
    Typed,
    as_text,
    is_missing,
    is_reading,
    limit_of,
    to_number,
    unit_after,
)
from parsimony.io.text import Line
from parsimony.text import quoted

INSPECTED_CELLS = 2000
# What stands for a reading below a detection limit, as a share of the limit.
SUBSTITUTES = {"half": 0.5, "sqrt2": 1 / math.sqrt(2), "limit": 1.0, "zero": 0.0}


@attrs.frozen
class Dialect:
    """What the user says of a file; None leaves a thing to be worked out."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    sheet: str | None = None
    missing: Sequence[str] | None = None
    detection_limit: str | None = None


@attrs.frozen(eq=False)
class Table:
    """The rows that hold data.

    Attributes:
        cells: A DataFrame whose columns are text as typed, or numbers if the file typed them.
        lines: Each row's number in the file, from 1.
        notes: What was assumed or skipped in reading.
        has_quotes: Whether the file puts all its text in quotes, as R does.
        passed_over: Empty rows and rows of totals, which output keeps in their places.
        value_labels: For a column of codes, the file's name for each.
        categories: The columns whose codes are names, not amounts.
        repeated: For each column that shares its name with another, and so was renamed, that name.
    """

    cells: pd.DataFrame
    lines: Sequence[int]
    notes: list[str]
    dialect: Dialect
    decimal: str = "."
    has_header: bool = True
    has_quotes: bool = False
    passed_over: Sequence[Line] = ()
    value_labels: Mapping[str, Mapping[object, str]] = attrs.Factory(dict)
    categories: Sequence[str] = ()
    repeated: Mapping[str, str] = attrs.Factory(dict)

    @property
    def names(self) -> list[str]:
        """The column names."""
        return list(self.cells.columns)

    def is_typed(self, name: str) -> bool:
        """Whether the file itself stores the column as numbers."""
        return self.cells[name].dtype.kind in "fiu"

    def is_numeric(self, name: str) -> bool:
        """Whether at least half of the column's filled cells are numbers."""
        if self.is_typed(name):
            return True
        sample = self._sample(name)
        return 2 * sum(map(is_reading, sample)) >= len(sample) or bool(self.unit_of(name))

    def _sample(self, name: str) -> list[str]:
        filled = (cell for cell in self.cells[name] if not self._is_missing(cell))
        return list(itertools.islice(filled, INSPECTED_CELLS))

    def unit_of(self, name: str) -> str:
        """The one unit that follows every number of the column, or ""."""
        if self.is_typed(name) or not (sample := self._sample(name)) or not unit_after(sample[0]):
            return ""
        units = {unit_after(cell) for cell in set(self.cells[name]) if not self._is_missing(cell)}
        return units.pop() if len(units) == 1 else ""

    def readings(self, name: str) -> list[str]:
        """A column of text, without its unit."""
        cells, unit = self.cells[name].tolist(), self.unit_of(name)
        return (
            [cell if self._is_missing(cell) else cell.removesuffix(unit).rstrip() for cell in cells]
            if unit
            else cells
        )

    def require_named(self, names: Sequence[str]) -> None:
        """Refuse to use a column whose name another has too."""
        if shared := [self.repeated[name] for name in names if name in self.repeated]:
            raise ValueError(f"More than one column is named {shared[0]!r}. Rename them.")

    def has_only_numbers(self, name: str) -> bool:
        """Whether every filled cell is a number."""
        cells = () if self.is_typed(name) else set(self.cells[name])
        return all(is_reading(cell) or self._is_missing(cell) for cell in cells)

    def numbers(self, name: str) -> Array:
        """(N,), NaN where missing; any other cell that is not a finite number is an error."""
        column = self.cells[name]
        if self.is_typed(name):
            is_single = column.dtype == np.float32
            values = column.to_numpy(np.float32 if is_single else float, na_value=np.nan)
        else:
            known: dict[tuple[str, bool], float] = {}
            keys = [(cell, isinstance(cell, Typed)) for cell in self.readings(name)]
            known.update((key, self._number(key[0])) for key in set(keys))
            values = np.array([known[key] for key in keys])
        if (bad := np.isinf(values)).any():
            raise self._refusal(name, int(bad.argmax()))
        codes = [
            to_number(code, ".") or to_number(code, ",") for code in self.dialect.missing or ()
        ]
        missing = [code for code in codes if code is not None]
        numbers: Array = np.where(np.isin(values, missing), np.nan, values) if missing else values
        return numbers

    def _is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell in (self.dialect.missing or ())

    def _number(self, cell: str) -> float:
        """Infinity stands for a cell that is no number."""
        if self._is_missing(cell):
            return math.nan
        share = 1.0
        if self.dialect.detection_limit and (limit := limit_of(cell)) and limit[1]:
            cell, share = limit[1], SUBSTITUTES[self.dialect.detection_limit] if limit[0] else 1.0
        number = to_number(cell, self.decimal)
        return math.inf if number is None else share * number

    def _refusal(self, name: str, row: int) -> ValueError:
        cell = str(self.cells[name].iloc[row])
        found = (
            f"Column {name!r} holds {cell[:40]!r} on line {self.lines[row]} (data row {row + 1})"
        )
        if (limit := limit_of(cell)) is None:
            return ValueError(
                f"{found}, which is not a finite number. Correct the cell, declare it with "
                "--missing if it is unknown, or leave the column out with --exclude."
            )
        first = "" if limit[1] else "Write the limit in the cell, as in <0.01. "
        return ValueError(
            f"{found}, a reading beyond a detection limit. Taking it as "
            "missing would bias the fit. "
            f"{first}Substitute for such readings with --detection-limit half, or another of "
            f"{', '.join(list(SUBSTITUTES)[1:])}."
        )

    def words(self, name: str) -> list[str]:
        """The column as text, with the file's names for codes, and empty where there is nothing."""
        named = self.value_labels.get(name, {})
        return [str(as_text(named.get(cell, cell) if named else cell)) for cell in self.cells[name]]

    def labels(self, name: str) -> list[str]:
        """`words`, but empty where the label is unknown."""
        is_coded = self.has_only_numbers(name) and name not in self.value_labels
        is_unknown = self._is_missing if is_coded else None
        declared = self.dialect.missing or ()
        words = self.words(name)
        unknown = {
            word for word in set(words) if word in declared or (is_unknown and is_unknown(word))
        }
        return ["" if word in unknown else word for word in words]

    def answers(self, name: str) -> pd.Categorical:
        """A categorical column. Its levels keep the order of their codes, or else are sorted."""
        labels = self.labels(name)
        # As an answer, "none" is one among others; and the reader has settled what NA is.
        gaps = {w for w in set(labels) if self._is_missing(w) and w.lower() not in ("none", "nil")}
        if codes := sorted(gaps - {"", "NA"}):
            self.notes.append(f"In column {name!r}, {quoted(codes)} counts as missing.")
        levels = set(labels) - {"", *codes}
        if self.has_only_numbers(name):
            numbers = dict(zip(labels, self.numbers(name), strict=True))
            order = sorted(
                (w for w in levels if not math.isnan(numbers[w])), key=numbers.__getitem__
            )
        else:
            order = sorted(levels)
        places = {level: place for place, level in enumerate(order)}
        return pd.Categorical.from_codes([places.get(word, -1) for word in labels], order)


def told_apart(names: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The names with a suffix on each repeat, as in note_2; and a table's `repeated`."""
    counts, taken, distinct = Counter(names), set(names), []
    for name in names:
        suffixed = (f"{name}_{count}" for count in range(2, 2 * len(names) + 2))
        is_repeat = counts[name] > 1 and name in distinct
        distinct.append(next(new for new in suffixed if new not in taken) if is_repeat else name)
        taken.add(distinct[-1])
    return distinct, {new: old for new, old in zip(distinct, names, strict=True) if counts[old] > 1}
