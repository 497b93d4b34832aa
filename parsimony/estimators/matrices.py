"""From the covariance matrices that users pass to a checked stack."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parsimony.contract import Array
from parsimony.engine import Header, Matrices, as_correlations
from parsimony.estimators.arguments import by_label, check_weights, label_text
from parsimony.estimators.inputs import LARGEST, header_of
from parsimony.text import quoted


def check_matrices(
    given: Any, columns: Sequence[Hashable] | None = None, sample_weight: Any = None
) -> Matrices:
    """From an array, a list or mapping of arrays or DataFrames, or `frame.groupby(...).cov()`.

    DataFrames are put in the order of `columns`, or else of the first one's.
    """
    if isinstance(given, pd.DataFrame) and given.index.nlevels > 1:
        outer = list(range(given.index.nlevels - 1))
        parts = given.groupby(level=outer if len(outer) > 1 else 0, sort=False)
        given = {name: part.droplevel(outer) for name, part in parts}
    names = [label_text(name) for name in given] if isinstance(given, Mapping) else None
    if isinstance(given, Mapping):
        given = list(given.values())
    if isinstance(given, list | tuple) and given and all(_has_names(m, columns) for m in given):
        columns = list(given[0].columns if columns is None else columns)
        for position, frame in enumerate(given):
            if absent := [name for name in columns if name not in frame.columns]:
                raise ValueError(f"Matrix {position} lacks the column {quoted(absent)}.")
        places = [frame.columns.get_indexer(columns) for frame in given]
        ordered = [f.to_numpy()[np.ix_(at, at)] for f, at in zip(given, places, strict=True)]
        stack, header = _checked(ordered, names), header_of(columns)
    else:
        stack = _checked(given, names)
        header = Header(stack.shape[1])
    weights = check_weights(by_label("sample_weight", sample_weight, names), len(stack), "matrix")
    return Matrices(
        header,
        stack,
        np.ones(len(stack)) if weights is None else weights,
        None if names is None else tuple(names),
    )


def _has_names(matrix: Any, wanted: Sequence[Hashable] | None) -> bool:
    """Columns that are only numbered count as names unless others are wanted."""
    if not isinstance(matrix, pd.DataFrame) or matrix.shape[0] != matrix.shape[1]:
        return False
    is_text = all(isinstance(name, str) for name in matrix.columns)
    return is_text or wanted is None or set(wanted) <= set(matrix.columns)


def _checked(matrices: Any, names: list[str] | None) -> Array:
    """(K, d, d), exactly symmetric, from matrices that are so to rounding and semi-definite."""
    try:
        is_complex = np.iscomplexobj(given := np.asarray(matrices))
        stack = np.array(given.real if is_complex else given, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError("Matrices must hold numbers and all have one shape, d x d.") from None
    if is_complex:
        raise ValueError(
            "Complex data is not supported. For a Hermitian matrix A + iB, give the real matrix "
            "[[A, -B], [B, A]]."
        )
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise ValueError(f"Expected a (K, d, d) stack of square matrices, not {stack.shape}.")

    def refuse(is_bad: NDArray[np.bool_], problem: str) -> None:
        if is_bad.any():
            matrix, *entry = np.argwhere(is_bad)[0].tolist()
            where = f" at entry {tuple(entry)}" if entry else ""
            raise ValueError(
                f"Matrix {f'{matrix} (counting from 0)' if names is None else repr(names[matrix])} "
                f"{problem}{where}, so it is no covariance matrix. Correct it or leave it out."
            )

    refuse(~(np.abs(stack) < LARGEST), "holds NaN or infinity")
    scaled = as_correlations(stack)
    refuse(np.abs(scaled - scaled.transpose(0, 2, 1)) > 1e-5, "is not symmetric")
    refuse(np.linalg.eigvalsh(scaled)[:, 0] < -1e-6, "is not positive semi-definite")
    symmetric: Array = (stack + stack.transpose(0, 2, 1)) / 2
    return symmetric
