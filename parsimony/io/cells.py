"""What a cell of text means: a number in either decimal convention, a missing value, or a word."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

MISSING = frozenset({
    "", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "#n/a", "#na",
    "#nv", "\\n", ".", "?", "*", "-", "--", "\N{EN DASH}", "\N{EM DASH}",
})  # fmt: skip
UNIT = re.compile(
    r"(?i)[\[(].*[\])]|.*[/%\N{DEGREE SIGN}\N{MICRO SIGN}^].*|[kmcnud]?(m|g|l|s|pa|hz|v|mol)[23]?"
    r"|ppm|ppb|in|ft|lbs?|oz|min|h|days?|years?|yr|mmhg|-"
)
_WITH_UNIT = re.compile(r"(.*[\d)-])(\s*)((?:[^\W\d_]|\N{DEGREE SIGN})[^\s]{0,11})")
_NEGATIVE = re.compile(r"\(\s*([^-+()]+?)\s*\)|([^-+]+?)\s?[-\N{MINUS SIGN}]")
_INVISIBLE = "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x1a"
_SPACES = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
_CURRENCIES = "$\N{EURO SIGN}\N{POUND SIGN}\N{YEN SIGN}\N{INDIAN RUPEE SIGN}\N{WON SIGN}"
_SYMBOL = re.compile(rf"(?<![^+\-\N{{MINUS SIGN}}])[{_CURRENCIES}]\s*|\s*[{_CURRENCIES}%]$")
_LIMIT = re.compile(r"(<=?|>=?|\N{LESS-THAN OR EQUAL TO}|\N{GREATER-THAN OR EQUAL TO})\s*(.+)")
_UNDETECTED = re.compile(r"(?i)<?\s*(nd|n\.d\.|bdl|bql|l?lo[dq]|m?dl)")


class Typed(str):
    """A number that the file stores as a number, and that is therefore never parsed again."""


class Quoted(str):
    """The text NA in quotes, which R writes for a label and never for a missing value."""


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
    """A typed value as a user would type it: 1 and not 1.0, and nothing if it is missing."""
    if isinstance(cell, str):
        return tidy(cell)
    if (
        isinstance(cell, float | np.floating)
        and float(cell).is_integer()
        and abs(float(cell)) < 1e15
    ):
        return Typed(int(cell))
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool) and cell == cell:
        return Typed(cell)
    return "" if pd.isna(cell) is True else str(cell)


def is_missing(cell: str) -> bool:
    """Whether the cell is one of the usual spellings of a missing value."""
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark, and perhaps a currency or % sign."""
    cell = _SYMBOL.sub("", cell, 1)
    return bool(_GRAMMARS["."].fullmatch(cell) or _GRAMMARS[","].fullmatch(cell))


def signed(cell: str) -> str:
    """-1.5 for a negative number as accountants write it, (1.5) or 1.5-; else the cell."""
    found = _NEGATIVE.fullmatch(cell) if cell.endswith((")", "-", "\N{MINUS SIGN}")) else None
    return f"-{size}" if found and is_number(size := found[1] or found[2]) else cell


def unit_after(cell: str) -> str:
    """The unit in a cell such as 78.9 g, or "". With no space before it, it must be a usual one."""
    found = _WITH_UNIT.fullmatch(cell)
    if not found or not is_number(signed(found[1])):
        return ""
    return found[3] if found[2] or (UNIT.fullmatch(found[3]) and found[3] != "s") else ""


def symbol_of(cell: str) -> str:
    """The currency or percent sign on a number, or ""."""
    return found[0].strip() if (found := _SYMBOL.search(cell)) else ""


def limit_of(cell: str) -> tuple[bool, str] | None:
    """For a reading such as <0.01: whether it lies below, and the limit, "" if unnamed."""
    if (found := _LIMIT.fullmatch(cell)) and is_number(found[2]):
        return found[1][0] in "<\N{LESS-THAN OR EQUAL TO}", found[2]
    return (True, "") if _UNDETECTED.fullmatch(cell) else None


def is_reading(cell: str) -> bool:
    """Whether the cell is a number, or a number beyond a limit."""
    # (1), (2), (3) under a header number its columns.
    plain = cell if cell.strip("()").isdecimal() else signed(cell)
    return is_number(plain) or (limit_of(cell) or (False, ""))[1] != ""


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value, NaN if it is missing, or None if it is neither."""
    if isinstance(cell, Typed):
        return float(cell)
    if _GRAMMARS[decimal].fullmatch(bare := _SYMBOL.sub("", signed(cell), 1)):
        return float(bare.translate(_TO_PYTHON[decimal]))
    return float("nan") if is_missing(cell) else None


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """The mark that most of the telling cells use; an error if only cells like 1,234 have one."""
    votes, unclear = {".": 0, ",": 0}, {}
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Typed):
            cell = _SYMBOL.sub("", signed(cell), 1)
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
