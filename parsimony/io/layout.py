"""Finding the table among a file's rows: titles, the header, units and row names."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from parsimony.engine import extremes
from parsimony.io.cells import UNIT, is_missing, is_number, is_reading, to_number
from parsimony.io.text import Line
from parsimony.text import counted, in_words

ROW_NAMES = "row name"
_INSPECTED_ROWS = 500
_NOTE = re.compile(r"(?i)(notes?|n\.?b|sources?|abbreviations?|legend|key)\b|[*#\N{DAGGER}]+\s*\w")


def find_table(
    lines: list[Line], header: bool | None, expected: Collection[str], notes: list[str]
) -> tuple[list[str] | None, list[Line]]:
    """The column names, or None if there is no header, and the data rows that are not empty.

    Args:
        header: Whether the first row holds names; None to work it out.
        expected: Names that the user asked for, which mark a row as the header.
    """
    rows = _without_footnotes([line for line in lines if any(line[1])], notes)
    if not rows:
        raise ValueError("The file is empty.")
    width = Counter(len(cells) for _, cells in rows[:_INSPECTED_ROWS][::-1]).most_common(1)[0][0]
    first = _first_data_row(rows, width, expected) if header is None else int(header)
    wanted = _filled(rows[first][1]) if first < len(rows) and header is None else 0
    above = [at for at in range(first) if 2 * _filled(rows[at][1]) >= wanted + (wanted > 2)]
    place = _header_among(rows, above, expected) if above else first
    names = list(rows[place][1]) if above else None
    _skip_titles(rows[:place], names, notes)
    # Whatever else lies between the header and the data is data, and is refused there if it is not.
    first = min(first, place + 1 + sum(1 for _ in itertools.takewhile(
        lambda at: at in above or _is_annotation(rows[at][1]), range(place + 1, first)
    )))  # fmt: skip
    if first > place + 1:
        notes.append(
            f"Skipped {counted(first - place - 1, 'row')} of units or descriptions under "
            "the header."
        )
    data = rows[first:]
    if not data:
        raise ValueError("The file has a header but no rows.")
    return names and _align_header(names, data, width), data


def _header_among(rows: list[Line], above: list[int], expected: Collection[str]) -> int:
    """Of the full rows above the data, the last, unless it only annotates the one before."""
    named = [
        at for at in above if any(name in rows[at][1] for name in expected if not name.isdecimal())
    ]
    if len(named) == 1 and not any(
        _filled(rows[at][1]) > _filled(rows[named[0]][1]) for at in above
    ):
        return named[0]
    # A survey's export has the questions, and then their identifiers, under the names.
    if len(above) > 2 and any("ImportId" in cell for cell in rows[above[-1]][1]):
        return above[-3]
    last = above[-1]
    has_units = (
        len(above) > 1
        and above[-2] == last - 1
        and (_is_annotation(rows[last][1]) or _describes(rows[last][1], rows[last - 1][1]))
    )
    return last - 1 if has_units and _filled(rows[last - 1][1]) >= _filled(rows[last][1]) else last


def _describes(cells: list[str], names: list[str]) -> bool:
    """Whether the row is mostly phrases, such as a survey's questions, under one-word names."""
    phrases, in_names = (sum(" " in cell or "?" in cell for cell in row) for row in (cells, names))
    return 2 * phrases >= _filled(cells) and 3 * in_names < _filled(names)


def _without_footnotes(rows: list[Line], notes: list[str]) -> list[Line]:
    """Last lines of text that begin as notes do, or hold one cell and a sentence or stand apart."""
    width = _filled(rows[len(rows) // 2][1]) if rows else 0
    end = len(rows)
    for at in range(len(rows) - 1, 1, -1) if width > 1 else ():
        texts = [cell for cell in rows[at][1] if cell]
        is_marked = bool(_NOTE.match(texts[0])) and " " in " ".join(texts) and len(texts) < width
        if any(is_reading(cell) or is_missing(cell) for cell in texts) or not (
            is_marked or len(texts) == 1
        ):
            break
        if is_marked or texts[0].count(" ") >= 3 or rows[at][0] > rows[at - 1][0] + 1:
            end = at
    if end < len(rows):
        lines = in_words([str(number) for number, _ in rows[end:]])
        notes.append(f"Skipped as a note under the table: line {lines}.")
    return rows[:end]


def _is_annotation(cells: list[str]) -> bool:
    """Whether the row is mostly units."""
    return 2 * sum(bool(UNIT.fullmatch(cell)) for cell in cells) > _filled(cells)


def _first_data_row(rows: list[Line], width: int, expected: Collection[str]) -> int:
    """The first row with numbers, or missing ones, in at least half of the numeric columns."""
    sample = [cells for _, cells in rows[:_INSPECTED_ROWS] if len(cells) == width]
    numeric = [
        column
        for column, cells in enumerate(zip(*sample, strict=True))
        if 2 * sum(map(is_reading, cells)) >= max(1, sum(not is_missing(cell) for cell in cells))
    ]
    for position, (number, cells) in enumerate(rows[:_INSPECTED_ROWS]):
        telling = [cells[column] for column in numeric if column < len(cells) and cells[column]]
        n_numbers = sum(is_reading(cell) or is_missing(cell) for cell in telling)
        is_short = 2 * len(cells) <= width or (len(cells) != width and n_numbers < len(numeric) - 1)
        if is_short or 2 * n_numbers < len(telling) or not telling:
            if (
                position
                and not telling
                and len(cells) == width
                and _filled(rows[position - 1][1]) >= width - 1 > 1
            ):
                return position
            continue
        follows_header = position and _filled(rows[position - 1][1]) >= max(
            width - 1, min(width, 2)
        )
        if not follows_header and _names_are_numbers(number, cells, telling, sample, expected):
            return position + 1
        if follows_header or 2 * n_numbers > len(telling):
            return position
    return 1


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _names_are_numbers(
    line: int,
    cells: list[str],
    numbers: list[str],
    sample: list[list[str]],
    expected: Collection[str],
) -> bool:
    """Whether a first row of numbers is a header, as with years or pandas' 0, 1, 2."""
    if any(name in cells and not is_number(name) for name in expected):
        return True
    below = [cell for row in sample[1:] for cell in row if is_number(cell)]
    mostly_fractions = 2 * sum(not cell.lstrip("-").isdecimal() for cell in below) > len(below)
    if len(numbers) > 1 and numbers == list(map(str, range(len(numbers)))) and mostly_fractions:
        return True
    is_apart = _lies_apart(cells, sample[1:])
    if is_apart and _has_lone_word(cells, sample[1:]) and all(map(str.isdecimal, expected)):
        return True
    if is_apart:
        raise _unclear(line, cells)
    if len(numbers) < 2 or not all(cell.isdecimal() for cell in numbers):
        return False
    values = [int(cell) for cell in numbers]
    steps = {after - before for before, after in itertools.pairwise(values)}
    if (
        len(values) > 2
        and len(steps) == 1
        and min(steps) > 0
        and (mostly_fractions or values[0] > 1800 or values[0] == 0)
    ):
        raise _unclear(line, cells)
    return False


def _unclear(line: int, cells: list[str]) -> ValueError:
    return ValueError(
        f"Line {line} ({', '.join(cells[:4])}, ...) may be column names or data. Say which, with "
        "--header or --no-header."
    )


def _value(cell: str) -> float:
    number = to_number(cell, ".")
    number = to_number(cell, ",") if number is None else number
    return math.nan if number is None else number


def _lies_apart(cells: list[str], below: list[list[str]]) -> bool:
    """Whether the row's numbers rise or fall, as wavelengths do, most far outside their columns."""
    places = [at for at, cell in enumerate(cells) if is_number(cell)]
    if len(places) < 2 or len(below) < 5 or len(cells) != len(below[0]):
        return False
    own = np.array([_value(cells[at]) for at in places])
    low, high = extremes(np.array([[_value(row[at]) for at in places] for row in below]))
    is_far = (own > high + (high - low)) | (own < low - (high - low))
    return bool(abs(np.sign(np.diff(own)).sum()) == len(own) - 1 and is_far.mean() > 0.5)


def _has_lone_word(cells: list[str], below: list[list[str]]) -> bool:
    """Whether the row has a word that the labels below never repeat, though they repeat some."""
    columns = (
        (cell, {row[at] for row in below}) for at, cell in enumerate(cells) if not is_number(cell)
    )
    return any(cell not in others and 2 * len(others) <= len(below) for cell, others in columns)


def _skip_titles(titles: list[Line], names: list[str] | None, notes: list[str]) -> None:
    for number, cells in titles:
        if names is not None and _filled(cells) >= _filled(names) and not _is_remark(cells, names):
            raise ValueError(
                f"Line {number} and a later line both look like the header. If the later one "
                "holds the names, pass over those above it with --skip-rows; if not, remove it."
            )
    if titles:
        notes.append(f"Skipped {counted(len(titles), 'title row')} above the table.")


def _is_remark(cells: list[str], names: list[str]) -> bool:
    return cells[0].startswith("#") or len(cells) > len(names) + 1


def _align_header(names: list[str], data: list[Line], width: int) -> list[str]:
    if names[0] == "#" and len(names) > width:
        names = names[1:]
    names[0] = names[0].removeprefix("# ")
    if len(names) == width - 1 and any(len(cells) == width and cells[-1] for _, cells in data):
        # R leaves the column of row names out of the header.
        if len({cells[0] for _, cells in data}) < len(data):
            raise ValueError(
                f"The header has {len(names)} names but the rows have {width} cells. Name every "
                "column; or, if a comma is the decimal mark, pass --decimal ,"
            )
        names = ["", *names]
    if names[0] in ("", "Unnamed: 0") and len({cells[0] for _, cells in data}) == len(data):
        names[0] = ROW_NAMES
    while len(names) > width and not names[-1]:
        names.pop()
    return names


def squared_off(names: list[str], data: list[Line]) -> tuple[list[str], list[Line]]:
    """Refuse ragged rows; drop columns with neither name nor content; name the nameless."""
    used = [bool(name) for name in names]
    needed = max((position + 1 for position, name in enumerate(names) if name), default=len(names))
    for number, cells in data:
        if len(cells) < needed or any(cells[len(names) :]):
            raise ValueError(
                f"Line {number} has {len(cells)} cells where the table has {len(names)}: it starts "
                f"{', '.join(cells[:3])[:60]!r}. Mend or remove the line, or set --separator."
            )
        cells.extend([""] * (len(names) - len(cells)))
    for column in range(len(names)):
        used[column] = used[column] or any(cells[column] for _, cells in data)
    kept = [column for column, is_used in enumerate(used) if is_used]
    names = [names[column] or f"V{place}" for place, column in enumerate(kept, 1)]
    if any(len(cells) != len(kept) for _, cells in data):
        data = [(number, [cells[column] for column in kept]) for number, cells in data]
    return names, data
