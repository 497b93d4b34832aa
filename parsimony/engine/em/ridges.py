"""Following a flat ridge of the likelihood, as heavily overlapping components have."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from parsimony.contract import Array
from parsimony.engine.data.rows import Rows
from parsimony.engine.em.loop import run_em
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.model.limits import SingularFit
from parsimony.engine.model.model import Fit, Model
from parsimony.engine.model.moments import Moments

# A ridge seldom has more slow directions than this.
_KRYLOV_SIZE = 8
# In standard errors, which are the units of `_LinearisedEM`.
_DIFFERENCE = 1e-5


def follow_ridge(rows: Rows, model: Model, fit: Fit, least_gain: float, max_iter: int) -> Fit:
    """Skip 4^3, 4^4, ... iterations while that gains, and again from there; else return `fit`."""

    def run(origin: Fit, moments: Moments, n_iter: int) -> Fit:
        return run_em(rows, model, origin.resume(moments), StoppingRule(n_iter, 0.0))

    with contextlib.suppress(SingularFit):
        for n_iter in range(fit.n_iter + 1, max_iter):
            origin = fit
            linear = _LinearisedEM(fit, lambda moments: run(origin, moments, 1).moments)  # noqa: B023
            for power in range(3, 14):
                ahead = linear.after(4.0**power)
                # A few iterations damp what the step has stirred up.
                landed = None if ahead is None else run(origin, ahead, 4)
                if landed is None or not landed.beats(fit):
                    break
                fit, landed.n_iter = landed, n_iter
            if not fit.beats(origin, least_gain):
                return origin
    return fit


class _LinearisedEM:
    """EM's own map near a fit, measured by finite differences in a Krylov subspace.

    SQUAREM follows one slow direction. Heavily overlapping components have several, and this
    follows them all at once. Coordinates are the raw sums of whitened rows, over sqrt(n_k).

    Args:
        advance: One EM iteration, from moments to moments.
    """

    def __init__(self, fit: Fit, advance: Callable[[Moments], Moments]) -> None:
        self._origin, self._whiteners = fit.moments, fit.mixture.whiteners
        self._roots = np.linalg.inv(self._whiteners)
        self._tally_units = np.sqrt(fit.moments.tallies + 1e-6 * fit.moments.counts[:, None])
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
        return np.append(sums, moments.tallies / self._tally_units)

    def _unpack(self, point: Array) -> Moments:
        roots, (n, d) = self._roots, self._origin.means.shape
        head, tail = point[: n * (d + 1) ** 2], point[n * (d + 1) ** 2 :]
        sums, tallies = head.reshape(n, d + 1, d + 1), tail.reshape(self._tally_units.shape)
        counts = sums[:, d, d] * np.sqrt(self._origin.counts)
        sums = sums / sums[:, d:, d:]
        within = sums[:, :d, :d] - sums[:, :d, d:] * sums[:, d:, :d]
        matrices = roots @ within @ roots.transpose(0, 2, 1)
        return Moments(
            counts * (self._origin.counts.sum() / counts.sum()),
            self._origin.means + (roots @ sums[:, :d, d:])[:, :, 0],
            (matrices + matrices.transpose(0, 2, 1)) / 2,
            tallies=np.maximum(tallies * self._tally_units, self._origin.tallies / 100),
        )
