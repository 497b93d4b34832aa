"""From what users pass, arrays or DataFrames, to checked numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import column_or_1d, validate_data

from parsimony.contract import Array, Indices
from parsimony.engine.rows import Rows

# Squares of anything larger, summed over many rows, would overflow.
LARGEST = 1e140


def column_names(estimator: Any) -> list[str]:
    """The names of the input columns; x0, x1, ... if they had none."""
    default = [f"x{position}" for position in range(estimator.n_features_in_)]
    return [str(name) for name in getattr(estimator, "feature_names_in_", default)]


def quoted(names: Sequence[object], most: int = 8) -> str:
    """'a', 'b' and 'c', cut short if there are many."""
    return in_words([repr(str(name)) for name in names], most)


def in_words(items: Sequence[str], most: int = 8) -> str:
    """a, b and c, cut short if there are many."""
    shown = (
        list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} more"]
    )
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def check_rows(estimator: Any, X: Any, *, fitting: bool) -> NDArray[Any]:
    """(N, D) floats, NaN where missing; a DataFrame's columns are matched by name."""
    if isinstance(X, pd.DataFrame):
        X = _numeric_frame(X if fitting else _match_columns(estimator, X))
    elif isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    elif isinstance(X, list | np.ndarray) and np.ndim(X) == 2 and np.asarray(X).dtype.kind in "OUS":
        X = _numeric_frame(pd.DataFrame(np.asarray(X, dtype=object))).to_numpy()
    values: NDArray[Any] = validate_data(
        estimator, X, reset=fitting, dtype=[np.float64, np.float32], ensure_all_finite=False
    )
    for span in Rows(values).spans:
        beyond = np.abs(values[span]) > np.float64(LARGEST)
        if beyond.any():
            row, column = np.argwhere(beyond)[0]
            raise ValueError(
                f"Column {column_names(estimator)[column]!r} holds {values[span][row, column]} in "
                f"row {span.start + row} (counting from 0), which is infinite or too large. "
                "Correct it, or make it NaN to mark it as missing."
            )
    return values


def _match_columns(estimator: Any, frame: Any) -> Any:
    wanted = list(getattr(estimator, "feature_names_in_", []))
    if not wanted or not any(isinstance(name, str) for name in frame.columns):
        return frame
    if absent := [name for name in wanted if name not in frame.columns]:
        raise ValueError(
            f"The model was fitted with column {quoted(absent)}, which this data lacks. Add it, "
            "with NaN where the values are unknown."
        )
    return frame[wanted]


def _numeric_frame(frame: Any) -> Any:
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise ValueError(f"More than one column is named {quoted(repeated)}. Rename them.")
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        return frame
    return pd.DataFrame({name: _numeric_column(name, frame[name]) for name in frame.columns})


def _numeric_column(name: object, column: Any) -> Array:
    cells = column.to_numpy(dtype=object, na_value=np.nan, copy=True)
    try:
        if column.dtype.kind not in "mM":
            return np.array(cells, dtype=float)
        row = 0
    except ValueError:
        row = int((pd.isna(pd.to_numeric(cells, errors="coerce")) & ~pd.isna(cells)).argmax())
    raise ValueError(
        f"Column {name!r} is not numeric: row {row} (counting from 0) holds {cells[row]!r}. "
        "Correct the cell, or leave the column out."
    )


def check_labels(y: Any, n: int) -> NDArray[Any]:
    """(n,) labels of any type."""
    if y is None:
        raise ValueError("Discriminant analysis requires y to be passed, but the target y is None.")
    if isinstance(y, list | tuple) and (len(set(map(type, y))) > 1 or tuple in map(type, y[:1])):
        # numpy would turn [1, "a"] into strings, and tuples into rows.
        y = pd.Series(list(y), dtype=object if str in map(type, y) else None)
    labels = np.asarray(y)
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
