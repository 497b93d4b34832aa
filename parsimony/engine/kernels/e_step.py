"""The compiled E-step for complete rows, fused with the moments so that N x K is never stored.

Rows are taken a block at a time and laid out by column, so that the arithmetic runs on `Lanes` of
rows in cache. Moments are taken about the current means, which keeps them accurate however far
the data is from the origin.

`sums` (K, d + 1, d + 1) holds, in its lower triangle, sum_i w_i r_ik u_ik y y' for
y = (x_i - mu_k, 1), and sum_i w_i r_ik in its top right corner. u is 1 for Gaussian components
and (nu + d) / (nu + squared distance) for Student t.
"""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel, subroutine
from parsimony.engine.kernels.flat import part
from parsimony.engine.kernels.lanes import (
    NARROW,
    WIDE,
    WIDEST,
    Lanes,
    exponent_of,
    floor,
    if_above,
    load,
    load_narrow,
    narrow_zeros,
    repeat,
    sqrt,
    store,
    total,
    two_to,
)  # fmt: skip

# How much of the moments to gather.
NO_MOMENTS, DIAGONAL, FULL = 0, 1, 2
# Squared distances stop here, so that even an absurd row has a finite density.
FARTHEST = 1e300
# A smaller posterior cannot change a moment in float64.
NEGLIGIBLE = 1e-20
_ROOT_NEGLIGIBLE = math.sqrt(NEGLIGIBLE)

# A block's columns stay in cache. Its padding fills the last lanes, and keeps its columns off each
# other's cache sets.
_BLOCK, _PADDING = 256, WIDEST + 8
_LOG2_E, _LN_2, _ROOT_2 = 1 / math.log(2), math.log(2), math.sqrt(2)
_DENSE, _DIAGONAL_ONLY, _AS_BEFORE = 0, 1, 2
# Whiteners of proportional covariances are proportional to within this.
_ROUNDING = 1e-13
# The rows of the array `by_row`.
_WEIGHT, _SCALE, _TOTAL, _LOG_DENSITY, _DISTANCE, _KEPT, _N_BY_ROW = range(7)


@subroutine
def _exp(x: Lanes) -> Lanes:
    """For x <= 0, by a polynomial; 0 where the square would underflow."""
    clipped = if_above(x, -350.0, x, -350.0)
    power = floor(clipped * _LOG2_E + 0.5)
    r = clipped - power * _LN_2
    r2 = r * r
    r4 = r2 * r2
    low = 1.0 + r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    return if_above(x, -350.0, series * two_to(power), 0.0)


@subroutine
def _log(x: Lanes) -> Lanes:
    """For x >= 1, by the series of 2 artanh."""
    power = exponent_of(x * _ROOT_2)
    s = (x - two_to(power)) / (x + two_to(power))
    s2 = s * s
    s4 = s2 * s2
    low = 1.0 + s2 * (1 / 3) + s4 * (1 / 5 + s2 * (1 / 7))
    high = 1 / 9 + s2 * (1 / 11) + s4 * (1 / 13 + s2 * (1 / 15) + s4 * (1 / 17 + s2 * (1 / 19)))
    return power * _LN_2 + 2.0 * s * (low + s4 * s4 * high)


@subroutine
def log_normaliser(nu: float, d: int) -> float:
    """The log density at the centre of a standard Gaussian (nu = inf) or t in d dimensions."""
    if nu == np.inf:
        return -d * math.log(2 * math.pi) / 2
    return math.lgamma((nu + d) / 2) - math.lgamma(nu / 2) - d * math.log(nu * math.pi) / 2


@subroutine
def _plan(means: Array, whiteners: Array, plan: Array) -> None:
    """Find the cheapest way to each component's distances, and write it to `plan` (K, d + 3).

    Where a covariance is a multiple of that of the last dense component r, the distance is a
    multiple of r's plus a linear function of x - mu_r. plan[k] holds the slope, the offset, the
    multiple, and then the way.
    """
    n_components, d = means.shape
    dense = -1
    for k in range(n_components):
        diagonal, same = True, dense >= 0
        ratio = whiteners[k, 0, 0] / whiteners[dense, 0, 0] if same else 1.0
        for a in range(d):
            for j in range(a + 1 if diagonal or same else 0):
                diagonal = diagonal and (j == a or whiteners[k, a, j] == 0)
                unlike = abs(whiteners[k, a, j] - ratio * whiteners[dense, a, j])
                same = same and unlike <= _ROUNDING * whiteners[k, j, j]
        for j in range(d + 1):
            plan[k, j] = 0.0
        for a in range(d if same else 0):
            gap = 0.0
            for j in range(a + 1):
                gap += whiteners[k, a, j] * (means[k, j] - means[dense, j])
            plan[k, d] += gap * gap
            for j in range(a + 1):
                plan[k, j] -= 2 * gap * whiteners[k, a, j]
        # Between far means the linear form would cancel too many digits.
        linear = same and plan[k, d] < 1e5
        plan[k, d + 1] = ratio * ratio
        plan[k, d + 2] = _DIAGONAL_ONLY if diagonal else _AS_BEFORE if linear else _DENSE
        if not diagonal and not linear:
            dense = k


@subroutine
def _dense_distance(x: Array, i: int, mean: Array, w: Array) -> Lanes:
    """|W (x[:, i:] - mean)|^2 for lower-triangular W, whose long rows go four at a time."""
    d, zero = len(mean), repeat(0.0)
    distance = zero
    for a in range(d & 3):
        p = zero
        for j in range(a + 1):
            p = p + w[a, j] * (load(x, j, i) - mean[j])
        distance = distance + p * p
    for tile in range(d >> 2):
        a = (d & 3) + 4 * tile
        w0, w1, w2, w3 = w[a], w[a + 1], w[a + 2], w[a + 3]
        p = q = r = s = zero
        for j in range(a + 1):
            y = load(x, j, i) - mean[j]
            p, q, r, s = p + w0[j] * y, q + w1[j] * y, r + w2[j] * y, s + w3[j] * y
        y = load(x, a + 1, i) - mean[a + 1]
        q, r, s = q + w1[a + 1] * y, r + w2[a + 1] * y, s + w3[a + 1] * y
        y = load(x, a + 2, i) - mean[a + 2]
        r, s = r + w2[a + 2] * y, s + w3[a + 2] * y
        s = s + w3[a + 3] * (load(x, a + 3, i) - mean[a + 3])
        distance = distance + (p * p + q * q) + (r * r + s * s)
    return distance


@subroutine
def _add_products(y: Array, d: int, n: int, sums: Array) -> None:
    """sums[:d, :d] += y[:d, :n] y[:d, :n]', lower triangle, in tiles of 3 x 3.

    `y` has two more rows, of zeros, which fill the last tiles.
    """
    zero = narrow_zeros()
    for a in range(0, d, 3):
        for j in range(0, a, 3):
            p0 = p1 = p2 = q0 = q1 = q2 = r0 = r1 = r2 = zero
            for i in range(0, n, NARROW):
                p, q, r = load_narrow(y, a, i), load_narrow(y, a + 1, i), load_narrow(y, a + 2, i)
                z = load_narrow(y, j, i)
                p0, q0, r0 = p0 + p * z, q0 + q * z, r0 + r * z
                z = load_narrow(y, j + 1, i)
                p1, q1, r1 = p1 + p * z, q1 + q * z, r1 + r * z
                z = load_narrow(y, j + 2, i)
                p2, q2, r2 = p2 + p * z, q2 + q * z, r2 + r * z
            _add_three(sums[a], j, p0, p1, p2)
            if a + 1 < d:
                _add_three(sums[a + 1], j, q0, q1, q2)
            if a + 2 < d:
                _add_three(sums[a + 2], j, r0, r1, r2)
        p0 = q0 = q1 = r0 = r1 = r2 = zero
        for i in range(0, n, NARROW):
            p, q, r = load_narrow(y, a, i), load_narrow(y, a + 1, i), load_narrow(y, a + 2, i)
            p0, q0, q1 = p0 + p * p, q0 + q * p, q1 + q * q
            r0, r1, r2 = r0 + r * p, r1 + r * q, r2 + r * r
        sums[a, a] += total(p0)
        if a + 1 < d:
            sums[a + 1, a] += total(q0)
            sums[a + 1, a + 1] += total(q1)
        if a + 2 < d:
            _add_three(sums[a + 2], a, r0, r1, r2)


@subroutine
def _add_three(row: Array, at: int, first: Lanes, second: Lanes, third: Lanes) -> None:
    row[at] += total(first)
    row[at + 1] += total(second)
    row[at + 2] += total(third)


@subroutine
def _add_moments(
    x: Array, mean: Array, r: Array, n: int, used: float, depth: int, y: Array, kept: Indices,
    sums: Array,
) -> None:  # fmt: skip
    """Add one component's share of a block to its `sums`.

    `r` (1, n) holds the square roots of the rows' weights, of which `used` are not 0.
    """
    d, zero = len(mean), repeat(0.0)
    if depth != FULL:
        for j in range(d):
            centre, first, second = mean[j], zero, zero
            for i in range(0, n, WIDE):
                root = load(r, 0, i)
                scaled = root * (load(x, j, i) - centre)
                first, second = first + root * scaled, second + scaled * scaled
            sums[d, j] += total(first)
            sums[j, j] += total(second)
        return
    source = x
    # Where few rows count, it pays to gather them first.
    if (2 * d + 8) * used < (d - 2) * n:
        count = 0
        for i in range(n):
            kept[np.uintp(count)], r[0, np.uintp(count)] = i, r[0, i]
            count += r[0, i] > 0
        source, n = y, (count + WIDE - 1) // WIDE * WIDE
        for i in range(count, n):
            kept[i], r[0, i] = 0, 0.0
        for i in range(n):
            row = np.uintp(kept[i])
            for j in range(d):
                y[j, i] = x[j, row]
    for j in range(d):
        centre, first = mean[j], zero
        for i in range(0, n, WIDE):
            root = load(r, 0, i)
            scaled = root * (load(source, j, i) - centre)
            store(y, j, i, scaled)
            first = first + root * scaled
        sums[d, j] += total(first)
    _add_products(y, d, n, sums)


def scratch_size(n_components: int, d: int) -> int:
    """The floats that `e_step` needs."""
    height = 2 * d + 2 * n_components + 3 + _N_BY_ROW
    return n_components * (d + 3) + height * (_BLOCK + _PADDING) + 8


@kernel
def e_step(
    values: Array, weights: Array, labels: Indices, owners: Indices, proportions: Array,
    means: Array, whiteners: Array, log_determinants: Array, nu: float, noise: float, depth: int,
    out: Array, sums: Array, scratch: Array,
) -> float:  # fmt: skip
    """The weighted log-likelihood of `values` (n, d); `sums` is added to, to the given depth.

    `weights` (n,), `labels` (n,) and `out` may be empty. A label other than -1 confines its row
    to the components that have it in `owners` (K,). `noise` is the log of the noise component's
    proportion times its density. `out` (n, K + 2) brings further log scores, of the components and
    of noise, and receives the posteriors, that of noise, and the log density.
    """
    n_rows, d = values.shape
    n_components, zero = len(means), repeat(0.0)
    n_scores = n_components + (noise > -np.inf)
    plan = part(scratch, 0, n_components, d + 3)
    _plan(means, whiteners, plan)
    # Columns start on a cache line.
    skip = plan.size + (-np.intp(scratch.ctypes.data) // 8 - plan.size) % 8
    width = min(_BLOCK, n_rows) // WIDEST * WIDEST + _PADDING
    x, y = part(scratch, skip, d, width), part(scratch, skip + d * width, d + 2, width)
    skip += x.size + y.size
    root_u = part(scratch, skip, n_components, width)
    scores = part(scratch, skip + root_u.size, n_components + 1, width)
    by_row = part(scratch, skip + root_u.size + scores.size, _N_BY_ROW, width)
    for i in range(width):
        y[d, i] = y[d + 1, i] = 0.0
    log_likelihood, normaliser = zero, log_normaliser(nu, d)
    for start in range(0, n_rows, _BLOCK):
        filled = min(_BLOCK, n_rows - start)
        n, block = (filled + WIDE - 1) // WIDE * WIDE, values[start:]
        for j in range(d):
            for i in range(filled):
                x[j, i] = block[i, j]
            for i in range(filled, n):
                x[j, i] = block[0, j]
        for i in range(n):
            by_row[_WEIGHT, i], scores[n_components, i] = i < filled, noise
        for i in range(filled if len(weights) else 0):
            by_row[_WEIGHT, i] = weights[np.uintp(start + i)]

        dense = 0
        for k in range(n_components):
            way, whitener, slopes = plan[k, d + 2], whiteners[k], plan[k]
            dense = k if way == _DENSE else dense
            mean = means[dense if way == _AS_BEFORE else k]
            constant = math.log(proportions[k]) + normaliser - log_determinants[k] / 2
            for i in range(0, n, WIDE):
                if way == _DENSE:
                    distance = _dense_distance(x, i, mean, whitener)
                    store(by_row, _DISTANCE, i, distance)
                elif way == _AS_BEFORE:
                    distance = slopes[d + 1] * load(by_row, _DISTANCE, i) + slopes[d]
                    for j in range(d):
                        distance = distance + slopes[j] * (load(x, j, i) - mean[j])
                    distance = if_above(distance, 0.0, distance, 0.0 - distance)
                else:
                    distance = zero
                    for j in range(d):
                        z = whitener[j, j] * (load(x, j, i) - mean[j])
                        distance = distance + z * z
                distance = if_above(FARTHEST, distance, distance, FARTHEST)
                if nu < np.inf:
                    ratio = 1.0 + distance * (1 / nu)
                    store(root_u, k, i, sqrt((1 + d / nu) / ratio))
                    distance = (nu + d) * _log(ratio)
                store(scores, k, i, constant - 0.5 * distance)
        for i in range(filled if len(out) else 0):
            for k in range(n_scores):
                scores[k, i] += out[start + i, k]
        for i in range(filled if len(labels) else 0):
            for k in range(n_scores if labels[start + i] >= 0 else 0):
                if k == n_components or owners[k] != labels[start + i]:
                    scores[k, i] = -np.inf

        for i in range(0, n, WIDE):
            top, mass = repeat(-np.inf), zero
            for k in range(n_scores):
                score = load(scores, k, i)
                top = if_above(score, top, score, top)
            for k in range(n_scores):
                # The moments need the posteriors' square roots, which cost nothing this way.
                root = _exp(0.5 * (load(scores, k, i) - top))
                store(scores, k, i, root)
                mass = mass + root * root
            store(by_row, _TOTAL, i, mass)
            store(by_row, _LOG_DENSITY, i, top)
        # A loop of its own, in which the divisions of several lanes overlap.
        for i in range(0, n, WIDE):
            mass, weight = load(by_row, _TOTAL, i), load(by_row, _WEIGHT, i)
            log_density = load(by_row, _LOG_DENSITY, i) + _log(mass)
            log_likelihood = log_likelihood + weight * log_density
            store(by_row, _LOG_DENSITY, i, log_density)
            store(by_row, _SCALE, i, sqrt(weight / mass))

        for i in range(filled if len(out) else 0):
            for k in range(n_scores):
                out[start + i, k] = scores[k, i] * scores[k, i] / by_row[_TOTAL, i]
            out[start + i, n_components + 1] = by_row[_LOG_DENSITY, i]
        for k in range(n_components if depth != NO_MOMENTS else 0):
            count = pull = used = zero
            for i in range(0, n, WIDE):
                root = load(scores, k, i)
                root = if_above(root, _ROOT_NEGLIGIBLE, root * load(by_row, _SCALE, i), 0.0)
                count, used = count + root * root, if_above(root, 0.0, used + 1.0, used)
                root = root * load(root_u, k, i) if nu < np.inf else root
                pull = pull + root * root
                store(scores, k, i, root)
            # With no numeric column, the two sums are one.
            sums[k, 0, d] += total(count) if d else 0.0
            sums[k, d, d] += total(pull)
            kept = by_row[_KEPT].view(np.intp)
            roots = part(scores[k], 0, 1, width)
            _add_moments(x, means[k], roots, n, total(used), depth, y, kept, sums[k])
    return total(log_likelihood)
