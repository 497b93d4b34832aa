"""Who belongs to each cluster: a multinomial logit that allows for misassignment (Vermunt 2010)."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize
from scipy.special import softmax

from parsimony.analysis.misassignment import (
    Assigned,
    Correction,
    check_level,
    wald_test,
    warned,
    with_errors,
)
from parsimony.contract.scatter import Array, Indices
from parsimony.engine import Header
from parsimony.estimators import arguments
from parsimony.estimators.base import Predictor
from parsimony.prose import outcomes

# A covariate that divides the clusters perfectly has no finite coefficient. A Gaussian prior with
# this variance, for a standard deviation of the covariate, gives it one and hardly moves others.
_PRIOR_VARIANCE = 100.0
# On that scale, a coefficient beyond this rests on the prior.
_UNBOUNDED = 6.0


@attrs.frozen(eq=False, repr=False)
class CovariateEffects:
    """The result of `covariate_effects`.

    Attributes:
        table: For each `cluster` but the reference, each `covariate` and the intercept: the
            `coefficient`, which is a log odds ratio, with its `standard_error`, `lower` and `upper`
            limits, `odds_ratio` and `p_value`. A categorical covariate has a row for each `level`
            but its first.
        tests: For each covariate, a Wald test that it has no effect on any cluster.
        n_rows, n_left_out: The rows that were used; and those with a gap, or assigned to noise.
        entropy: The clustering's relative entropy.
        notes: The warnings that were given.
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    reference: int
    n_rows: int
    n_left_out: int
    entropy: float
    level: float
    n_bootstrap: int
    notes: tuple[str, ...]

    def summary(self) -> str:
        """Which covariates are related to the clusters, and on how many rows that rests."""
        return outcomes.of_covariates(self.tests, self.n_rows, self.n_left_out)

    def __repr__(self) -> str:
        return outcomes.with_table(self.summary(), self.table)


def covariate_effects(
    fit: Predictor, X: Any, covariates: Any, *, reference: int = 0, level: float = 0.95,
    n_bootstrap: int = 200, sample_weight: Any = None, weight_kind: str | None = None,
    random_state: object = 0, n_jobs: int | None = None, progress: bool | None = None,
) -> CovariateEffects:  # fmt: skip
    """How the odds of belonging to each cluster depend on covariates, corrected for misassignment.

    It maximises sum_i w_i log sum_k P(k | z_i) D[k, a_i], where a_i is the cluster that row i is
    assigned to, and D[k, m] the chance that a row of cluster k is assigned to m. The errors come
    from a bootstrap that fits the mixture again, and so allow for D being estimated.

    Args:
        fit: A fitted clustering, or merged clusters.
        X: The rows that it was fitted to.
        covariates: A table with a row for each of those, or names of further columns of X. Text,
            booleans and declared categories are categorical. Rows with a gap are left out.
        reference: The cluster that the odds are relative to.
        level: Of the intervals.
        n_bootstrap: The number of resamples.
        sample_weight: As given to `fit`.
        weight_kind: As in `standard_errors`.
    """
    check_level(level)
    correction = Correction.of(
        fit, X, "covariates", covariates, sample_weight, weight_kind, random_state
    )
    count, own = correction.n_clusters, correction.own()
    if arguments.whole_number("reference", reference, 0) >= count:
        raise ValueError(f"reference must be a cluster from 0 to {count - 1}, not {reference}.")
    used = np.flatnonzero(~np.isnan(correction.further).any(axis=1) & (own.weights > 0))
    terms, design = _design(correction.header, correction.further[used], count)
    centre, spreads = design.mean(axis=0), design.std(axis=0)
    standard = (design - centre) / spreads
    _check_independent(terms, standard)
    with_intercept = np.column_stack([standard, np.ones(len(used))])
    logit = functools.partial(_logit, with_intercept, used, reference)
    found = logit(np.zeros((count - 1, len(terms) + 1)), own)
    loose = list(terms["covariate"][(np.abs(found[:, :-1]) > _UNBOUNDED).any(axis=0)].unique())
    notes = warned(own, *[outcomes.unbounded(loose)] * bool(loose))
    drawn = correction.replicates(functools.partial(logit, found), n_bootstrap, n_jobs, progress)

    to_units = np.diag(np.append(1 / spreads, 1))
    to_units[:-1, -1] = -centre / spreads
    table = with_errors(
        "coefficient", (found @ to_units).ravel(), (drawn @ to_units).reshape(len(drawn), -1), level
    )
    ratios = (table["coefficient"] / table["standard_error"].clip(lower=1e-300)).abs()
    table["odds_ratio"] = np.exp(table["coefficient"].clip(-700, 700))
    table["p_value"] = 2 * stats.t.sf(ratios, len(drawn) - 1)
    named = pd.concat([terms, pd.DataFrame({"covariate": ["intercept"], "level": ""})])
    rows = pd.DataFrame({"cluster": np.delete(np.arange(count), reference)}).merge(
        named, how="cross"
    )
    tests = pd.DataFrame(
        {"covariate": name}
        | wald_test(found[:, at].ravel(), drawn[:, :, at].reshape(len(drawn), -1))
        for name, at in terms.groupby("covariate", sort=False).groups.items()
    )
    counts = len(used), len(X) - len(used)
    return CovariateEffects(
        rows.join(table), tests, reference, *counts, own.entropy, level, len(drawn), notes
    )


def _design(header: Header, values: Array, n_clusters: int) -> tuple[pd.DataFrame, Array]:
    """Each term's covariate and level, and its values (n, T) in complete rows."""
    if len(values) <= n_clusters * header.width:
        raise ValueError(
            f"Only {len(values)} rows have every covariate, which is too few. Leave out the "
            "covariates with the most gaps."
        )
    terms, columns, levels = [], [], {each.column: each.names for each in header.levels}
    for at, name in enumerate(header.names):
        present = np.unique(values[:, at])
        if len(present) < 2:
            raise ValueError(
                f"Covariate {name!r} is constant in the rows that are used. Leave it out."
            )
        if at in levels:
            terms += [(name, str(levels[at][int(code)])) for code in present[1:]]
            columns += [values[:, at] == code for code in present[1:]]
        else:
            terms.append((name, ""))
            columns.append(values[:, at])
    design = np.column_stack(columns).astype(float)
    return pd.DataFrame(terms, columns=["covariate", "level"]), design


def _check_independent(terms: pd.DataFrame, standard: Array) -> None:
    """Refuse a term that the earlier columns of the standardised design (n, T) determine."""
    new = np.abs(np.diag(np.linalg.qr(standard, mode="r"))) > 1e-7 * np.sqrt(len(standard))
    if not new.all() or len(new) < len(terms):
        raise ValueError(
            f"Covariate {terms['covariate'][int(new.argmin())]!r} is a linear function of the "
            "others, so their effects cannot be told apart. Leave it out."
        )


def _logit(design: Array, used: Indices, reference: int, start: Array, rows: Assigned) -> Array:
    """(C - 1, T + 1): the coefficients of `design` (n, T + 1), whose last column is constant."""
    weights, chances = rows.weights[used], rows.errors[:, rows.clusters[used]]
    weights = weights / min(1.0, weights.mean())
    total, others = weights.sum(), np.arange(len(chances)) != reference

    def loss(flat: Array) -> tuple[float, Array]:
        scores = np.zeros(chances.shape)
        scores[others] = flat.reshape(start.shape) @ design.T
        priors = softmax(scores, axis=0)
        likelihoods = np.maximum((priors * chances).sum(axis=0), 1e-300)
        gradient = ((priors - priors * chances / likelihoods) * weights)[others] @ design
        value = flat @ flat / (2 * _PRIOR_VARIANCE) - weights @ np.log(likelihoods)
        return value / total, (gradient.ravel() + flat / _PRIOR_VARIANCE) / total

    options = {"maxiter": 500, "ftol": 1e-12, "gtol": 1e-7}
    best = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(best.x.reshape(start.shape))
