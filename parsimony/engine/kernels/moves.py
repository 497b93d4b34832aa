"""Splits and merges of components, a whole stack of starts at a call.

Moments are flat here: n counts, n x d means and n x d x d matrices in one vector.
"""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel, subroutine
from parsimony.contract.gaussian import whiten_one
from parsimony.engine.kernels.flat import part

# Enough for a start: where two axes are nearly as long, any direction between them will do.
_POWER_ITERATIONS = 16


@subroutine
def _parts(flat: Array, n: int, d: int) -> tuple[Array, Array, Array]:
    return part(flat, 0, n), part(flat, n, n, d), part(flat, n + n * d, n, d, d)


@subroutine
def _copy_component(source: Array, n: int, k: int, target: Array, m: int, at: int, d: int) -> None:
    target[at] = source[k]
    for i in range(d):
        target[np.uintp(m + at * d + i)] = source[np.uintp(n + k * d + i)]
    for i in range(d * d):
        target[np.uintp(m + m * d + at * d * d + i)] = source[np.uintp(n + n * d + k * d * d + i)]


@subroutine
def _times(matrix: Array, vector: Array, out: Array) -> float:
    """out = M v; returns v' M v."""
    form = 1e-300
    for i in range(len(vector)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i], form = total, form + total * vector[i]
    return form


@kernel
def split(
    source: Array,
    n: int,
    parents: Indices,
    draws: Array,
    signs: Array,
    into: int,
    out: Array,
    scratch: Array,
) -> None:
    """Row s of `out` has Gaussian `parents[s]` cut in two, with one half inserted at `into`.

    The first cuts are across the longest axis, in units of the pooled standard deviations. Each
    of the last takes a row of `draws` (R, d) as a direction in the parent's own metric.
    `signs` (d,) are the columns' orientation, and `scratch` is (2, d + 2, d).
    """
    d = draws.shape[1]
    counts, _, matrices = _parts(source, n, d)
    ridged, whitener = scratch[0, :d], scratch[1, :d]
    pooled, normal, along = scratch[0, d], scratch[1, d], scratch[1, d + 1]
    for i in range(d):
        pooled[i] = 1e-300
        for k in range(n):
            pooled[i] += counts[k] * matrices[k, i, i]
    for s in range(len(parents)):
        parent, draw = parents[s], s + len(draws) - len(parents)
        matrix, trace = matrices[parent], 1e-100
        for i in range(d):
            normal[i] = signs[i] / ((i + math.pi) * math.sqrt(pooled[i]))
            trace += matrix[i, i] / pooled[i]
        if draw < 0:
            for _turn in range(_POWER_ITERATIONS):
                _times(matrix, normal, along)
                for i in range(d):
                    normal[i] = along[i] / (pooled[i] * trace)
        else:
            for i in range(d):
                for j in range(d):
                    ridged[i, j] = matrix[i, j] + (i == j) * 1e-6 * trace * pooled[i]
            for i in range(d * (not math.isnan(whiten_one(ridged, d, whitener)))):
                normal[i] = 0.0
                for j in range(d):
                    normal[i] += whitener[j, i] * draws[draw, j]
        # The halves lie along S n, and the mean of a half-normal is sqrt(2 / pi) deviations.
        step = math.sqrt(2 / math.pi / abs(_times(matrix, normal, along)))
        for k in range(n + 1):
            _copy_component(source, n, parent if k == into else k - (k > into), out[s], n + 1, k, d)
        new_counts, new_means, new_matrices = _parts(out[s], n + 1, d)
        for side in range(2):
            half = into if side else parent + (parent >= into)
            new_counts[half] /= 2
            for i in range(d):
                new_means[half, i] += (2 * side - 1) * step * along[i]
                for j in range(d):
                    new_matrices[half, i, j] -= step * step * (along[i] * along[j])


@subroutine
def _join(source: Array, n: int, first: int, second: int, out: Array) -> float:
    """Write the covariance of two components together; return the second's share."""
    d = len(out)
    counts, means, matrices = _parts(source, n, d)
    share: float = counts[second] / (counts[first] + counts[second])
    a, b, centre, other = matrices[first], matrices[second], means[first], means[second]
    for i in range(d):
        for j in range(d):
            between = (1 - share) * ((other[i] - centre[i]) * (other[j] - centre[j]))
            out[i, j] = a[i, j] + share * (b[i, j] - a[i, j] + between)
    return share


@kernel
def merge_losses(source: Array, losses: Array, scratch: Array) -> None:
    """The complete log-likelihood that joining a and b loses, in `losses` (n, n) for a > b.

    It is NaN where a matrix is singular. `scratch` is (2, d, d).
    """
    n, d = len(losses), scratch.shape[1]
    for a in range(n):
        for b in range(a, -1, -1):
            share = _join(source, n, a, b, scratch[0])
            joined = losses[a, b] = whiten_one(scratch[0], d, scratch[1]) / 2
            if b < a:
                losses[a, b] = source[a] * (joined - losses[a, a] + math.log(1 - share + 1e-300))
                losses[a, b] += source[b] * (joined - losses[b, b] + math.log(share))


@kernel
def merge(source: Array, n: int, d: int, pairs: Indices, out: Array) -> None:
    """Row s of `out` lacks component `pairs[s, 1]`, whose rows go to `pairs[s, 0]`."""
    means = _parts(source, n, d)[1]
    for s in range(len(pairs)):
        keep, drop = pairs[s, 0], pairs[s, 1]
        for k in range(n - 1):
            _copy_component(source, n, k + (k >= drop), out[s], n - 1, k, d)
        new_counts, new_means, new_matrices = _parts(out[s], n - 1, d)
        at = keep - (keep > drop)
        share = _join(source, n, keep, drop, new_matrices[at])
        new_counts[at] += source[drop]
        for i in range(d):
            new_means[at, i] += share * (means[drop, i] - means[keep, i])
