"""The compiled E-step for rows with missing values.

With precision P and missing columns m, the gaps have conditional covariance C = (P_mm)^-1 and
conditional mean mu_m - C P_mo (x_o - mu_o). The row completed by that mean has the Mahalanobis
distance of its observed part, and log det Sigma_oo = log det Sigma + log det P_mm.
"""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel
from parsimony.engine.factor_kernels import whiten_one
from parsimony.engine.row_kernels import FARTHEST, LOG_2PI, NO_MOMENTS


@kernel
def _condition(
    precision: Array, gaps: Indices, covariance: Array, slopes: Array, whitener: Array
) -> float:
    """Write C to `covariance` and -C P_m. to `slopes`, all (d, d); return log det P_mm."""
    m, d = len(gaps), len(precision)
    for a in range(m):
        for b in range(m):
            covariance[a, b] = precision[gaps[a], gaps[b]]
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
                slopes[a, j] -= total * precision[gaps[b], j]
    return log_determinant


def e_step_gaps(
    values: Array,
    weights: Array,
    labels: Indices,
    proportions: Array,
    means: Array,
    whiteners: Array,
    log_determinants: Array,
    depth: int,
    out: Array,
) -> tuple[float, Array]:
    """As `e_step_rows`, for rows with NaN, sorted so that equal patterns of gaps are adjacent.

    `out` (n, K + 1 + d) also receives each row with its gaps filled by their expectation.
    """
    n, d = means.shape
    sums = np.zeros((n, d + 1, d + 1))
    precisions = whiteners.transpose(0, 2, 1) @ whiteners
    mixture = (proportions, means, whiteners, log_determinants, precisions)
    scratch = (np.empty((3, n, d, d)), np.empty((n + 3, max(n, d + 1))), np.empty(d, np.intp))
    return _e_step(values, weights, labels, mixture, depth, out, sums, scratch), sums


@kernel
def _e_step(
    values: Array,
    weights: Array,
    labels: Indices,
    mixture: tuple[Array, Array, Array, Array, Array],
    depth: int,
    out: Array,
    sums: Array,
    scratch: tuple[Array, Array, Indices],
) -> float:
    proportions, means, whiteners, log_determinants, precisions = mixture
    stacks, vectors, gaps = scratch
    covariances, slopes, spare = stacks[0], stacks[1], stacks[2, 0]
    constants, scores, observed, completed = vectors[0], vectors[1], vectors[2], vectors[3:]
    n_rows, d = values.shape
    n_components = len(means)
    log_likelihood, m = 0.0, -1
    for i in range(n_rows):
        found, same = 0, True
        for j in range(d):
            if math.isnan(values[i, j]):
                same = same and found < m and gaps[found] == j
                gaps[found] = j
                found += 1
        same, m = same and found == m, found
        top = -np.inf
        for k in range(n_components):
            if not same:
                block = _condition(precisions[k], gaps[:m], covariances[k], slopes[k], spare)
                normaliser = (d - m) * LOG_2PI + log_determinants[k] + block
                constants[k] = math.log(proportions[k]) - normaliser / 2
            for j in range(d):
                observed[j] = 0.0 if math.isnan(values[i, j]) else values[i, j] - means[k, j]
                completed[k, j] = observed[j]
            completed[k, d] = 1.0
            for a in range(m):
                for j in range(d):
                    completed[k, gaps[a]] += slopes[k, a, j] * observed[j]
            distance = 0.0
            for a in range(d):
                z = 0.0
                for j in range(a + 1):
                    z += whiteners[k, a, j] * completed[k, j]
                distance += z * z
            scores[k] = constants[k] - (distance if distance < FARTHEST else FARTHEST) / 2
            if len(labels) and labels[i] >= 0 and labels[i] != k:
                scores[k] = -np.inf
            top = max(top, scores[k])
        total = 0.0
        for k in range(n_components):
            scores[k] = math.exp(scores[k] - top)
            total += scores[k]
        weight = weights[i] if len(weights) else 1.0
        log_likelihood += weight * (top + math.log(total))

        for k in range(n_components):
            posterior = scores[k] / total
            if len(out):
                out[i, k], out[i, n_components] = posterior, top + math.log(total)
                for j in range(d):
                    out[i, n_components + 1 + j] += posterior * (means[k, j] + completed[k, j])
            if depth != NO_MOMENTS and posterior > 1e-20:
                share = weight * posterior
                for a in range(d + 1):
                    for j in range(a + 1):
                        sums[k, a, j] += share * completed[k, a] * completed[k, j]
                for a in range(m):
                    for b in range(a + 1):
                        sums[k, gaps[a], gaps[b]] += share * covariances[k, a, b]
    return log_likelihood
