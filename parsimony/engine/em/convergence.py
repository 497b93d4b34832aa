"""Taking one fit all the way to its maximum: along flat ridges, and in nu if that is estimated."""

import math

import attrs
from scipy.optimize import minimize_scalar

from parsimony.engine.data.rows import Rows
from parsimony.engine.em.loop import run_em
from parsimony.engine.em.ridges import follow_ridge
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.model.density import Density
from parsimony.engine.model.model import Fit, Model, Start

# Searches run at the first value. At the upper end of the range, t is as good as Gaussian.
FIRST_NU, NU_RANGE = 8.0, (1.0, 200.0)
# A run this long is on a flat ridge, where the gains no longer tell how far the top is.
RIDGE_AFTER = 40


def run_to_convergence(rows: Rows, model: Model, start: Start | Fit, stop: StoppingRule) -> Fit:
    """`run_em`, alternating with the best nu for the other parameters (Liu and Rubin's ECME)."""
    fit = _run_along_ridges(rows, model, start, stop)
    while model.density.is_estimated and fit.converged:

        def loss(log_nu: float, fit: Fit = fit) -> float:
            return -attrs.evolve(fit.mixture, density=Density(math.exp(log_nu))).log_likelihood(
                rows
            )

        best = minimize_scalar(loss, bounds=tuple(map(math.log, NU_RANGE)), options={"xatol": 1e-3})
        if not -best.fun > fit.log_likelihood + stop.tol * rows.unit / 10:
            break
        if fit.n_iter >= stop.max_iter:
            fit.converged = False
            break
        model = attrs.evolve(model, density=Density(math.exp(best.x), True))
        moments = attrs.evolve(fit.mixture, density=model.density).e_step(rows, model.reads)[1]
        done, rest = fit.n_iter, attrs.evolve(stop, max_iter=stop.max_iter - fit.n_iter)
        fit = _run_along_ridges(rows, model, fit.resume(moments), rest)
        fit.n_iter += done
    return fit


def _run_along_ridges(rows: Rows, model: Model, start: Start | Fit, stop: StoppingRule) -> Fit:
    if stop.give_up or not stop.tol:
        return run_em(rows, model, start, stop)

    def spell(start: Start | Fit) -> Fit:
        until = RIDGE_AFTER + (start.n_iter if isinstance(start, Fit) else 0)
        return run_em(rows, model, start, attrs.evolve(stop, max_iter=min(until, stop.max_iter)))

    fit, is_on_ridge = spell(start), False
    while fit.n_iter < stop.max_iter and not fit.degeneracy and (is_on_ridge or not fit.converged):
        further = follow_ridge(rows, model, fit, stop.tol * rows.unit / 100, stop.max_iter)
        if further is fit and fit.converged:
            break
        fit, is_on_ridge = spell(further), True
    if fit.degeneracy and fit.degeneracy.kind != "singular" and not fit.converged:
        return run_em(rows, model, fit, stop)
    return fit
