"""From the labels that users pass to classes and codes."""

import numbers
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import column_or_1d

from parsimony.contract import Indices
from parsimony.estimators.inputs import gathered

Labels: TypeAlias = NDArray[np.generic]


def check_labels(y: Any, n: int) -> Labels:
    """(n,) labels of any type."""
    if y is None:
        raise ValueError("Discriminant analysis requires y to be passed, but the target y is None.")
    given = y = gathered(y)
    if isinstance(y, list | tuple) and (len(set(map(type, y))) > 1 or tuple in map(type, y[:1])):
        # numpy would turn [1, "a"] into strings, and tuples into rows.
        y = pd.Series(list(y), dtype=object if str in map(type, y) else None)
    labels = np.asarray(y)
    has_gaps = labels.dtype.kind == "f" and labels.ndim == 1 and np.isnan(labels).any()
    # Whole numbers beside a missing value come out as floats, in which large codes merge.
    if has_gaps and _are_whole(cell for cell in given if not pd.isna(cell)):
        labels = np.array([np.nan if pd.isna(cell) else int(cell) for cell in given], object)
    if labels.ndim != 1:
        labels = column_or_1d(labels, warn=True)
    if len(labels) != n:
        raise ValueError(f"There are {n} rows but {len(labels)} labels. Give one label a row.")
    return labels


def is_unknown(labels: Labels, unknown_label: object) -> NDArray[np.bool_]:
    """(n,): which labels are `unknown_label`; NaN stands for every kind of missing value."""
    if unknown_label is None:
        return np.zeros(len(labels), bool)
    # numpy makes text of every label in a list that has some text.
    forms = [unknown_label, str(unknown_label)]
    if pd.isna(unknown_label):
        unknown: NDArray[np.bool_] = (
            labels == "nan" if labels.dtype.kind == "U" else pd.isna(labels)
        )
        return unknown
    if isinstance(unknown_label, numbers.Real):
        forms += [str(float(unknown_label)), f"{float(unknown_label):g}"]
    elif isinstance(unknown_label, str) and unknown_label.removeprefix("-").isdecimal():
        forms.append(int(unknown_label))
    return np.asarray(pd.Series(labels, dtype=object).isin(forms))


def _are_whole(cells: Iterable[object]) -> bool:
    return all(isinstance(cell, numbers.Integral) and not isinstance(cell, bool) for cell in cells)


def encode_labels(labels: Labels, unknown: NDArray[np.bool_]) -> tuple[Labels, Indices]:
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
    if unknown.any() and labels.dtype == object and _are_whole(distinct):
        distinct = np.array(distinct.tolist())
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


def codes_among(classes: Labels, labels: Labels) -> Indices:
    """(N,): each label's place in `classes`, or -1."""
    codes = {label: code for code, label in enumerate(classes.tolist())}
    return np.array([codes.get(label, -1) for label in labels.tolist()], np.intp)
