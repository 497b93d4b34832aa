"""The input of every M-step: weighted covariance matrices, and the bounds on their fit."""

import math
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]


def _at_least_one(_: object, field: "attrs.Attribute[float]", value: float) -> None:
    if not value >= 1:
        raise ValueError(f"{field.name} is a ratio and must be at least 1, not {value!r}.")


@attrs.frozen
class Bounds:
    """The paper's constraints on Sigma_k = gamma_k B_k Lambda_k B_k'; `inf` switches one off.

    Attributes:
        c_shape: Most that max(Lambda_k) / min(Lambda_k) may be, in each component.
        c_volume: Most that max(gamma) / min(gamma) may be, across all components.
    """

    c_shape: float = attrs.field(default=math.inf, converter=float, validator=_at_least_one)
    c_volume: float = attrs.field(default=math.inf, converter=float, validator=_at_least_one)


@attrs.define(eq=False)
class Scatter:
    """K sample covariance matrices with their weights. Treat it as read-only.

    It is built once per EM iteration, so it is neither frozen nor checked: estimators have
    checked its contents.

    Attributes:
        matrices: (K, d, d), symmetric positive semi-definite, with divisor n_k.
        weights: (K,), the positive n_k.
        bounds: Only families that set `honours_bounds` need read this.
    """

    matrices: Array
    weights: Array
    bounds: Bounds = Bounds()

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def n_features(self) -> int:
        """The dimension d."""
        return int(self.matrices.shape[1])

    def pooled(self) -> Array:
        """(d, d): sum n_k S_k / sum n_k."""
        flat: Array = self.weights @ self.matrices.reshape(len(self), -1) / self.weights.sum()
        return flat.reshape(self.matrices.shape[1:])

    def take(self, members: np.ndarray | list[int]) -> "Scatter":
        """The matrices that `members` picks, by index or by mask."""
        members = np.asarray(members)
        at = np.flatnonzero(members) if members.dtype.kind == "b" else members
        return Scatter(self.matrices.take(at, 0), self.weights.take(at), self.bounds)
