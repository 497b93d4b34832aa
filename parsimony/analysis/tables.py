"""The tables of a paper, each a DataFrame."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from parsimony.analysis.assignments import Assignments
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.contract import Array, Indices
from parsimony.engine import Fitted
from parsimony.estimators.arguments import check_weights
from parsimony.estimators.base import Estimator, Predictor, fit_of, model_of
from parsimony.estimators.labels import check_labels
from parsimony.prose import tables


def own_parameters(fit: Estimator[Fitted] | Predictor) -> pd.DataFrame:
    """The parameters that a plugin names: `owner`, `parameter`, `index` and `value`."""
    return tables.own_parameters(fit_of(fit))


def profile_table(
    fit: Predictor, X: Any, *, errors: StandardErrors | None = None, sample_weight: Any = None
) -> pd.DataFrame:
    """A row for each component: its assigned rows, their share, and each column's mean and SD.

    All are in the input's units. With a transform or Student t, they are the centre and the spread.
    """
    return profiles_of(Assignments.of(fit, X, None, sample_weight), errors)


def profiles_of(rows: Assignments, errors: StandardErrors | None) -> pd.DataFrame:
    """`profile_table`, for rows that are assigned."""
    model, counts = rows.model, rows.counts
    parts = dict(zip(tables.location_words(model), model.centres_and_spreads, strict=True))
    columns = {} if errors is None else {"weight SE": errors.weights}
    for j, name in enumerate(model.measured):
        for place, (word, values) in enumerate(parts.items()):
            columns[f"{name} {word}"] = values[:, j]
            if errors is not None:
                columns[f"{name} {word} SE"] = (errors.centres, errors.spreads)[place][:, j]
    table = tables.components(model)[["component", "group", "weight"]]
    table = pd.concat([table, pd.DataFrame(columns)], axis=1)
    if model.noise:
        noise = pd.DataFrame(
            {"component": ["noise"], "group": "", "weight": model.noise_proportion}
        )
        table = pd.concat(
            [table.astype(dict.fromkeys(columns, "Float64")), noise], ignore_index=True
        )
    table.insert(2, "assigned", counts if (counts % 1).any() else counts.astype(int))
    table.insert(3, "share", counts / counts.sum())
    return table


def posterior_table(fit: Predictor, X: Any, *, sample_weight: Any = None) -> pd.DataFrame:
    """The mean posterior of each component (columns) among the rows assigned to each (index)."""
    return posteriors_of(Assignments.of(fit, X, None, sample_weight))


def posteriors_of(rows: Assignments) -> pd.DataFrame:
    """`posterior_table`, for rows that are assigned."""
    names, used = (
        np.array(rows.model.component_names + ["noise"] * bool(rows.model.noise)),
        rows.counts > 0,
    )
    sums = np.zeros((len(names), len(names)))
    np.add.at(sums, rows.components, rows.posteriors * rows.weights[:, None])
    return pd.DataFrame(
        sums[used] / rows.counts[used, None], pd.Index(names[used], name="assigned to"), names
    )


def label_table(labels: Any, clusters: Any, *, sample_weight: Any = None) -> pd.DataFrame:
    """The number, or weight, of rows with each known label (index) in each cluster (columns)."""
    found = check_labels(clusters, len(clusters))
    weights = check_weights(sample_weight, len(found))
    summed = {} if weights is None else {"values": weights, "aggfunc": "sum"}
    table = pd.crosstab(check_labels(labels, len(found)), found, **summed).fillna(0)
    table = table if (table % 1).any(axis=None) else table.astype(int)
    return table.rename_axis(index="label", columns=None)


def cut_points(fit: Predictor) -> pd.DataFrame:
    """For one column: where the most probable component changes, in the input's units."""
    model = model_of(fit)
    if (count := len(model.columns.needed)) != 1 or not model.n_features:
        raise ValueError(f"Cut points need a model of one numeric column, not {count} columns.")

    def posteriors(values: Array) -> Array:
        return model.posteriors(model.columns.widened(values.reshape(-1, 1)))

    def lead(value: float, pair: Indices) -> float:
        return float(np.diff(posteriors(np.array(value))[0, pair])[0])

    near = np.unique(model.means + np.sqrt(model.covariances[:, 0]) * np.linspace(-4, 4, 401))
    grid = model.columns.in_input_units(near[:, None])[:, 0]
    best, names, records = posteriors(grid).argmax(axis=1), [*model.component_names, "noise"], []
    for at in np.flatnonzero(np.diff(best)):
        low, high = grid[at : at + 2]
        cut = brentq(lead, low, high, (best[at : at + 2],), xtol=1e-10 * (high - low))
        records.append((cut, names[best[at]], names[best[at + 1]]))
    return pd.DataFrame(records, columns=["cut", "below", "above"])
