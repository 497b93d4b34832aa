"""From an xlsx workbook to rows of cells."""

import io
import warnings

from parsimony.io.cells import as_text
from parsimony.io.text import Line


def read_workbook(content: bytes, wanted: str | None, notes: list[str]) -> list[Line]:
    """The rows of the `wanted` sheet, or of the fullest."""
    sheets = _sheets(content, values=True)
    if wanted is not None and wanted not in sheets:
        raise ValueError(f"There is no sheet {wanted!r}. The sheets are: {', '.join(sheets)}.")
    filled = {
        name: sum(cell is not None for row in rows for cell in row) for name, rows in sheets.items()
    }
    name = wanted or max(filled, key=lambda sheet: filled[sheet])
    if wanted is None and sum(map(bool, filled.values())) > 1:
        notes.append(f"Read the fullest sheet, {name!r}; --sheet chooses another.")
    rows = sheets[name]
    if any(None in row for row in rows):
        for number, (row, typed) in enumerate(
            zip(rows, _sheets(content, values=False)[name], strict=False), 1
        ):
            if any(
                cell is None and str(source).startswith("=")
                for cell, source in zip(row, typed, strict=False)
            ):
                raise ValueError(
                    f"Row {number} has a formula with no stored result. Open and save the "
                    "workbook, or export it as CSV."
                )
    width = max(map(len, rows), default=0)
    return [(n, [*map(as_text, row), *[""] * (width - len(row))]) for n, row in enumerate(rows, 1)]


def _sheets(content: bytes, values: bool) -> dict[str, list[tuple[object, ...]]]:
    """Each sheet's rows: the stored results, or the formulas. An empty text result is ""."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
            return {
                sheet.title: [
                    tuple("" if c.value is None and c.data_type == "str" else c.value for c in row)
                    for row in sheet.iter_rows()
                ]
                for sheet in book.worksheets
            }
    except Exception as error:  # openpyxl has no one error for a bad file.
        raise ValueError(
            f"The file is a zip archive but no readable xlsx workbook ({error}). Unpack it, or "
            "save it as xlsx or CSV."
        ) from None
