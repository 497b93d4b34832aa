"""A family's compiled M-step on many subsets of the matrices in one call."""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel
from parsimony.engine.kernels.address import call_at


@kernel
def fit_subsets(
    members: Indices, sizes: Indices, commons: Array, costs: Array, m_step: int, inspect: int,
    matrices: Array, weights: Array, hints: Array, settings: Array, thresholds: Array,
    floors: Array, own_hints: Array, squares: Array, checks: Array, vectors: Array, zeros: Indices,
    scratch: Array,
) -> None:  # fmt: skip
    """Fill `commons` (B, P) and `costs` (B,), which are infinite where there is no sound fit.

    Args:
        members: Of the B subsets, one after another, with `sizes` (B,).
        m_step, inspect: The addresses of those kernels. With `inspect` 0, any fit is sound.
        own_hints, squares, checks, vectors, zeros, scratch: Space of shapes (K, Q), (3, K, d, d),
            (2, d + 2, d), (3, K + 3) and (K,), and for the family.
    """
    d, at = matrices.shape[1], 0
    for subset in range(len(sizes)):
        n = sizes[subset]
        own, mass = squares[0][:n], vectors[0][:n]
        for k in range(n):
            member, at = members[at], at + 1
            mass[k] = weights[member]
            for i in range(hints.shape[1]):
                own_hints[k, i] = hints[member, i]
            for i in range(d):
                for j in range(d):
                    own[k, i, j] = matrices[member, i, j]
        covariances, no = squares[1][: n if inspect else 0], np.bool_(False)
        cost = call_at(m_step, (
            no, np.bool_(True), no, own, mass, zeros[:n], settings, commons[subset : subset + 1],
            own_hints[:n], covariances, vectors[1][:n], scratch,
        ))  # fmt: skip
        if not math.isfinite(cost) or (
            inspect and call_at(inspect, (
                covariances, mass, floors[:0], thresholds, floors, squares[2], vectors[1],
                vectors[2], checks,
            ))
        ):  # fmt: skip
            cost = np.inf
        costs[subset] = cost
