"""Information criteria, all with BIC's sign: higher is better."""

import math

import numpy as np

from parsimony.engine.data.rows import Block, Rows
from parsimony.engine.model.mixture import Mixture, RowResults
from parsimony.problems.problem import Solution

FORMULAS = {
    "bic": "BIC = 2 log-likelihood - p log N",
    "icl": "ICL = BIC + 2 sum log max posterior",
    "aic": "AIC = 2 log-likelihood - 2 p",
    "sabic": "SABIC = 2 log-likelihood - p log((N + 2) / 24)",
    "penalised_bic": "Penalised BIC = 2 (log-likelihood - penalty) - p log N",
}


def check_criterion(criterion: object) -> str:
    """The criterion's column name."""
    if not isinstance(criterion, str) or criterion.lower() not in FORMULAS:
        raise ValueError(f"criterion must be one of {', '.join(FORMULAS)}; not {criterion!r}.")
    return criterion.lower()


def criteria_of(solution: Solution, rows: Rows | None) -> dict[str, float]:
    """The criteria, the relative entropy and the smallest n_k.

    Relative entropy is 1 + sum_ik z log z / (N log K): 1 when every row is certain.
    """
    twice, p, n = 2 * solution.log_likelihood, solution.n_parameters, solution.n_observations
    certainty, negentropy, n_classes = 0.0, 0.0, len(solution.counts) + bool(solution.model.noise)
    if rows is not None and solution.mixture is not None:
        certainty, negentropy = _posterior_sums(solution.mixture, rows)
    return {
        "bic": solution.bic,
        "icl": solution.bic + 2 * certainty,
        "aic": twice - 2 * p,
        "sabic": twice - p * math.log((n + 2) / 24),
        "penalised_bic": solution.penalised_bic,
        "entropy": 1 + negentropy / (n * math.log(max(n_classes, 2))),
        "smallest": float(solution.counts.min()),
    }


def _posterior_sums(mixture: Mixture, rows: Rows) -> tuple[float, float]:
    """sum_i w_i log max_k z_ik, and sum_ik w_i z_ik log z_ik."""

    def sums(block: Block, results: RowResults) -> tuple[float, float]:
        by_component = np.ascontiguousarray(results.posteriors.T)
        logs = np.log(by_component + 1e-300)
        weights = block.all_weights
        return logs.max(axis=0) @ weights, (by_component * logs).sum(axis=0) @ weights

    certainty, negentropy = zip(*mixture.per_row(rows, sums), strict=True)
    return float(sum(certainty)), float(sum(negentropy))


def heading(criterion: str) -> str:
    """A criterion as it is printed."""
    return "penalised BIC" if criterion == "penalised_bic" else criterion.upper()
