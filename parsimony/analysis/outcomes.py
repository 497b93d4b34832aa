"""How each cluster fares, by weights that undo misassignment (Bolck, Croon and Hagenaars 2004)."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd

from parsimony.analysis.misassignment import (
    Assigned,
    Correction,
    check_level,
    wald_test,
    warned,
    with_errors,
)
from parsimony.contract.errors import FitError
from parsimony.contract.scatter import Array
from parsimony.engine import Header
from parsimony.estimators.base import Predictor
from parsimony.prose import outcomes as words


@attrs.frozen(eq=False, repr=False)
class OutcomeMeans:
    """The result of `outcome_means`.

    Attributes:
        table: For each `cluster` and `outcome`, its `mean` with its `standard_error` and its
            `lower` and `upper` limits. A categorical outcome has a row for each `level`, whose mean
            is its share. The correction can take a share a little outside 0 to 1.
        tests: For each outcome, a Wald test that it is the same in every cluster, and the `n_rows`
            that have it and are not noise.
        entropy: The clustering's relative entropy.
        notes: The warnings that were given.
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    entropy: float
    level: float
    n_bootstrap: int
    notes: tuple[str, ...]

    def summary(self) -> str:
        """Which outcomes differ between the clusters, and on how many rows that rests."""
        return words.of_outcomes(self.tests)

    def __repr__(self) -> str:
        return words.with_table(self.summary(), self.table)


def outcome_means(
    fit: Predictor, X: Any, outcomes: Any, *, level: float = 0.95, n_bootstrap: int = 200,
    sample_weight: Any = None, weight_kind: str | None = None, random_state: object = 0,
    n_jobs: int | None = None, progress: bool | None = None,
) -> OutcomeMeans:  # fmt: skip
    """Each cluster's mean or shares of some outcomes, corrected for misassignment.

    A row that is assigned to cluster m counts toward cluster k with the weight (D^-1)[m, k], where
    D is as in `covariate_effects`, whose other arguments this shares.

    Args:
        outcomes: A table with a row for each row of X, or names of further columns of X. Each
            outcome uses the rows that have it.
    """
    check_level(level)
    correction = Correction.of(
        fit, X, "outcomes", outcomes, sample_weight, weight_kind, random_state
    )
    own, (terms, values) = correction.own(), _expanded(correction.header, correction.further)
    n_rows = (own.weights > 0) @ (~np.isnan(values)).astype(int)
    if (is_rare := (_shares(own).T @ ~np.isnan(values) <= 0).any(axis=0)).any():
        raise ValueError(
            f"Outcome {terms['outcome'][is_rare.argmax()]!r} is missing in nearly all the rows of "
            "some cluster. Leave it out."
        )
    found, notes = _means(values, own), warned(own)
    drawn = correction.replicates(functools.partial(_means, values), n_bootstrap, n_jobs, progress)
    table = with_errors("mean", found.ravel(), drawn.reshape(len(drawn), -1), level)
    rows = pd.DataFrame({"cluster": range(correction.n_clusters)}).merge(terms, how="cross")
    tests = pd.DataFrame(
        {"outcome": name}
        | wald_test(_gaps(found[:, at]), np.array([_gaps(each[:, at]) for each in drawn]))
        | {"n_rows": n_rows[at[0]]}
        for name, at in terms.groupby("outcome", sort=False).groups.items()
    )
    return OutcomeMeans(rows.join(table), tests, own.entropy, level, len(drawn), notes)


def _expanded(header: Header, values: Array) -> tuple[pd.DataFrame, Array]:
    """Each term's outcome and level, and its values (n, T), with an indicator for each level."""
    terms, columns, levels = [], [], {each.column: each.names for each in header.levels}
    for at, (name, column) in enumerate(zip(header.names, values.T, strict=True)):
        terms += [(name, str(level)) for level in levels.get(at, [""])]
        indicators = [(column == code) + 0 * column for code in range(len(levels.get(at, ())))]
        columns += indicators or [column]
    return pd.DataFrame(terms, columns=["outcome", "level"]), np.column_stack(columns)


def _shares(rows: Assigned) -> Array:
    """(n, C): what each row counts toward each cluster, which may be negative."""
    return np.asarray(np.linalg.inv(rows.errors)[rows.clusters] * rows.weights[:, None])


def _means(values: Array, rows: Assigned) -> Array:
    shares = _shares(rows).T
    if ((totals := shares @ ~np.isnan(values)) <= 0).any():
        raise FitError("An outcome has no weight in some cluster.")
    return np.asarray(shares @ np.nan_to_num(values) / totals)


def _gaps(means: Array) -> Array:
    """The differences from the first cluster, less any that are only rounding."""
    gaps = means[1:] - means[0]
    return np.where(np.abs(gaps) > 1e-12 * np.abs(means).max(), gaps, 0).ravel()
