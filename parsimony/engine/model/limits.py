"""The automatic bounds, and the rule that calls a fit degenerate."""

import functools
import math

import attrs
import numpy as np

from parsimony.contract import Array, Bounds, Scatter
from parsimony.contract.errors import FitError
from parsimony.engine.kernels.inspection import inspected, whiten

# The automatic bounds only keep the likelihood finite. That on shape is relative to the data's.
AUTO_SHAPE_FACTOR, AUTO_VOLUME = 1e4, 1e6
# The condition number that float64 can carry, once the columns' scales are taken out.
_MOST_CONDITION = 1e12
# A ratio this near its bound rests on it.
_RESTING = 0.999
_KINDS = ("sound", "singular", "empty", "shape", "size", "spike", "sliver")


@attrs.define
class Degeneracy:
    """Why a fit is degenerate (one of `_KINDS`), and where; `count` is the component's n_k."""

    kind: str
    component: int
    count: float
    column: int = 0

    @classmethod
    def of(cls, verdict: list[float], counts: Array) -> "Degeneracy":
        """From the verdict of the kernel `inspect`."""
        kind, component, column = map(int, verdict)
        return cls(_KINDS[kind], component, float(counts[component]), column)


class SingularFit(FitError):
    """A covariance turned singular and there is no earlier fit to fall back on."""

    def __init__(self, degeneracy: Degeneracy) -> None:
        super().__init__(degeneracy)
        self.degeneracy = degeneracy


def flattest(scatter: Scatter) -> Degeneracy:
    """Blame a family's linear-algebra failure on the matrix that is nearest to singular."""
    spreads = np.sqrt(np.maximum(np.diag(scatter.pooled()), 1e-150))
    scaled = np.nan_to_num(scatter.matrices / np.outer(spreads, spreads))
    worst = int(np.linalg.eigvalsh(scaled)[:, 0].argmin())
    return Degeneracy("singular", worst, scatter.weights[worst])


@attrs.frozen(eq=False)
class Limits:
    """The bounds in force on one data set, and what counts as resting on an automatic one.

    Attributes:
        bounds: As given to the family.
        auto_shape, auto_volume: Whether each bound is automatic.
        floors: (3, d). A component sits on one value of a column if its variance, given the other
            columns, is under the first row; or if both its variance and its mean's squared
            distance from the second row are under the third.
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
        least = np.zeros((3, len(covariance))) if floors is None or c_shape else floors.copy()
        # A variance this far below the data's is a point mass, whatever the bounds.
        least[0] = np.maximum(least[0], 1e-22 * np.diag(covariance))
        return cls(bounds, c_shape is None, c_volume is None, least, row)

    @property
    def is_unbounded(self) -> bool:
        """Whether the user switched a bound off, so that a collapse is a failure."""
        return math.inf in (self.bounds.c_shape, self.bounds.c_volume)

    @functools.cached_property
    def thresholds(self) -> Array:
        """The kernel's argument of that name."""
        shape = self.bounds.c_shape if self.auto_shape else math.inf
        volume = self.bounds.c_volume if self.auto_volume else math.inf
        return np.array([_RESTING * shape, _RESTING * volume, self.row])

    @functools.cached_property
    def for_subsets(self) -> "Limits":
        """Whether a component is a sliver depends on all the others, so a subset cannot tell."""
        return attrs.evolve(self, row=0.0)

    def inspect(
        self, covariances: Array, counts: Array, means: Array | None = None
    ) -> tuple[Array, Array, Degeneracy | None]:
        """Whiteners (K, d, d), log determinants (K,) and the degeneracy, if any, of a fit."""
        *found, verdict = inspected(covariances, counts, means, self.thresholds, self.floors)
        return found[0], found[1], Degeneracy.of(verdict.tolist(), counts) if verdict[0] else None


def bounds_reached(
    covariances: Array, c_shape: float | None, c_volume: float | None
) -> tuple[str, ...]:
    """The names of the user's own bounds, None meaning automatic, on which the covariances rest."""
    if (c_shape is None and c_volume is None) or not covariances.size:
        return ()
    whiteners, log_determinants = whiten(covariances)
    ratios = {
        "c_shape": (_shape_ratios(covariances, whiteners).max(), c_shape),
        "c_volume": (math.exp(np.ptp(log_determinants) / covariances.shape[1]), c_volume),
    }
    return tuple(
        name for name, (ratio, most) in ratios.items() if most and ratio >= _RESTING * most
    )


def _shape_ratios(covariances: Array, whiteners: Array) -> Array:
    """(K,): largest over smallest eigenvalue; the smallest is accurate only via the inverse."""
    precisions = whiteners.transpose(0, 2, 1) @ whiteners
    ratios: Array = np.linalg.eigvalsh(covariances)[:, -1] * np.linalg.eigvalsh(precisions)[:, -1]
    return ratios


def _auto_shape(covariance: Array) -> float:
    if not len(variances := np.diag(covariance)):
        return AUTO_SHAPE_FACTOR
    variances = variances[variances > 0]
    scales = float(variances.max() / variances.min()) if len(variances) else 1.0
    whiteners, log_determinants = whiten(covariance[None])
    # Singular data, as with more columns than rows, has no condition number to go by.
    condition = scales * len(covariance)
    if not np.isnan(log_determinants[0]):
        measured = _shape_ratios(covariance[None], whiteners)[0]
        condition = measured if measured < _MOST_CONDITION * condition else condition
    return float(min(AUTO_SHAPE_FACTOR * condition, _MOST_CONDITION * scales))
