"""From the user's columns to those that are modelled, and back."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array, Indices


@attrs.frozen(eq=False)
class Columns:
    """The model sees z = (x[used] - shift) / scale, and x = intercept + z @ loadings.

    Attributes:
        used: (d,), positions among the D input columns.
        shift, scale: (d,), zeros and ones unless the user asked for standardised columns.
        intercept: (D,).
        loadings: (d, D), which also rebuild the constant and dependent columns.
    """

    used: Indices
    shift: Array
    scale: Array
    intercept: Array
    loadings: Array

    def apply(self, values: NDArray[Any]) -> Array:
        """(n, D) to (n, d), without a copy if there is nothing to do."""
        if len(self.used) < values.shape[1]:
            values = values[:, self.used]
        if self.shift.any() or (self.scale != 1).any():
            values = (values - self.shift) / self.scale
        return np.ascontiguousarray(values, dtype=float)

    def restore(self, modelled: Array) -> Array:
        """(n, d) to (n, D)."""
        return self.intercept + modelled @ self.loadings
