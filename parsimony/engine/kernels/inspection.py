"""From covariances to what the E-step needs, with the measurements of the degenerate-fit rule."""

import functools
import math

import numpy as np

from parsimony.contract import Array, kernel, subroutine
from parsimony.contract.compiled import address_of
from parsimony.contract.gaussian import whiten_one, whitened_trace

SOUND, SINGULAR, EMPTY, SHAPE, SIZE, SPIKE, SLIVER = range(7)
# Among many rows, some few always lie near a plane. A cluster of them this thin is chance.
_SLIVER_ROWS_PER_COLUMN, _SLIVER_THINNESS = 2, 30.0


@subroutine
def _largest_eigenvalue(matrix: Array, enough: float, x: Array, y: Array) -> float:
    """From below, by power iteration, which stops early once it has passed `enough`."""
    d, top, value = len(matrix), 0, 0.0
    for i in range(d):
        top = i if matrix[i, i] > matrix[top, top] else top
    for i in range(d):
        x[i] = 1.0 if i == top else 1e-3 / (i + 1)
    for _ in range(1000):
        before, value, length = value, 0.0, 0.0
        for i in range(d):
            total = 0.0
            for j in range(d):
                total += matrix[i, j] * x[j]
            y[i] = total / matrix[top, top]
            value, length = value + y[i] * y[i], length + x[i] * x[i]
        for i in range(d):
            x[i] = y[i] / math.sqrt(value)
        value = math.sqrt(value / length) * matrix[top, top]
        if value >= enough or not value > before * (1 + 1e-10):
            break
    return value


@subroutine
def _copied_if_equal(covariance: Array, last: Array, known: Array, whitener: Array) -> bool:
    """Where components share a covariance, one factorisation serves them all."""
    for i in range(len(covariance)):
        for j in range(len(covariance)):
            if covariance[i, j] != last[i, j]:
                return False
            whitener[i, j] = known[i, j]
    return True


@kernel
def inspect(
    covariances: Array, counts: Array, means: Array, thresholds: Array, floors: Array,
    whiteners: Array, log_determinants: Array, verdict: Array, scratch: Array,
) -> float:  # fmt: skip
    """Fill `whiteners` (K, d, d) and `log_determinants` (K,), and return the kind of degeneracy.

    Args:
        means: (K, d), or empty.
        thresholds: The shape ratio and size ratio that are degenerate, and the weight of a row.
        floors: (3, d), as in `Limits`.
        verdict: Receives the kind, the component and the column.
        scratch: (2, d + 2, d).
    """
    n, d = covariances.shape[0], covariances.shape[1]
    most_shape, most_size, row = thresholds[0], thresholds[1], thresholds[2]
    square, other, precisions = scratch[0, :d], scratch[1, :d], scratch[1, d]
    fewest, smallest, largest, singular, flat, spike, column = 0, 0, 0, -1, -1, -1, 0
    for k in range(n):
        covariance, whitener = covariances[k], whiteners[k]
        if k and _copied_if_equal(covariance, covariances[k - 1], whiteners[k - 1], whitener):
            log_determinants[k] = log_determinants[k - 1]
        else:
            log_determinants[k] = whiten_one(covariance, d, whitener)
        fewest = k if counts[k] < counts[fewest] else fewest
        smallest = k if log_determinants[k] < log_determinants[smallest] else smallest
        largest = k if log_determinants[k] > log_determinants[largest] else largest
        if math.isnan(log_determinants[k]):
            singular = k if singular < 0 or counts[k] < counts[singular] else singular
            continue
        trace, inverse_trace = 0.0, 0.0
        for i in range(d):
            precisions[i] = 0.0
            for j in range(i + 1):
                precisions[j] += whitener[i, j] * whitener[i, j]
        for j in range(d):
            precision = precisions[j]
            trace, inverse_trace = trace + covariance[j, j], inverse_trace + precision
            is_piled = len(means) > 0 and (means[k, j] - floors[1, j]) ** 2 < floors[2, j]
            if precision * floors[0, j] >= 1 or (is_piled and covariance[j, j] < floors[2, j]):
                spike, column = k, j
        # No shape ratio exceeds this product, so most fits need no eigenvalues.
        if trace * inverse_trace >= most_shape and (flat < 0 or counts[k] < counts[flat]):
            for i in range(d):
                for j in range(d):
                    square[i, j] = 0.0
                for m in range(i, d):
                    for j in range(d if whitener[m, i] != 0 else 0):
                        square[i, j] += whitener[m, i] * whitener[m, j]
            # The smallest eigenvalue is accurate only by way of the inverse.
            needed = most_shape
            for matrix in (covariance, square):
                enough = np.inf if needed == most_shape else needed
                needed /= _largest_eigenvalue(matrix, enough, scratch[0, d], scratch[0, d + 1])
            flat = k if needed <= 1 else flat

    kind, component = SOUND, 0
    few = row * (_SLIVER_ROWS_PER_COLUMN * d + 0.5)
    if singular >= 0:
        kind, component = SINGULAR, singular
    elif counts[fewest] < row / 2:
        kind, component = EMPTY, fewest
    elif flat >= 0:
        kind, component = SHAPE, flat
    elif math.exp((log_determinants[largest] - log_determinants[smallest]) / d) >= most_size:
        kind, component = SIZE, smallest
    elif spike >= 0:
        kind, component = SPIKE, spike
    elif counts[fewest] < few and most_shape < np.inf:
        # Thinness is the arithmetic over the harmonic mean of the eigenvalues of P^-1 Sigma_k,
        # with P the pooled covariance.
        for i in range(d):
            for j in range(d):
                square[i, j] = 0.0
            for k in range(n):
                for j in range(d):
                    square[i, j] += counts[k] * covariances[k, i, j]
        whiten_one(square, d, other)
        most = _SLIVER_THINNESS * d * d
        for k in range(n):
            if counts[k] < few:
                product = whitened_trace(other, covariances[k]) * whitened_trace(
                    whiteners[k], square
                )
                if product > most:
                    kind, component, most = SLIVER, k, product
    verdict[0], verdict[1], verdict[2] = kind, component, column
    return float(kind)


@functools.cache
def inspect_address() -> int:
    """For other kernels to call."""
    one, two, three = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
    return address_of(inspect, three, one, two, one, two, three, one, one, three)


def inspected(
    covariances: Array, counts: Array, means: Array | None, thresholds: Array, floors: Array
) -> tuple[Array, Array, Array]:
    """The whiteners, log determinants and verdict of `inspect`."""
    n, d = covariances.shape[:2]
    found = np.empty((n, d, d)), np.empty(n), np.empty(3)
    centres = np.empty((0, d)) if means is None else means
    inspect(covariances, counts, centres, thresholds, floors, *found, np.empty((2, d + 2, d)))
    return found


def whiten(covariances: Array) -> tuple[Array, Array]:
    """Lower-triangular W (K, d, d) with W Sigma W' = I, and log det Sigma (K,), NaN if singular."""
    (n, d), none = covariances.shape[:2], np.array([math.inf, math.inf, 0.0])
    plain = np.array(covariances, float, order="C")
    return inspected(plain, np.ones(n), None, none, np.zeros((3, d)))[:2]
