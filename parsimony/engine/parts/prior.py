"""A prior on the covariances, in the form of imaginary rows, which suits every family."""

import functools
from typing import Annotated

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.engine.kernels.inspection import whiten
from parsimony.engine.parts.base import Context, Part
from parsimony.engine.shapes import Shape


@attrs.frozen(eq=False, slots=False)
class Prior(Part):
    """Each component gets more rows, of total weight kappa, with the covariance `centre`, Psi.

    Attributes:
        unit: The weight of one of those `rows`.
        is_given: Whether the centre is the user's.
    """

    is_penalty = True

    rows: Annotated[float, Shape(positive=True)]
    centre: Annotated[Array, Shape("d", "d")]
    unit: Annotated[float, Shape(positive=True)] = 1.0
    is_given: bool = False

    @property
    def weight(self) -> float:
        """kappa."""
        return self.rows * self.unit

    @functools.cached_property
    def log_determinant(self) -> float:
        """Of Psi."""
        return float(np.linalg.slogdet(self.centre)[1])

    def added_to(self, matrices: Array, counts: Array) -> tuple[Array, Array]:
        """(n_k S_k + kappa Psi) / (n_k + kappa), and n_k + kappa."""
        weights = counts + self.weight
        return matrices + (self.weight / weights)[:, None, None] * (self.centre - matrices), weights

    def penalty(self, whiteners: Array, log_determinants: Array) -> float:
        """kappa / 2 sum_k (log det Sigma_k + tr(Sigma_k^-1 Psi) - log det Psi - d)."""
        traces = np.vdot(whiteners @ self.centre, whiteners)
        at_centre = len(whiteners) * (self.log_determinant + len(self.centre))
        return float(self.weight * (log_determinants.sum() + traces - at_centre) / 2)


@attrs.frozen(eq=False, slots=False)
class WithPrior(Part):
    """Asks for a prior worth `rows`, about `centre` by input column or else the usual covariance.

    With `is_rough`, that is taken within the rough clusters, so it does not grow with their
    distance.
    """

    settles_to, depends_on_k = Prior, True

    rows: Annotated[float, Shape(positive=True)]
    centre: Annotated[Array, Shape("D", "D")] | None = None
    is_rough: bool = False

    def settled(self, context: Context, n_components: int) -> Prior:
        rows, used = context.rows, context.data.columns.used
        if self.centre is None:
            variances = np.diag(rows.mean_and_covariance[1])
            centre = definite(context.usual_covariance(n_components, self.is_rough), variances)
            return Prior(self.rows, centre, rows.unit)
        centre = np.ascontiguousarray(self.centre[np.ix_(used, used)])
        if np.isnan(whiten(centre[None])[1][0]):
            raise ValueError("covariance_prior must be positive definite. Add to its diagonal.")
        return Prior(self.rows, centre, rows.unit, is_given=True)


def definite(centre: Array, variances: Array) -> Array:
    """`centre` (d, d), or a positive diagonal if it is near singular beside `variances`."""
    whiteners, log_determinants = whiten(centre[None])
    if np.isnan(log_determinants[0]) or ((whiteners[0] ** 2).sum(axis=0) * variances >= 1e10).any():
        own = np.diag(centre)
        centre = np.diag(np.where(own > 1e-10 * variances, own, variances / 100))
    return np.ascontiguousarray(centre)
