"""The tails of a component: Gaussian, or Student t."""

import math
from collections.abc import Callable
from typing import Annotated

import attrs
import numpy as np
from scipy import special, stats
from scipy.optimize import minimize_scalar

from parsimony.contract import Array
from parsimony.engine.parts.base import Part
from parsimony.engine.shapes import Shape

# Searches run at the first value. At the upper end of the range, t is as good as Gaussian.
FIRST_NU, NU_RANGE = 8.0, (1.0, 200.0)


@attrs.frozen(slots=False)
class Tails(Part):
    """Student t with nu degrees of freedom, or in the limit nu = inf a Gaussian.

    Attributes:
        is_estimated: Whether nu is a parameter of the model, and not given.
    """

    nu: Annotated[float, Shape(positive=True, finite=False)] = math.inf
    is_estimated: bool = False

    @property
    def n_parameters(self) -> int:
        return int(self.is_estimated)

    def updated(self, log_likelihood: Callable[["Tails"], float]) -> tuple["Tails", float]:
        """The best nu for the other parameters (Liu and Rubin's ECME), and its log-likelihood."""
        best = minimize_scalar(
            lambda log_nu: -log_likelihood(Tails(math.exp(log_nu))),
            bounds=tuple(map(math.log, NU_RANGE)),
            options={"xatol": 1e-3},
        )
        return Tails(math.exp(best.x), True), -best.fun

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
    def marginal(self) -> stats.rv_continuous:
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


GAUSSIAN = Tails()
