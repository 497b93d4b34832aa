"""Standardised columns."""

from typing import Annotated

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.engine.parts.base import Context, Map, Part
from parsimony.engine.shapes import Shape


@attrs.frozen(eq=False, slots=False)
class Scaling(Map):
    """T(x) = (x - shift) / scale. Likelihoods are then in these units."""

    keeps_units = False

    shift: Annotated[Array, Shape("d")]
    scale: Annotated[Array, Shape("d", positive=True)]

    def apply(self, values: Array) -> Array:
        return (values - self.shift) / self.scale

    def invert(self, values: Array) -> Array:
        return self.shift + values * self.scale

    def log_slopes(self, values: Array) -> Array:
        return np.broadcast_to(-np.log(self.scale), values.shape)


@attrs.frozen(eq=False, slots=False)
class WithScaling(Part):
    """Asks for each column to have mean 0 and variance 1."""

    settles_to, is_map = Scaling, True

    def settled(self, context: Context, n_components: int) -> Scaling:
        mean, covariance = context.rows.mean_and_covariance
        return Scaling(mean, np.sqrt(np.diag(covariance)))
