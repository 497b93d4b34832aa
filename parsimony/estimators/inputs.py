"""From what users pass, arrays or data frames of any library, to checked numbers."""

import datetime
import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array

from parsimony.contract import Array
from parsimony.contract.errors import DataWarning
from parsimony.engine import Dataset, FittedModel, Header, Values, check_size, spans_of
from parsimony.estimators import arguments
from parsimony.parallel.partitioned import (
    Partitioned,
    in_one_order,
    is_lazy,
    is_lazy_frame,
    is_shuffled,
)
from parsimony.parallel.threads import row_threads
from parsimony.text import quoted, warn

# Squares of anything larger, summed over many rows, would overflow.
LARGEST = 1e140


class _NotNumeric(ValueError, TypeError):
    """Bad input is a `ValueError` here, but scikit-learn expects a `TypeError` for some."""


def header_of(labels: Sequence[Hashable]) -> Header:
    """For columns with these labels, which become text unless a model file can hold them."""
    is_plain = all(isinstance(label, str | int | float | tuple) for label in labels)
    return Header(len(labels), tuple(labels if is_plain else map(str, labels)))


def as_pandas(X: Any) -> Any:
    """A polars, pyarrow or other library's table as a pandas one; anything else as it is."""
    if isinstance(X, pd.DataFrame | np.ndarray | list | tuple) or is_lazy(X):
        return X
    import narwhals

    frame = narwhals.from_native(X, pass_through=True)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    return frame.to_pandas() if isinstance(frame, narwhals.DataFrame) else X


def gathered(by_row: Any) -> Any:
    """Labels or weights in memory, even if the rows lie on a cluster."""
    return by_row.compute() if is_lazy(by_row) else by_row


def read_data(X: Any, sample_weight: Any, n_jobs: object) -> Dataset:
    """Rows to fit."""
    X, sample_weight = in_one_order(X, sample_weight)
    header, values = _read(as_pandas(X))
    _check_finite_in_memory(values, header)
    check_size(1, header.width)
    weights = read_weights(sample_weight, X, len(values))
    return Dataset.of(header, values, weights, row_threads(arguments.check_jobs(n_jobs)))


def read_weights(sample_weight: Any, X: Any, n: int) -> Array | None:
    """(n,), for the rows X."""
    arguments.warn_if_reordered("sample_weight", sample_weight, X)
    return arguments.check_weights(gathered(sample_weight), n)


def rows_for(model: FittedModel, X: Any) -> Values:
    """(N, D) floats, NaN where missing; a data frame's columns are matched by name."""
    X, wanted = as_pandas(X), model.header
    if is_shuffled(X):
        warn(
            "X comes from a Dask shuffle or merge, so its rows may come in "
            "another order each time. "
            "To set results beside them, call frame = frame.persist() first.",
            DataWarning,
        )
    header, values = _read(_match_columns(wanted, X) if _is_frame(X) else X)
    # The wording is scikit-learn's, which users filter and its checks expect.
    name = "MixtureClustering" if model.classes is None else "DiscriminantAnalysis"
    if header.is_text and not wanted.is_text and not is_lazy(X):
        warn(f"X has feature names, but {name} was fitted without feature names", UserWarning)
    if wanted.is_text and not header.is_text and not is_lazy(X):
        warn(
            f"X does not have valid feature names, but {name} was fitted with feature names",
            UserWarning,
        )
    if header.width != wanted.width:
        raise ValueError(
            f"X has {header.width} features, but {name} is expecting "
            f"{wanted.width} features as input."
        )
    _check_finite_in_memory(values, wanted)
    return values


def rows_in_memory(model: FittedModel, X: Any) -> Array:
    """`rows_for`, for work that passes over the rows too often to leave them on a cluster."""
    return require_in_memory(rows_for(model, X))


def _is_frame(X: Any) -> bool:
    return isinstance(X, pd.DataFrame) or is_lazy_frame(X)


def _read(X: Any) -> tuple[Header, Values]:
    header = header_of(X.columns.tolist()) if _is_frame(X) else None
    values = _partitioned(X, header) if is_lazy(X) else _in_memory(X)
    return header or Header(values.shape[1]), values


def _in_memory(X: Any) -> Array:
    if isinstance(X, pd.DataFrame):
        # scikit-learn takes longer over a data frame than a small fit does.
        X = _numeric_frame(X).to_numpy()
    elif isinstance(X, np.ma.MaskedArray) and not np.iscomplexobj(X):
        X = np.ma.filled(X.astype(float), np.nan)
    elif (
        isinstance(X, list | np.ndarray) and np.ndim(X) == 2 and np.asarray(X).dtype.kind in "OUSMm"
    ):
        X = _numeric_frame(
            pd.DataFrame(np.asarray(X, dtype=getattr(X, "dtype", object)))
        ).to_numpy()
    values: Array = check_array(
        X, dtype=[np.float64, np.float32], ensure_all_finite=False, input_name="X"
    )
    return values


def _check_finite_in_memory(values: Values, header: Header) -> None:
    if isinstance(values, np.ndarray):
        _check_finite(values, header.names)


def _check_finite(values: Array, names: list[str], where: str = "") -> None:
    for span in spans_of(values):
        beyond = np.abs(values[span]) > np.float64(LARGEST)
        if beyond.any():
            row, column = np.argwhere(beyond)[0]
            raise ValueError(
                f"Column {names[column]!r} holds {values[span][row, column]} in row "
                f"{span.start + row} (counting from 0){where}, which is infinite or too large. "
                "Correct it, or make it NaN to mark it as missing."
            )


def _partitioned(X: Any, header: Header | None) -> Partitioned:
    import dask

    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array of rows by columns, not a {X.ndim}D one.")
    width = X.shape[1]
    names = (header or Header(width)).names
    given = X.to_delayed() if header else X.rechunk({1: -1}).to_delayed().ravel()
    is_known = header is None and not np.isnan(X.chunks[0]).any()
    sizes = X.chunks[0] if is_known else dask.compute(*map(dask.delayed(len), given))
    convert = dask.delayed(functools.partial(_part_as_floats, names))
    return Partitioned([convert(part, number) for number, part in enumerate(given)], sizes, width)


def _part_as_floats(names: list[str], part: Any, number: int) -> Array:
    if np.iscomplexobj(part := _numeric_frame(part) if isinstance(part, pd.DataFrame) else part):
        raise ValueError("Complex data not supported.")
    values = np.ascontiguousarray(part, float)
    _check_finite(values, names, f" of partition {number}")
    return values


def _match_columns(header: Header, frame: Any) -> Any:
    wanted, own = list(header.labels), frame.columns.tolist()
    found = {str(label): label for label in own}
    absent = [label for label in wanted if str(label) not in found]
    if not wanted:
        return frame
    if not absent:
        matched = frame[[label if label in own else found[str(label)] for label in wanted]]
        return matched.rename(columns=dict(zip(matched.columns, wanted, strict=False)))
    if header.is_text and not any(isinstance(name, str) for name in own):
        return frame
    if header.is_text or len(own) != len(wanted):
        raise ValueError(
            f"The model was fitted with column {quoted(absent)}, which this data lacks. Add it, "
            "with NaN where the values are unknown."
        )
    warn(f"The columns {quoted(own)} were taken by position for {quoted(wanted)}.", DataWarning)
    return frame


def _numeric_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise ValueError(f"More than one column is named {quoted(repeated)}. Rename them.")
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        return frame
    return pd.DataFrame({name: _numeric_column(name, frame[name]) for name in frame.columns})


def _numeric_column(name: object, column: pd.Series) -> Array:
    cells = np.where(column.isna(), np.nan, column.astype(object))
    try:
        return np.array(cells, dtype=float)
    except (TypeError, ValueError):
        for row, cell in enumerate(cells):
            try:
                float(cell)
            except (TypeError, ValueError) as error:
                is_time = isinstance(cell, datetime.date | datetime.time | datetime.timedelta)
                remedy = (
                    "Turn it into a number, such as days since a date"
                    if is_time
                    else "Correct the cell"
                )
                detail = f" ({error})" * (isinstance(error, TypeError) and not is_time)
                raise _NotNumeric(
                    f"Column {name!r} is not numeric: row {row} (counting from 0) holds {cell!r}"
                    f"{detail}. {remedy}, or leave the column out."
                ) from None
        raise


def require_in_memory(values: Values) -> Array:
    """The rows, unless they lie on a cluster."""
    if not isinstance(values, np.ndarray):
        raise ValueError("This needs the rows in memory. Pass X.compute(), or a sample of X.")
    return values
