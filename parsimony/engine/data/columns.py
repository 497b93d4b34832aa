"""From the user's columns to those that are modelled, and back."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine.data.powers import Powers


@attrs.frozen(eq=False)
class Columns:
    """The model sees z = (T(x[used]) - shift) / scale, where T is the identity or `powers`.

    Attributes:
        used: (d,), positions among the D input columns.
        shift, scale: (d,), zeros and ones unless the user asked for standardised columns.
        intercept, loadings: (D,) and (d, D). x = intercept + (x[used] - shift) / scale @ loadings,
            which also rebuilds the constant and dependent columns.
    """

    used: Indices
    shift: Array
    scale: Array
    intercept: Array
    loadings: Array
    powers: Powers | None = None

    def apply(self, values: NDArray[Any]) -> Array:
        """(n, D) to (n, d), without a copy if there is nothing to do."""
        if len(self.used) < values.shape[1]:
            values = values[:, self.used]
        if self.powers is not None:
            values = self.powers.apply(values)
        if self.shift.any() or (self.scale != 1).any():
            values = (values - self.shift) / self.scale
        return np.ascontiguousarray(values, dtype=float)

    def in_input_units(self, modelled: Array) -> Array:
        """(..., d) to the same columns as the user gave them."""
        unscaled = self.shift + modelled * self.scale
        return unscaled if self.powers is None else self.powers.invert(unscaled)

    def restore(self, modelled: Array) -> Array:
        """(n, d) to (n, D)."""
        if self.powers is not None:
            modelled = (self.in_input_units(modelled) - self.shift) / self.scale
        return self.intercept + modelled @ self.loadings

    def log_jacobians(self, values: NDArray[Any], with_scale: bool = False) -> Array:
        """(n,): log |dz / dx| over the observed values of rows (n, D); by default, of T alone."""
        used = values[:, self.used]
        logs = np.zeros(used.shape) if self.powers is None else self.powers.log_slopes(used)
        return np.asarray(
            np.where(np.isnan(used), 0, logs - with_scale * np.log(self.scale)).sum(axis=1)
        )

    def standardised(self, shift: Array, scale: Array) -> "Columns":
        """These columns, which must not be standardised yet, with a shift and scale (d,)."""
        intercept, loadings = self.intercept + shift @ self.loadings, self.loadings * scale[:, None]
        return Columns(self.used, shift, scale, intercept, loadings, self.powers)
