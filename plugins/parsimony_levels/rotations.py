"""Plane rotations: eigenvectors of one matrix, and common axes of several.

Axes are the *rows* of a (d, d) array. Jacobi's method is used in place of LAPACK because it
starts warm, and because it keeps small eigenvalues accurate when columns differ widely in scale.
"""

import math

from parsimony.contract import Array, kernel

_MAX_SWEEPS = 40
# An off-diagonal entry this small, relative to its two variances, counts as zero.
_NEGLIGIBLE = 1e-11


@kernel
def project(matrix: Array, axes: Array, work: Array, out: Array) -> None:
    """out = axes @ matrix @ axes.T, all (d, d)."""
    d = len(matrix)
    for i in range(d):
        for j in range(d):
            total = 0.0
            for m in range(d):
                total += axes[i, m] * matrix[j, m]
            work[i, j] = total
        for j in range(i + 1):
            total = 0.0
            for m in range(d):
                total += work[i, m] * axes[j, m]
            out[i, j] = total
            out[j, i] = total


@kernel
def diagonalise(projected: Array, axes: Array, values: Array) -> None:
    """Turn `axes` into eigenvectors, largest eigenvalue first, and write those to `values` (d,).

    `projected` (d, d) is the matrix in the incoming axes, and is overwritten.
    """
    d = len(axes)
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for i in range(d - 1):
            for j in range(i + 1, d):
                a, b, off = projected[i, i], projected[j, j], projected[i, j]
                if not off * off > _NEGLIGIBLE**2 * abs(a * b):
                    continue
                half = (a - b) / 2
                tangent = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                largest = max(largest, abs(sine), off * off / abs(a * b))
                for m in range(d):
                    x, y = projected[i, m], projected[j, m]
                    x, y = cosine * x + sine * y, cosine * y - sine * x
                    projected[i, m], projected[j, m] = x, y
                    projected[m, i], projected[m, j] = x, y
                    x, y = axes[i, m], axes[j, m]
                    axes[i, m], axes[j, m] = cosine * x + sine * y, cosine * y - sine * x
                projected[i, i], projected[j, j] = a + tangent * off, b - tangent * off
                projected[i, j], projected[j, i] = 0.0, 0.0
        # Convergence is quadratic, so a sweep of tiny turns leaves only their squares.
        if largest < 1e-6:
            break
    for i in range(d):
        values[i] = max(projected[i, i], 0.0)
    for i in range(d - 1):
        top = i
        for j in range(i + 1, d):
            if values[j] > values[top]:
                top = j
        if top != i:
            values[i], values[top] = values[top], values[i]
            for m in range(d):
                axes[i, m], axes[top, m] = axes[top, m], axes[i, m]


@kernel
def sweep(projected: Array, pulls: Array, axes: Array) -> None:
    """Lower sum_kl pulls[k, l] projected[k, l, l] by the best turn of each pair of axes.

    `projected` (n, d, d) holds the matrices in `axes`, and is turned with them. With
    w = pulls[:, i] - pulls[:, j], a turn by t changes the sum by p cos 2t + q sin 2t, where
    p = sum w (T_ii - T_jj) / 2 and q = sum w T_ij.
    """
    n, d = pulls.shape
    for i in range(d - 1):
        for j in range(i + 1, d):
            p, q = 0.0, 0.0
            for k in range(n):
                w = pulls[k, i] - pulls[k, j]
                p += w * (projected[k, i, i] - projected[k, j, j]) / 2
                q += w * projected[k, i, j]
            radius = math.sqrt(p * p + q * q)
            if not radius > 0:
                continue
            # Half of atan2(-q, -p), by whichever formula does not cancel.
            larger = math.sqrt((1 + abs(p) / radius) / 2)
            smaller = -q / (2 * radius * larger)
            cosine, sine = (larger, smaller) if p <= 0 else (smaller, larger)
            for k in range(n):
                a, b, off = projected[k, i, i], projected[k, j, j], projected[k, i, j]
                for m in range(d):
                    x, y = projected[k, i, m], projected[k, j, m]
                    x, y = cosine * x + sine * y, cosine * y - sine * x
                    projected[k, i, m], projected[k, j, m] = x, y
                    projected[k, m, i], projected[k, m, j] = x, y
                cc, ss, cs = cosine * cosine, sine * sine, cosine * sine
                projected[k, i, i] = cc * a + 2 * cs * off + ss * b
                projected[k, j, j] = ss * a - 2 * cs * off + cc * b
                projected[k, i, j] = projected[k, j, i] = (cc - ss) * off - cs * (a - b)
            for m in range(d):
                x, y = axes[i, m], axes[j, m]
                axes[i, m], axes[j, m] = cosine * x + sine * y, cosine * y - sine * x
