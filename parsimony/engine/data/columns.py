"""From the user's columns to those that are modelled, and back."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import Annotated, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine.shapes import Shape


@attrs.frozen
class Levels:
    """A categorical input column. The engine sees each cell as its position among `names`."""

    column: int
    names: tuple[Hashable, ...]


@attrs.frozen
class Header:
    """The D input columns. `labels` keep the type that they came in, and may be empty."""

    width: int
    labels: tuple[Hashable, ...] = ()
    levels: tuple[Levels, ...] = ()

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


class Projection(ABC):
    """From u columns to their coordinates on r axes, with a density for what those leave out."""

    @property
    @abstractmethod
    def n_axes(self) -> int:
        """r."""

    @abstractmethod
    def apply(self, values: Array) -> Array:
        """(n, u), which may hold NaN, to (n, r)."""

    @abstractmethod
    def invert(self, scores: Array) -> Array:
        """(..., r) to the points (..., u) that lie in the subspace."""

    @abstractmethod
    def log_jacobians(self, values: Array) -> Array:
        """(n,): what turns a log density of the coordinates into one of the rows (n, u)."""


@attrs.frozen(eq=False)
class Columns:
    """The model sees x[used], perhaps in a `subspace`, under each of `maps` in turn.

    Attributes:
        intercept, loadings: The other columns, in their order, are intercept + x[used] @ loadings.
            That rebuilds the constant and dependent ones.
        levels: The categorical columns, which the model sees beside those.
    """

    used: Annotated[Indices, Shape("u", below="D")]
    intercept: Annotated[Array, Shape("o")]
    loadings: Annotated[Array, Shape("u", "o")]
    maps: tuple[ColumnMap, ...] = ()
    subspace: Projection | None = None
    levels: tuple[Levels, ...] = ()

    @classmethod
    def plain(cls, used: Indices, fill: Array, levels: tuple[Levels, ...] = ()) -> "Columns":
        """Some columns as they are. The others stand at their values in `fill` (D,)."""
        intercept = np.delete(fill, used)
        return cls(used, intercept, np.zeros((len(used), len(intercept))), levels=levels)

    @property
    def n_features(self) -> int:
        """The number of modelled numeric columns, d."""
        return len(self.used) if self.subspace is None else self.subspace.n_axes

    @property
    def coded(self) -> list[int]:
        """The positions of the categorical columns."""
        return [each.column for each in self.levels]

    @property
    def needed(self) -> list[int]:
        """The positions of all the input columns that the model reads."""
        return sorted([*self.used.tolist(), *self.coded])

    @property
    def level_ends(self) -> Indices:
        """(J,): where each categorical column's levels end among all M."""
        return np.cumsum([len(each.names) for each in self.levels], dtype=np.intp)

    @property
    def n_levels(self) -> int:
        """M."""
        return sum([len(each.names) for each in self.levels])

    @property
    def is_linear(self) -> bool:
        """Whether means and covariances carry over to the input's units."""
        return not any(each.keeps_units for each in self.maps)

    @property
    def has_jacobian(self) -> bool:
        """Whether likelihoods differ from those of the modelled columns."""
        return self.subspace is not None or not self.is_linear

    def measured(self, header: Header) -> list[str]:
        """The names of the `used` columns."""
        names = header.names
        return [names[column] for column in self.used]

    def names(self, header: Header) -> list[str]:
        """The names of the d modelled columns."""
        if self.subspace is None:
            return self.measured(header)
        return [f"PC{axis + 1}" for axis in range(self.n_features)]

    def are_seen(self, values: Array) -> NDArray[np.bool_]:
        """(n,): which rows (n, D) have something observed that the model reads."""
        return np.asarray(~np.isnan(values[:, self.needed]).all(axis=1))

    def apply(self, values: Array) -> Array:
        """(n, D) to (n, d), without a copy if there is nothing to do."""
        return np.ascontiguousarray(through(self.maps, self._unmapped(values)), dtype=float)

    def _unmapped(self, values: Array) -> Array:
        if len(self.used) < values.shape[1]:
            values = values[:, self.used]
        return values if self.subspace is None else self.subspace.apply(values)

    def codes(self, values: Array) -> Indices:
        """(n, J): each categorical cell's place among all M levels, or M if it is missing."""
        cells, starts = values[:, self.coded], np.append(0, self.level_ends[:-1])
        return np.where(np.isnan(cells), self.n_levels, cells + starts).astype(np.intp, order="C")

    def in_input_units(self, modelled: Array) -> Array:
        """(..., d) to the same columns, before any map."""
        for each in reversed(self.maps):
            modelled = each.invert(modelled)
        return modelled

    def widened(self, used: Array) -> Array:
        """(n, u) in the input's units, to (n, D). Categorical columns are left at 0."""
        rows = np.empty((len(used), len(self.used) + len(self.intercept)))
        rows[:, self.used] = used
        rows[:, np.delete(np.arange(rows.shape[1]), self.used)] = (
            self.intercept + used @ self.loadings
        )
        return rows

    def log_jacobians(self, values: Array, input_units: bool = False) -> Array:
        """(n,): log |dz / dx| over the observed values of rows (n, D).

        By default it is that of the maps that keep the units, and with `input_units` of all.
        """
        logs = self.log_slopes(self._unmapped(values), input_units).sum(axis=1)
        if self.subspace is not None:
            logs += self.subspace.log_jacobians(values[:, self.used])
        return np.asarray(logs)

    def log_slopes(self, used: Array, input_units: bool = True) -> Array:
        """(n, d): the maps' terms of `log_jacobians`, for rows in the modelled columns."""
        logs, is_missing = np.zeros(used.shape), np.isnan(used)
        for each in self.maps:
            if input_units or each.keeps_units:
                logs += each.log_slopes(used)
            used = used if each is self.maps[-1] else each.apply(used)
        return np.where(is_missing, 0, logs)
