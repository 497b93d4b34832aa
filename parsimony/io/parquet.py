"""A folder of Parquet files, as Spark and Dask write them."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from parsimony.io.contents import with_index_as_columns

_FIRST_ROWS = 1000


def files_in(folder: Path) -> list[str]:
    """In the order of their numbers, so that part.10 follows part.9.

    Names that begin with a dot or an underscore are checksums, markers and unfinished work.
    """

    def is_data(path: Path) -> bool:
        parts = path.relative_to(folder).parts
        is_hidden = any(part[0] in "._" and "=" not in part for part in parts)
        return path.is_file() and not is_hidden and path.suffix != ".crc"

    def order(name: str) -> list[int | str]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

    return sorted(map(str, filter(is_data, folder.rglob("*.parq*"))), key=order)


def _by_schema(folder: Path) -> tuple[list[str], list[str]]:
    """The files that have rows, and the first of those with each set of columns."""
    from pyarrow import parquet

    described = {name: parquet.read_metadata(name) for name in files_in(folder)}
    filled = [name for name, about in described.items() if about.num_rows]
    if not filled:
        raise ValueError(f"The files in {folder} have no rows.")
    firsts = {
        str(described[name].schema.to_arrow_schema().remove_metadata()): name
        for name in filled[::-1]
    }
    return filled, [name for name in filled if name in firsts.values()]


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """With every column that any of them has."""
    coded = {
        n
        for each in frames
        for n, kind in each.dtypes.items()
        if isinstance(kind, pd.CategoricalDtype)
    }
    return pd.concat(frames, ignore_index=True).astype(dict.fromkeys(coded, "category"))


def _read(file: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
    # In a list, a file gets the columns that its folders name, as in site=upland.
    frame = with_index_as_columns(pd.read_parquet([file]))
    return frame if columns is None else frame.reindex(columns=columns)


def read_folder(folder: Path) -> pd.DataFrame:
    """In memory."""
    return _joined(list(map(_read, _by_schema(folder)[0])))


def read_lazily(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As a Dask DataFrame; and some first rows, which have every column."""
    import dask.dataframe

    files, examples = _by_schema(folder.resolve())
    first = _joined([_read(file).head(_FIRST_ROWS) for file in examples])
    return dask.dataframe.from_map(
        _read, files, columns=list(first), meta=first[:0], enforce_metadata=False
    ), first
