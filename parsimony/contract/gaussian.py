"""The Gaussian cost that every family minimises, and the Cholesky factors behind it."""

import math

import numpy as np

from parsimony.contract.compiled import kernel, subroutine
from parsimony.contract.scatter import Array

# A pivot this small, relative to its variance, is rounding error.
_SINGULAR = 1e-14


@subroutine
def whiten_one(covariance: Array, d: int, out: Array) -> float:
    """Write lower-triangular W, with W Sigma W' = I, to `out`; return log det Sigma.

    Returns NaN if Sigma is not numerically positive definite. Only the leading d x d
    corners of both arrays are used.
    """
    # A diagonal matrix, perhaps of hundreds of columns, needs none of the inner sums.
    is_dense = False
    for i in range(d):
        for j in range(i):
            is_dense |= covariance[i, j] != 0
    log_determinant, product = 0.0, 1.0
    for i in range(d):
        for j in range(i + 1):
            rest = covariance[i, j]
            for m in range(j * is_dense):
                rest -= out[i, m] * out[j, m]
            if j < i:
                out[i, j] = rest * out[j, j]
            elif _SINGULAR * covariance[i, i] < rest < np.inf:
                out[i, i] = 1 / math.sqrt(rest)
                product *= rest
                if not 1e-20 < product < 1e20:
                    log_determinant, product = log_determinant + math.log(product), 1.0
            else:
                return np.nan
    # The inverse grows in the upper triangle, transposed, so that every sum runs along a row.
    for i in range(d):
        for j in range(i):
            total = 0.0
            for m in range((i - j) * is_dense):
                total += out[i, np.uintp(j + m)] * out[j, np.uintp(j + m)]
            out[j, i] = -total * out[i, i]
    for i in range(d):
        for j in range(i):
            out[i, j], out[j, i] = out[j, i], 0.0
    return log_determinant + math.log(product)


@subroutine
def whitened_trace(whitener: Array, matrix: Array) -> float:
    """tr(W M W') for lower-triangular W."""
    total = 0.0
    for a in range(len(matrix)):
        for i in range(a + 1):
            row = 0.0
            for j in range(a + 1 if whitener[a, i] != 0 else 0):
                row += matrix[i, j] * whitener[a, j]
            total += whitener[a, i] * row
    return total


@kernel
def _gaussian_cost(matrices: Array, covariances: Array, whitener: Array, costs: Array) -> bool:
    is_definite = True
    for k in range(len(costs)):
        log_determinant = whiten_one(covariances[k], len(whitener), whitener)
        is_definite = is_definite and not math.isnan(log_determinant)
        costs[k] = log_determinant + whitened_trace(whitener, matrices[k])
    return is_definite


def gaussian_cost(matrices: Array, covariances: Array) -> Array:
    """(K,): log det Sigma_k + tr(Sigma_k^-1 S_k), for two (K, d, d) stacks."""
    matrices, covariances = (
        np.array(matrices, float, order="C"),
        np.array(covariances, float, order="C"),
    )
    if matrices.shape != covariances.shape:
        raise ValueError(f"The covariances have shape {covariances.shape}, not {matrices.shape}.")
    costs = np.empty(len(matrices))
    if not _gaussian_cost(matrices, covariances, np.empty(matrices.shape[1:]), costs):
        raise np.linalg.LinAlgError("A covariance is not positive definite.")
    return costs
