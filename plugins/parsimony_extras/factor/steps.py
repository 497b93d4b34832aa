"""The M-step of a factor model, by L-BFGS over the loadings and the root of the noise.

In the root, a noise variance of 0 is an ordinary minimum, which the usual EM step only creeps
toward. The steps are scaled by the noise variances, so that the first is nearly EM's own.
"""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel, subroutine, whiten_one

_MEMORY = 12
# Stop when a step promises less than this for each unit of weight.
_TOLERANCE = 1e-13


def scratch_size(n: int, d: int, q: int) -> int:
    """The floats that `fit_factors` needs for n matrices."""
    return (2 * _MEMORY + 6) * n * d * (q + 1) + 5 * d * d + 2 * _MEMORY + n


@subroutine
def _compose(x: Array, out: Array) -> None:
    d, q = x.shape[0], x.shape[1] - 1
    for i in range(d):
        for j in range(i + 1):
            total = x[i, q] * x[i, q] if i == j else 0.0
            for f in range(q):
                total += x[i, f] * x[j, f]
            out[i, j] = out[j, i] = total


@subroutine
def _cost(matrix: Array, x: Array, gradient: Array, squares: Array) -> float:
    """With P the inverse of Sigma, the gradient in Sigma is P - P S P."""
    d, q = x.shape[0], x.shape[1] - 1
    precision, whitener, product = squares[0], squares[1], squares[2]
    _compose(x, precision)
    cost = whiten_one(precision, d, whitener)
    for i in range(d):
        for j in range(d):
            precision[i, j] = 0.0
        for m in range(i, d):
            for j in range(d):
                precision[i, j] += whitener[m, i] * whitener[m, j]
        for j in range(d):
            total = 0.0
            for m in range(d):
                total += precision[i, m] * matrix[j, m]
            product[i, j] = (i == j) - total
        cost += 1 - product[i, i]
    for i in range(d):
        for f in range(q):
            gradient[i, f] = 0.0
        for j in range(d):
            total = 0.0
            for m in range(d):
                total += 2 * product[i, m] * precision[j, m]
            for f in range(q):
                gradient[i, f] += total * x[j, f]
            gradient[i, q] = total * x[i, q] if i == j else gradient[i, q]
    return cost


@subroutine
def _first_guess(matrix: Array, x: Array, has_noise: bool, squares: Array) -> None:
    """Noise from each column's variance given the others; loadings by power iteration."""
    d, q = x.shape[0], x.shape[1] - 1
    rest, vector, image = squares[0], squares[2, 0], squares[2, 1]
    is_singular = math.isnan(whiten_one(matrix, d, squares[1]))
    for i in range(d):
        precision = 0.0
        for m in range(i, d):
            precision += squares[1, m, i] ** 2
        unique = matrix[i, i] / 2 if is_singular else (1 - q / (2 * d)) / precision
        root = abs(x[i, q]) if has_noise else math.sqrt(unique)
        squares[3, 0, i] = max(root, 0.03 * math.sqrt(matrix[i, i]))
        x[i, q] = x[i, q] if has_noise else squares[3, 0, i]
    for i in range(d):
        for j in range(d):
            rest[i, j] = matrix[i, j] / (squares[3, 0, i] * squares[3, 0, j])
    for f in range(q):
        value = 1.0
        for i in range(d):
            vector[i] = math.cos(i * (f + 0.7))
        for _ in range(30):
            value = 1e-300
            for i in range(d):
                image[i] = 0.0
                for j in range(d):
                    image[i] += rest[i, j] * vector[j]
                value += image[i] * image[i]
            value = math.sqrt(value)
            for i in range(d):
                vector[i] = image[i] / value
        for i in range(d):
            x[i, f] = squares[3, 0, i] * vector[i] * math.sqrt(max(value - 1, 0.01))
            for j in range(d):
                rest[i, j] -= value * vector[i] * vector[j]


@subroutine
def _dot(a: Array, b: Array, shares: Array) -> float:
    total = 0.0
    for k in range(len(shares)):
        for at in range(a.shape[1]):
            total += shares[k] * a[k, at] * b[k, at]
    return total


@subroutine
def _combine(out: Array, a: Array, factor: float, b: Array) -> None:
    for k in range(out.shape[0]):
        for at in range(out.shape[1]):
            out[k, at] = a[k, at] + factor * b[k, at]


@subroutine
def _pool(values: Array, shares: Array, settings: Array, q: int, factor: float) -> None:
    """Set the shared places of every row to `factor` times their weighted mean."""
    for at in range(values.shape[1]):
        if settings[3 if at % (q + 1) == q else 2]:
            mean = 0.0
            for k in range(len(shares)):
                mean += shares[k] * values[k, at]
            for k in range(len(shares)):
                values[k, at] = factor * mean


@kernel
def fit_factors(
    has_common: bool, has_variable: bool, hold: bool, matrices: Array, weights: Array,
    groups: Indices, settings: Array, common: Array, variable: Array, covariances: Array,
    costs: Array, scratch: Array,
) -> float:  # fmt: skip
    """The kernel of a `CompiledStep`. Its constants say whether loadings and noise are shared,
    and the most steps."""
    n, d, width = matrices.shape[0], matrices.shape[1], variable.shape[1]
    q, shares_loadings, shares_noise = width // d - 1, settings[2] > 0, settings[3] > 0
    at = (2 * _MEMORY + 6) * n * width
    vectors = scratch[:at].reshape(2 * _MEMORY + 6, n, width)
    squares = scratch[at : at + 5 * d * d].reshape(5, d, d)
    numbers = scratch[at + 5 * d * d :]
    curvatures, alphas = numbers[:_MEMORY], numbers[_MEMORY : 2 * _MEMORY]
    # Components that share nothing, or whose common parameters are held, are fitted one by one.
    apart = hold or not (shares_loadings or shares_noise)
    total = 0.0
    for part in range(n if apart else len(common)):
        size, mass, group = 0, 0.0, groups[part] if apart else part
        for k in range(n):
            if k == part if apart else groups[k] == part:
                numbers[2 * _MEMORY + size], size, mass = weights[k], size + 1, mass + weights[k]
        shares = numbers[2 * _MEMORY : 2 * _MEMORY + size]
        x, trial, gradient = vectors[0, :size], vectors[1, :size], vectors[2, :size]
        following, direction, scales = vectors[3, :size], vectors[4, :size], vectors[5, :size]

        pooled = squares[4]
        for member in range(size):
            shares[member] /= mass
        member = 0
        for k in range(n):
            if not (k == part if apart else groups[k] == part):
                continue
            own = x[member].reshape(d, q + 1)
            for place in range(width):
                is_shared = shares_noise if place % (q + 1) == q else shares_loadings
                x[member, place] = common[group, place] if is_shared else variable[k, place]
            if not (has_common and (has_variable or (shares_loadings and shares_noise))):
                for i in range(d):
                    for j in range(d):
                        pooled[i, j] = 0.0
                        for other in range(n):
                            is_fellow = groups[other] == group and not apart
                            pooled[i, j] += (
                                weights[other] / mass * matrices[other, i, j] * is_fellow
                            )
                guess = trial[member].reshape(d, q + 1)
                _combine(guess, own, 0.0, own)
                if not (has_common or apart):
                    _first_guess(pooled, own, False, squares)
                    _combine(guess, own, 0.0, own)
                _first_guess(matrices[k], guess, shares_noise, squares)
                for i in range(d):
                    for f in range(q + 1):
                        if not (shares_noise if f == q else shares_loadings):
                            own[i, f] = guess[i, f]
            for place in range(width):
                i = place // (q + 1)
                noise = max(own[i, q] * own[i, q], 0.01 * matrices[k, i, i])
                scales[member, place] = noise / 4 if place % (q + 1) == q else noise / 2
            member += 1
        _pool(scales, shares, settings, q, 1.0)

        cost, length, slope, remembered, taken = np.inf, 0.0, 0.0, 0, 0
        _combine(direction, x, 0.0, x)
        most_steps = settings[4] if has_variable and not hold else max(settings[4], 15)
        for _ in range(20 * int(most_steps)):
            _combine(trial, x, -length, direction)
            found, member = 0.0, 0
            for k in range(n):
                if k == part if apart else groups[k] == part:
                    own, slopes = (
                        trial[member].reshape(d, q + 1),
                        following[member].reshape(d, q + 1),
                    )
                    costs[k] = _cost(matrices[k], own, slopes, squares)
                    found, member = found + shares[member] * costs[k], member + 1
            if length and not found <= cost - 1e-4 * length * slope:
                length = length / 3 if length * slope > _TOLERANCE else 0.0
                taken = taken if length else int(most_steps)
                continue
            _pool(following, shares, settings, q, 0.0 if hold else 1.0)
            slot = remembered % _MEMORY
            if length:
                _combine(direction, following, -1.0, gradient)
                _combine(x, trial, -1.0, x)
                if _dot(x, direction, shares) > 0:
                    _combine(vectors[6 + slot, :size], x, 0.0, x)
                    _combine(vectors[6 + _MEMORY + slot, :size], direction, 0.0, direction)
                    curvatures[slot], remembered = _dot(x, direction, shares), remembered + 1
            _combine(x, trial, 0.0, trial)
            _combine(gradient, following, 0.0, following)
            cost, taken = found, taken + 1
            if taken > most_steps or math.isnan(cost):
                break

            # The two loops of L-BFGS.
            _combine(direction, gradient, 0.0, gradient)
            oldest = max(remembered - _MEMORY, 0)
            for age in range(remembered - 1, oldest - 1, -1):
                slot = age % _MEMORY
                alphas[slot] = _dot(vectors[6 + slot], direction, shares) / curvatures[slot]
                _combine(direction, direction, -alphas[slot], vectors[6 + _MEMORY + slot])
            for member in range(size):
                for place in range(width):
                    direction[member, place] *= scales[member, place]
            for age in range(oldest, remembered):
                slot = age % _MEMORY
                beta = _dot(vectors[6 + _MEMORY + slot], direction, shares) / curvatures[slot]
                _combine(direction, direction, alphas[slot] - beta, vectors[6 + slot])
            length, slope = 1.0, _dot(gradient, direction, shares)
            if not slope > _TOLERANCE:
                break

        total, member = total + mass * cost, 0
        for k in range(n):
            if k == part if apart else groups[k] == part:
                for place in range(width):
                    variable[k, place] = x[member, place]
                    common[group, place] = common[group, place] if hold else x[member, place]
                if len(covariances):
                    _compose(x[member].reshape(d, q + 1), covariances[k])
                member += 1
    return total
