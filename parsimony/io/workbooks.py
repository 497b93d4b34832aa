"""From an xlsx workbook to rows of cells."""

import io
import itertools
import warnings
from typing import TYPE_CHECKING

from parsimony.io.cells import as_text
from parsimony.io.text import Line

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_MOST_BLANK_ROWS = 1000


def read_workbook(content: bytes, wanted: str | None, notes: list[str]) -> list[Line]:
    """The rows of the `wanted` sheet, or of the fullest that is visible."""
    sheets = {sheet.title: sheet for sheet in _open(content, results=True).worksheets}
    if wanted is not None and wanted not in sheets:
        raise ValueError(f"There is no sheet {wanted!r}. The sheets are: {', '.join(sheets)}.")
    filled = {name: _filled(sheet) for name, sheet in sheets.items()}
    visible = [name for name in sheets if sheets[name].sheet_state == "visible"] or list(sheets)
    name = wanted or max(visible, key=lambda title: len(filled[title]))
    if wanted is None and sum(map(bool, filled.values())) > 1:
        notes.append(f"Read the fullest visible sheet, {name!r}; --sheet chooses another.")
    _check_formulas(sheets[name], content, notes)
    cells = filled[name]
    # A cell merged down a column, as for a label, holds for each of its rows.
    for merged in sheets[name].merged_cells.ranges:
        if first := cells.get((merged.min_row, merged.min_col)):
            cells |= {
                (row, merged.min_col): first for row in range(merged.min_row, merged.max_row + 1)
            }
    rows, columns = (sorted({place[axis] for place in cells}) for axis in (0, 1))
    # Blank rows may be missing values, but not the many that lead to a stray cell.
    blank = [range(a, b) for a, b in itertools.pairwise(rows) if b - a < _MOST_BLANK_ROWS]
    return [
        (row, [cells.get((row, column), "") for column in columns])
        for row in sorted({*rows}.union(*blank))
    ]


def _stored(sheet: "Worksheet") -> dict[tuple[int, int], "Cell"]:
    """openpyxl's public ways make every cell up to the last one used, which may be billions."""
    return dict(sheet._cells)  # noqa: SLF001


def _filled(sheet: "Worksheet") -> dict[tuple[int, int], str]:
    return {place: text for place, cell in _stored(sheet).items() if (text := as_text(cell.value))}


def _check_formulas(results: "Worksheet", content: bytes, notes: list[str]) -> None:
    empty = [cell for cell in _stored(results).values() if cell.value is None]
    formulas = _stored(_open(content, results=False)[results.title]) if empty else {}
    empty = [cell for cell in empty if formulas[cell.row, cell.column].data_type == "f"]
    # A formula that gives "" is marked as text; one that was never calculated is not.
    if never := [cell for cell in empty if cell.data_type != "str"]:
        raise ValueError(
            f"Row {never[0].row} has a formula with no stored result, in {never[0].coordinate}. "
            "Open and save the workbook, or export it as CSV."
        )
    if empty:
        notes.append(
            f"Formulas with an empty stored result, which count as missing: {len(empty):,}. The "
            f"first is in {empty[0].coordinate}. If they should have values, open and "
            "save the workbook."
        )


def _open(content: bytes, results: bool) -> "Workbook":
    """With the stored results, or with the formulas."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions.
            return openpyxl.load_workbook(io.BytesIO(content), data_only=results)
    except MemoryError:
        raise
    except Exception as error:  # openpyxl has no one error for a bad file.
        raise ValueError(
            f"The file is no readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None
