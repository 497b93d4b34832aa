"""Taking one fit all the way to its maximum: along flat ridges, and in nu if that is estimated."""

import functools

import attrs

from parsimony.engine.data.rows import Rows
from parsimony.engine.em.loop import run_em
from parsimony.engine.em.ridges import follow_ridge
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.model.model import Fit, Model, Start
from parsimony.engine.parts.tails import Tails

# A run this long is on a flat ridge, where the gains no longer tell how far the top is.
RIDGE_AFTER = 40


def run_to_convergence(rows: Rows, model: Model, start: Start | Fit, stop: StoppingRule) -> Fit:
    """`run_em`, alternating with the best nu for the other parameters."""
    fit = _run_along_ridges(rows, model, start, stop)
    while model.tails.is_estimated and fit.converged:
        tails, best = model.tails.updated(functools.partial(_log_likelihood, rows, fit))
        if not best > fit.log_likelihood + stop.tol * rows.unit / 10:
            break
        if fit.n_iter >= stop.max_iter:
            fit.converged = False
            break
        model = model.with_tails(tails)
        moments = attrs.evolve(fit.mixture, tails=model.tails).e_step(rows, model.reads)[1]
        done, rest = fit.n_iter, attrs.evolve(stop, max_iter=stop.max_iter - fit.n_iter)
        fit = _run_along_ridges(rows, model, fit.resume(moments), rest)
        fit.n_iter += done
    return fit


def _log_likelihood(rows: Rows, fit: Fit, tails: Tails) -> float:
    return attrs.evolve(fit.mixture, tails=tails).log_likelihood(rows)


def _run_along_ridges(rows: Rows, model: Model, start: Start | Fit, stop: StoppingRule) -> Fit:
    if stop.give_up or not stop.tol:
        return run_em(rows, model, start, stop)

    def spell(start: Start | Fit) -> Fit:
        until = RIDGE_AFTER + (start.n_iter if isinstance(start, Fit) else 0)
        return run_em(rows, model, start, attrs.evolve(stop, max_iter=min(until, stop.max_iter)))

    fit = spell(start)
    is_on_ridge = fit.n_iter > RIDGE_AFTER
    while fit.n_iter < stop.max_iter and not fit.degeneracy and (is_on_ridge or not fit.converged):
        further = follow_ridge(rows, model, fit, stop.tol * rows.unit / 100, stop.max_iter)
        if further is fit and fit.converged:
            break
        fit, is_on_ridge = spell(further), True
    if fit.degeneracy and fit.degeneracy.kind != "singular" and not fit.converged:
        return run_em(rows, model, fit, stop)
    return fit
