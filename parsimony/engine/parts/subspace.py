"""A few principal axes for the components, and one Gaussian for all that those leave out."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated

import attrs
import numpy as np
from scipy.linalg import cho_factor, cho_solve

from parsimony.contract.scatter import Array
from parsimony.engine.data.columns import Projection
from parsimony.engine.parts.base import Part
from parsimony.engine.shapes import Shape


@attrs.frozen(eq=False, slots=False)
class Subspace(Part, Projection):
    """With y = (x - centre) / units, the mixture is of y's first `n_inside` principal coordinates.

    In every other direction all components share one Gaussian. Its variances are those of the
    further `axes`, and beyond those it is spherical (Tipping and Bishop 1999).

    Attributes:
        variances: Along each axis, over all the rows. With `rest` they make one Gaussian for y, by
            which a row's missing values are filled before it is projected.
        is_scaled: Whether the units come from the data, and are not the input's own.
    """

    follows_data = True

    centre: Annotated[Array, Shape("u")]
    units: Annotated[Array, Shape("u", positive=True)]
    axes: Annotated[Array, Shape("u", "m")]
    variances: Annotated[Array, Shape("m", positive=True)]
    rest: Annotated[float, Shape(positive=True)]
    n_inside: int
    is_scaled: bool

    @property
    def n_axes(self) -> int:
        return min(self.n_inside, len(self.variances))

    @property
    def n_parameters(self) -> int:
        """Those of the one Gaussian, less the mean and covariance that the mixture replaces."""
        u, m, r = len(self.axes), len(self.variances), self.n_axes
        return u + u * m - m * (m - 1) // 2 + 1 - r * (r + 3) // 2

    @property
    def explained(self) -> float:
        """The share of the variance of y that lies in the subspace."""
        whole = self.variances.sum() + self.rest * (len(self.axes) - len(self.variances))
        return float(self.variances[: self.n_axes].sum() / whole)

    @functools.cached_property
    def weights(self) -> Array:
        """(u, r): the coordinates are (x - centre) @ weights."""
        return self.axes[:, : self.n_axes] / self.units[:, None]

    def apply(self, values: Array) -> Array:
        scores: Array = (self.filled(values) - self.centre) @ self.weights
        scores[np.isnan(values).all(axis=1)] = np.nan
        return scores

    def invert(self, scores: Array) -> Array:
        return self.centre + scores @ self.axes[:, : self.n_axes].T * self.units

    def filled(self, values: Array) -> Array:
        """(n, u), with each missing value at its conditional mean."""
        if not (is_missing := np.isnan(values)).any():
            return values
        return np.where(is_missing, self.centre + self.units * self._conditioned(values)[0], values)

    def log_jacobians(self, values: Array) -> Array:
        (standard, logs), is_seen = self._conditioned(values), ~np.isnan(values)
        scores, (u, m), r = standard @ self.axes, self.axes.shape, self.n_axes
        beyond = ((standard - scores @ self.axes.T) ** 2).sum(axis=1) / self.rest
        further = np.log(2 * math.pi * self.variances[r:]) + scores[:, r:] ** 2 / self.variances[r:]
        logs -= (further.sum(axis=1) + (u - m) * math.log(2 * math.pi * self.rest) + beyond) / 2
        return np.where(is_seen.any(axis=1), logs - is_seen @ np.log(self.units), 0.0)

    @functools.cached_property
    def _precision(self) -> Array:
        inside = self.axes * (1 / self.variances - 1 / self.rest) @ self.axes.T
        return np.asarray(inside + np.eye(len(inside)) / self.rest)

    def _conditioned(self, values: Array) -> tuple[Array, Array]:
        """y (n, u) with its gaps filled, and the log of the volume (n,) that they stand for."""
        is_missing, logs = np.isnan(values), np.zeros(len(values))
        standard = np.where(is_missing, 0.0, (values - self.centre) / self.units)
        for row in np.flatnonzero(is_missing.any(axis=1)):
            own = self._precision[gaps := is_missing[row]]
            root = cho_factor(own[:, gaps], check_finite=False)
            standard[row, gaps] = -cho_solve(root, own @ standard[row], check_finite=False)
            logs[row] = len(own) * math.log(2 * math.pi) / 2 - np.log(np.diag(root[0])).sum()
        return standard, logs

    def draw(self, scores: Array, rng: np.random.Generator) -> Array:
        """(n, u): rows with these coordinates (n, r)."""
        draws = rng.standard_normal((len(scores), len(self.axes)))
        spreads = np.sqrt(self.variances) * (np.arange(len(self.variances)) >= self.n_axes)
        changes = draws @ self.axes * (spreads - math.sqrt(self.rest)) @ self.axes.T
        return np.asarray(
            self.invert(scores) + (math.sqrt(self.rest) * draws + changes) * self.units
        )

    def covariances(self, inside: Array, places: Sequence[int]) -> Array:
        """(K, c, c): those of c columns, given the coordinates' (K, r, r)."""
        axes, units = self.axes[list(places)], self.units[list(places)]
        found = axes @ self._over_rest(inside) @ axes.T + self.rest * np.eye(len(axes))
        return np.asarray(found * np.outer(units, units))

    def column_variances(self, inside: Array) -> Array:
        """(K, u): the diagonals of `covariances`."""
        found = (self.axes @ self._over_rest(inside) * self.axes).sum(axis=2) + self.rest
        return np.asarray(found * self.units**2)

    def _over_rest(self, inside: Array) -> Array:
        """(K, m, m): each component's covariance along all the axes, less `rest`."""
        whole = np.tile(np.diag(self.variances), (len(inside), 1, 1))
        whole[:, : self.n_axes, : self.n_axes] = inside
        return whole - self.rest * np.eye(len(self.variances))
