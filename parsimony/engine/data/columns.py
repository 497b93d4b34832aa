"""From the user's columns to those that are modelled, and back."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import Annotated, ClassVar

import attrs
import numpy as np

from parsimony.contract import Array, Indices
from parsimony.engine.shapes import Shape


@attrs.frozen
class Header:
    """The D input columns. `labels` keep the type that they came in, and may be empty."""

    width: int
    labels: tuple[Hashable, ...] = ()

    @property
    def is_text(self) -> bool:
        """Whether the columns have names in scikit-learn's sense."""
        return bool(self.labels) and all(isinstance(label, str) for label in self.labels)

    @property
    def keys(self) -> list[Hashable]:
        """What an argument may call each column: its label, or else x0, x1, ..."""
        return list(self.labels or self.names)

    @property
    def names(self) -> list[str]:
        """The labels as text. Columns that have none, or only count from 0, are x0, x1, ..."""
        if self.labels in ((), tuple(range(self.width))):
            return [f"x{position}" for position in range(self.width)]
        return list(map(str, self.labels))


class ColumnMap(ABC):
    """A rising function T of each column, which acts before EM. Arrays are (..., d).

    Attributes:
        keeps_units: Whether likelihoods include its Jacobian, and so stay in the input's units.
    """

    keeps_units: ClassVar[bool] = True

    @abstractmethod
    def apply(self, values: Array) -> Array:
        """T(x)."""

    @abstractmethod
    def invert(self, values: Array) -> Array:
        """The x at which T(x) is `values`."""

    @abstractmethod
    def log_slopes(self, values: Array) -> Array:
        """log T'(x)."""


def through(maps: Iterable[ColumnMap], values: Array) -> Array:
    """(..., d), under each map in turn."""
    for each in maps:
        values = each.apply(values)
    return values


@attrs.frozen(eq=False)
class Columns:
    """The model sees x[used] under each of `maps` in turn.

    Attributes:
        intercept, loadings: x = intercept + x[used] @ loadings, which rebuilds the constant and
            dependent columns.
    """

    used: Annotated[Indices, Shape("d", below="D")]
    intercept: Annotated[Array, Shape("D")]
    loadings: Annotated[Array, Shape("d", "D")]
    maps: tuple[ColumnMap, ...] = ()

    @property
    def is_linear(self) -> bool:
        """Whether means and covariances carry over to the input's units."""
        return not any(each.keeps_units for each in self.maps)

    def apply(self, values: Array) -> Array:
        """(n, D) to (n, d), without a copy if there is nothing to do."""
        if len(self.used) < values.shape[1]:
            values = values[:, self.used]
        return np.ascontiguousarray(through(self.maps, values), dtype=float)

    def in_input_units(self, modelled: Array) -> Array:
        """(..., d) to the same columns as the user gave them."""
        for each in reversed(self.maps):
            modelled = each.invert(modelled)
        return modelled

    def widened(self, used: Array) -> Array:
        """(n, d) in the input's units, to (n, D)."""
        return self.intercept + used @ self.loadings

    def log_jacobians(self, values: Array, input_units: bool = False) -> Array:
        """(n,): log |dz / dx| over the observed values of rows (n, D).

        By default it is that of the maps that keep the units, and with `input_units` of all.
        """
        return np.asarray(self.log_slopes(values[:, self.used], input_units).sum(axis=1))

    def log_slopes(self, used: Array, input_units: bool = True) -> Array:
        """(n, d): the terms of `log_jacobians`, for rows that have only the used columns."""
        logs, is_missing = np.zeros(used.shape), np.isnan(used)
        for each in self.maps:
            if input_units or each.keeps_units:
                logs += each.log_slopes(used)
            used = used if each is self.maps[-1] else each.apply(used)
        return np.where(is_missing, 0, logs)
