"""The directions that best show a mixture's components (Scrucca 2010)."""

from typing import Annotated, Any

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.engine import FittedModel, Shape, by_rows, whiten
from parsimony.estimators.base import Predictor, RowEstimator, model_of
from parsimony.estimators.inputs import rows_for


@attrs.frozen(eq=False)
class SeparatingAxes:
    """The result of `separating_axes`.

    Attributes:
        directions: (d, r), in the modelled columns, best first. The coordinates along them are
            uncorrelated and have variance 1 under a Gaussian model.
        eigenvalues: (r,), how much the components differ along each, in mean or covariance.
        centre: (d,), the mixture's mean, which is the origin of the coordinates.
    """

    estimator: RowEstimator = attrs.field(repr=False)
    directions: Annotated[Array, Shape("d", "r")]
    eigenvalues: Annotated[Array, Shape("r")]
    centre: Annotated[Array, Shape("d")] = attrs.field(repr=False)

    def transform(self, X: Any) -> Array:
        """(N, r): each row's coordinates, with missing values at their conditional expectation."""
        model, centre, directions = self.estimator.fitted(), self.centre, self.directions
        return by_rows(
            rows_for(model, X), lambda part: (model.completed(part) - centre) @ directions
        )


def separating_axes(fit: Predictor) -> SeparatingAxes:
    """Solve M v = l T v, where T is the mixture's covariance, B that of its means, P the pooled
    one, and M = B T^-1 B + sum_k pi_k (Sigma_k - P) T^-1 (Sigma_k - P).

    Directions along which nothing differs are left out, so equal covariances give at most K - 1.
    """
    model = model_of(fit)
    if model.n_components < 2:
        raise ValueError("There is one component, so no direction separates components.")
    centre, directions, eigenvalues = all_axes(model)
    kept = eigenvalues > 1e-10 * eigenvalues[0]
    return SeparatingAxes(fit.leader(), directions[:, kept], eigenvalues[kept], centre)


def all_axes(fit: FittedModel) -> tuple[Array, Array, Array]:
    """The centre (d,), and all d directions (d, d) with their eigenvalues (d,)."""
    shares = fit.proportions / fit.proportions.sum()
    centre, pooled = shares @ fit.means, np.tensordot(shares, fit.covariances, 1)
    between = ((fit.means - centre).T * shares) @ (fit.means - centre)
    whitener = whiten((between + pooled)[None])[0][0]
    parts = whitener @ np.concatenate([between[None], fit.covariances - pooled]) @ whitener.T
    values, vectors = np.linalg.eigh(np.tensordot(np.append(1, shares), parts @ parts, 1))
    directions = whitener.T @ vectors[:, ::-1]
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=0)[None], axis=0)
    return centre, directions * np.sign(largest), np.maximum(values[::-1], 0)
