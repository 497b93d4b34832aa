"""From rows of text to a table: each habit of real files is one small rule."""

import re
from collections import Counter
from collections.abc import Collection

import attrs
import numpy as np
import pandas as pd

from parsimony.io.cells import Quoted, decimal_mark, to_number
from parsimony.io.layout import find_table, squared_off
from parsimony.io.table import INSPECTED_CELLS, Dialect, Table, told_apart
from parsimony.io.text import Line
from parsimony.text import counted, in_words

_TOTAL = re.compile(r"(?i)(\w+ )?(sub)?totals?:?|(sum|mean|average|avg|median):?")
_STATISTIC = re.compile(
    r"(?i)(sd|s\.d\.|se|sem|std|st(d|andard)?\.? ?dev\w*\.?|"
    r"var\w*|min\w*|max\w*|n|count|cv|range):?"
)


def table_of(
    lines: list[Line],
    separator: str,
    dialect: Dialect,
    expected: Collection[str],
    notes: list[str],
    has_quotes: bool = False,
) -> Table:
    """`separator` is "" for a workbook, and `expected` are names that the user asked for."""
    lines = _without_doubled_tabs(lines, notes) if separator == "\t" else lines
    names, rows = find_table(lines, dialect.header, expected, notes)
    if names is None:
        notes.append(
            "There is no header, so columns are V1, V2 and so on; --header overrides that."
        )
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    columns, rows = squared_off(names or [""] * width, rows)
    columns, repeated = told_apart(columns)
    cells = pd.DataFrame([cells for _, cells in rows], columns=columns, dtype=object)
    table = Table(
        cells,
        [number for number, _ in rows],
        notes,
        dialect,
        has_header=bool(names),
        has_quotes=has_quotes,
        repeated=repeated,
    )
    table = with_decimal_mark(_with_empty_rows(table, lines, separator), separator)
    for rule in _RULES:
        table = rule(table)
    return table


def _without_doubled_tabs(lines: list[Line], notes: list[str]) -> list[Line]:
    """Tabs that only align columns, in ragged rows that have the header's number of cells."""
    full = [cells for _, cells in lines if sum(map(bool, cells)) > 1]
    counts = [sum(map(bool, cells)) for cells in full]
    if len(set(map(len, full))) < 2 or not full[0][0] or max(counts) > counts[0]:
        return lines
    closed = [(n, list(filter(None, c)) if sum(map(bool, c)) == counts[0] else c) for n, c in lines]
    if any(
        after != before[: len(after)] for (_, before), (_, after) in zip(lines, closed, strict=True)
    ):
        notes.append("Took repeated tabs for one, since only then do the rows fit the header.")
    return closed


def _with_empty_rows(table: Table, lines: list[Line], separator: str) -> Table:
    """A row of empty cells is a row of data, but a blank line only in a file of one column."""
    first, last, width = table.lines[0], table.lines[-1], len(table.names)
    header = max((n for n, cells in lines if n < first and any(cells)), default=0)
    empty, blank = [], 0
    for number, cells in lines:
        if number > header and not any(cells):
            is_within = first < number < last
            if (len(cells) > 1 and (separator or is_within)) or (
                width == 1 and (is_within or cells)
            ):
                empty.append((number, [""] * width))
            else:
                blank += is_within
    if blank:
        table.notes.append(f"Skipped {counted(blank, 'blank line')}.")
    if empty:
        table.notes.append(
            f"Rows with every cell empty, which take no part but keep their places in the output: "
            f"{len(empty):,}. The first is on line {empty[0][0]}."
        )
    return attrs.evolve(table, passed_over=empty)


def with_decimal_mark(table: Table, separator: str) -> Table:
    """The mark that the numeric columns of text use."""
    numeric = [name for name in table.names if not table.is_typed(name) and table.is_numeric(name)]
    step = max(1, len(table.cells) // INSPECTED_CELLS)
    cells = (cell for name in numeric for cell in table.readings(name)[::step])
    return attrs.evolve(table, decimal=table.dialect.decimal or decimal_mark(cells, separator))


def _without_summary_rows(table: Table) -> Table:
    """Rows named Total, Mean, SD and the like: at the end, or where they sum the rows above."""
    totals, statistics = np.zeros((2, len(table.cells)), bool)
    is_repeated = np.zeros(len(table.cells), bool)
    for name in table.names:
        column = table.cells[name]
        for word in column.unique():
            kind = (
                totals
                if _TOTAL.fullmatch(word)
                else statistics
                if _STATISTIC.fullmatch(word)
                else None
            )
            if kind is not None:
                kind |= (found := (column == word).to_numpy(bool))
                is_repeated |= found & (found.sum() > 1)
    is_last = np.logical_and.accumulate(((totals | statistics) & ~is_repeated)[::-1])[::-1]
    summary, start = is_last & (is_last & totals).any() & ~is_last.all(), 0
    for row in np.flatnonzero(totals & ~summary)[:INSPECTED_CELLS].tolist():
        if _sums_up(table, row, np.arange(start, row)) or _sums_up(
            table, row, np.flatnonzero(~summary[:row])
        ):
            summary[row], start = True, row + 1
    if not summary.any():
        return table
    lines = np.array(table.lines)
    rows = list(zip(lines[summary].tolist(), table.cells[summary].to_numpy().tolist(), strict=True))
    table.notes.append(
        f"Set aside as totals or other summaries: line {in_words([str(line) for line, _ in rows])}."
    )
    kept = table.cells[~summary].reset_index(drop=True)
    return attrs.evolve(
        table, cells=kept, lines=lines[~summary].tolist(), passed_over=[*table.passed_over, *rows]
    )


def _sums_up(table: Table, row: int, above: np.ndarray) -> bool:
    """Whether each number in the row is the sum of those above, or each their mean, to 0.1%."""
    if not 1 < len(above) <= INSPECTED_CELLS:
        return False
    cells = table.cells.iloc[[*above, row]].to_numpy()
    values = np.array([[to_number(cell, table.decimal) for cell in line] for line in cells], float)
    parts = values[:, ~np.isnan(values[-1]) & ~np.isnan(values[:-1]).all(axis=0)]
    summaries = (np.nansum(parts[:-1], axis=0), np.nanmean(parts[:-1], axis=0))
    return parts.size > 0 and any(
        np.allclose(parts[-1], each, rtol=1e-3, atol=0.006) for each in summaries
    )


def _without_bare_na(table: Table) -> Table:
    """R writes NA without quotes for a missing label. Among codes such as EU, it is one too."""
    cells = table.cells
    for name in table.names:
        column = cells[name].tolist()
        is_bare = [cell == "NA" and not isinstance(cell, Quoted) for cell in column]
        if not any(is_bare):
            continue
        words = set(column) - {"NA"}
        is_text = not table.has_only_numbers(name)
        are_codes = any(len(word) == 2 and word.lower() != "no" for word in words)
        if is_text and not table.has_quotes and are_codes:
            if "NA" not in (table.dialect.missing or ()):
                table.notes.append(
                    f"NA in column {name!r} is a label, like the other short codes there; "
                    "--missing NA makes it unknown."
                )
            continue
        if is_text:
            table.notes.append(
                f'NA without quotes in column {name!r} is unknown; "NA" would be a label.'
            )
        cleared = ["" if bare else cell for cell, bare in zip(column, is_bare, strict=True)]
        cells = cells.assign(**{name: pd.Series(cleared, dtype=object)})
    return attrs.evolve(table, cells=cells)


_RULES = (_without_summary_rows, _without_bare_na)
