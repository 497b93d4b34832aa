"""A fitted model's parameters as DataFrames."""

import string
from typing import Any

import numpy as np
import pandas as pd

from parsimony.contract import Array
from parsimony.contract.calls import call
from parsimony.engine.data.columns import Columns
from parsimony.engine.model.density import Density


def letter(group: int) -> str:
    """A, B, ..., Z, AA, AB, ...: groups have letters, so as not to be taken for components."""
    first, last = divmod(int(group), 26)
    return (letter(first - 1) if first else "") + string.ascii_uppercase[last]


def components(estimator: Any) -> Any:
    """A row for each component."""
    columns = {
        "component": estimator._component_names(),
        "group": list(map(letter, estimator.groups_)),
    }
    columns["n"] = estimator.counts_
    if hasattr(estimator, "weights_"):
        columns["weight"] = estimator.weights_
    if hasattr(estimator, "sizes_"):
        columns["size"] = estimator.sizes_
        columns["shape ratio"] = estimator.shapes_.max(axis=1) / estimator.shapes_.min(axis=1)
    return pd.DataFrame(columns)


def location_words(estimator: Any) -> tuple[str, str]:
    """What `centres_and_spreads` gives: for Gaussians in the input's units, means and SDs."""
    is_plain = estimator.degrees_of_freedom_ is None and estimator.powers_ is None
    return ("mean", "SD") if is_plain else ("centre", "spread")


def centres_and_spreads(estimator: Any) -> tuple[Array, Array]:
    """Two (K, d), in the input's units: the median, and half the range of the middle 68%."""
    density = estimator._mixture().density
    return in_input_units(estimator.means_, estimator.covariances_, density, estimator._columns)


def in_input_units(
    means: Array, covariances: Array, density: Density, columns: Columns
) -> tuple[Array, Array]:
    """`centres_and_spreads` for any parameters."""
    reach = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)) * density.spread
    low, centre, high = columns.in_input_units(means + np.array([-reach, 0 * reach, reach]))
    return centre, (high - low) / 2


def own_parameters(estimator: Any) -> Any:
    """The parameters that a plugin names: `owner`, `parameter`, `index` and `value`."""
    family, has_rows = estimator.family_, hasattr(estimator, "used_columns_")
    d = len(estimator.used_columns_) if has_rows else estimator.n_features_in_
    named = [
        (f"group {letter(group)}", call(family, "name_common", common, d))
        for group, common in enumerate(estimator.common_)
    ]
    named += [
        (f"component {name}", call(family, "name_variable", variable, d))
        for name, variable in zip(
            estimator._component_names(), getattr(estimator, "variable_", ()), strict=False
        )
    ]
    records = [
        (owner, name, ", ".join(map(str, index)), float(value))
        for owner, parameters in named
        for name, values in parameters.items()
        for index, value in np.ndenumerate(np.asarray(values))
    ]
    return pd.DataFrame(records, columns=["owner", "parameter", "index", "value"])
