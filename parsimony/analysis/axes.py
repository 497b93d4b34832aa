"""The directions that best show a mixture's components (Scrucca 2010)."""

from typing import Any

import attrs
import numpy as np

from parsimony.analysis.fitted import mixture_of
from parsimony.contract import Array
from parsimony.engine.model.limits import whiten
from parsimony.estimators.base import by_rows


@attrs.frozen(eq=False)
class SeparatingAxes:
    """The result of `separating_axes`.

    Attributes:
        directions: (d, r), in the modelled columns, best first. The coordinates along them are
            uncorrelated and have variance 1 under a Gaussian model.
        eigenvalues: (r,), how much the components differ along each, in mean or covariance.
        centre: (d,), the mixture's mean, which is the origin of the coordinates.
    """

    estimator: Any = attrs.field(repr=False)
    directions: Array
    eigenvalues: Array
    centre: Array = attrs.field(repr=False)

    def transform(self, X: Any) -> Any:
        """(N, r): each row's coordinates, with missing values at their conditional expectation."""
        mixture, centre, directions = self.estimator._mixture(), self.centre, self.directions
        return by_rows(
            self.estimator._rows(X), lambda rows: (mixture.completed(rows) - centre) @ directions
        )


def separating_axes(fit: Any) -> SeparatingAxes:
    """Solve M v = l T v, where T is the mixture's covariance, B that of its means, P the pooled
    one, and M = B T^-1 B + sum_k pi_k (Sigma_k - P) T^-1 (Sigma_k - P).

    Directions along which nothing differs are left out, so equal covariances give at most K - 1.
    """
    fit = mixture_of(fit)
    if len(fit.groups_) < 2:
        raise ValueError("There is one component, so no direction separates components.")
    centre, directions, eigenvalues = all_axes(fit)
    kept = eigenvalues > 1e-10 * eigenvalues[0]
    return SeparatingAxes(fit, directions[:, kept], eigenvalues[kept], centre)


def all_axes(fit: Any) -> tuple[Array, Array, Array]:
    """The centre (d,), and all d directions (d, d) with their eigenvalues (d,)."""
    shares = fit.weights_ / fit.weights_.sum()
    centre, pooled = shares @ fit.means_, np.tensordot(shares, fit.covariances_, 1)
    between = ((fit.means_ - centre).T * shares) @ (fit.means_ - centre)
    whitener = whiten((between + pooled)[None])[0][0]
    parts = whitener @ np.concatenate([between[None], fit.covariances_ - pooled]) @ whitener.T
    values, vectors = np.linalg.eigh(np.tensordot(np.append(1, shares), parts @ parts, 1))
    directions = whitener.T @ vectors[:, ::-1]
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=0)[None], axis=0)
    return centre, directions * np.sign(largest), np.maximum(values[::-1], 0)
