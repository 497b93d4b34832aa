"""Choosing a problem's powers from a pilot fit, or from labels."""

import numpy as np

from parsimony.engine.data.rows import Rows
from parsimony.engine.data.screening import inspected_rows
from parsimony.engine.model.mixture import Mixture, label_moments
from parsimony.engine.parallel.threads import fitting
from parsimony.problems.rows import RowProblem


def choose_powers(problem: RowProblem, rows: Rows, pilot: Mixture | None) -> None:
    """Transform the problem by the powers that suit the posteriors of `pilot`.

    Args:
        rows: Some of the problem's, in its present columns. Their labels are respected.
        pilot: None stands for the labels or, without those, for one component.
    """
    rows, d = inspected_rows(rows), len(problem.names)
    if pilot is None:
        labels = np.zeros(len(rows), np.intp) if rows.labels is None else rows.labels
        moments = label_moments(rows, labels, labels.max() + 1)
        # The pooled variances alone fill missing values and place unlabelled rows well enough.
        variances = np.diag(moments.pooled()) + 1e-6 * np.diag(problem.rows.mean_and_covariance[1])
        spreads = np.tile(np.diag(variances), (len(moments), 1, 1))
        pilot = Mixture.of(moments.counts / moments.counts.sum(), moments.means, spreads)
    with fitting():
        values = problem.columns.in_input_units(pilot.completed(rows))
        shares = (
            pilot.posteriors(rows)[:, : len(pilot.means)] * rows.weights_of(slice(None))[:, None]
        )
        powers = problem.columns.powers or problem.powers_at(np.ones(d))
        is_wide = len(rows) - shares.shape[1] < 2 * d
        problem.transform(powers.refitted(values, shares, problem.ties.is_continuous, is_wide))
