"""What a cell of text means: a number in either decimal convention, a gap, or a word."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "null",
        "none",
        "nil",
        "missing",
        "<na>",
        "#n/a",
        "#na",
    }
    | {"#nv", "\\n", ".", "?", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}
)
_INVISIBLE = "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x1a"
_SPACES = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+)"
    number = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return re.compile(
        rf"[+\-\N{{MINUS SIGN}}]?(?:{number}|inf(?:inity)?)", re.IGNORECASE | re.ASCII
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "\N{MINUS SIGN}": "-", **dict.fromkeys(other + _SPACES)})
    for mark, other in ((".", ","), (",", "."))
}


def tidy(cell: str) -> str:
    """Without padding or invisible marks."""
    return cell.strip().strip(_INVISIBLE)


def as_text(cell: object) -> str:
    """A typed value as a user would type it: 1 and not 1.0, and nothing for a gap."""
    if isinstance(cell, str):
        return tidy(cell)
    if (
        isinstance(cell, float | np.floating)
        and float(cell).is_integer()
        and abs(float(cell)) < 1e15
    ):
        return str(int(cell))
    return "" if pd.isna(cell) is True else str(cell)


def is_missing(cell: str) -> bool:
    """Whether the cell is one of the usual spellings of a gap."""
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_GRAMMARS["."].fullmatch(cell) or _GRAMMARS[","].fullmatch(cell))


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value, NaN for a gap, or None if it is neither."""
    if _GRAMMARS[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return float("nan") if is_missing(cell) else None


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """The mark that most of the telling cells use; an error if only cells like 1,234 have one."""
    votes, unclear = {".": 0, ",": 0}, {}
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
            if len(fits) == 1:
                votes[fits[0]] += 1
            elif fits:
                unclear["," if "," in cell else "."] = cell
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    # Semicolons go with decimal commas and anything else with points; the other mark is unclear.
    usual, other = (",", ".") if separator == ";" else (".", ",")
    if other in unclear:
        raise ValueError(
            f"In numbers such as {unclear[other]!r}, the {other!r} may mark decimals or thousands. "
            "Say which mark is the decimal one, with --decimal . or --decimal ,"
        )
    return usual
