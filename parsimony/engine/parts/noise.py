"""A further component for outliers, uniform on a box about the data."""

import functools
from collections.abc import Callable
from typing import Annotated

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.engine.data.rows import Block
from parsimony.engine.data.screening import extremes
from parsimony.engine.kernels.iteration import LEAST_NOISE
from parsimony.engine.parts.base import Context, Part
from parsimony.engine.shapes import Shape

# EM cannot raise a proportion of 0, so noise starts with this share of the rows.
FIRST_NOISE = 0.05
# Beyond the box the density falls off, with about this share of the noise's own mass.
_MASS_OUTSIDE = 0.04


@attrs.frozen(eq=False, slots=False)
class Noise(Part):
    """Its parameters are its proportion and its volume V.

    Attributes:
        axes: In columns: the identity, or the principal axes.
        box: The least and greatest coordinates along `axes`.
        ranges: The same along the columns.
    """

    axes: Annotated[Array, Shape("d", "d")]
    box: Annotated[Array, Shape(2, "d")]
    ranges: Annotated[Array, Shape(2, "d")]

    @property
    def n_parameters(self) -> int:
        return 1 + bool(len(self.axes))

    @staticmethod
    def proportion(others: Array) -> float:
        """What the components' proportions (K,) leave."""
        return max(1 - float(others.sum()), LEAST_NOISE)

    @functools.cached_property
    def log_density(self) -> float:
        """-log V."""
        return -float(np.log(self.box[1] - self.box[0]).sum())

    @functools.cached_property
    def _is_turned(self) -> bool:
        return not np.array_equal(self.box, self.ranges)

    def log_marginals(self, values: Array) -> Array:
        """(n,): the log density of the observed part of each row (n, d), wherever it lies.

        A turned box's marginal is taken as uniform, with the covariance that it really has.
        """
        seen, widths = ~np.isnan(values), self.box[1] - self.box[0]
        if not self._is_turned:
            return -np.asarray(seen @ np.log(widths))
        # Rows of one pattern are adjacent in a block.
        is_new = np.append(True, (seen[1:] != seen[:-1]).any(axis=1))
        roots = self.axes * widths
        logs = [np.linalg.slogdet(roots[own] @ roots[own].T)[1] for own in seen[is_new]]
        return np.asarray(-np.array(logs)[np.cumsum(is_new) - 1] / 2)

    def log_densities(self, block: Block) -> Array:
        """(n,): of rows that may be new, and so lie a little outside the box."""
        low, high = self.ranges if block.has_missing else self.box
        points = block.values if block.has_missing else block.values @ self.axes
        rounding = 1e-9 * (high - low) + 1e-13 * np.abs(self.ranges).max(initial=0)
        beyond = np.nan_to_num(np.maximum(np.maximum(low - points, points - high) - rounding, 0))
        # 1 / (1 + t / s)^2 has the mass s on each of the 2 d sides.
        falls = 2 * np.log1p(beyond / (high - low) * (2 * len(low) / _MASS_OUTSIDE)).sum(axis=1)
        inside = self.log_marginals(block.values) if block.has_missing else self.log_density
        return np.asarray(inside - falls)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(n, d)."""
        return rng.uniform(self.box[0], self.box[1], (n, len(self.axes))) @ self.axes.T


@attrs.frozen(eq=False, slots=False)
class WithNoise(Part):
    """Asks for noise on the smaller of the boxes along the columns and along the principal axes.

    Attributes:
        may_turn: If not, the box is along the columns, and so too wide to stand for a cluster.
    """

    settles_to = Noise
    may_turn: bool = True

    def settled(self, context: Context, n_components: int) -> Noise:
        rows = context.rows
        ranges = extremes(np.concatenate(list(rows.map(lambda block: extremes(block.values)))))
        boxes = [Noise(np.eye(rows.n_features), ranges, ranges)]
        variances, axes = np.linalg.eigh(context.covariance)
        if self.may_turn and len(axes) and variances[0] > 1e-14 * variances[-1]:
            parts = rows.map(functools.partial(_extent, context.completed, axes))
            boxes.append(Noise(axes, extremes(np.concatenate(list(parts))), ranges))
        return max(boxes, key=lambda noise: noise.log_density)


def _extent(completed: Callable[[Block], Array], axes: Array, block: Block) -> Array:
    return extremes(completed(block) @ axes)
