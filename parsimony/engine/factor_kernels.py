"""Compiled Cholesky work: from covariances to what the E-step needs."""

import math

import numpy as np

from parsimony.contract import Array, kernel

# A pivot this small, relative to its variance, is rounding error.
_SINGULAR = 1e-14


@kernel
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
    log_determinant = 0.0
    for i in range(d):
        for j in range(i + 1):
            rest = covariance[i, j]
            for m in range(j * is_dense):
                rest -= out[i, m] * out[j, m]
            if j < i:
                out[i, j] = rest * out[j, j]
                out[j, i] = 0.0
            elif _SINGULAR * covariance[i, i] < rest < np.inf:
                out[i, i] = 1 / math.sqrt(rest)
                log_determinant += math.log(rest)
            else:
                return np.nan
    for i in range(d):
        for j in range(i * is_dense):
            total = 0.0
            for m in range(j, i):
                total += out[i, m] * out[m, j]
            out[i, j] = -total * out[i, i]
    return log_determinant


def whiten(covariances: Array, floors: Array) -> tuple[Array, Array, float, float, float]:
    """Whitening matrices (K, d, d) and log determinants (K,), with three cheap measurements.

    These are max_k |Sigma_k|_F tr(Sigma_k^-1), which no shape ratio exceeds; the ratio of the
    largest size to the smallest; and the largest ratio of a floor (d,) to its column's variance
    given the other columns. All are NaN if any covariance is singular.
    """
    whiteners, log_determinants = np.empty(covariances.shape), np.empty(len(covariances))
    return whiteners, log_determinants, *_whiten(covariances, floors, whiteners, log_determinants)


@kernel
def _whiten(
    covariances: Array, floors: Array, whiteners: Array, log_determinants: Array
) -> tuple[float, float, float]:
    n, d = covariances.shape[0], covariances.shape[1]
    shape_ceiling, narrowness, least, most = 0.0, 0.0, np.inf, -np.inf
    singular = False
    for k in range(n):
        log_determinants[k] = whiten_one(covariances[k], d, whiteners[k])
        singular = singular or math.isnan(log_determinants[k])
        inverse_trace, squares = 0.0, 0.0
        for j in range(d):
            precision = 0.0
            for i in range(j, d):
                precision += whiteners[k, i, j] * whiteners[k, i, j]
            inverse_trace += precision
            narrowness = max(narrowness, precision * floors[j])
        for i in range(d):
            for j in range(d):
                squares += (covariances[k, i, j] * inverse_trace) ** 2
        shape_ceiling = max(shape_ceiling, math.sqrt(squares))
        least, most = min(least, log_determinants[k]), max(most, log_determinants[k])
    if singular:
        return np.nan, np.nan, np.nan
    return shape_ceiling, math.exp((most - least) / d), narrowness


@kernel
def _trace_in(whitener: Array, matrix: Array) -> float:
    """tr(W M W') for lower-triangular W."""
    total = 0.0
    for a in range(len(matrix)):
        for i in range(a + 1):
            for j in range(a + 1 if whitener[a, i] != 0 else 0):
                total += whitener[a, i] * matrix[i, j] * whitener[a, j]
    return total


@kernel
def thinnest(
    covariances: Array, whiteners: Array, counts: Array, few: float, scratch: Array
) -> tuple[int, float]:
    """Of the components with fewer than `few` rows, the one most unlike the rest in shape.

    Also returns how unlike: the arithmetic over the harmonic mean of the eigenvalues of
    P^-1 Sigma_k, with P the pooled covariance. `scratch` is (2, d, d).
    """
    n, d = covariances.shape[0], covariances.shape[1]
    pooled, whitener = scratch[0], scratch[1]
    for i in range(d):
        for j in range(d):
            pooled[i, j] = 0.0
            for k in range(n):
                pooled[i, j] += counts[k] * covariances[k, i, j]
    whiten_one(pooled, d, whitener)
    worst, most = 0, 1.0
    for k in range(n):
        if counts[k] < few:
            ratio = _trace_in(whitener, covariances[k]) * _trace_in(whiteners[k], pooled) / (d * d)
            if ratio > most:
                worst, most = k, ratio
    return worst, most
