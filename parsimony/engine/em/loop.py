"""The EM algorithm of the paper's section 3.1, for any family and G."""

import copy
import math

import numpy as np

from parsimony.contract import CovarianceFit, Scatter
from parsimony.engine.data.rows import Rows
from parsimony.engine.em.acceleration import Squarem
from parsimony.engine.em.compiled import FlatFit, compiled_loop
from parsimony.engine.em.stopping import ConvergenceMonitor, StoppingRule
from parsimony.engine.grouping.cem import cost_table, nearest_groups
from parsimony.engine.kernels.iteration import REGROUP_EVERY
from parsimony.engine.model.limits import SingularFit, flattest
from parsimony.engine.model.model import Fit, Model, Start, m_step


def run_em(rows: Rows, model: Model, start: Start | Fit, stop: StoppingRule) -> Fit:
    """Alternate M and E steps from `start`; the objective never falls.

    Raises `SingularFit` if a covariance turns singular with no earlier fit to call degenerate.
    """
    if isinstance(start, Start | FlatFit) and (loop := compiled_loop(rows, model)):
        return loop.run(rows, start, stop)
    return em(rows, model, start, stop)


def em(rows: Rows, model: Model, start: Start | Fit, stop: StoppingRule) -> Fit:
    """`run_em` in Python: for plugins without a kernel, and for many rows."""
    fit = copy.copy(start) if isinstance(start, Fit) else iterate(rows, model, start, 1)
    fit.converged = fit.has_stopped = False
    monitor = ConvergenceMonitor(fit, stop, rows.unit)
    squarem = Squarem(lambda start, n_iter: iterate(rows, model, start, n_iter))
    while monitor.may_continue(fit):
        try:
            fit = iterate(rows, model, fit.resume(), fit.n_iter + 1)
        except SingularFit as singular:
            if model.limits.is_unbounded:
                raise
            fit.degeneracy = singular.degeneracy
            break
        monitor.record(fit, squarem.longest)
        if monitor.is_slow():
            fit = monitor.restart(squarem.extrapolate(monitor.recent))
    return fit


def iterate(rows: Rows, model: Model, start: Start, n_iter: int) -> Fit:
    """One iteration: the V-C step, now and then the u-V step, and the E step."""
    moments, scatter = start.moments, model.scatter(start.moments)
    try:
        structure = v_c_step(model, scatter, start)
        if n_iter % REGROUP_EVERY == 4 and model.has_free_grouping:
            structure = u_v_step(model, scatter, structure)
    except np.linalg.LinAlgError:
        raise SingularFit(flattest(scatter)) from None
    whiteners, log_dets, degeneracy = model.limits.inspect(
        structure.covariances, moments.counts, moments.means
    )
    if degeneracy is not None and degeneracy.kind == "singular":
        raise SingularFit(degeneracy)
    mixture = model.mixture(moments, whiteners, log_dets, rows.total)
    log_likelihood, expected = mixture.e_step(rows, model.reads)
    if not math.isfinite(log_likelihood):
        raise SingularFit(flattest(scatter))
    objective = log_likelihood - model.penalty(mixture)
    return Fit(mixture, structure, expected, log_likelihood, objective, degeneracy, n_iter)


def v_c_step(model: Model, scatter: Scatter, start: Start) -> CovarianceFit:
    """Better variable and common parameters for the current grouping."""
    return m_step(model.family, scatter, start.groups, start.common, start.hint, quick=True)


def u_v_step(model: Model, scatter: Scatter, current: CovarianceFit) -> CovarianceFit:
    """Move each component to the group whose common parameters suit it best."""
    groups = nearest_groups(cost_table(model.family, scatter, current.common))
    if (groups == current.groups).all():
        return current
    moved = m_step(model.family, scatter, groups, current.common, quick=True)
    # Refilling an emptied group, or the size bound, can make the move a loss.
    return moved if moved.cost < current.cost else current
