"""Two ways to jump ahead of a slow EM. Both work on the moments, so they suit every family."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from parsimony.contract import Array, kernel
from parsimony.engine.model import Fit
from parsimony.engine.moments import Moments

_KRYLOV_SIZE = 8
# In standard errors, which are the units of `LinearisedEM`.
_DIFFERENCE = 1e-5


def squarem(fits: list[Fit], longest: float) -> tuple[Moments, float]:
    """Moments extrapolated from three successive fits (Varadhan and Roland), and the length.

    The length is 0 if the moments are not valid.
    """
    a, b, c = (fit.moments for fit in fits)
    ahead = Moments(np.empty(len(c)), np.empty(c.means.shape), np.empty(c.matrices.shape))
    length = _extrapolate(
        (a.counts, b.counts, c.counts, ahead.counts),
        (a.means, b.means, c.means, ahead.means),
        (a.matrices, b.matrices, c.matrices, ahead.matrices),
        fits[-1].structure.covariances,
        longest,
    )
    return ahead, length


@kernel
def _extrapolate(
    counts: tuple[Array, ...],
    means: tuple[Array, ...],
    matrices: tuple[Array, ...],
    covariances: Array,
    longest: float,
) -> float:
    """x3 = x0 + 2 t r + t^2 v, for first and second differences r and v; return t = |r| / |v|.

    x stands for the raw sums n, n mu and n (S + mu mu'). Their totals over the components are the
    same at every iteration, so a leap in them stays on the ridge that EM creeps along.

    The norms count each mean in its own standard deviations. The result is 0 if a count or a
    variance would not be positive.
    """
    n, d = means[0].shape
    first, second = 0.0, 0.0
    for k in range(n):
        x0, x1, x2 = counts[0][k], counts[1][k], counts[2][k]
        first += (x1 - x0) * (x1 - x0) / x2
        second += (x2 - 2 * x1 + x0) * (x2 - 2 * x1 + x0) / x2
        for i in range(d):
            x0, x1, x2 = means[0][k, i], means[1][k, i], means[2][k, i]
            r, v = x1 - x0, (x2 - x1) - (x1 - x0)
            first += counts[2][k] * r * r / covariances[k, i, i]
            second += counts[2][k] * v * v / covariances[k, i, i]
    t = min(math.sqrt(first / second), longest) if second > 0 else 1.0
    blend = ((1 - t) * (1 - t), 2 * t * (1 - t), t * t)
    valid, total, new_total = True, 0.0, 0.0
    for k in range(n):
        count = blend[0] * counts[0][k] + blend[1] * counts[1][k] + blend[2] * counts[2][k]
        counts[3][k], total, new_total = count, total + counts[2][k], new_total + count
        s0, s1 = blend[0] * counts[0][k] / count, blend[1] * counts[1][k] / count
        for i in range(d):
            a, b = means[0][k, i] - means[2][k, i], means[1][k, i] - means[2][k, i]
            means[3][k, i] = means[2][k, i] + (s0 * a + s1 * b)
            for j in range(i + 1):
                u, v = means[0][k, j] - means[2][k, j], means[1][k, j] - means[2][k, j]
                latest = matrices[2][k, i, j]
                change = s0 * (matrices[0][k, i, j] - latest + a * u)
                change += s1 * (matrices[1][k, i, j] - latest + b * v)
                change -= (s0 * a + s1 * b) * (s0 * u + s1 * v)
                matrices[3][k, i, j] = matrices[3][k, j, i] = latest + change
            valid = valid and count > 0 and matrices[3][k, i, i] >= 0
    for k in range(n):
        counts[3][k] *= total / new_total
    return t if valid else 0.0


class LinearisedEM:
    """EM's own map near a fit, measured by finite differences in a Krylov subspace.

    SQUAREM follows one slow direction. Heavily overlapping components have several, and this
    follows them all at once. Coordinates are the raw sums of whitened rows, over sqrt(n_k).

    Args:
        advance: One EM iteration, from moments to moments.
    """

    def __init__(self, fit: Fit, advance: Callable[[Moments], Moments]) -> None:
        self._origin, self._whiteners = fit.moments, fit.mixture.whiteners
        self._roots = np.linalg.inv(self._whiteners)
        self._here = self._pack(fit.moments)
        there = self._pack(advance(fit.moments))
        self._speed = float(np.linalg.norm(there - self._here))
        basis = [(there - self._here) / max(self._speed, 1e-300)]
        jacobian = np.zeros((_KRYLOV_SIZE + 1, _KRYLOV_SIZE))
        for column in range(_KRYLOV_SIZE):
            moved = advance(self._unpack(self._here + _DIFFERENCE * basis[-1]))
            image = (self._pack(moved) - there) / _DIFFERENCE
            for row, vector in enumerate(basis):
                jacobian[row, column] = vector @ image
                image -= jacobian[row, column] * vector
            jacobian[column + 1, column] = remainder = np.linalg.norm(image)
            if remainder < 1e-6 or column == _KRYLOV_SIZE - 1:
                break
            basis.append(image / remainder)
        self._basis, self._jacobian = np.array(basis), jacobian[: len(basis), : len(basis)]

    def after(self, iterations: float) -> Moments | None:
        """The moments after that many iterations of the linear map, or None if not valid."""
        size = len(self._basis)
        flow = np.zeros((size + 1, size + 1))
        flow[:size, :size], flow[0, size] = self._jacobian - np.eye(size), self._speed
        ahead = self._unpack(self._here + expm(iterations * flow)[:size, size] @ self._basis)
        is_valid = (ahead.counts > 0).all() and np.isfinite(ahead.matrices).all()
        return ahead if is_valid else None

    def _pack(self, moments: Moments) -> Array:
        whiten, (n, d) = self._whiteners, moments.means.shape
        centres = np.ones((n, d + 1, 1))
        centres[:, :d] = whiten @ (moments.means - self._origin.means)[:, :, None]
        sums = centres * centres.transpose(0, 2, 1)
        sums[:, :d, :d] += whiten @ moments.matrices @ whiten.transpose(0, 2, 1)
        sums *= (moments.counts / np.sqrt(self._origin.counts))[:, None, None]
        return sums.ravel()

    def _unpack(self, point: Array) -> Moments:
        roots, (n, d) = self._roots, self._origin.means.shape
        sums = point.reshape(n, d + 1, d + 1)
        counts = sums[:, d, d] * np.sqrt(self._origin.counts)
        sums = sums / sums[:, d:, d:]
        within = sums[:, :d, :d] - sums[:, :d, d:] * sums[:, d:, :d]
        matrices = roots @ within @ roots.transpose(0, 2, 1)
        return Moments(
            counts * (self._origin.counts.sum() / counts.sum()),
            self._origin.means + (roots @ sums[:, :d, d:])[:, :, 0],
            (matrices + matrices.transpose(0, 2, 1)) / 2,
        )
