"""One reader for every kind of table file."""

import io
import itertools
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from parsimony.contract import Array
from parsimony.io import text
from parsimony.io.cells import as_text, decimal_mark, is_missing, is_number, to_number
from parsimony.io.layout import find_table
from parsimony.io.workbooks import read_workbook

_INSPECTED_CELLS = 2000


@attrs.frozen
class Dialect:
    """What the user says of a file; None leaves a thing to be worked out."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    sheet: str | None = None


@attrs.frozen(eq=False)
class Table:
    """A file's cells.

    Attributes:
        cells: A DataFrame whose columns are text as typed, or numbers if the file typed them.
        lines: Each row's number in the file, from 1.
        notes: What was assumed or skipped in reading.
    """

    cells: Any
    lines: Sequence[int]
    notes: list[str]
    decimal: str = "."

    @property
    def names(self) -> list[str]:
        """The column names."""
        return list(self.cells.columns)

    def is_typed(self, name: str) -> bool:
        """Whether the file itself stores the column as numbers."""
        return self.cells[name].dtype.kind in "fiu"

    def is_numeric(self, name: str) -> bool:
        """Whether at least half of the column's filled cells are numbers."""
        if self.is_typed(name):
            return True
        filled = (cell for cell in self.cells[name] if not is_missing(cell))
        sample = list(itertools.islice(filled, _INSPECTED_CELLS))
        return 2 * sum(map(is_number, sample)) >= len(sample)

    def numbers(self, name: str) -> Array:
        """(N,), NaN where missing; any other cell that is not a finite number is an error."""
        column = self.cells[name]
        if self.is_typed(name):
            is_single = column.dtype == np.float32
            values = column.to_numpy(np.float32 if is_single else float, na_value=np.nan)
        else:
            codes, distinct = pd.factorize(column)
            parsed = (to_number(cell, self.decimal) for cell in distinct)
            values = np.array([np.inf if number is None else number for number in parsed])[codes]
        if (bad := np.isinf(values)).any():
            row = int(bad.argmax())
            raise ValueError(
                f"Column {name!r} holds {str(column.iloc[row])[:40]!r} on line {self.lines[row]} "
                f"(data row {row + 1}), which is not a finite number. Correct the cell, empty it "
                "to mark it missing, or leave the column out with --exclude."
            )
        numbers: Array = values
        return numbers

    def words(self, name: str) -> list[str]:
        """The column as text, empty where there is nothing."""
        return [as_text(cell) for cell in self.cells[name]]


def read_source(source: str | Path) -> bytes | Path:
    """The bytes of a file or, for "-", of standard input; but the path of a .npy file, to map."""
    if str(source) == "-":
        return sys.stdin.buffer.read()
    path = Path(source)
    if not path.exists() or path.is_dir():
        raise ValueError(f"There is no file {path}. Check the path.")
    return path if path.suffix.lower() == ".npy" and path.is_file() else path.read_bytes()


def read_array(content: bytes | Path) -> Any:
    """The array if the content is .npy, otherwise None."""
    if isinstance(content, bytes) and not content.startswith(b"\x93NUMPY"):
        return None
    try:
        if isinstance(content, Path):
            return np.load(content, mmap_mode="r", allow_pickle=False)
        return np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError):
        raise ValueError("The .npy file is damaged or holds objects. Save plain numbers.") from None


def read_table(content: bytes | Path, dialect: Dialect, expected: Collection[str] = ()) -> Table:
    """The table in CSV, TSV, whitespace, xlsx, Parquet or .npy content, told apart by its bytes.

    Args:
        expected: Column names that the user asked for.
    """
    if dialect.decimal not in (None, ".", ","):
        raise ValueError(f"--decimal takes . or , and not {dialect.decimal!r}.")
    if (array := read_array(content)) is not None:
        return _from_array(array)
    assert isinstance(content, bytes)
    if content.startswith(b"PAR1") and b"\0" in content:
        return _from_frame(_read_parquet(content), dialect)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old .xls or a locked workbook. Save it as xlsx or CSV.")
    notes: list[str] = []
    if content.startswith(b"PK\x03\x04"):
        lines, separator = read_workbook(content, dialect.sheet, notes)[dialect.skip_rows :], ""
    else:
        decoded = text.decode(content, dialect.encoding, notes)
        lines, separator = text.split(
            decoded, dialect.separator, dialect.decimal, dialect.skip_rows
        )
    names, rows = find_table(lines, dialect.header, expected, notes)
    cells = pd.DataFrame([cells for _, cells in rows], columns=names, dtype=object)
    return _with_decimal(Table(cells, [number for number, _ in rows], notes), dialect, separator)


def _with_decimal(table: Table, dialect: Dialect, separator: str) -> Table:
    numeric = [name for name in table.names if not table.is_typed(name) and table.is_numeric(name)]
    step = max(1, len(table.cells) // _INSPECTED_CELLS)
    cells = (cell for name in numeric for cell in table.cells[name].iloc[::step])
    return attrs.evolve(table, decimal=dialect.decimal or decimal_mark(cells, separator))


def _from_array(array: Any) -> Table:
    if array.dtype.names and array.ndim == 1:
        return _from_frame(pd.DataFrame(np.array(array)), Dialect())
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiub" or not array.size:
        raise ValueError(
            f"The array has shape {array.shape} and type {array.dtype}. Give rows by columns of "
            "numbers; a stack of matrices goes to the covariances command."
        )
    values = array.reshape(len(array), -1)
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(float)
    names = [f"V{position + 1}" for position in range(values.shape[1])]
    return Table(pd.DataFrame(values, columns=names, copy=False), range(1, len(values) + 1), [])


def _read_parquet(content: bytes) -> Any:
    try:
        frame = pd.read_parquet(io.BytesIO(content))
    except (ValueError, OSError) as error:
        raise ValueError(f"The Parquet file is damaged ({error}). Write it again.") from None
    return frame.reset_index(drop=not any(frame.index.names))


def _from_frame(frame: Any, dialect: Dialect) -> Table:
    if frame.empty:
        raise ValueError("The file has no rows.")
    columns = {
        str(name): column
        if column.dtype.kind in "fiu"
        else pd.Series(map(as_text, column), dtype=object)
        for name, column in frame.items()
    }
    return _with_decimal(Table(pd.DataFrame(columns), range(1, len(frame) + 1), []), dialect, "")
