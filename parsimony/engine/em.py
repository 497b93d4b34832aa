"""The EM algorithm of the paper's section 3.1, for any family and G."""

import math

import attrs
import numpy as np

from parsimony.contract import Array, CovarianceFit, Scatter, kernel
from parsimony.engine.cem import cost_table, nearest_groups
from parsimony.engine.grouping import adopt, flattest
from parsimony.engine.limits import Collapse
from parsimony.engine.mixture import Mixture
from parsimony.engine.model import Fit, Model, Start
from parsimony.engine.moments import Moments
from parsimony.engine.rows import Rows

# The u-V step costs G fits of the variable parameters and seldom moves anything.
_REGROUP_EVERY = 8
# Leaps wait until EM has chosen its hill, and are worth it only where EM is slow.
_PLAIN_ITERATIONS = 3
_SLOW = 0.4
_LONGEST_LEAP = 256.0
# A target is out of reach if this many more iterations at the current gain would miss it.
_HORIZON = 12


@attrs.frozen
class StoppingRule:
    """Stop after `max_iter` iterations, or when the gain still to come is below `tol`.

    With `tol` = 0 there are exactly `max_iter` plain iterations, and no leaps.

    Attributes:
        give_up: Also stop at a degenerate fit, which a search has no use for.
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
    pace = _Pace(fit, stop.tol * rows.unit)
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
            fit = pace.leap(rows, model)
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


def start_from_nested(rows: Rows, model: Model, nested: Fit) -> Start:
    """A start from which `model` does at least as well as the fit of a model nested in it."""
    moments = nested.mixture.e_step(rows)[1]
    return Start(moments, *adopt(model, nested.structure, moments.scatter(model.limits.bounds)))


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

    def __init__(self, first: Fit, tol: float) -> None:
        self._recent = [first]
        self._tol = tol
        self.gain = math.inf
        self._rate = 0.0
        self._slowest = 0.0
        self._longest = 4.0

    def has_settled(self, fit: Fit) -> bool:
        """Aitken's rule: gains that shrink at rate r add up to gain / (1 - r)."""
        self._recent = [*self._recent[-2:], fit]
        gain = self.gain = fit.log_likelihood - self._recent[-2].log_likelihood
        if self._tol and gain <= max(1e-5 * self._tol, 1e-14 * abs(fit.log_likelihood)):
            return True
        if len(self._recent) < 3:
            return False
        before = self._recent[1].log_likelihood - self._recent[0].log_likelihood
        self._rate = gain / before if before > 0 else 1.0
        # Just after a leap, fast directions hide the slow one that the leap revealed.
        return 0 < gain < self._tol * (1 - max(self._rate, self._slowest))

    def leap(self, rows: Rows, model: Model) -> Fit:
        """SQUAREM (Varadhan and Roland) on the moments; kept only if it gains and is sound."""
        latest = self._recent[-1]
        if len(self._recent) < 3 or self._rate < _SLOW or latest.flaw:
            return latest
        a, b, c = (fit.moments for fit in self._recent)
        ahead = Moments(np.empty(len(c)), np.empty(c.means.shape), np.empty(c.matrices.shape))
        length = _extrapolate(
            (a.counts, b.counts, c.counts, ahead.counts),
            (a.means, b.means, c.means, ahead.means),
            (a.matrices, b.matrices, c.matrices, ahead.matrices),
            latest.structure.covariances,
            self._longest,
        )
        landed = None
        if length > 1:
            start = latest.resume(ahead)
            try:
                landed = iterate(rows, model, start, latest.n_iter + 1)
                landed = iterate(rows, model, landed.resume(), latest.n_iter + 2)
            except Collapse:
                landed = None
        if landed is not None and landed.beats(latest):
            self._slowest = max(self._slowest, (1 - 1 / length) ** 2)
            self._longest = min(max(self._longest, 4 * length), _LONGEST_LEAP)
            latest = landed
        else:
            self._longest = max(2.0, self._longest / 4)
        self._recent = [latest]
        return latest


@kernel
def _extrapolate(
    counts: tuple[Array, ...],
    means: tuple[Array, ...],
    matrices: tuple[Array, ...],
    covariances: Array,
    longest: float,
) -> float:
    """x3 = x0 + 2 t r + t^2 v, for first and second differences r and v; return t = |r| / |v|.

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
    w0, w1, w2 = (1 - t) * (1 - t), 2 * t * (1 - t), t * t
    new_counts, new_means, new_matrices = counts[3], means[3], matrices[3]
    valid, total, new_total = True, 0.0, 0.0
    for k in range(n):
        new_counts[k] = w0 * counts[0][k] + w1 * counts[1][k] + w2 * counts[2][k]
        total, new_total = total + counts[2][k], new_total + new_counts[k]
        for i in range(d):
            x0 = means[0][k, i]
            new_means[k, i] = x0 + (w1 * (means[1][k, i] - x0) + w2 * (means[2][k, i] - x0))
            for j in range(d):
                new_matrices[k, i, j] = (
                    w0 * matrices[0][k, i, j]
                    + w1 * matrices[1][k, i, j]
                    + w2 * matrices[2][k, i, j]
                )
            valid = valid and new_counts[k] > 0 and new_matrices[k, i, i] >= 0
    for k in range(n):
        new_counts[k] *= total / new_total
    return t if valid else 0.0
