"""Plane rotations: eigenvectors of one matrix, and common axes of several.

Axes are the *rows* of a (d, d) array. Jacobi's method is used in place of LAPACK because it
starts warm, and because it keeps small eigenvalues accurate when columns differ widely in scale.
"""

import math

import numpy as np

from parsimony.contract import Array, subroutine

MAX_SWEEPS = 40
# An off-diagonal entry this small, relative to its two variances, counts as zero.
_NEGLIGIBLE = 1e-11


@subroutine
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


@subroutine
def compose(values: Array, axes: Array, out: Array) -> None:
    """out = axes.T @ diag(values) @ axes."""
    d = len(values)
    for i in range(d):
        for j in range(i + 1):
            out[i, j] = 0.0
        for axis in range(d):
            factor = values[axis] * axes[axis, i]
            for j in range(i + 1 if factor != 0 else 0):
                out[i, j] += factor * axes[axis, j]
        for j in range(i):
            out[j, i] = out[i, j]


@subroutine
def _turn(matrix: Array, i: int, j: int, cosine: float, sine: float, symmetric: bool) -> None:
    """Rotate rows i and j and, if `symmetric`, copy them to the columns."""
    first, second = np.uintp(i), np.uintp(j)
    for m in range(len(matrix)):
        x, y = matrix[first, m], matrix[second, m]
        matrix[first, m], matrix[second, m] = cosine * x + sine * y, cosine * y - sine * x
    for m in range(len(matrix) * symmetric):
        matrix[m, first], matrix[m, second] = matrix[first, m], matrix[second, m]


@subroutine
def diagonalise(projected: Array, axes: Array, values: Array, sweeps: int) -> None:
    """Turn `axes` into eigenvectors, largest eigenvalue first, and write those to `values` (d,).

    `projected` (d, d) is the matrix in the incoming axes, and is overwritten. Each of at most
    `sweeps` sweeps spreads the diagonal further, so stopping early still lowers a level's cost.
    """
    d = len(axes)
    for _ in range(sweeps):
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
                _turn(projected, i, j, cosine, sine, True)
                _turn(axes, i, j, cosine, sine, False)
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


@subroutine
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
                _turn(projected[k], i, j, cosine, sine, True)
                cc, ss, cs = cosine * cosine, sine * sine, cosine * sine
                projected[k, i, i] = cc * a + 2 * cs * off + ss * b
                projected[k, j, j] = ss * a - 2 * cs * off + cc * b
                projected[k, i, j] = projected[k, j, i] = (cc - ss) * off - cs * (a - b)
            _turn(axes, i, j, cosine, sine, False)
