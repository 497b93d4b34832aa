"""What to tell the user about a column of measurements."""

from collections.abc import Iterator

import numpy as np

from parsimony.contract import Array
from parsimony.io.cells import is_number, limit_of, signed, symbol_of
from parsimony.io.table import Table
from parsimony.text import counted, quoted

_CODES = [
    sign * (10**digits - last) for sign in (-1, 1) for digits in range(1, 8) for last in (1, 2, 3)
]
_CODES += [sign * digit * (10**n // 9) for sign in (-1, 1) for digit in (7, 8) for n in range(2, 6)]
_LEAST_FOR_A_GAP = 10
_CODES += [-1, -999.25, -99.9, -999.9, 99.9, 999.9]


def cautions(table: Table, name: str, values: Array) -> Iterator[str]:
    """A sentence from each rule that has something to say."""
    return (said for rule in _RULES if (said := rule(table, name, values)))


def _texts(table: Table, name: str) -> set[str]:
    return set() if table.is_typed(name) else set(table.cells[name].tolist())


def _missing_codes(table: Table, name: str, values: Array) -> str | None:
    """Usual codes, and whole numbers that repeat at an end, if they lie apart from the others."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    is_code = np.isin(distinct, np.array(_CODES, distinct.dtype))
    if len(distinct) > _LEAST_FOR_A_GAP:
        gaps = np.diff(distinct)[[0, -1]] > distinct[-2] - distinct[1]
        is_code[[0, -1]] |= gaps & (distinct[[0, -1]] % 1 == 0) & (counts[[0, -1]] > 1)
        is_code[0] |= distinct[0] % 100 == 0 and distinct[0] < 0 <= distinct[1]
    # Small numbers may be codes at the ends of the range, but within it they are values.
    others = distinct[~is_code | ((distinct > 0) & (distinct < 9))]
    if len(others) < 2:
        return None
    low, high, codes = others[0], others[-1], distinct[is_code]
    is_far = (codes > high + (high - low) / 2) | (codes < low - (high - low) / 2)
    is_far = (is_far & ((codes != -1) | (low >= 0))) | (
        (codes < 0) & (low >= 0) & (low - codes > 1)
    )
    if not len(codes := codes[is_far & (codes != 0)]):
        return None
    return (
        f"Warning: column {name!r} holds {' and '.join(f'{code:.10g}' for code in codes)} in "
        f"{counted(int(np.isin(values, codes).sum()), 'row')}, apart from its other values. If "
        f"that means missing, pass {' '.join(f'--missing {code:.10g}' for code in codes)}."
    )


def _notations(table: Table, name: str, values: Array) -> str | None:
    said = [f"without their unit, {unit}"] if (unit := table.unit_of(name)) else []
    if negative := next(
        (cell for cell in sorted(_texts(table, name)) if signed(cell) != cell), None
    ):
        said.append(f"with cells such as {negative} negative")
    return f"Read column {name!r} as numbers {' and '.join(said)}." if said else None


def _symbols(table: Table, name: str, values: Array) -> str | None:
    symbols = {symbol_of(cell) for cell in _texts(table, name) if is_number(cell)}
    if len(symbols - {""}) > 1 or symbols == {"", "%"}:
        raise ValueError(
            f"Column {name!r} mixes units: some numbers have {quoted(sorted(symbols - {''}))} and "
            "others do not. Put them all in one unit."
        )
    if symbol := max(symbols, default=""):
        return f"Read column {name!r} as numbers without their {symbol} sign."
    return None


def _substitutions(table: Table, name: str, values: Array) -> str | None:
    if not table.dialect.detection_limit or not any(map(limit_of, _texts(table, name))):
        return None
    count = sum(limit_of(cell) is not None for cell in table.cells[name])
    return (
        f"Substituted for {counted(count, 'reading')} beyond a detection limit in column {name!r}."
    )


_RULES = (_missing_codes, _notations, _symbols, _substitutions)
