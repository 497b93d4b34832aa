"""A prior on the covariances, in the form of imaginary rows, which suits every family."""

import functools

import attrs
import numpy as np

from parsimony.contract import Array


@attrs.frozen(eq=False)
class Prior:
    """Each component gets `weight` more rows, kappa, with the covariance `centre`, Psi (d, d)."""

    weight: float
    centre: Array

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
