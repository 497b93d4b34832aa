"""From the covariance matrices that users pass to a checked stack."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.estimators.inputs import LARGEST, quoted


@attrs.frozen(eq=False)
class Matrices:
    """A stack (K, d, d), with the names of its matrices and columns if it came with any."""

    stack: Array
    names: list[str] | None
    columns: list[str] | None

    def describe(self, position: int) -> str:
        """As in "Matrix 3 (rank 2 of 4)"."""
        rank, d = _ranks(self.stack[[position]])[0], self.stack.shape[1]
        name = position if self.names is None else repr(self.names[position])
        return f"Matrix {name}" + (f" (rank {rank} of {d})" if rank < d else "")


def check_matrices(given: Any, columns: Sequence[str] | None = None) -> Matrices:
    """From an array, a list or mapping of arrays or DataFrames, or `frame.groupby(...).cov()`.

    DataFrames are put in the order of `columns`, or else of the first one's.
    """
    if isinstance(given, pd.DataFrame) and given.index.nlevels > 1:
        outer = list(range(given.index.nlevels - 1))
        parts = given.groupby(level=outer if len(outer) > 1 else 0, sort=False)
        given = {name: part.droplevel(outer) for name, part in parts}
    names = [str(name) for name in given] if isinstance(given, Mapping) else None
    if isinstance(given, Mapping):
        given = list(given.values())
    if isinstance(given, list | tuple) and given and all(_has_names(each) for each in given):
        columns = list(given[0].columns if columns is None else columns)
        for position, frame in enumerate(given):
            if absent := [name for name in columns if name not in frame.columns]:
                raise ValueError(f"Matrix {position} lacks the column {quoted(absent)}.")
        places = [frame.columns.get_indexer(columns) for frame in given]
        stack = [f.to_numpy()[np.ix_(at, at)] for f, at in zip(given, places, strict=True)]
        return Matrices(_checked(stack, names), names, columns)
    return Matrices(_checked(given, names), names, None)


def _has_names(matrix: Any) -> bool:
    is_square = isinstance(matrix, pd.DataFrame) and matrix.shape[0] == matrix.shape[1]
    return is_square and all(isinstance(name, str) for name in matrix.columns)


def _checked(matrices: Any, names: list[str] | None) -> Array:
    """(K, d, d), exactly symmetric, from matrices that are so to rounding and semi-definite."""
    try:
        stack = np.array(matrices, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError("Matrices must hold numbers and all have one shape, d x d.") from None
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
    scaled = _as_correlations(stack)
    refuse(np.abs(scaled - scaled.transpose(0, 2, 1)) > 1e-5, "is not symmetric")
    refuse(np.linalg.eigvalsh(scaled)[:, 0] < -1e-6, "is not positive semi-definite")
    symmetric: Array = (stack + stack.transpose(0, 2, 1)) / 2
    return symmetric


def _ranks(matrices: Array) -> Indices:
    """(K,): the numerical ranks, whatever the columns' scales."""
    found: Indices = (np.linalg.eigvalsh(_as_correlations(matrices)) > 1e-10).sum(axis=1)
    return found


def _as_correlations(stack: Array) -> Array:
    variances = np.abs(np.diagonal(stack, axis1=1, axis2=2))
    largest = np.maximum(np.abs(stack).max(axis=2), 1e-100)
    spreads = np.sqrt(np.where(variances > 0, variances, largest))
    scaled: Array = stack / spreads[:, :, None] / spreads[:, None, :]
    return scaled
