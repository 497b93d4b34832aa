"""Criteria from distances: a group shares its barycentre (d, d), and cost is squared distance."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from parsimony.contract import Array, Scatter, SimilarityCriterion

_MAX_STEPS, _ROUGH_STEPS = 500, 2
_TOLERANCE = 1e-15


def _spectral(function: Callable[[Array], Array], matrices: Array) -> Array:
    """`function` applied to the eigenvalues of symmetric matrices (..., d, d)."""
    values, axes = np.linalg.eigh(matrices)
    result: Array = (axes * function(values)[..., None, :]) @ axes.swapaxes(-1, -2)
    return result


def _root(values: Array) -> Array:
    return np.sqrt(np.maximum(values, 0))


def _inverse_root(values: Array) -> Array:
    """1 / sqrt, but 0 on the null space."""
    is_null = values <= 1e-15 * values.max()
    return np.where(is_null, 0, 1 / np.sqrt(np.where(is_null, 1, values)))


def _log(values: Array) -> Array:
    if (values[..., 0] <= 1e-15 * values.shape[-1] * values[..., -1]).any():
        raise np.linalg.LinAlgError("A singular matrix has no logarithm.")
    return np.log(values)


def _average(scatter: Scatter, matrices: Array) -> Array:
    return Scatter(matrices, scatter.weights).pooled()


class LogEuclidean(SimilarityCriterion):
    """d(A, B) = |log A - log B|_F, whose barycentre is exp of the mean logarithm."""

    name = "log-euclidean"
    aliases = ("logeuclid",)
    shares = "covariances close in log-Euclidean distance"
    equivariances = frozenset({"scale", "rotation"})

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        return _spectral(np.exp, _average(scatter, _spectral(_log, scatter.matrices)))

    def cost(self, scatter: Scatter, common: Array) -> Array:
        gaps = _spectral(_log, scatter.matrices) - _spectral(_log, common)
        cost: Array = (gaps**2).sum(axis=(1, 2))
        return cost


class _IteratedBarycentre(SimilarityCriterion):
    """A metric whose barycentre is found by steps that never raise the cost."""

    @abstractmethod
    def _step(self, scatter: Scatter, centre: Array) -> tuple[Array, float]:
        """The next centre, and the squared relative length of the step."""

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        return self._descend(scatter, start, _MAX_STEPS)

    def refine_common(self, scatter: Scatter, start: Array | None) -> Array:
        return self._descend(scatter, start, _ROUGH_STEPS)

    def _descend(self, scatter: Scatter, start: Array | None, max_steps: int) -> Array:
        centre = scatter.pooled() if start is None or len(scatter) == 1 else start
        for _ in range(max_steps):
            centre, length = self._step(scatter, centre)
            centre = (centre + centre.T) / 2
            if length < _TOLERANCE:
                break
        return centre


class BuresWasserstein(_IteratedBarycentre):
    """The 2-Wasserstein distance of centred Gaussians, which allows singular matrices.

    d(A, B)^2 = tr A + tr B - 2 tr (A^1/2 B A^1/2)^1/2. The barycentre is the limit of
    M <- M^-1/2 (mean (M^1/2 S_k M^1/2)^1/2)^2 M^-1/2.
    """

    name = "bures-wasserstein"
    aliases = ("bures", "wasserstein")
    shares = "covariances close in Bures-Wasserstein distance"
    equivariances = frozenset({"scale", "rotation"})

    def _descend(self, scatter: Scatter, start: Array | None, max_steps: int) -> Array:
        # Steps cannot leave the range of a singular start, so it competes with a cold one.
        centre = super()._descend(scatter, start, max_steps)
        if start is None or np.linalg.matrix_rank(start, hermitian=True) == len(start):
            return centre
        options = (centre, super()._descend(scatter, None, max_steps))
        return min(options, key=lambda option: float(scatter.weights @ self.cost(scatter, option)))

    def _step(self, scatter: Scatter, centre: Array) -> tuple[Array, float]:
        # (R S R)^1/2 = U D U' from the SVD of R S^1/2, which does not square the condition.
        left, values, _ = np.linalg.svd(
            _spectral(_root, centre) @ _spectral(_root, scatter.matrices)
        )
        mean_root = _average(scatter, (left * values[:, None, :]) @ left.swapaxes(1, 2))
        half = _spectral(_inverse_root, centre) @ mean_root
        moved = half @ half.T
        return moved, float(((moved - centre) ** 2).sum() / max((centre**2).sum(), 1e-300))

    def cost(self, scatter: Scatter, common: Array) -> Array:
        products = _spectral(_root, common) @ _spectral(_root, scatter.matrices)
        overlap = np.linalg.svd(products, compute_uv=False).sum(axis=1)
        traces = np.trace(scatter.matrices, axis1=1, axis2=2) + np.trace(common)
        cost: Array = np.maximum(traces - 2 * overlap, 0)
        return cost


class AffineInvariant(_IteratedBarycentre):
    """d(A, B) = |log A^-1/2 B A^-1/2|_F, whose barycentre is the Karcher mean."""

    name = "affine-invariant"
    aliases = ("riemann",)
    shares = "covariances close in affine-invariant distance"
    equivariances = frozenset({"scale", "column_scale", "rotation"})

    def _step(self, scatter: Scatter, centre: Array) -> tuple[Array, float]:
        root = np.linalg.cholesky(centre)
        values, axes = np.linalg.eigh(self._whitened(scatter, root))
        logs = _log(values)
        gradient = _average(scatter, (axes * logs[:, None, :]) @ axes.swapaxes(1, 2))
        # The Hessian lies between 1 and the mean of h coth h, h being half a log condition number.
        halves = np.maximum((logs[:, -1] - logs[:, 0]) / 2, 1e-8)
        curvature = np.average(halves / np.tanh(halves), weights=scatter.weights)
        moved = root @ _spectral(np.exp, 2 / (1 + curvature) * gradient) @ root.T
        return moved, float((gradient**2).sum())

    def cost(self, scatter: Scatter, common: Array) -> Array:
        whitened = self._whitened(scatter, np.linalg.cholesky(common))
        cost: Array = (_log(np.linalg.eigvalsh(whitened)) ** 2).sum(axis=1)
        return cost

    @staticmethod
    def _whitened(scatter: Scatter, root: Array) -> Array:
        whiten = np.linalg.inv(root)
        whitened: Array = whiten @ scatter.matrices @ whiten.T
        return whitened
