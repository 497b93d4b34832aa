"""The density of a component, and that of noise."""

import functools
import math
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from parsimony.contract import Array
from parsimony.engine.data.rows import Block, Rows
from parsimony.engine.data.screening import extremes


@attrs.frozen
class Density:
    """Student t with nu degrees of freedom, or in the limit nu = inf a Gaussian.

    Attributes:
        is_estimated: Whether nu is a parameter of the model, and not given.
    """

    nu: float = math.inf
    is_estimated: bool = False

    @property
    def is_gaussian(self) -> bool:
        """Whether rows keep their weights, however far they lie."""
        return self.nu == math.inf

    def draw(self, n: int, d: int, rng: np.random.Generator) -> Array:
        """(n, d): rows with centre 0 and scale matrix I."""
        rows = rng.standard_normal((n, d))
        return (
            rows if self.is_gaussian else rows / np.sqrt(rng.chisquare(self.nu, (n, 1)) / self.nu)
        )

    @property
    def marginal(self) -> Any:
        """scipy's distribution of one such column."""
        return stats.norm() if self.is_gaussian else stats.t(self.nu)

    @property
    def spread(self) -> float:
        """Half the range of the middle 68% of that column, which for a Gaussian is its SD."""
        return 1.0 if self.is_gaussian else float(special.stdtrit(self.nu, special.ndtr(1)))

    def radius(self, share: float) -> float:
        """Of the circle that holds `share` of the rows in two such columns."""
        log_tail = -2 * math.log(1 - share)
        return math.sqrt(log_tail if self.is_gaussian else self.nu * math.expm1(log_tail / self.nu))


@attrs.frozen(eq=False)
class Noise:
    """A uniform density on the smaller of two boxes about the data.

    Attributes:
        axes: (d, d), in columns: the identity, or the principal axes.
        box: (2, d), the least and greatest coordinates along `axes`.
        ranges: (2, d), the same along the columns, which serves for rows with missing values.
    """

    axes: Array
    box: Array
    ranges: Array

    @classmethod
    def for_data(cls, rows: Rows) -> "Noise":
        """With missing values or more columns than rows there are no principal axes to try."""

        def along(axes: Array | None) -> Array:
            return extremes(np.concatenate(list(rows.map(functools.partial(_extent, axes)))))

        ranges = along(None)
        boxes = [cls(np.eye(rows.n_features), ranges, ranges)]
        variances, axes = np.linalg.eigh(rows.mean_and_covariance[1])
        if not rows.has_missing and variances[0] > 1e-14 * variances[-1]:
            boxes.append(cls(axes, along(axes), ranges))
        return max(boxes, key=lambda noise: noise.log_density)

    @functools.cached_property
    def log_density(self) -> float:
        """-log V."""
        return -float(np.log(self.box[1] - self.box[0]).sum())

    def log_marginals(self, values: Array) -> Array:
        """(n,): the log density of the observed part of each row (n, d)."""
        return -np.asarray(~np.isnan(values) @ np.log(self.ranges[1] - self.ranges[0]))

    def contains(self, block: Block) -> Any:
        """(n,): which rows lie in the box, to within rounding."""
        low, high = self.ranges if block.has_missing else self.box
        points = block.values if block.has_missing else block.values @ self.axes
        slack = 1e-9 * (high - low) + 1e-13 * np.abs(self.ranges).max()
        return ~((points < low - slack) | (points > high + slack)).any(axis=1)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(n, d)."""
        return rng.uniform(self.box[0], self.box[1], (n, len(self.axes))) @ self.axes.T


def _extent(axes: Array | None, block: Block) -> Array:
    return extremes(block.values if axes is None else block.values @ axes)
