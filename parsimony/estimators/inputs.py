"""From what users pass, arrays or data frames of any library, to checked numbers."""

import datetime
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array

from parsimony.contract import Array
from parsimony.contract.errors import DataWarning
from parsimony.engine import Dataset, FittedModel, Header, Levels, Values, check_size, spans_of
from parsimony.estimators import arguments
from parsimony.estimators import categorical as categories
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


def read_data(X: Any, sample_weight: Any, n_jobs: object, categorical: object = None) -> Dataset:
    """Rows to fit."""
    X, sample_weight = in_one_order(X, sample_weight)
    X = as_pandas(X)
    levels = () if categorical is None else _levels(X, categorical, sample_weight)
    header, values = _read(X, levels)
    _check_finite_in_memory(values, header)
    check_size(1, header.width)
    weights = read_weights(sample_weight, X, len(values))
    data = Dataset.of(header, values, weights, row_threads(arguments.check_jobs(n_jobs)))
    return attrs.evolve(data, notes=(*data.notes, *categories.notes_on(header)))


def read_further(name: str, table: Any, X: Any, n: int) -> tuple[Header, Array]:
    """Further columns (n, C) about the rows X, which may also be names of X's own columns.

    Text, booleans and declared categories are categorical. `name` is that of the argument.
    """
    X, table = as_pandas(X), as_pandas(gathered(table))
    names = [table] if isinstance(table, str) else table
    if isinstance(X, pd.DataFrame) and isinstance(names, list) and len(names) != n:
        if absent := [each for each in names if each not in X.columns.tolist()]:
            raise ValueError(
                f"{name} names {quoted(absent)}, which X lacks. Pass the columns themselves."
            )
        table = X[names]
    if np.ndim(table) not in (1, 2) and not isinstance(table, Mapping):
        raise ValueError(f"{name} must be a table or a column, with a row for each row of X.")
    frame = pd.DataFrame(table).infer_objects()
    if len(frame) != n or not frame.shape[1]:
        raise ValueError(
            f"{name} has {len(frame):,} rows and {frame.shape[1]} columns. Give it some column, "
            f"and a row for each of the {n:,} rows of X."
        )
    arguments.warn_if_reordered(name, frame.iloc[:, 0], X)
    levels = tuple(
        each
        for each in _levels(frame, "auto", None)
        if frame.dtypes.iloc[each.column].kind not in "fiu"
    )
    header, values = _read(frame, levels)
    _check_finite_in_memory(values, header)
    return header, require_in_memory(values)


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
    header, values = _read(_match_columns(wanted, X) if _is_frame(X) else X, wanted.levels)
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


def _read(X: Any, levels: tuple[Levels, ...]) -> tuple[Header, Values]:
    if levels and not is_lazy(X):
        header, frame = _header(X), pd.DataFrame(X)
        # Rows that are too short are refused for their width, once they have been read.
        header = attrs.evolve(header, levels=levels if levels[-1].column < header.width else ())
        return header, _in_memory(categories.encoded(frame, header))
    if is_lazy(X):
        header = attrs.evolve(_header(X), levels=levels)
        return header, _partitioned(X, header)
    values = _in_memory(X)
    return _header(X) if _is_frame(X) else Header(values.shape[1]), values


def _header(X: Any) -> Header:
    if _is_frame(X):
        return header_of(X.columns.tolist())
    if (ndim := X.ndim if is_lazy(X) else np.ndim(X)) != 2:
        raise ValueError(f"Expected a 2D array of rows by columns, not a {ndim}D one.")
    return Header(X.shape[1] if is_lazy(X) else np.shape(X)[1])


def _levels(X: Any, categorical: object, sample_weight: Any) -> tuple[Levels, ...]:
    header = _header(X)
    positions = categories.positions_of(categorical, header)

    def tallied(part: Any) -> dict[int, pd.Series]:
        return categories.tallied(pd.DataFrame(part), positions)

    if is_lazy(X):
        import dask

        parts = dask.compute(*map(dask.delayed(tallied), _parts(X)))
        return categories.levels_in(parts, positions is not None, header)
    weights = arguments.check_weights(gathered(sample_weight), len(X))
    weight = 1.0 if weights is None or (weights % 1).any() else float(weights.mean())
    return categories.levels_in([tallied(X)], positions is not None, header, weight)


def _in_memory(X: Any) -> Array:
    if sparse.issparse(X):
        raise _NotNumeric(
            "X is a sparse matrix, and a mixture needs dense rows. Cluster its principal "
            "components, as from sklearn.decomposition.PCA(30).fit_transform(X), or pass "
            "X.toarray() if it has at most 1,000 columns."
        )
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


def _parts(X: Any) -> Any:
    return X.to_delayed() if is_lazy_frame(X) else X.rechunk({1: -1}).to_delayed().ravel()


def _partitioned(X: Any, header: Header) -> Partitioned:
    import dask

    given, is_known = _parts(X), not (is_lazy_frame(X) or np.isnan(X.chunks[0]).any())
    sizes = X.chunks[0] if is_known else dask.compute(*map(dask.delayed(len), given))
    convert = dask.delayed(functools.partial(_part_as_floats, header))
    parts = [convert(part, number) for number, part in enumerate(given)]
    return Partitioned(parts, sizes, header.width)


def _part_as_floats(header: Header, part: Any, number: int) -> Array:
    part = categories.encoded(pd.DataFrame(part), header) if header.levels else part
    if np.iscomplexobj(part := _numeric_frame(part) if isinstance(part, pd.DataFrame) else part):
        raise ValueError("Complex data not supported.")
    values = np.ascontiguousarray(part, float)
    _check_finite(values, header.names, f" of partition {number}")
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
                    else "Correct the cell, name the column in `categorical`"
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
