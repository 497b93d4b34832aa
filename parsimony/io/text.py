"""From the bytes of a delimited file to its rows of cells."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from parsimony.io.cells import Quoted, is_missing, is_number, tidy

WHITESPACE = " "
Line = tuple[int, list[str]]
"""A row's line number, from 1, and its cells."""

_SNIFFED_LINES = 300
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')
# A private-use character carries the quotes of "NA" through the csv module, which drops them.
_WAS_QUOTED = "\uf8ff"
# The apostrophe that keeps a spreadsheet from running a cell, as in our own output.
_ESCAPE = re.compile(r"^'(?= *[=+\-@])")


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, by the given encoding, a byte-order mark, or else UTF-8 or Windows-1252."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Try --encoding cp1252.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise ValueError(f"The file is not {encoding}: {error}. Use --encoding.") from None
        text = content.decode("cp1252", errors="backslashreplace")
        notes.append(
            "The file is not UTF-8, so it was read as Windows-1252. If names look wrong, give "
            "its code page with --encoding."
        )
    if "\0" in text.rstrip("\0"):
        raise ValueError(
            "The file is not a text table, nor of another format that can be read. Export it as "
            "CSV or, if it is text, name its encoding with --encoding."
        )
    return text.rstrip("\0").removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}")


def split(
    text: str, separator: str | None, decimal: str | None, skip: int
) -> tuple[list[Line], str]:
    """Every row after the first `skip` lines, and the separator that was used."""
    lines = io.StringIO(text, newline=None).readlines()
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else ""):
        separator, skip = separator or declared[1], max(skip, 1)
    if separator is None:
        filled = (line for line in lines[skip:] if line.strip())
        separator = _sniff(list(itertools.islice(filled, _SNIFFED_LINES)), decimal)
    separator = _NAMED_SEPARATORS.get(separator.lower(), separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(f"--separator takes one character, 'tab' or 'space', not {separator!r}.")
    marked = [line.replace('"NA"', f'"{_WAS_QUOTED}NA"') for line in lines[skip:]]
    rows = [(n, list(map(_unescaped, cells))) for n, cells in _rows(marked, separator, skip)]
    return rows, separator


def _unescaped(cell: str) -> str:
    if cell == f"{_WAS_QUOTED}NA":
        return Quoted("NA")
    cell = cell.replace(f"{_WAS_QUOTED}NA", "NA")
    return _ESCAPE.sub("", cell) if cell.startswith("'") else cell


def _rows(lines: list[str], separator: str, offset: int = 0) -> Iterator[Line]:
    if separator == WHITESPACE:
        for number, line in enumerate(lines, offset + 1):
            yield number, [q.replace('""', '"') or word for q, word in _WORD.findall(tidy(line))]
        return
    reader, first = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num == len(lines) > first and "".join(lines[first - 1 :]).count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            yield offset + first, [tidy(cell) for cell in cells]
            first = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {offset + first} cannot be read: {error}. Check its quotes."
        ) from None


def _sniff(lines: list[str], decimal: str | None) -> str:
    """The separator that gives rows of one width with the most numbers in them."""

    def merit(separator: str) -> float:
        rows: list[list[str]] = []
        with contextlib.suppress(ValueError):  # The sample may end inside a quoted cell.
            rows.extend(cells for _, cells in _rows(lines, separator))
        if separator == "\t" and len({len(row) for row in rows}) > 1:
            rows = [list(filter(None, row)) for row in rows]
        width = Counter(map(len, reversed(rows))).most_common(1)[0][0] if rows else 0
        cells = [cell for row in rows if len(row) == width for cell in row]
        numbers = sum(is_number(cell) or is_missing(cell) for cell in cells)
        return (0.01 * len(cells) + numbers) / (width * len(rows)) if width > 1 else 0.0

    merits = {separator: merit(separator) for separator in ("\t", ";", "|", ",", WHITESPACE)}
    # Commas and spaces also occur inside numbers and labels, so they must be clearly better.
    merits[","] *= 0.8
    merits[WHITESPACE] *= 0.6
    best = max(merits, key=lambda separator: merits[separator])
    if best == "," and decimal == "," and not any('"' in line for line in lines):
        return WHITESPACE if merits[WHITESPACE] else "\t"
    return best if merits[best] else "\t" if decimal == "," else ","
