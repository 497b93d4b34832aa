"""The compiled E-step for complete rows, fused with the moments so that N x K is never stored.

Rows are taken a block at a time and laid out by column, so that every inner loop runs along a
few hundred rows in cache and vectorises. Moments are taken about the current means, which keeps
them accurate however far the data is from the origin.

`sums` (K, d + 1, d + 1) holds, in its lower triangle, sum_i w_i r_ik u_ik y y' for
y = (x_i - mu_k, 1), and sum_i w_i r_ik in its top right corner. u is 1 for Gaussian components
and (nu + d) / (nu + squared distance) for Student t.
"""

import math

import numpy as np

from parsimony.contract import Array, Indices, kernel, subroutine

# How much of the moments to gather.
NO_MOMENTS, DIAGONAL, FULL = 0, 1, 2
# Squared distances stop here, so that even an absurd row has a finite density.
FARTHEST = 1e300

# A block's columns stay in cache, and its length is padded to whole vector registers.
_BLOCK, _LANES = 256, 16
_LOG2_E, _LN_2 = 1 / math.log(2), math.log(2)
# A smaller posterior cannot change a moment in float64.
NEGLIGIBLE = 1e-20
_DENSE, _DIAGONAL_ONLY, _AS_BEFORE = 0, 1, 2


@subroutine
def _plan(means: Array, whiteners: Array, plan: Array) -> None:
    """Find the cheapest way to each component's distances, and write it to `plan`.

    plan[k, :d] is the whitener with three zero columns added, for loops that take four at a
    time. Where a covariance equals that of the last dense component r, the distance is that of r
    plus a linear function of x - mu_r: plan[k, d] holds its slope and offset, and then the way.
    """
    n_components, d = means.shape
    dense = -1
    for k in range(n_components):
        diagonal, same = True, dense >= 0
        for a in range(d):
            for j in range(d + 3):
                plan[k, a, j] = whiteners[k, a, j] if j <= a else 0.0
            for j in range(a + 1):
                diagonal = diagonal and (j == a or whiteners[k, a, j] == 0)
                same = same and whiteners[k, a, j] == whiteners[dense, a, j]
        for j in range(d + 1):
            plan[k, d, j] = 0.0
        for a in range(d if same else 0):
            gap = 0.0
            for j in range(a + 1):
                gap += whiteners[k, a, j] * (means[k, j] - means[dense, j])
            plan[k, d, d] += gap * gap
            for j in range(a + 1):
                plan[k, d, j] -= 2 * gap * whiteners[k, a, j]
        # Between far means the linear form would cancel too many digits.
        linear = same and plan[k, d, d] < 1e5
        plan[k, d, d + 1] = _DIAGONAL_ONLY if diagonal else _AS_BEFORE if linear else _DENSE
        if not diagonal and not linear:
            dense = k


@subroutine
def _add_distances(y: Array, w: Array, n: int, first: Array, second: Array, out: Array) -> None:
    """out[i] += |W y[:, i]|^2, taking two rows and four columns of W at a time."""
    for a in range(len(w) - 1, -1, -2):
        b = max(a - 1, 0)
        counts = 1.0 if a > 0 else 0.0
        for j in range(0, a + 1, 4):
            p0, p1, p2, p3 = w[a, j], w[a, j + 1], w[a, j + 2], w[a, j + 3]
            q0, q1, q2, q3 = w[b, j], w[b, j + 1], w[b, j + 2], w[b, j + 3]
            if j + 4 <= a:
                for i in range(n):
                    y0, y1, y2, y3 = y[j, i], y[j + 1, i], y[j + 2, i], y[j + 3, i]
                    first[i] += p0 * y0 + p1 * y1 + p2 * y2 + p3 * y3
                    second[i] += q0 * y0 + q1 * y1 + q2 * y2 + q3 * y3
            else:
                for i in range(n):
                    y0, y1, y2, y3 = y[j, i], y[j + 1, i], y[j + 2, i], y[j + 3, i]
                    p = first[i] + p0 * y0 + p1 * y1 + p2 * y2 + p3 * y3
                    q = second[i] + q0 * y0 + q1 * y1 + q2 * y2 + q3 * y3
                    out[i] += p * p + counts * q * q
                    first[i], second[i] = 0.0, 0.0


@subroutine
def _exponentiate(scores: Array, top: Array, n: int, totals: Array) -> None:
    """scores = exp(scores - top), added to `totals`; by a polynomial, which vectorises."""
    for i in range(n):
        x = scores[i] - top[i]
        clipped = x if x > -700.0 else -700.0
        power = np.floor(clipped * _LOG2_E + 0.5)
        r = clipped - power * _LN_2
        r2 = r * r
        r4 = r2 * r2
        low = 1 + r + r2 * (1 / 2 + r * (1 / 6))
        middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
        high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800))
        series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
        value = series * np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
        scores[i] = value if x > -700.0 else 0.0
        totals[i] += scores[i]


@subroutine
def _student_terms(distances: Array, nu: float, d: int, n: int, u: Array) -> None:
    """Write u, and turn squared distances into (nu + d) log(1 + distance / nu), by a series."""
    for i in range(n):
        ratio = 1 + distances[i] / nu
        u[i] = (1 + d / nu) / ratio
        bits = np.float64(ratio * math.sqrt(2)).view(np.int64)
        mantissa = np.int64(bits & (1 << 52) - 1 | 1023 << 52).view(np.float64)
        s = (mantissa - math.sqrt(2)) / (mantissa + math.sqrt(2))
        s2 = s * s
        s4 = s2 * s2
        low = 1 + s2 * (1 / 3) + s4 * (1 / 5 + s2 * (1 / 7))
        high = 1 / 9 + s2 * (1 / 11) + s4 * (1 / 13 + s2 * (1 / 15) + s4 * (1 / 17 + s2 * (1 / 19)))
        log_ratio = np.int32((bits >> 52) - 1023) * _LN_2 + 2 * s * (low + s4 * s4 * high)
        distances[i] = (nu + d) * log_ratio


@subroutine
def log_normaliser(nu: float, d: int) -> float:
    """The log density at the centre of a standard Gaussian (nu = inf) or t in d dimensions."""
    if nu == np.inf:
        return -d * math.log(2 * math.pi) / 2
    return math.lgamma((nu + d) / 2) - math.lgamma(nu / 2) - d * math.log(nu * math.pi) / 2


@subroutine
def _add_products(y: Array, d: int, n: int, sums: Array) -> None:
    """sums[:d, :d] += y[:d, :n] y[:d, :n]', lower triangle, in tiles of 3 x 3."""
    for a in range(0, d, 3):
        for j in range(0, a + 1, 3):
            p0 = p1 = p2 = q0 = q1 = q2 = r0 = r1 = r2 = 0.0
            for i in range(n):
                p, q, r = y[a, i], y[a + 1, i], y[a + 2, i]
                y0, y1, y2 = y[j, i], y[j + 1, i], y[j + 2, i]
                p0, p1, p2 = p0 + p * y0, p1 + p * y1, p2 + p * y2
                q0, q1, q2 = q0 + q * y0, q1 + q * y1, q2 + q * y2
                r0, r1, r2 = r0 + r * y0, r1 + r * y1, r2 + r * y2
            tile = (p0, p1, p2, q0, q1, q2, r0, r1, r2)
            for row in range(min(3, d - a)):
                for column in range(min(3, d - j)):
                    sums[a + row, j + column] += tile[3 * row + column]


@subroutine
def _add_moments(
    x: Array, mean: Array, r: Array, scale: Array, u: Array, n: int, depth: int, y: Array,
    kept: Array, sums: Array,
) -> None:  # fmt: skip
    """Add one component's share of a block to its `sums`; r * scale weighs the rows."""
    d = len(mean)
    count, pull, used = 0.0, 0.0, 0
    for i in range(n):
        share = r[i] * scale[i] if r[i] > NEGLIGIBLE else 0.0
        r[i] = share * u[i]
        count, pull, used = count + share, pull + r[i], used + (r[i] > 0)
    sums[0, d] += count
    sums[d, d] += pull
    if depth != FULL:
        for j in range(d):
            centre, first, second = mean[j], 0.0, 0.0
            for i in range(n):
                gap = x[j, i] - centre
                first += r[i] * gap
                second += r[i] * gap * gap
            sums[d, j] += first
            sums[j, j] += second
        return
    sparse = 3 * used < n
    if sparse:
        used = 0
        for i in range(n):
            kept[used], r[used] = i, r[i]
            used += r[used] > 0
        n = (used + _LANES - 1) // _LANES * _LANES
        for i in range(used, n):
            kept[i], r[i] = 0, 0.0
    for i in range(n):
        r[i] = math.sqrt(r[i])
    for j in range(d):
        centre, first = mean[j], 0.0
        if sparse:
            for i in range(n):
                y[j, i] = r[i] * (x[j, np.uintp(kept[i])] - centre)
                first += r[i] * y[j, i]
        else:
            for i in range(n):
                y[j, i] = r[i] * (x[j, i] - centre)
                first += r[i] * y[j, i]
        sums[d, j] += first
    _add_products(y, d, n, sums)


def scratch_size(n_components: int, d: int) -> int:
    """The floats that `e_step` needs."""
    return n_components * (d + 1) * (d + 3) + (2 * d + 2 * n_components + 11) * (_BLOCK + 24) + 8


@kernel
def e_step(
    values: Array, weights: Array, labels: Indices, owners: Indices, proportions: Array,
    means: Array, whiteners: Array, log_determinants: Array, nu: float, noise: float, depth: int,
    out: Array, sums: Array, scratch: Array,
) -> float:  # fmt: skip
    """The weighted log-likelihood of `values` (n, d); `sums` is added to, to the given depth.

    `weights` (n,), `labels` (n,) and `out` may be empty. A label other than -1 confines its row
    to the components that have it in `owners` (K,). `noise` is the log of the noise component's
    proportion times its density. `out` (n, K + 2) receives the posteriors, that of noise, and
    the log density.
    """
    n_rows, d = values.shape
    n_components = len(means)
    plan = scratch[: n_components * (d + 1) * (d + 3)].reshape(n_components, d + 1, d + 3)
    _plan(means, whiteners, plan)
    # Rows that start on a cache line are a quarter faster. The extra 24 pad a block to whole
    # lanes, and keep rows off each other's cache sets.
    skip = plan.size + (-np.intp(scratch.ctypes.data) // 8 - plan.size) % 8
    height, width = 2 * d + 2 * n_components + 11, min(_BLOCK, n_rows) // _LANES * _LANES + 24
    work = scratch[skip : skip + height * width].reshape(height, width)
    top, totals, scale, kept, first, second = work[0], work[1], work[2], work[3], work[4], work[5]
    y, x = work[6 : d + 9], work[d + 9 : 2 * d + 9]
    scores, u = work[2 * d + 9 : height - n_components - 1], work[height - n_components - 1 :]
    for i in range(width):
        first[i] = second[i] = y[d, i] = y[d + 1, i] = y[d + 2, i] = 0.0
        u[n_components, i] = 1.0
    log_likelihood, normaliser = 0.0, log_normaliser(nu, d)
    for start in range(0, n_rows, _BLOCK):
        filled = min(_BLOCK, n_rows - start)
        n = (filled + _LANES - 1) // _LANES * _LANES
        for j in range(d):
            for i in range(n):
                x[j, i] = values[np.uintp(start + min(i, filled - 1)), j]
        for i in range(n):
            top[i] = scores[n_components, i] = noise
            totals[i], scale[i] = 0.0, 0.0

        dense = 0
        for k in range(n_components):
            score, way = scores[k], plan[k, d, d + 1]
            for i in range(n):
                score[i] = 0.0
            for j in range(d):
                centre, factor, slope = means[k, j], whiteners[k, j, j], plan[k, d, j]
                if way == _DENSE:
                    for i in range(n):
                        y[j, i] = x[j, i] - centre
                elif way == _DIAGONAL_ONLY:
                    for i in range(n):
                        z = factor * (x[j, i] - centre)
                        score[i] += z * z
                else:
                    for i in range(n):
                        score[i] += slope * y[j, i]
            if way == _DENSE:
                dense = k
                _add_distances(y, plan[k, :d], n, first, second, score)
            elif way == _AS_BEFORE:
                offset = plan[k, d, d]
                for i in range(n):
                    score[i] += scores[dense, i] + offset

        for k in range(n_components):
            score = scores[k]
            constant = math.log(proportions[k]) + normaliser - log_determinants[k] / 2
            for i in range(n):
                score[i] = abs(score[i]) if abs(score[i]) < FARTHEST else FARTHEST
            if nu < np.inf:
                _student_terms(score, nu, d, n, u[k])
            for i in range(n):
                score[i] = constant - score[i] / 2
                top[i] = score[i] if score[i] > top[i] else top[i]
        for i in range(filled if len(labels) else 0):
            if labels[start + i] >= 0:
                top[i] = scores[n_components, i] = -np.inf
                for k in range(n_components):
                    scores[k, i] = scores[k, i] if owners[k] == labels[start + i] else -np.inf
                    top[i] = max(top[i], scores[k, i])
        for k in range(n_components + (noise > -np.inf)):
            _exponentiate(scores[k], top, n, totals)

        # Totals lie in [1, K + 1], so those of 16 rows of weight 1 can share one logarithm.
        for low in range(0, filled, _LANES):
            product = 1.0
            for i in range(low, min(low + _LANES, filled)):
                weight = weights[start + i] if len(weights) else 1.0
                scale[i] = weight / totals[i]
                log_likelihood += weight * top[i]
                if weight != 1:
                    log_likelihood += weight * math.log(totals[i])
                else:
                    product *= totals[i]
            log_likelihood += math.log(product)

        for i in range(filled if len(out) else 0):
            for k in range(n_components + (noise > -np.inf)):
                out[start + i, k] = scores[k, i] / totals[i]
            out[start + i, n_components + 1] = top[i] + math.log(totals[i])
        for k in range(n_components if depth != NO_MOMENTS else 0):
            own = u[k if nu < np.inf else n_components]
            _add_moments(x, means[k], scores[k], scale, own, n, depth, y, kept, sums[k])
    return log_likelihood
