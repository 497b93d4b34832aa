"""The M-step of every level: alternate orientation, shape and size, each update exact.

Parameters travel as rows [gamma, diag(Lambda), axes], of length 1 + d + d * d. `spreads`
(K, d) are the variances of each S_k along its current axes. The loops are written out because
array expressions take numba many times longer to compile.
"""

import functools
import math
import threading
from typing import TypeAlias

import numpy as np

from parsimony.contract import Array, Indices, kernel
from parsimony_levels.rotations import diagonalise, project, sweep
from parsimony_levels.truncation import truncate

FIXED, SHARED, OWN = 0, 1, 2
# Stop when a round gains less than this for each unit of weight.
_TOLERANCE = 1e-11
_MOST_KEPT_CELLS = 10_000

Result: TypeAlias = tuple[Array, Array, Array, Array, float]


def compose(parameters: Array, d: int) -> Array:
    """(K, d, d): gamma B Lambda B' for each row of parameters."""
    covariances = np.empty((len(parameters), d, d))
    _compose(parameters, covariances)
    return covariances


@kernel
def _compose(parameters: Array, covariances: Array) -> None:
    d = covariances.shape[1]
    for k in range(len(covariances)):
        for i in range(d):
            for j in range(i + 1):
                covariances[k, i, j] = 0.0
            for axis in range(d):
                at = 1 + d + axis * d
                factor = parameters[k, 0] * parameters[k, 1 + axis] * parameters[k, at + i]
                for j in range(i + 1 if factor != 0 else 0):
                    covariances[k, i, j] += factor * parameters[k, at + j]
            for j in range(i):
                covariances[k, j, i] = covariances[k, i, j]


@kernel
def _to_shape(variances: Array, ones: Array, c_shape: float) -> None:
    """Turn variances (d,) into the best shape: truncated, then scaled to determinant 1."""
    truncate(variances, ones, c_shape)
    log_mean, largest = 0.0, 0.0
    for axis in range(len(variances)):
        log_mean += math.log(variances[axis]) / len(variances)
        largest = max(largest, variances[axis])
    scale = math.exp(-log_mean)
    for axis in range(len(variances)):
        variances[axis] = variances[axis] * scale if largest > 0 else 1.0


@kernel
def _update_sizes(
    spreads: Array,
    shapes: Array,
    weights: Array,
    owners: Indices,
    c_volume: float,
    sizes: Array,
    costs: Array,
    mass: Array,
) -> float:
    """Set each owner's size (a group's or a component's) and each cost; return the total."""
    n, d = spreads.shape
    for owner in range(len(sizes)):
        sizes[owner], mass[owner] = 0.0, 0.0
    for k in range(n):
        costs[k] = 0.0
        for axis in range(d):
            costs[k] += spreads[k, axis] / shapes[k, axis]
        sizes[owners[k]] += weights[k] * costs[k] / d
        mass[owners[k]] += weights[k]
    for owner in range(len(sizes)):
        sizes[owner] /= mass[owner]
    truncate(sizes, mass, c_volume)
    total = 0.0
    for k in range(n):
        costs[k] = d * math.log(sizes[owners[k]]) + costs[k] / sizes[owners[k]]
        total += weights[k] * costs[k]
    return total


def fit_level(
    matrices: Array,
    weights: Array,
    groups: Indices,
    letters: Indices,
    c_shape: float,
    c_volume: float,
    start: Array,
    hint: Array,
    rounds: int,
    with_covariances: bool,
) -> Result:
    """Fit a level to (K, d, d) matrices in the given groups.

    `start` (G, P) and `hint` (K, P) may be empty. With `rounds` = 0 the common parameters stay
    at `start`. Returns common (G, P), variable (K, P), covariances (K, d, d), costs (K,) and
    their weighted sum.
    """
    n, d = matrices.shape[:2]
    width = 1 + d + d * d
    common, variable = np.empty((n, width)), np.empty((n, width))
    covariances, costs = np.empty((n if with_covariances else 0, d, d)), np.empty(n)
    make = _scratch if matrices.size < _MOST_KEPT_CELLS else _scratch.__wrapped__
    indices, scalars, vectors, squares = make(n, d, threading.get_ident())
    n_groups, cost = _fit_level(
        matrices, weights, groups, letters, c_shape, c_volume, start, hint, rounds,
        common, variable, covariances, costs, indices, scalars, vectors, squares,
    )  # fmt: skip
    if not n_groups:
        raise ValueError("groups must use each of 0..G-1, and start must have one row for each.")
    return common[:n_groups], variable, covariances, costs, cost


@functools.lru_cache(maxsize=64)
def _scratch(n: int, d: int, _thread: int) -> tuple[Indices, Array, Array, Array]:
    """Work space that one thread uses again and again."""
    indices = np.empty((4, n + 1), np.intp)
    return indices, np.empty((3, n)), np.empty((3 * n + 2, d)), np.empty((2 * n + 3, d, d))


@kernel
def _fit_level(
    matrices: Array, weights: Array, groups: Indices, letters: Indices, c_shape: float,
    c_volume: float, start: Array, hint: Array, rounds: int,
    common: Array, variable: Array, covariances: Array, costs: Array,
    indices: Indices, scalars: Array, vectors: Array, squares: Array,
) -> tuple[int, float]:  # fmt: skip
    """`fit_level`, given results and scratch space. Returns G (0 if misused) and the cost."""
    n, d = matrices.shape[0], matrices.shape[1]
    size_is, shape_is, orientation_is = letters[0], letters[1], letters[2]
    warm = len(start) > 0
    has_sizes = warm and len(hint) == n and hint[0, 0] > 0

    # Work with the members of each group side by side: group g is first[g]..first[g + 1].
    order, first, size_owner, axes_owner = indices[0], indices[1], indices[2], indices[3]
    n_groups, placed = 0, 0
    while placed < n and n_groups < n:
        first[n_groups] = placed
        for k in range(n):
            if groups[k] == n_groups:
                order[placed] = k
                placed += 1
        n_groups += 1
    first[n_groups] = placed
    if placed < n or (warm and (len(start) != n_groups or start.shape[1] != 1 + d + d * d)):
        return 0, 0.0

    mass, owner_mass, sizes = (
        scalars[0],
        scalars[1],
        scalars[2, : n if size_is == OWN else n_groups],
    )
    shapes, spreads, pulls = vectors[:n], vectors[n : 2 * n], vectors[2 * n : 3 * n]
    ones, shape = vectors[3 * n], vectors[3 * n + 1]
    axes, projected = squares[:n], squares[n : 2 * n]
    work, pooled, turned = squares[2 * n], squares[2 * n + 1], squares[2 * n + 2]
    total_mass = 0.0
    for k in range(n):
        group = groups[order[k]]
        mass[k] = weights[order[k]]
        total_mass += mass[k]
        size_owner[k] = k if size_is == OWN else group
        axes_owner[k] = k if orientation_is == OWN else group
        trace = 0.0
        for i in range(d):
            ones[i] = 1.0
            shapes[k, i] = start[group, 1 + i] if warm and shape_is == SHARED else 1.0
            spreads[k, i] = matrices[order[k], i, i]
            trace += spreads[k, i]
            for j in range(d):
                if orientation_is == SHARED and warm:
                    axes[group, i, j] = start[group, 1 + d + i * d + j]
                elif orientation_is != FIXED and len(hint) == n:
                    axes[axes_owner[k], i, j] = hint[order[k], 1 + d + i * d + j]
                else:
                    axes[axes_owner[k], i, j] = 1.0 if i == j else 0.0
        trace = hint[order[k], 0] if has_sizes else trace
        sizes[size_owner[k]] = trace if size_is == OWN and trace > 0 else 1.0
        if orientation_is == OWN:
            project(matrices[order[k]], axes[k], work, projected[k])
            diagonalise(projected[k], axes[k], spreads[k])

    sweeps = orientation_is == SHARED and shape_is == OWN
    exact = not sweeps and not (size_is == OWN and shape_is == SHARED)
    cost = np.inf
    # Round 0 holds the common parameters and fits the rest to them, unless the hint has done so.
    holds_first = warm and (rounds == 0 or sweeps or not (exact or has_sizes))
    for done in range(0 if holds_first else 1, rounds + 1):
        fresh = done == 0 or cost == np.inf
        for group in range(n_groups):
            low, high = first[group], first[group + 1]
            # Orientation.
            if orientation_is == SHARED:
                if done > 0 and (fresh or not sweeps):
                    for i in range(d):
                        for j in range(d):
                            pooled[i, j] = 0.0
                    for k in range(low, high):
                        pull = mass[k] / sizes[size_owner[k]]
                        for i in range(d):
                            for j in range(d):
                                pooled[i, j] += pull * matrices[order[k], i, j]
                    project(pooled, axes[group], work, turned)
                    diagonalise(turned, axes[group], shape)
                if sweeps and not fresh:
                    for k in range(low, high):
                        for i in range(d):
                            pulls[k, i] = mass[k] / (sizes[size_owner[k]] * shapes[k, i])
                    sweep(projected[low:high], pulls[low:high], axes[group])
                else:
                    for k in range(low, high):
                        project(matrices[order[k]], axes[group], work, projected[k])
                for k in range(low, high):
                    for i in range(d):
                        spreads[k, i] = max(projected[k, i, i], 0.0)
            # Shape.
            if shape_is == SHARED and done > 0:
                for i in range(d):
                    shape[i] = 0.0
                    for k in range(low, high):
                        shape[i] += mass[k] * spreads[k, i] / sizes[size_owner[k]]
                _to_shape(shape, ones, c_shape)
                for k in range(low, high):
                    for i in range(d):
                        shapes[k, i] = shape[i]
            elif shape_is == OWN:
                for k in range(low, high):
                    for i in range(d):
                        shapes[k, i] = spreads[k, i]
                    _to_shape(shapes[k], ones, c_shape)
        # Size, which the bound couples across groups.
        before = cost
        cost = _update_sizes(spreads, shapes, mass, size_owner, c_volume, sizes, costs, owner_mass)
        if exact or not before - cost > _TOLERANCE * total_mass:
            break

    cost = 0.0
    for k in range(n):
        row, group = order[k], groups[order[k]]
        size = start[group, 0] if rounds == 0 and size_is == SHARED else sizes[size_owner[k]]
        variable[row, 0] = size
        costs[row] = d * math.log(size)
        for i in range(d):
            variable[row, 1 + i] = shapes[k, i]
            costs[row] += spreads[k, i] / (size * shapes[k, i])
            for j in range(d):
                variable[row, 1 + d + i * d + j] = axes[axes_owner[k], i, j]
        cost += mass[k] * costs[row]
        for at in range(1 + d + d * d):
            common[group, at] = variable[row, at]
    _compose(variable, covariances)
    return n_groups, cost
