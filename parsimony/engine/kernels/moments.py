"""Compiled arithmetic on moments: counts (K,), means (K, d) and matrices (K, d, d)."""

import math

from parsimony.contract import Array, kernel
from parsimony.engine.kernels.e_step import FULL


@kernel
def finish_moments(
    sums: Array, centres: Array, depth: int, counts: Array, means: Array, matrices: Array
) -> float:
    """Fill the moments from the E-step's `sums` about `centres`; return the total count."""
    n_components, d = centres.shape
    total = 0.0
    for k in range(n_components):
        counts[k] = max(sums[k, 0, d], 1e-100)
        total, share = total + counts[k], 1 / max(sums[k, d, d], 1e-200)
        for a in range(d):
            means[k, a] = centres[k, a] + sums[k, d, a] * share
            for j in range(a + 1):
                value = (sums[k, a, j] - sums[k, d, a] * share * sums[k, d, j]) / counts[k]
                value = max(value, 0.0) if j == a else value if depth == FULL else 0.0
                matrices[k, a, j] = matrices[k, j, a] = value
    return total


@kernel
def shrink(flat: Array, n: int, d: int, weight: float) -> None:
    """As `Moments.shrunk`, in place, for the flat moments of n components."""
    for entry in range(n + n * d, n + n * d + d * d):
        total, pooled = 0.0, 0.0
        for k in range(n):
            total, pooled = total + flat[k], pooled + flat[k] * flat[entry + k * d * d]
        for k in range(n):
            at = entry + k * d * d
            flat[at] += weight / (flat[k] + weight) * (pooled / total - flat[at])


@kernel
def extrapolate(history: Array, covariances: Array, longest: float, ahead: Array) -> float:
    """SQUAREM: x = x0 + 2 t r + t^2 v, for first and second differences r and v and t = |r| / |v|.

    `history` (3, M) holds three successive moments, flattened, and `ahead` (M,) receives x. x
    stands for the raw sums n, n mu and n (S + mu mu'), whose totals over the components EM does
    not change. The norms count each mean in its own standard deviations. Returns t, or 0 if a
    count or a variance would not be positive.
    """
    n, d = covariances.shape[0], covariances.shape[1]
    x0, x1, x2 = history[0], history[1], history[2]
    first, second = 0.0, 0.0
    for k in range(n):
        for i in range(-1, d):
            at = k if i < 0 else n + k * d + i
            weight = 1 / x2[k] if i < 0 else x2[k] / covariances[k, i, i]
            r, v = x1[at] - x0[at], (x2[at] - x1[at]) - (x1[at] - x0[at])
            first, second = first + weight * r * r, second + weight * v * v
    for at in range(n * (1 + d + d * d), len(ahead)):
        r, v = x1[at] - x0[at], (x2[at] - x1[at]) - (x1[at] - x0[at])
        first, second = (
            first + r * r / (x2[at] + x2[0] / 100),
            second + v * v / (x2[at] + x2[0] / 100),
        )
    t = min(math.sqrt(first / second), longest) if second > 0 else 1.0
    b0, b1, valid = (1 - t) * (1 - t), 2 * t * (1 - t), True
    for k in range(n):
        ahead[k] = x2[k] + (b0 * (x0[k] - x2[k]) + b1 * (x1[k] - x2[k]))
        s0, s1 = b0 * x0[k] / ahead[k], b1 * x1[k] / ahead[k]
        mean, matrix = n + k * d, n + n * d + k * d * d
        for i in range(d):
            a, b = x0[mean + i] - x2[mean + i], x1[mean + i] - x2[mean + i]
            ahead[mean + i] = x2[mean + i] + (s0 * a + s1 * b)
            for j in range(i + 1):
                u, v, at = (
                    x0[mean + j] - x2[mean + j],
                    x1[mean + j] - x2[mean + j],
                    matrix + i * d + j,
                )
                change = s0 * (x0[at] - x2[at] + a * u) + s1 * (x1[at] - x2[at] + b * v)
                change -= (s0 * a + s1 * b) * (s0 * u + s1 * v)
                ahead[at] = ahead[matrix + j * d + i] = x2[at] + change
            valid = valid and ahead[k] > 0 and ahead[matrix + i * d + i] >= 0
    # A level's tally may near 0 but not reach it, since EM could never raise it again.
    for at in range(n * (1 + d + d * d), len(ahead)):
        ahead[at] = max(x2[at] + b0 * (x0[at] - x2[at]) + b1 * (x1[at] - x2[at]), x2[at] / 10)
    return t if valid else 0.0
