"""One reader for every kind of table file, told apart by its bytes."""

import io
import sys
from collections.abc import Collection
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from parsimony.io import parquet, text
from parsimony.io.archives import unpacked
from parsimony.io.arff import read_arff
from parsimony.io.cells import as_text
from parsimony.io.contents import Contents
from parsimony.io.rules import table_of, with_decimal_mark
from parsimony.io.table import SUBSTITUTES, Dialect, Table, told_apart
from parsimony.io.typed import read_typed
from parsimony.io.workbooks import read_workbook

# Formats that people have and we do not read, with the way to a table.
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a locked workbook. Save it as xlsx or CSV",
    b"\x89HDF": "an HDF5 file. If it is AnnData, give cluster its path, unpacked",
    b"FCS2.": "a flow cytometry .fcs file. Export its events as CSV, for example with FlowKit",
    b"FCS3.": "a flow cytometry .fcs file. Export its events as CSV, for example with FlowKit",
    b"MATLAB ": "a MATLAB .mat file. Export the table with writetable",
    b"SQLite format": "an SQLite database. Export the table as CSV",
    b"%PDF": "a PDF document. Get the table as CSV or xlsx",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
}


def read_source(source: str | Path) -> bytes | Path:
    """The unpacked bytes of a file or, for "-", of standard input; a .npy file or folder's path."""
    if str(source) == "-":
        return unpacked(sys.stdin.buffer.read())
    path = Path(source)
    if path.is_dir() and parquet.files_in(path):
        return path
    if not path.exists() or path.is_dir():
        raise ValueError(f"There is no file {path}, nor a folder of Parquet files. Check the path.")
    return path if path.suffix.lower() == ".npy" and path.is_file() else unpacked(path.read_bytes())


def read_array(content: bytes | Path) -> np.ndarray | None:
    """The array if the content is .npy, otherwise None."""
    if content.is_dir() if isinstance(content, Path) else not content.startswith(b"\x93NUMPY"):
        return None
    try:
        source = content if isinstance(content, Path) else io.BytesIO(content)
        array: np.ndarray = np.load(source, "r" if source is content else None, allow_pickle=False)
        return array
    except (ValueError, EOFError):
        raise ValueError("The .npy file is damaged or holds objects. Save plain numbers.") from None


def read_table(content: bytes | Path, dialect: Dialect, expected: Collection[str] = ()) -> Table:
    """The table in `content`; `expected` are column names that the user asked for."""
    if dialect.decimal not in (None, ".", ","):
        raise ValueError(f"--decimal takes . or , and not {dialect.decimal!r}.")
    if dialect.detection_limit not in (None, *SUBSTITUTES):
        raise ValueError(f"--detection-limit takes one of {', '.join(SUBSTITUTES)}.")
    if (array := read_array(content)) is not None:
        return _from_array(array, dialect)
    if isinstance(content, Path):
        return from_contents(Contents(parquet.read_folder(content)), dialect)
    for mark, what in _UNREAD.items():
        if content.startswith(mark):
            raise ValueError(f"This is {what}.")
    if (contents := read_typed(content)) is not None:
        return from_contents(contents, dialect)
    notes: list[str] = []
    if content.startswith(b"PK\x03\x04"):
        lines = read_workbook(content, dialect.sheet, notes)
        lines = [line for line in lines if line[0] > dialect.skip_rows]
        return table_of(lines, "", dialect, expected, notes)
    decoded = text.decode(content, dialect.encoding, notes)
    if (contents := read_arff(decoded)) is not None:
        return from_contents(contents, dialect)
    lines, separator = text.split(decoded, dialect.separator, dialect.decimal, dialect.skip_rows)
    return table_of(lines, separator, dialect, expected, notes, decoded.startswith('"'))


def _from_array(array: np.ndarray, dialect: Dialect) -> Table:
    if array.dtype.names and array.ndim == 1:
        return from_contents(Contents(pd.DataFrame(np.array(array))), dialect)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiub" or not array.size:
        raise ValueError(
            f"The array has shape {array.shape} and type {array.dtype}. Give rows by columns of "
            "real numbers; a stack of matrices goes to the covariances command."
        )
    values = array.reshape(len(array), -1)
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(float)
    names = [f"V{position + 1}" for position in range(values.shape[1])]
    cells = pd.DataFrame(values, columns=names, copy=False)
    return Table(cells, range(1, len(values) + 1), [], dialect, has_header=False)


def from_contents(contents: Contents, dialect: Dialect) -> Table:
    """A column whose every code has a name is a category, unless it is declared an amount."""
    frame, named = contents.frame, contents.value_labels
    if frame.empty:
        raise ValueError("The file has no rows.")
    names, repeated = told_apart(list(map(str, frame.columns)))
    frame = frame.set_axis(names, axis=1)
    columns = {
        str(name): column
        if column.dtype.kind in "fiu"
        else pd.Series(map(as_text, column), dtype=object)
        for name, column in frame.items()
    }
    categories = [str(name) for name in frame if isinstance(frame[name].dtype, pd.CategoricalDtype)]
    categories += [
        n
        for n in named
        if n not in contents.amounts and frame[n].dropna().isin(list(named[n])).all()
    ]
    table = Table(pd.DataFrame(columns), range(1, len(frame) + 1), [], dialect, repeated=repeated)
    return with_decimal_mark(attrs.evolve(table, value_labels=named, categories=categories), "")
