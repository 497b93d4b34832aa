"""The automatic bounds, and the rule that calls a fit degenerate."""

import math
from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

from parsimony.contract import Array, Bounds
from parsimony.contract.errors import FitError
from parsimony.engine.factor_kernels import thinnest, whiten

AUTO_SHAPE_FACTOR = 1e4
AUTO_VOLUME = 1e6
# The condition number that float64 can carry, once the columns' scales are taken out.
_MOST_CONDITION = 1e12
# A variance this far below the data's is a point mass.
_POINT_MASS = 1e-22
_RESTING = 0.999
# Among many rows, some few always lie near a plane. A cluster of them this thin is chance.
_SLIVER_ROWS_PER_COLUMN, _SLIVER_THINNESS = 2, 30.0


@attrs.frozen
class Flaw:
    """Why a fit is degenerate, and where."""

    kind: Literal["empty", "shape", "size", "spike", "sliver", "singular"]
    component: int
    count: float
    column: int = 0

    def describe(self, component: str, columns: Sequence[str], is_matrix: bool = False) -> str:
        """A sentence with the cause and a remedy; `component` is how to refer to it."""
        d = len(columns)
        rows = f"{self.count:.3g} row{'' if round(self.count, 2) == 1 else 's'}"
        share = "Use a family that shares it, such as EEE"
        if self.kind == "empty" or (self.count < 1e-12 and not is_matrix):
            return f"{component} has emptied. Use fewer components."
        if self.kind == "spike":
            return (
                f"{component} sits on one value of column {columns[self.column]!r}. "
                "Use fewer components, or leave that column out."
            )
        if self.kind == "sliver":
            return (
                f"{component} is a thin sliver through {rows}, as chance will provide. Use fewer "
                "components, or set c_shape."
            )
        if self.kind == "size":
            return (
                f"{component} is over {AUTO_VOLUME:,.0f} times smaller than the largest, so its "
                f"size rests on the automatic bound. {share}, or set c_volume."
            )
        if self.count < d + 0.5 and not is_matrix:
            cause = f"has {rows}, too few for its own {d} x {d} covariance"
        elif self.kind == "shape":
            cause = "is flat in some direction, so its covariance rests on the automatic bound"
        else:
            cause = "has a singular covariance"
        return f"{component} {cause}. {share} or VEE, or set c_shape."


class Collapse(FitError):
    """A covariance turned singular and there is no earlier fit to fall back on."""

    def __init__(self, flaw: Flaw) -> None:
        super().__init__(flaw)
        self.flaw = flaw


@attrs.frozen(eq=False)
class Limits:
    """The bounds in force on one data set, and what counts as resting on an automatic one.

    Attributes:
        bounds: As given to the family.
        auto_shape, auto_volume: Whether each bound is automatic.
        floors: (d,), the variance of a column, given the others, that marks a spike.
        row: The weight of one row where components are found from the data, so that they can
            empty or shrink to a sliver; otherwise 0.
    """

    bounds: Bounds
    auto_shape: bool
    auto_volume: bool
    floors: Array
    row: float

    @classmethod
    def for_data(
        cls,
        covariance: Array,
        c_shape: float | None,
        c_volume: float | None,
        row: float = 0.0,
        floors: Array | None = None,
    ) -> "Limits":
        """From the data's covariance (d, d) and the user's bounds, None meaning automatic."""
        bounds = Bounds(
            _auto_shape(covariance) if c_shape is None else c_shape,
            AUTO_VOLUME if c_volume is None else c_volume,
        )
        least = _POINT_MASS * np.diag(covariance)
        if floors is not None and c_shape is None:
            least = np.maximum(least, floors)
        return cls(bounds, c_shape is None, c_volume is None, least, row)

    @property
    def is_unbounded(self) -> bool:
        """Whether the user switched a bound off, so that a collapse is a failure."""
        return math.inf in (self.bounds.c_shape, self.bounds.c_volume)

    def inspect(self, covariances: Array, counts: Array) -> tuple[Array, Array, Flaw | None]:
        """Whiteners (K, d, d), log determinants (K,) and the flaw, if any, of a fit."""
        whiteners, log_dets, shape_ceiling, size_ratio, narrowness = whiten(
            covariances, self.floors
        )
        flaw, fewest = None, min(counts.tolist())
        if math.isnan(size_ratio):
            worst = _worst_singular(log_dets, counts)
            flaw = Flaw("singular", worst, counts[worst])
        elif fewest < self.row / 2:
            flaw = Flaw("empty", int(counts.argmin()), counts.min())
        elif self.auto_shape and shape_ceiling >= _RESTING * self.bounds.c_shape:
            ratios = shape_ratios(covariances, whiteners)
            if ratios.max() >= _RESTING * self.bounds.c_shape:
                flaw = Flaw("shape", int(ratios.argmax()), counts[ratios.argmax()])
        if flaw is None and self.auto_volume and size_ratio >= _RESTING * AUTO_VOLUME:
            flaw = Flaw("size", int(log_dets.argmin()), counts[log_dets.argmin()])
        if flaw is None and narrowness >= 1:
            excess = (whiteners**2).sum(axis=1) * self.floors
            component, column = divmod(int(excess.argmax()), len(self.floors))
            flaw = Flaw("spike", component, counts[component], column)
        d = covariances.shape[1]
        few = self.row * (_SLIVER_ROWS_PER_COLUMN * d + 0.5)
        if flaw is None and self.auto_shape and fewest < few:
            worst, thinness = thinnest(covariances, whiteners, counts, few, np.empty((2, d, d)))
            flaw = Flaw("sliver", worst, counts[worst]) if thinness > _SLIVER_THINNESS else None
        return whiteners, log_dets, flaw

    def reached(self, covariances: Array) -> tuple[str, ...]:
        """The names of the user's own finite bounds that the fit rests on."""
        if self.auto_shape and self.auto_volume:
            return ()
        whiteners, _, _, size_ratio, _ = whiten(covariances, self.floors)
        shape_ratio = shape_ratios(covariances, whiteners).max()
        resting = {
            "c_shape": not self.auto_shape and shape_ratio >= _RESTING * self.bounds.c_shape,
            "c_volume": not self.auto_volume and size_ratio >= _RESTING * self.bounds.c_volume,
        }
        return tuple(name for name, rests in resting.items() if rests)


def shape_ratios(covariances: Array, whiteners: Array) -> Array:
    """(K,): largest over smallest eigenvalue; the smallest is accurate only via the inverse."""
    precisions = whiteners.transpose(0, 2, 1) @ whiteners
    ratios: Array = np.linalg.eigvalsh(covariances)[:, -1] * np.linalg.eigvalsh(precisions)[:, -1]
    return ratios


def _worst_singular(log_determinants: Array, counts: Array) -> int:
    """Of the singular components, the smallest: it is the likely cause."""
    return int(np.where(np.isnan(log_determinants), counts, np.inf).argmin())


def _auto_shape(covariance: Array) -> float:
    variances = np.diag(covariance)
    variances = variances[variances > 0]
    scales = float(variances.max() / variances.min()) if len(variances) else 1.0
    stack = np.array(covariance[None], order="C")
    whiteners, _, ceiling, _, _ = whiten(stack, np.zeros(len(covariance)))
    # Singular data, as with more columns than rows, has no condition number to go by.
    condition = scales * len(covariance)
    if ceiling < scales * _MOST_CONDITION * len(covariance):
        condition = shape_ratios(stack, whiteners)[0]
    return float(min(AUTO_SHAPE_FACTOR * condition, _MOST_CONDITION * scales))
