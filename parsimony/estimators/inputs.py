"""From what users pass, arrays or data frames of any library, to checked numbers."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import column_or_1d, validate_data

from parsimony.contract import Array, Indices
from parsimony.contract.errors import DataWarning
from parsimony.engine.data.partitioned import Partitioned, is_lazy
from parsimony.engine.data.rows import Values, spans_of
from parsimony.text import quoted, warn

# Squares of anything larger, summed over many rows, would overflow.
LARGEST = 1e140


class _NotNumeric(ValueError, TypeError):
    """Bad input is a `ValueError` here, but scikit-learn expects a `TypeError` for some."""


def column_labels(estimator: Any) -> list[Any]:
    """The labels of the input columns, of whatever type; x0, x1, ... if they had none."""
    default = [f"x{position}" for position in range(estimator.n_features_in_)]
    return fitted_labels(estimator) or default


def fitted_labels(estimator: Any) -> list[Any]:
    """As `column_labels`, but empty if the columns had none."""
    given = vars(estimator)
    return list(given.get("feature_names_in_", given.get("column_labels_", ())))


def column_names(estimator: Any) -> list[str]:
    """`column_labels` as text. Columns that only count from 0 are x0, x1, ..."""
    labels = column_labels(estimator)
    prefix = "x" if labels == list(range(len(labels))) else ""
    return [f"{prefix}{label}" for label in labels]


def remember_columns(estimator: Any, labels: list[Any]) -> None:
    """scikit-learn keeps `feature_names_in_` for text, so other labels get another name."""
    if all(isinstance(label, str) for label in labels):
        estimator.feature_names_in_ = np.array(labels, dtype=object)
    else:
        is_plain = all(isinstance(label, str | int | float | tuple) for label in labels)
        estimator.column_labels_ = labels if is_plain else list(map(str, labels))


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


def check_rows(estimator: Any, X: Any, *, fitting: bool) -> Values:
    """(N, D) floats, NaN where missing; a data frame's columns are matched by name."""
    X, labels = as_pandas(X), None
    if isinstance(X, pd.DataFrame) or (is_lazy(X) and hasattr(X, "columns")):
        X = X if fitting else _match_columns(estimator, X)
        labels = X.columns.tolist()
    if is_lazy(X):
        values: Values = _partitioned(estimator, X, labels, fitting)
    else:
        values = _in_memory(estimator, X, fitting)
    if fitting and labels is not None:
        remember_columns(estimator, labels)
    if isinstance(values, np.ndarray):
        _check_finite(values, column_names(estimator))
    return values


def _in_memory(estimator: Any, X: Any, fitting: bool) -> NDArray[Any]:
    if isinstance(X, pd.DataFrame):
        X = _numeric_frame(X)
        # scikit-learn takes longer over a data frame than a small fit does, so it gets one only
        # where it has names to check.
        X = X.to_numpy() if fitting or not all(isinstance(n, str) for n in X.columns) else X
    elif isinstance(X, np.ma.MaskedArray) and not np.iscomplexobj(X):
        X = np.ma.filled(X.astype(float), np.nan)
    elif (
        isinstance(X, list | np.ndarray) and np.ndim(X) == 2 and np.asarray(X).dtype.kind in "OUSMm"
    ):
        X = _numeric_frame(
            pd.DataFrame(np.asarray(X, dtype=getattr(X, "dtype", object)))
        ).to_numpy()
    values: NDArray[Any] = validate_data(
        estimator, X, reset=fitting, dtype=[np.float64, np.float32], ensure_all_finite=False
    )
    return values


def _check_finite(values: NDArray[Any], names: list[str], where: str = "") -> None:
    for span in spans_of(values):
        beyond = np.abs(values[span]) > np.float64(LARGEST)
        if beyond.any():
            row, column = np.argwhere(beyond)[0]
            raise ValueError(
                f"Column {names[column]!r} holds {values[span][row, column]} in row "
                f"{span.start + row} (counting from 0){where}, which is infinite or too large. "
                "Correct it, or make it NaN to mark it as missing."
            )


def _partitioned(estimator: Any, X: Any, labels: list[Any] | None, fitting: bool) -> Partitioned:
    import dask

    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array of rows by columns, not a {X.ndim}D one.")
    width = X.shape[1]
    if not fitting and width != estimator.n_features_in_:
        raise ValueError(f"X has {width} columns, but the model has {estimator.n_features_in_}.")
    estimator.n_features_in_ = width
    names = [f"x{j}" for j in range(width)] if labels is None else list(map(str, labels))
    given = X.to_delayed() if labels is not None else X.rechunk({1: -1}).to_delayed().ravel()
    is_known = labels is None and not np.isnan(X.chunks[0]).any()
    sizes = X.chunks[0] if is_known else dask.compute(*map(dask.delayed(len), given))
    convert = dask.delayed(functools.partial(_part_as_floats, names))
    return Partitioned([convert(part, number) for number, part in enumerate(given)], sizes, width)


def _part_as_floats(names: list[str], part: Any, number: int) -> Array:
    if np.iscomplexobj(part := _numeric_frame(part) if isinstance(part, pd.DataFrame) else part):
        raise ValueError("Complex data not supported.")
    values = np.ascontiguousarray(part, float)
    _check_finite(values, names, f" of partition {number}")
    return values


def _match_columns(estimator: Any, frame: Any) -> Any:
    wanted, own = fitted_labels(estimator), frame.columns.tolist()
    found = {str(label): label for label in own}
    absent = [label for label in wanted if str(label) not in found]
    if not wanted:
        return frame
    if not absent:
        matched = frame[[label if label in own else found[str(label)] for label in wanted]]
        return matched.rename(columns=dict(zip(matched.columns, wanted, strict=False)))
    if hasattr(estimator, "feature_names_in_") and not any(isinstance(name, str) for name in own):
        return frame
    if hasattr(estimator, "feature_names_in_") or len(own) != len(wanted):
        raise ValueError(
            f"The model was fitted with column {quoted(absent)}, which this data lacks. Add it, "
            "with NaN where the values are unknown."
        )
    warn(f"The columns {quoted(own)} were taken by position for {quoted(wanted)}.", DataWarning)
    return frame


def _numeric_frame(frame: Any) -> Any:
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise ValueError(f"More than one column is named {quoted(repeated)}. Rename them.")
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        return frame
    return pd.DataFrame({name: _numeric_column(name, frame[name]) for name in frame.columns})


def _numeric_column(name: object, column: Any) -> Array:
    cells = np.where(column.isna(), np.nan, column.astype(object))
    try:
        return np.array(cells, dtype=float)
    except (TypeError, ValueError):
        for row, cell in enumerate(cells):
            try:
                float(cell)
            except (TypeError, ValueError) as error:
                is_time = hasattr(cell, "isoformat") or hasattr(cell, "total_seconds")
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


def check_labels(y: Any, n: int) -> NDArray[Any]:
    """(n,) labels of any type."""
    if y is None:
        raise ValueError("Discriminant analysis requires y to be passed, but the target y is None.")
    if isinstance(y, list | tuple) and (len(set(map(type, y))) > 1 or tuple in map(type, y[:1])):
        # numpy would turn [1, "a"] into strings, and tuples into rows.
        y = pd.Series(list(y), dtype=object if str in map(type, y) else None)
    labels = np.asarray(gathered(y))
    if labels.ndim != 1:
        labels = column_or_1d(labels, warn=True)
    if len(labels) != n:
        raise ValueError(f"There are {n} rows but {len(labels)} labels. Give one label a row.")
    return labels


def is_unknown(labels: NDArray[Any], unknown_label: object) -> NDArray[np.bool_]:
    """(n,): which labels are `unknown_label`; NaN stands for every kind of missing value."""
    if unknown_label is None:
        return np.zeros(len(labels), bool)
    unknown: NDArray[np.bool_] = pd.isna(labels)
    if not pd.isna(unknown_label):
        unknown = pd.Series(labels, dtype=object).isin([unknown_label]).to_numpy()
    return unknown


def encode_labels(labels: NDArray[Any], unknown: NDArray[np.bool_]) -> tuple[NDArray[Any], Indices]:
    """The sorted distinct labels (K,), and each row's position among them or -1 (n,)."""
    if len(absent := np.flatnonzero(pd.isna(labels) & ~unknown)):
        raise ValueError(
            f"The label of row {absent[0]} (counting from 0) is missing or NaN. Give it one, or "
            "pass unknown_label=float('nan') to use such rows as unlabelled."
        )
    if unknown.all():
        raise ValueError("No row has a label. Label some rows, or cluster them instead.")
    known = labels[~unknown]
    found, _ = pd.factorize(known)
    distinct = known[np.unique(found, return_index=True)[1]]
    if labels.dtype.kind == "f" and not np.isfinite(distinct).all():
        raise ValueError("Input y contains infinity, which is no label.")
    if labels.dtype.kind == "f" and 2 * len(distinct) > len(known) and (distinct % 1).any():
        raise ValueError("Unknown label type: y looks continuous. Give each row a class label.")
    try:
        order = np.argsort(distinct)
    except TypeError:
        order = np.argsort([str(label) for label in distinct])
    codes = np.full(len(labels), -1, np.intp)
    codes[~unknown] = np.argsort(order)[found]
    return distinct[order], codes


def require_in_memory(values: Any) -> Array:
    """The rows, unless they lie on a cluster."""
    if not isinstance(values, np.ndarray):
        raise ValueError("This needs the rows in memory. Pass X.compute(), or a sample of X.")
    return values
