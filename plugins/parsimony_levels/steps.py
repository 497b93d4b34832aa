"""The M-step of every level: alternate orientation, shape and size, each update exact.

Parameters travel as rows [gamma, diag(Lambda), axes], of length 1 + d + d * d. Where a component
owns both shape and orientation, no eigenvectors are needed, and B Lambda B' takes the axes' place.
The loops are written out because array expressions take numba many times longer to compile.
"""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel, subroutine, whiten_one
from parsimony_levels.rotations import MAX_SWEEPS, compose, diagonalise, project, sweep
from parsimony_levels.truncation import truncate

FIXED, SHARED, OWN = 0, 1, 2
# A quick step is one round from a start, and this many without one.
QUICK, ROUGH_ROUNDS = 0, 3
# Stop when a round gains less than this for each unit of weight.
_TOLERANCE = 1e-11


def scratch_size(n: int, d: int) -> int:
    """The floats that `fit_level` needs for n matrices."""
    return (2 * n + 3) * d * d + (3 * n + 2) * d + 7 * (n + 1)


@subroutine
def _to_shape(variances: Array, ones: Array, c_shape: float) -> None:
    """Turn variances (d,) into the best shape: truncated, then scaled to determinant 1."""
    truncate(variances, ones, c_shape)
    log_product, product, largest = 0.0, 1.0, 0.0
    for axis in range(len(variances)):
        product, largest = product * variances[axis], max(largest, variances[axis])
        if not 1e-20 < product < 1e20:
            log_product, product = log_product + math.log(product), 1.0
    scale = math.exp(-(log_product + math.log(product)) / len(variances))
    for axis in range(len(variances)):
        variances[axis] = variances[axis] * scale if largest > 0 else 1.0


@subroutine
def _update_sizes(
    traces: Array, weights: Array, owners: Indices, d: int, c_volume: float, sizes: Array,
    mass: Array,
) -> float:  # fmt: skip
    """Set each owner's size (a group's or a component's) from tr(A_k^-1 S_k); return the cost."""
    for owner in range(len(sizes)):
        sizes[owner], mass[owner] = 0.0, 0.0
    for k in range(len(traces)):
        sizes[owners[k]] += weights[k] * traces[k] / d
        mass[owners[k]] += weights[k]
    for owner in range(len(sizes)):
        sizes[owner] /= mass[owner]
    truncate(sizes, mass, c_volume)
    total = 0.0
    for k in range(len(traces)):
        total += weights[k] * (d * math.log(sizes[owners[k]]) + traces[k] / sizes[owners[k]])
    return total


@subroutine
def _most_shape_ratio(matrix: Array, whitener: Array) -> float:
    """tr(S) tr(S^-1), which the ratio of no two eigenvalues exceeds."""
    trace, inverse_trace = 0.0, 0.0
    for i in range(len(matrix)):
        trace += matrix[i, i]
        for j in range(i + 1):
            inverse_trace += whitener[i, j] * whitener[i, j]
    return trace * inverse_trace


@kernel
def fit_level(
    has_common: bool, has_variable: bool, hold: bool, matrices: Array, weights: Array,
    groups: Indices, settings: Array, common: Array, variable: Array, covariances: Array,
    costs: Array, scratch: Array,
) -> float:  # fmt: skip
    """The kernel of a `CompiledStep`. Its constants are the three letters and the most rounds."""
    n, d, n_groups = matrices.shape[0], matrices.shape[1], len(common)
    c_shape, c_volume, size_is, shape_is = settings[0], settings[1], settings[2], settings[3]
    orientation_is, rounds = settings[4], int(settings[5])
    rounds = 0 if hold else rounds if rounds != QUICK else 1 if has_common else ROUGH_ROUNDS
    has_sizes = has_common and has_variable and variable[0, 0] > 0
    is_free = orientation_is == OWN and shape_is == OWN
    is_proportional = orientation_is == SHARED and shape_is == SHARED
    sweeps = orientation_is == SHARED and shape_is == OWN
    exact = not sweeps and not (size_is == OWN and shape_is == SHARED)

    at = (2 * n + 3) * d * d
    squares = scratch[:at].reshape(2 * n + 3, d, d)
    vectors = scratch[at : at + (3 * n + 2) * d].reshape(3 * n + 2, d)
    at += vectors.size
    scalars = scratch[at : at + 4 * n].reshape(4, n)
    indices = scratch[at + 4 * n : at + 7 * n + 3].view(np.intp)
    axes, projected = squares[:n], squares[n : 2 * n]
    work, pooled, turned = squares[2 * n], squares[2 * n + 1], squares[2 * n + 2]
    shapes, spreads, pulls = vectors[:n], vectors[n : 2 * n], vectors[2 * n : 3 * n]
    ones, shape = vectors[3 * n], vectors[3 * n + 1]
    mass, owner_mass, traces = scalars[0], scalars[1], scalars[2]
    sizes = scalars[3, : n if size_is == OWN else n_groups]
    order, size_owner, first = indices[:n], indices[n : 2 * n], indices[2 * n :]

    # Work with the members of each group side by side: group g is first[g]..first[g + 1].
    placed = first[0] = 0
    for group in range(min(n_groups, n)):
        for k in range(n):
            if groups[k] == group:
                order[placed] = k
                placed += 1
        first[group + 1] = placed
    if placed < n or n_groups > n:
        return np.nan

    total_mass = 0.0
    for k in range(n):
        row = order[k]
        group, matrix = groups[row], matrices[row]
        mass[k], size_owner[k] = weights[row], k if size_is == OWN else group
        total_mass += mass[k]
        own_axes = axes[k if orientation_is == OWN else group]
        from_common = orientation_is == SHARED and has_common
        source = common[group] if from_common else variable[row]
        is_given = from_common or (has_variable and orientation_is != FIXED and not is_free)
        trace = 0.0
        for i in range(d):
            ones[i], spreads[k, i] = 1.0, matrix[i, i]
            shapes[k, i] = common[group, 1 + i] if has_common and shape_is == SHARED else 1.0
            trace += matrix[i, i]
            for j in range(d):
                own_axes[i, j] = source[np.uintp(1 + d + i * d + j)] if is_given else i == j
        trace = variable[row, 0] if has_sizes else trace
        sizes[size_owner[k]] = trace if size_is == OWN and trace > 0 else 1.0
        size = math.exp(whiten_one(matrix, d, work) / d) if is_free else 0.0
        size = size if size > 0 and _most_shape_ratio(matrix, work) <= c_shape else 0.0
        if size > 0:
            for i in range(d):
                spreads[k, i] = size
                for j in range(d):
                    projected[k, i, j] = matrix[i, j] / size
        elif orientation_is == OWN:
            project(matrix, own_axes, work, projected[k])
            is_near = has_sizes and rounds == 1 and not is_free
            diagonalise(projected[k], own_axes, spreads[k], 1 if is_near else MAX_SWEEPS)
        # Marks the free components whose B Lambda B' is still to be composed.
        pulls[k, 0] = size

    cost = np.inf
    # Round 0 holds the common parameters and fits the rest to them, unless the hint has done so.
    holds_first = has_common and (hold or sweeps or not (exact or has_sizes))
    for done in range(0 if holds_first else 1, rounds + 1):
        fresh = cost == np.inf
        for group in range(n_groups):
            low, high = first[group], first[group + 1]
            # Orientation.
            if orientation_is == SHARED and done > 0 and (fresh or not sweeps):
                for i in range(d):
                    for j in range(d):
                        pooled[i, j] = 0.0
                for k in range(low, high):
                    pull, matrix = mass[k] / sizes[size_owner[k]], matrices[order[k]]
                    for i in range(d):
                        for j in range(d):
                            pooled[i, j] += pull * matrix[i, j]
                project(pooled, axes[group], work, turned)
                diagonalise(turned, axes[group], shape, MAX_SWEEPS)
            for k in range(low, high if sweeps else low):
                if fresh:
                    project(matrices[order[k]], axes[group], work, projected[k])
                for i in range(d):
                    pulls[k, i] = mass[k] / (sizes[size_owner[k]] * shapes[k, i])
            if sweeps and not fresh:
                sweep(projected[low:high], pulls[low:high], axes[group])
            # Shape.
            for i in range(d if shape_is == SHARED and not is_proportional else 0):
                shape[i] = 0.0
                for k in range(low, high):
                    shape[i] += mass[k] * spreads[k, i] / sizes[size_owner[k]]
            for k in range(low, high):
                for i in range(d if sweeps else 0):
                    spreads[k, i] = max(projected[k, i, i], 0.0)
                if shape_is == OWN or (shape_is == SHARED and done > 0):
                    for i in range(d):
                        shape[i] = spreads[k, i] if shape_is == OWN else shape[i]
                    if shape_is == OWN or k == low:
                        _to_shape(shape, ones, c_shape)
                    for i in range(d):
                        shapes[k, i] = shape[i]
                if is_proportional and k == low:
                    for i in range(d):
                        spreads[k, i] = 1 / shapes[k, i]
                    compose(spreads[k], axes[group], turned)
                trace, matrix = 0.0, matrices[order[k]]
                for i in range(d):
                    trace += 0.0 if is_proportional else spreads[k, i] / shapes[k, i]
                    for j in range(d * is_proportional):
                        trace += turned[i, j] * matrix[i, j]
                traces[k] = max(trace, 0.0)
        # Size, which the bound couples across groups.
        before = cost
        cost = _update_sizes(traces, mass, size_owner, d, c_volume, sizes, owner_mass)
        if exact or not before - cost > _TOLERANCE * total_mass:
            break

    cost = 0.0
    for k in range(n):
        row = order[k]
        group, parameters = groups[row], variable[row]
        size = common[group, 0] if hold and size_is == SHARED else sizes[size_owner[k]]
        costs[row] = d * math.log(size) + traces[k] / size
        cost += mass[k] * costs[row]
        own_axes = axes[k if orientation_is == OWN else group]
        is_new = k == first[group] or not is_proportional
        if not pulls[k, 0] > 0 if is_free else is_new and len(covariances) > 0:
            compose(shapes[k], own_axes, projected[k])
        unit = projected[k if is_new else first[group]]
        block = unit if is_free else own_axes
        parameters[0] = size
        for i in range(d):
            parameters[1 + i] = shapes[k, i]
            for j in range(d):
                parameters[np.uintp(1 + d + i * d + j)] = block[i, j]
            for j in range(d if len(covariances) else 0):
                covariances[row, i, j] = size * unit[i, j]
        for place in range(len(parameters) if k == first[group] and not hold else 0):
            common[group, place] = parameters[place]
    return cost
