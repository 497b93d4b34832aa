"""A correlation matrix shared within a group, with each component's own standard deviations."""

import numpy as np

from parsimony.contract import Array, Citation, CovarianceFamily, Scatter

_MAX_ROUNDS, _ROUGH_ROUNDS = 2000, 1
_MAX_NEWTON_STEPS = 100
_TOLERANCE = 1e-7


class CommonCorrelation(CovarianceFamily):
    """Sigma_k = D_k R D_k, with R (d, d) common and the diagonal of D_k (d,) variable."""

    name = "COR"
    in_auto = "never"
    citation = Citation(
        "Manly and Rayner 1987",
        "Manly, B. F. J. and Rayner, J. C. W. (1987). The comparison of sample covariance matrices "
        "using likelihood ratio tests. Biometrika 74, 841-847.",
    )
    aliases = ("correlation",)
    shares = "the same correlation matrix"
    equivariances = frozenset({"scale", "column_scale"})

    def n_common(self, d: int) -> int:
        return d * (d - 1) // 2

    def n_variable(self, d: int) -> int:
        return d

    def contains(self, other: CovarianceFamily) -> bool:
        return other.name in (self.name, "EEE", "VEE") or other.reads == "diagonal"

    def covariances(self, variable: Array, common: Array) -> Array:
        return variable[:, :, None] * variable[:, None, :] * common

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        return self._alternate(scatter, start, _MAX_ROUNDS)

    def refine_common(self, scatter: Scatter, start: Array | None) -> Array:
        return self._alternate(scatter, start, _ROUGH_ROUNDS)

    def _alternate(self, scatter: Scatter, start: Array | None, rounds: int) -> Array:
        """Given the deviations, the best R is the pooled standardised matrix, rescaled."""
        spreads, correlations = _standardise(scatter.matrices)
        own = Scatter(correlations, scatter.weights)
        common = own.pooled() if start is None else start
        factors: Array = np.ones(spreads.shape)
        for _ in range(rounds):
            factors = _best_factors(correlations, common, factors)
            pooled = Scatter(self.covariances(factors, correlations), own.weights).pooled()
            before, (rescaling, common) = common, _standardise(pooled)
            factors /= rescaling
            if np.abs(np.linalg.solve(before, common - before)).max() < _TOLERANCE:
                break
        return common

    def fit_variable(self, scatter: Scatter, common: Array) -> Array:
        spreads, correlations = _standardise(scatter.matrices)
        return spreads / _best_factors(correlations, common, np.ones(spreads.shape))


def _standardise(matrices: Array) -> tuple[Array, Array]:
    """Standard deviations (..., d) and correlations (..., d, d)."""
    variances = np.diagonal(matrices, axis1=-2, axis2=-1)
    if not (variances > 0).all():
        raise np.linalg.LinAlgError("A column without variance has no correlations.")
    spreads = np.sqrt(variances)
    return spreads, matrices / (spreads[..., :, None] * spreads[..., None, :])


def _best_factors(correlations: Array, common: Array, start: Array) -> Array:
    """(K, d): the u > 0 that minimises u' (R^-1 * C_k) u / 2 - sum log u, for each k.

    The function is convex and self-concordant, so Newton steps damped by 1 + decrement converge.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(common))
    quadratic, identity = (whiten.T @ whiten) * correlations, np.eye(len(common))
    factors = start
    for _ in range(_MAX_NEWTON_STEPS):
        scaled = quadratic * factors[:, :, None] * factors[:, None, :]
        # The best overall scale is known, and saves many damped steps.
        excess = scaled.sum(axis=(1, 2)) / len(common)
        factors, scaled = factors / np.sqrt(excess[:, None]), scaled / excess[:, None, None]
        gradient = scaled.sum(axis=2) - 1
        step = np.linalg.solve(scaled + identity, gradient[:, :, None])[:, :, 0]
        decrement = np.sqrt(np.abs((gradient * step).sum(axis=1, keepdims=True)))
        factors = factors * (1 - step / (1 + decrement))
        if decrement.max() < 1e-5:
            break
    return factors
