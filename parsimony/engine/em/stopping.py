"""When a run of EM ends."""

import math

import attrs

from parsimony.engine.kernels.em_loop import HORIZON, SLOW
from parsimony.engine.model.model import Fit


@attrs.define
class StoppingRule:
    """Stop after `max_iter` iterations, or when the gain still to come is below `tol`.

    With `tol` = 0 there are exactly `max_iter` plain iterations.

    Attributes:
        give_up: Also stop at a degenerate fit, which a search has no use for, and judge the gain
            to come less cautiously.
        target: Also stop once this objective is out of reach.
    """

    max_iter: int
    tol: float
    give_up: bool = False
    target: float = -math.inf


@attrs.frozen
class Trial:
    """How starts are compared: each gets a short run, and the best few a long one.

    Attributes:
        margin: Fits this close in objective count as one, of which only the best goes on.
    """

    short_run: int
    long_run: int
    n_continued: int
    margin: float
    tol: float


class ConvergenceMonitor:
    """Watches the last three plain iterations. `unit` is the weight of a row."""

    def __init__(self, first: Fit, stop: StoppingRule, unit: float) -> None:
        self.recent, self._stop, self._tol = [first], stop, stop.tol * unit
        self._gain, self._rate = math.inf, 0.0

    def may_continue(self, fit: Fit) -> bool:
        """Whether another iteration is wanted and allowed."""
        is_useless = fit.degeneracy is not None and self._stop.give_up
        return fit.n_iter < self._stop.max_iter and not (fit.has_stopped or is_useless)

    def record(self, fit: Fit, longest_step: float) -> None:
        """Mark the fit if EM should end. Gains that shrink at rate r sum to gain / (1 - r)."""
        before, gain = self._gain, fit.objective - self.recent[-1].objective
        self.recent, self._gain = [*self.recent[-2:], fit], gain
        self._rate = gain / before if before > 0 else 1.0
        # Fast directions hide slow ones, so a long extrapolation is a sign of slower ones yet.
        hidden = longest_step ** (1 if self._stop.give_up else 2)
        is_rounding = gain <= max(1e-5 * self._tol, 1e-14 * abs(fit.objective))
        is_near = len(self.recent) == 3 and gain < self._tol * min(1 - self._rate, 1 / hidden)
        fit.converged = self._tol > 0 and (is_rounding or is_near)
        fit.has_stopped = fit.converged or fit.objective + HORIZON * gain < self._stop.target

    def is_slow(self) -> bool:
        """Whether to extrapolate now."""
        fit = self.recent[-1]
        has_room = self._tol > 0 and fit.n_iter < self._stop.max_iter - 1 and not fit.has_stopped
        return has_room and len(self.recent) == 3 and self._rate >= SLOW and not fit.degeneracy

    def restart(self, fit: Fit) -> Fit:
        """Count the plain iterations afresh from `fit`."""
        self.recent = [fit]
        return fit
