"""The tables of a paper, each a DataFrame."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from sklearn.base import clone

from parsimony.analysis.fitted import mixture_of
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.contract import Array
from parsimony.contract.errors import FitError
from parsimony.engine.data.rows import Rows
from parsimony.estimators import arguments, inputs, tables
from parsimony.selection.bootstrap import likelihood_ratio_test
from parsimony.selection.comparison import Comparison
from parsimony.text import quietly


def fit_table(
    comparison: Any, model: str | None = None, *, n_bootstrap: int = 0, random_state: Any = 0,
    n_jobs: int | None = None, progress: bool | None = None,
) -> Any:  # fmt: skip
    """A row for each K of a comparison of clusterings: its best model, or else `model`.

    Args:
        n_bootstrap: If positive, test each row against the same model with K - 1 components by
            `likelihood_ratio_test`, and add `lrt`, `p_value` and `test_note`.
    """
    comparison = getattr(comparison, "comparison_", comparison)
    table = comparison.table[comparison.table["status"] != "failed"]
    if model is not None:
        table = table[table["model"] == comparison.table["model"][comparison._find(model, None)]]
    table = table.drop_duplicates("n_components").sort_values("n_components")
    names = ["n_components", "model", "recipe", "log_likelihood", "n_parameters", "aic", "bic"]
    names += ["penalised_bic", "sabic", "icl", "entropy", "smallest", "status"]
    result = table[[name for name in names if name in table]].copy()
    if arguments.whole_number("n_bootstrap", n_bootstrap, 0):
        options = {"n_bootstrap": n_bootstrap, "random_state": random_state, "n_jobs": n_jobs}
        tests = [_test(comparison, row, options | {"progress": progress}) for row in result.index]
        tested = pd.DataFrame(tests, result.index, ["lrt", "p_value", "test_note"])
        result = result.join(tested.astype({"lrt": "Float64", "p_value": "Float64"}))
    return result.reset_index(drop=True)


def _test(comparison: Comparison, row: int, options: dict[str, Any]) -> tuple[Any, Any, str]:
    fitted = comparison.estimator(row)
    if comparison._data is None or not hasattr(fitted, "labels_") or fitted.groups is not None:
        raise ValueError("The test of K needs a fresh comparison of clusterings, without `groups`.")
    if (fewer := fitted.n_components - 1) == 0:
        return None, None, ""
    null = clone(fitted).set_params(n_components=fewer, n_groups=min(fitted.n_groups, fewer))
    X, _, weights = comparison._data
    try:
        with quietly():
            test = likelihood_ratio_test(null, fitted, X, sample_weight=weights, **options)
    except FitError as error:
        return None, None, str(error)
    return (
        test.statistic,
        test.p_value,
        f"{test.n_failed} draws had no sound fit." * bool(test.n_failed),
    )


def _assignments(fit: Any, X: Any, sample_weight: Any) -> tuple[Array, Array]:
    """Posteriors (N, K) by component, and each row's weight in the column of its best (N, K)."""
    rows = fit._rows(X)
    inputs.require_in_memory(rows.values)
    posteriors, weights = (
        fit._mixture().posteriors(rows),
        arguments.check_weights(sample_weight, len(rows)),
    )
    assigned = np.eye(posteriors.shape[1])[posteriors.argmax(axis=1)]
    assigned[np.isnan(rows.read(slice(None))).all(axis=1)] = 0
    return posteriors, assigned if weights is None else assigned * weights[:, None]


def profile_table(
    fit: Any, X: Any, *, errors: StandardErrors | None = None, sample_weight: Any = None
) -> Any:
    """A row for each component: its assigned rows, their share, and each column's mean and SD.

    All are in the input's units. With powers or Student t, they are the centre and the spread.
    """
    fit = mixture_of(fit)
    counts = _assignments(fit, X, sample_weight)[1].sum(axis=0)
    table = tables.components(fit)[["component", "group", "weight"]]
    words, parts = tables.location_words(fit), tables.centres_and_spreads(fit)
    columns = {} if errors is None else {"weight SE": errors.weights}
    for j, name in enumerate(fit._used_names()):
        for kind, word, values in zip(("centres", "spreads"), words, parts, strict=True):
            columns[f"{name} {word}"] = values[:, j]
            columns |= {} if errors is None else {f"{name} {word} SE": getattr(errors, kind)[:, j]}
    table = pd.concat([table, pd.DataFrame(columns)], axis=1)
    if fit.noise_weight_:
        noise = pd.DataFrame({"component": ["noise"], "group": "", "weight": fit.noise_weight_})
        table = pd.concat(
            [table.astype(dict.fromkeys(columns, "Float64")), noise], ignore_index=True
        )
    table.insert(2, "assigned", counts if (counts % 1).any() else counts.astype(int))
    table.insert(3, "share", counts / counts.sum())
    return table


def posterior_table(fit: Any, X: Any, *, sample_weight: Any = None) -> Any:
    """The mean posterior of each component (columns) among the rows assigned to each (index)."""
    fit = mixture_of(fit)
    posteriors, assigned = _assignments(fit, X, sample_weight)
    names = np.array(fit._component_names() + ["noise"] * bool(fit.noise_weight_))
    used = assigned.any(axis=0)
    means = (assigned.T @ posteriors)[used] / assigned.sum(axis=0)[used, None]
    return pd.DataFrame(means, pd.Index(names[used], name="assigned to"), names)


def label_table(labels: Any, clusters: Any) -> Any:
    """The number of rows with each known label (index) in each cluster (columns)."""
    found = inputs.check_labels(clusters, len(clusters))
    table = pd.crosstab(inputs.check_labels(labels, len(found)), found)
    return table.rename_axis(index="label", columns=None)


def cut_points(fit: Any) -> Any:
    """For one column: where the most probable component changes, in the input's units."""
    fit = mixture_of(fit)
    if fit.means_.shape[1] != 1:
        raise ValueError(f"Cut points need a model of one column, not {fit.means_.shape[1]}.")
    mixture, names = fit._mixture(), [*fit._component_names(), "noise"]
    grid = np.unique(fit.means_ + np.sqrt(fit.covariances_[:, 0]) * np.linspace(-4, 4, 401))
    best = mixture.posteriors(Rows(grid[:, None])).argmax(axis=1)
    records = []
    for at in np.flatnonzero(np.diff(best)):

        def lead(value: float, pair: Any = best[at : at + 2]) -> float:
            return float(np.diff(mixture.posteriors(Rows(np.array([[value]])))[0, pair])[0])

        cut = brentq(lead, grid[at], grid[at + 1], xtol=1e-10 * (grid[at + 1] - grid[at]))
        records.append(
            (fit._columns.in_input_units(np.array([cut]))[0], names[best[at]], names[best[at + 1]])
        )
    return pd.DataFrame(records, columns=["cut", "below", "above"])
