"""How `AutoClustering` scores a fit: the penalised BIC, with two charges and two exclusions."""

import math

import attrs
import numpy as np

from parsimony.contract.errors import FitError
from parsimony.engine.model.prior import Prior
from parsimony.problems.clustering import ClusteringProblem
from parsimony.problems.problem import Solution

# Fewer rows than this are outliers and no cluster; a larger share than this is no longer noise.
_LEAST_ROWS, _MOST_NOISE = 3.5, 0.2
# A small component is taken for one of outliers if it has this many times the usual size, so
# twice the spread, or under this share of the rows.
_CATCH_ALL_SIZE, _CATCH_ALL_SHARE = 4.0, 0.025


def judged(outcome: Solution | FitError, problem: ClusteringProblem) -> Solution | FitError:
    """The fit with its charges added to its penalty, and with a reason if it is no clustering."""
    # The prior of a single component is centred on the data's covariance.
    whole = problem.prior(1)
    if isinstance(outcome, FitError) or whole is None:
        return outcome
    charges = _charge_for_means(outcome, whole) + _charge_for_catch_all(outcome)
    reason = outcome.reason or _objection(outcome, problem.rows.unit)
    return attrs.evolve(outcome, penalty=outcome.penalty + charges / 2, reason=reason)


def _charge_for_means(fit: Solution, whole: Prior) -> float:
    """sum_k log(det T / det Sigma_k), for the data's covariance T.

    BIC's d log N for a mean is right if the mean was known beforehand to within its component's
    own spread. But it could lie anywhere in the data, so a small component costs this much more.
    """
    assert fit.mixture is not None
    return float((whole.log_determinant - fit.mixture.log_determinants).sum())


def _charge_for_catch_all(fit: Solution) -> float:
    """That of 2d more parameters, the bounds of the data's box, without which it wins too often.

    A catch-all is noise, or a component of outliers, which must not undercut noise.
    """
    assert fit.mixture is not None
    shares = fit.counts / fit.counts.sum()
    log_sizes = fit.mixture.log_determinants / fit.model.n_features
    is_wide = log_sizes > shares @ log_sizes + math.log(_CATCH_ALL_SIZE)
    if fit.model.noise or (shares < np.where(is_wide, _MOST_NOISE, _CATCH_ALL_SHARE)).any():
        return 2 * fit.model.n_features * math.log(fit.n_observations)
    return 0.0


def _objection(fit: Solution, unit: float) -> str:
    """A prior lets a component survive on one row, so small ones need a rule of their own."""
    if fit.mixture is not None and fit.mixture.noise_proportion > _MOST_NOISE:
        return f"Over {_MOST_NOISE:.0%} of the rows are noise, which then stands for a cluster."
    if len(fit.counts) > 1 and fit.counts.min() < _LEAST_ROWS * unit:
        return f"Component {np.argmin(fit.counts)} has too few rows for a cluster. Use fewer."
    return ""
