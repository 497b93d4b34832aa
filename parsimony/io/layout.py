"""Finding the table among a file's rows: titles, the header, row names and blank rows."""

import itertools
from collections import Counter
from collections.abc import Collection

from parsimony.io.cells import is_missing, is_number
from parsimony.io.text import Line

ROW_NAMES = "row name"
_INSPECTED_ROWS = 500


def find_table(
    lines: list[Line], header: bool | None, expected: Collection[str], notes: list[str]
) -> tuple[list[str], list[Line]]:
    """The column names and the data rows, all of one width.

    Args:
        header: Whether the first row holds names; None to work it out.
        expected: Names that the user asked for, which mark a row as the header.
    """
    rows = [line for line in lines if any(line[1])]
    if not rows:
        raise ValueError("The file is empty.")
    if blank := sum(rows[0][0] < number < rows[-1][0] and not any(c) for number, c in lines):
        notes.append(f"Skipped {blank} blank row{'s' if blank > 1 else ''}.")
    width = Counter(len(cells) for _, cells in rows[:_INSPECTED_ROWS][::-1]).most_common(1)[0][0]
    first = _first_data_row(rows, width, expected) if header is None else int(header)
    wanted = _filled(rows[first][1]) if first < len(rows) and header is None else 0
    above = [at for at in range(first) if 2 * _filled(rows[at][1]) >= wanted + (wanted > 2)]
    # Whatever lies between the header and the data is data, and is refused there if it is not.
    names, first = (list(rows[above[-1]][1]), above[-1] + 1) if above else (None, first)
    _skip_titles(rows[: first - bool(above)], names, notes)
    data = rows[first:]
    if not data:
        raise ValueError("The file has a header but no rows.")
    if names is None:
        names = [""] * width
        notes.append(
            "There is no header, so columns are V1, V2 and so on; --header overrides that."
        )
    else:
        names = _align_header(names, data, width)
    return _squared_off(names, data)


def _first_data_row(rows: list[Line], width: int, expected: Collection[str]) -> int:
    """The first row with numbers, or gaps, in at least half of the numeric columns."""
    sample = [cells for _, cells in rows[:_INSPECTED_ROWS] if len(cells) == width]
    numeric = [
        column
        for column, cells in enumerate(zip(*sample, strict=True))
        if 2 * sum(map(is_number, cells)) >= max(1, sum(not is_missing(cell) for cell in cells))
    ]
    for position, (number, cells) in enumerate(rows[:_INSPECTED_ROWS]):
        telling = [cells[column] for column in numeric if column < len(cells) and cells[column]]
        n_numbers = sum(is_number(cell) or is_missing(cell) for cell in telling)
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
    if len(numbers) < 2 or not all(cell.isdecimal() for cell in numbers):
        return False
    values = [int(cell) for cell in numbers]
    steps = {after - before for before, after in itertools.pairwise(values)}
    below = [cell for row in sample[1:] for cell in row if is_number(cell)]
    mostly_fractions = 2 * sum(not cell.lstrip("-").isdecimal() for cell in below) > len(below)
    if values == list(range(len(values))) and mostly_fractions:
        return True
    if (
        len(values) > 2
        and len(steps) == 1
        and min(steps) > 0
        and (mostly_fractions or values[0] > 1800 or values[0] == 0)
    ):
        raise ValueError(
            f"Line {line} ({', '.join(cells[:4])}, ...) may be column names or data. Say which, "
            "with --header or --no-header."
        )
    return False


def _skip_titles(titles: list[Line], names: list[str] | None, notes: list[str]) -> None:
    for number, cells in titles:
        if names is not None and _filled(cells) >= _filled(names) and not _is_remark(cells, names):
            raise ValueError(
                f"Line {number} and a later line both look like the header. Pass over those above "
                "the real one with --skip-rows, or mend the line between the header and the data."
            )
    if titles:
        notes.append(
            f"Skipped {len(titles)} title row{'s' if len(titles) > 1 else ''} above the table."
        )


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


def _squared_off(names: list[str], data: list[Line]) -> tuple[list[str], list[Line]]:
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
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"More than one column is named {repeated[0]!r}. Rename them.")
    if any(len(cells) != len(kept) for _, cells in data):
        data = [(number, [cells[column] for column in kept]) for number, cells in data]
    return names, data
