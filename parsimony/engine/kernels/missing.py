"""The compiled E-step for rows with missing values.

With precision P and missing columns m, the missing values have conditional covariance C = (P_mm)^-1
and conditional mean mu_m - C P_mo (x_o - mu_o). The row completed by that mean has the Mahalanobis
distance of its observed part, and log det Sigma_oo = log det Sigma + log det P_mm.
"""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel, subroutine
from parsimony.contract.gaussian import whiten_one
from parsimony.engine.kernels.e_step import FARTHEST, NEGLIGIBLE, NO_MOMENTS, log_normaliser
from parsimony.engine.kernels.flat import part


@subroutine
def _precision(whitener: Array, precision: Array) -> None:
    """Write W'W, for a lower triangular W (d, d)."""
    for a in range(len(whitener)):
        for b in range(a + 1):
            total = 0.0
            for c in range(a, len(whitener)):
                total += whitener[c, a] * whitener[c, b]
            precision[a, b] = precision[b, a] = total


@subroutine
def _condition(
    precision: Array, absent: Indices, covariance: Array, slopes: Array, whitener: Array
) -> float:
    """Write C to `covariance` and -C P_m. to `slopes`, all (d, d); return log det P_mm."""
    m, d = len(absent), len(precision)
    for a in range(m):
        for b in range(m):
            covariance[a, b] = precision[absent[a], absent[b]]
    log_determinant = whiten_one(covariance, m, whitener)
    for a in range(m):
        for j in range(d):
            slopes[a, j] = 0.0
        for b in range(m):
            total = 0.0
            for c in range(max(a, b), m):
                total += whitener[c, a] * whitener[c, b]
            covariance[a, b] = total
            for j in range(d):
                slopes[a, j] -= total * precision[absent[b], j]
    return log_determinant


def missing_scratch_size(n_components: int, d: int) -> int:
    """The floats that `e_step_missing` needs."""
    return (3 * n_components + 1) * d * d + (n_components + 2) * (d + 1) + 3 * n_components


@kernel
def e_step_missing(
    values: Array, weights: Array, labels: Indices, owners: Indices, proportions: Array,
    means: Array, whiteners: Array, log_determinants: Array, nu: float, noise: float, depth: int,
    out: Array, sums: Array, scratch: Array, marginals: Array, first: int,
) -> float:  # fmt: skip
    """As `e_step`, for rows with NaN, sorted so that equal patterns of it are adjacent.

    They begin at row `first` of `weights`, `labels` and `out`. `noise` is the log of its
    proportion alone, and `marginals` (n,) holds its log densities, or is empty. If `out` has d
    more columns, they receive each row's conditional expectation, summed over the components.
    """
    weights, labels, out = weights[first:], labels[first:], out[first:]
    n_rows, d = values.shape
    n_components, stack = len(means), len(means) * d * d
    precisions = part(scratch, 0, n_components, d, d)
    covariances = part(scratch, stack, n_components, d, d)
    slopes, spare = part(scratch, 2 * stack, n_components, d, d), part(scratch, 3 * stack, d, d)
    vectors = part(scratch, 3 * stack + d * d, n_components + 2, d + 1)
    completed, observed, absent = vectors[2:], vectors[0], vectors[1].view(np.intp)
    by_component = part(scratch, 3 * stack + d * d + vectors.size, 3, n_components)
    constants, scores, u = by_component[0], by_component[1], by_component[2]
    for k in range(n_components):
        _precision(whiteners[k], precisions[k])
    log_likelihood, m = 0.0, -1
    for i in range(n_rows):
        found, same = 0, True
        for j in range(d):
            if math.isnan(values[i, j]):
                same = same and found < m and absent[found] == j
                absent[found] = j
                found += 1
        same, m = same and found == m, found
        label = labels[i] if len(labels) else -1
        own_noise = noise + marginals[i] if len(marginals) else noise
        own_noise += out[i, n_components] if len(out) else 0.0
        top = own_noise = own_noise if label < 0 else -np.inf
        for k in range(n_components):
            if not same:
                block = _condition(precisions[k], absent[:m], covariances[k], slopes[k], spare)
                constants[k] = math.log(proportions[k]) - (log_determinants[k] + block) / 2
                constants[k] += log_normaliser(nu, d - m)
            for j in range(d):
                observed[j] = 0.0 if math.isnan(values[i, j]) else values[i, j] - means[k, j]
                completed[k, j] = observed[j]
            completed[k, d] = 1.0
            for a in range(m):
                for j in range(d):
                    completed[k, absent[a]] += slopes[k, a, j] * observed[j]
            distance = 0.0
            for a in range(d):
                z = 0.0
                for j in range(a + 1):
                    z += whiteners[k, a, j] * completed[k, j]
                distance += z * z
            distance, u[k] = distance if distance < FARTHEST else FARTHEST, 1.0
            if nu < np.inf:
                u[k] = (nu + d - m) / (nu + distance)
                distance = (nu + d - m) * math.log1p(distance / nu)
            scores[k] = constants[k] - distance / 2 if label < 0 or label == owners[k] else -np.inf
            scores[k] += out[i, k] if len(out) else 0.0
            top = max(top, scores[k])
        total = own_noise = math.exp(own_noise - top)
        for k in range(n_components):
            scores[k] = math.exp(scores[k] - top)
            total += scores[k]
        weight = weights[i] if len(weights) else 1.0
        log_likelihood += weight * (top + math.log(total))

        for k in range(n_components):
            posterior = scores[k] / total
            if len(out):
                out[i, k], out[i, n_components] = posterior, own_noise / total
                out[i, n_components + 1] = top + math.log(total)
                for j in range(out.shape[1] - n_components - 2):
                    out[i, n_components + 2 + j] += posterior * (means[k, j] + completed[k, j])
            if depth != NO_MOMENTS and posterior > NEGLIGIBLE:
                share = weight * posterior
                sums[k, 0, d] += share
                for a in range(d + 1):
                    for j in range(a + 1):
                        sums[k, a, j] += share * u[k] * completed[k, a] * completed[k, j]
                for a in range(m):
                    for b in range(a + 1):
                        sums[k, absent[a], absent[b]] += share * covariances[k, a, b]
    return log_likelihood
