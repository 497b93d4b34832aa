"""How finely the rows are known: each stands for a small cell about it, with the covariance H."""

from typing import Annotated

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.engine.data.ties import PILE_VARIANCE
from parsimony.engine.parts.base import Context, Part
from parsimony.engine.shapes import Shape

# Along each axis of the correlation matrix, the cell makes the variance up to this.
THIN = 0.04
# The tail that a pile hides holds about this share of its cluster's variance.
_PILED = 0.2


@attrs.frozen(eq=False, slots=False)
class Resolution(Part):
    """A component's mean log density over the cell is its log density less tr(Sigma^-1 H) / 2.

    EM maximises the likelihood with that in its place, and so the family receives S_k + H.

    Attributes:
        steps: Of rounding, in the input's units.
        n_thin: The number of thin axes, along which columns are nearly functions of each other.
        n_piled: The number of columns with a pile at a limit, which stands for all beyond it.
    """

    is_penalty = True
    covariance: Annotated[Array, Shape("d", "d")]
    steps: Annotated[Array, Shape("d")]
    n_thin: int
    n_piled: int = 0

    def traces(self, whiteners: Array) -> Array:
        """(K,): tr(Sigma_k^-1 H)."""
        return np.asarray((whiteners @ self.covariance * whiteners).sum(axis=(1, 2)))


@attrs.frozen(eq=False, slots=False)
class WithResolution(Part):
    """Asks for these steps, by input column; or else for the data's steps, piles and thin axes."""

    settles_to = Resolution
    steps: Annotated[Array, Shape("D")] | None = None

    def settled(self, context: Context, n_components: int) -> Resolution:
        data, columns = context.data, context.rows.columns
        assert columns is not None
        steps = data.ties.steps if self.steps is None else self.steps[columns.used]
        slopes = np.exp(columns.log_slopes(data.rough.read(slice(None))))
        cell = np.diag(np.average(slopes**2, 0, data.rough.weights) * steps**2 / 12)
        if self.steps is not None or data.is_wide:
            return Resolution(cell, steps, 0)
        is_piled, whole = data.ties.floors[2] > 0, np.diag(context.rows.mean_and_covariance[1])
        cell += np.diag(
            is_piled * np.minimum(PILE_VARIANCE * whole, _PILED * np.diag(context.within))
        )
        spreads = np.sqrt(np.diag(context.within + cell))
        variances, axes = np.linalg.eigh((context.within + cell) / np.outer(spreads, spreads))
        lacking = np.maximum(THIN - variances, 0)
        thin = axes * spreads[:, None] * np.sqrt(lacking)
        return Resolution(
            cell + thin @ thin.T, steps, int(np.count_nonzero(lacking)), int(is_piled.sum())
        )
