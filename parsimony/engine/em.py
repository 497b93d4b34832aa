"""The EM algorithm of the paper's section 3.1, for any family and G."""

import contextlib
import math

import attrs
import numpy as np

from parsimony.contract import CovarianceFit, Scatter
from parsimony.engine.cem import cost_table, nearest_groups
from parsimony.engine.grouping import adopt, flattest
from parsimony.engine.leaps import LinearisedEM, squarem
from parsimony.engine.limits import Collapse
from parsimony.engine.mixture import Mixture
from parsimony.engine.model import Fit, Model, Settings, Start
from parsimony.engine.moments import Moments
from parsimony.engine.rows import Rows

# The u-V step costs G fits of the variable parameters and seldom moves anything.
_REGROUP_EVERY = 8
# Leaps wait until EM has chosen its hill, and are worth it only where EM is slow.
_PLAIN_ITERATIONS = 3
_SLOW = 0.4
_LONGEST_LEAP = 256.0
# A leap this long, or this many iterations, means a flat ridge, where the gains no longer tell
# how far the top is.
_RIDGE, _RIDGE_PATIENCE = 24.0, 40
_RIDGE_STEPS, _LONGEST_REACH = 4, 1e8
# A target is out of reach if this many more iterations at the current gain would miss it.
_HORIZON = 8


@attrs.define
class StoppingRule:
    """Stop after `max_iter` iterations, or when the gain still to come is below `tol`.

    With `tol` = 0 there are exactly `max_iter` plain iterations, and no leaps.

    Attributes:
        give_up: Also stop at a degenerate fit, which a search has no use for, and do not follow
            flat ridges to their end.
        target: Also stop once this log-likelihood is out of reach.
    """

    max_iter: int
    tol: float
    give_up: bool = False
    target: float = -math.inf


def run_em(rows: Rows, model: Model, start: Start | Fit, stop: StoppingRule) -> Fit:
    """Alternate M and E steps from `start`; the log-likelihood never falls.

    Raises `Collapse` if a covariance turns singular with no earlier fit to call degenerate.
    """
    fit = start if isinstance(start, Fit) else iterate(rows, model, start)
    if fit.n_iter >= stop.max_iter:
        return fit
    pace = _Pace(rows, model, fit, stop)
    while fit.n_iter < stop.max_iter and not (fit.flaw and stop.give_up):
        try:
            fit = iterate(rows, model, fit.resume(), fit.n_iter + 1)
        except Collapse as collapse:
            if model.limits.is_unbounded:
                raise
            return attrs.evolve(fit, flaw=collapse.flaw)
        fit.converged = pace.has_settled(fit)
        if fit.converged or fit.log_likelihood + _HORIZON * pace.gain < stop.target:
            fit.has_stopped = True
            break
        if stop.tol and _PLAIN_ITERATIONS <= fit.n_iter < stop.max_iter - 1:
            fit = pace.leap()
    return fit


def iterate(rows: Rows, model: Model, start: Start, n_iter: int = 1) -> Fit:
    """One iteration: the V-C step, now and then the u-V step, and the E step."""
    moments = start.moments
    scatter = moments.scatter(model.limits.bounds)
    try:
        structure = v_c_step(model, scatter, start)
        if n_iter % _REGROUP_EVERY == 4 and model.has_free_grouping:
            structure = u_v_step(model, scatter, structure)
    except np.linalg.LinAlgError:
        raise Collapse(flattest(scatter)) from None
    whiteners, log_determinants, flaw = model.limits.inspect(structure.covariances, moments.counts)
    if flaw is not None and flaw.kind == "singular":
        raise Collapse(flaw)
    proportions = moments.counts / rows.total if model.proportions is None else model.proportions
    mixture = Mixture(proportions, moments.means, whiteners, log_determinants)
    log_likelihood, expected = mixture.e_step(rows, model.reads)
    if not math.isfinite(log_likelihood):
        raise Collapse(flattest(scatter))
    return Fit(mixture, structure, log_likelihood, expected, flaw, n_iter)


def run_from_nested(rows: Rows, model: Model, nested: Fit, settings: Settings) -> Fit:
    """EM from the fit of a model nested in `model`, and so at least as good as that."""
    moments = nested.mixture.e_step(rows)[1]
    start = Start(moments, *adopt(model, nested.structure, moments.scatter(model.limits.bounds)))
    return run_em(rows, model, start, StoppingRule(settings.max_iter, settings.tol, give_up=True))


def v_c_step(model: Model, scatter: Scatter, start: Start) -> CovarianceFit:
    """Better variable and common parameters for the current grouping."""
    return model.family.m_step(scatter, start.groups, start.common, hint=start.hint, quick=True)


def u_v_step(model: Model, scatter: Scatter, current: CovarianceFit) -> CovarianceFit:
    """Move each component to the group whose common parameters suit it best."""
    groups = nearest_groups(cost_table(model.family, scatter, current.common))
    if (groups == current.groups).all():
        return current
    moved = model.family.m_step(scatter, groups, current.common, quick=True)
    # Refilling an emptied group, or the size bound, can make the move a loss.
    return moved if moved.cost < current.cost else current


class _Pace:
    """Watches the last three plain iterations, to stop in time and to leap ahead."""

    def __init__(self, rows: Rows, model: Model, first: Fit, stop: StoppingRule) -> None:
        self._rows, self._model, self._stop = rows, model, stop
        self._recent = [first]
        self._tol = stop.tol * rows.unit
        self.gain = math.inf
        self._rate = 0.0
        self._allowed, self._longest = 4.0, 1.0
        # How many iterations a leap along a ridge stands for, and when such leaps begin.
        self._reach = _RIDGE**2
        self._ridge_from = math.inf if stop.give_up else first.n_iter + _RIDGE_PATIENCE

    @property
    def _is_on_ridge(self) -> bool:
        return self._recent[-1].n_iter >= self._ridge_from

    def has_settled(self, fit: Fit) -> bool:
        """Aitken's rule: gains that shrink at rate r add up to gain / (1 - r)."""
        self._recent = [*self._recent[-2:], fit]
        gain = self.gain = fit.log_likelihood - self._recent[-2].log_likelihood
        if not self._tol or self._is_on_ridge:
            return False
        if gain <= max(1e-5 * self._tol, 1e-14 * abs(fit.log_likelihood)):
            return True
        if len(self._recent) < 3:
            return False
        before = self._recent[1].log_likelihood - self._recent[0].log_likelihood
        self._rate = gain / before if before > 0 else 1.0
        # Fast directions hide slow ones, so a long leap is taken as a sign of slower ones yet.
        hidden = self._longest ** (1 if self._stop.give_up else 2)
        return gain < self._tol * min(1 - self._rate, 1 / hidden)

    def leap(self) -> Fit:
        """The latest fit, or a better, sound one further along EM's path."""
        latest = self._recent[-1]
        if len(self._recent) < 3 or latest.flaw:
            return latest
        if self._is_on_ridge:
            self._recent = [self._follow_ridge(latest)]
        elif self._rate >= _SLOW:
            ahead, length = squarem(self._recent, self._allowed)
            landed = self._land(latest, ahead if length > 1 else None, 2)
            if landed is latest:
                self._allowed = max(2.0, self._allowed / 4)
            else:
                if self._longest < _RIDGE <= length and not self._stop.give_up:
                    self._ridge_from = 0
                self._longest = max(self._longest, length)
                self._allowed = min(max(self._allowed, 4 * length), _LONGEST_LEAP)
            self._recent = [landed]
        return self._recent[-1]

    def _land(self, latest: Fit, ahead: Moments | None, steps: int) -> Fit:
        """A few iterations from `ahead` if they beat `latest`; they damp what a leap stirs up."""
        if ahead is None:
            return latest
        try:
            landed = iterate(self._rows, self._model, latest.resume(ahead), latest.n_iter + 1)
            for _ in range(steps - 1):
                landed = iterate(self._rows, self._model, landed.resume(), latest.n_iter + 2)
        except Collapse:
            return latest
        return landed if landed.beats(latest) else latest

    def _follow_ridge(self, latest: Fit) -> Fit:
        """Try longer and longer leaps while they gain, or else shorter ones until one does."""
        best = latest
        with contextlib.suppress(Collapse):
            linear = LinearisedEM(
                latest,
                lambda moments: iterate(self._rows, self._model, latest.resume(moments)).moments,
            )
            best = self._land(latest, linear.after(self._reach), _RIDGE_STEPS)
            factor = 1 / 4 if best is latest else 4
            while _RIDGE <= self._reach * factor <= _LONGEST_REACH and (
                factor > 1 or best is latest
            ):
                landed = self._land(latest, linear.after(self._reach * factor), _RIDGE_STEPS)
                if factor > 1 and not landed.beats(best, self._tol / 100):
                    break
                best, self._reach = landed, self._reach * factor
        if not best.beats(latest, self._tol / 100):
            self._reach, self._ridge_from = _RIDGE**2, best.n_iter + _RIDGE_PATIENCE
        return best
