"""From an xlsx workbook to rows of cells."""

import io
import warnings
from typing import Any

from parsimony.io.cells import as_text
from parsimony.io.text import Line


def read_workbook(content: bytes, wanted: str | None, notes: list[str]) -> list[Line]:
    """The rows of the `wanted` sheet, or of the fullest that is visible."""
    sheets = {sheet.title: sheet for sheet in _open(content, results=True).worksheets}
    if wanted is not None and wanted not in sheets:
        raise ValueError(f"There is no sheet {wanted!r}. The sheets are: {', '.join(sheets)}.")
    filled = {
        name: sum(v is not None for row in s.values for v in row) for name, s in sheets.items()
    }
    visible = [name for name in sheets if sheets[name].sheet_state == "visible"] or list(sheets)
    name = wanted or max(visible, key=lambda title: filled[title])
    if wanted is None and sum(map(bool, filled.values())) > 1:
        notes.append(f"Read the fullest visible sheet, {name!r}; --sheet chooses another.")
    rows = [list(row) for row in sheets[name].values]
    if any(None in row for row in rows):
        _check_formulas(sheets[name], _open(content, results=False)[name], notes)
    # A cell merged down a column, as for a label, holds for each of its rows.
    for merged in sheets[name].merged_cells.ranges:
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return [(number, list(map(as_text, row))) for number, row in enumerate(rows, 1)]


def _check_formulas(results: Any, formulas: Any, notes: list[str]) -> None:
    cells = (
        results[cell.coordinate] for row in formulas.rows for cell in row if cell.data_type == "f"
    )
    empty = [cell for cell in cells if cell.value is None]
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


def _open(content: bytes, results: bool) -> Any:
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
