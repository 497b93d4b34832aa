"""A fit's parameters as tables."""

import string

import numpy as np
import pandas as pd

from parsimony.contract.calls import call
from parsimony.engine import FamilyFit, Fitted, FittedModel

MOST_LISTED = 30


def letter(group: int) -> str:
    """A, B, ..., Z, AA, AB, ...: groups have letters, so as not to be taken for components."""
    first, last = divmod(int(group), 26)
    return (letter(first - 1) if first else "") + string.ascii_uppercase[last]


def components(fit: Fitted) -> pd.DataFrame:
    """A row for each component."""
    columns = {
        "component": fit.component_names,
        "group": list(map(letter, fit.groups)),
        "n": fit.counts,
    }
    if isinstance(fit, FittedModel):
        columns["weight"] = fit.proportions
    if isinstance(fit, FamilyFit) and fit.n_features:
        shapes = fit.spectrum.shapes
        columns |= {
            "size": fit.spectrum.sizes,
            "shape ratio": shapes.max(axis=1) / shapes.min(axis=1),
        }
    return pd.DataFrame(columns)


def location_words(model: FittedModel) -> tuple[str, str]:
    """What `centres_and_spreads` gives: for Gaussians in the input's units, means and SDs."""
    is_plain = model.tails.is_gaussian and model.columns.is_linear
    return ("mean", "SD") if is_plain else ("centre", "spread")


def as_text(table: pd.DataFrame, most_rows: int = MOST_LISTED) -> str:
    """A table for the terminal."""
    return str(table.to_string(index=False, float_format="{:.5g}".format, max_rows=most_rows))


def own_parameters(fit: Fitted) -> pd.DataFrame:
    """The parameters that a plugin names: `owner`, `parameter`, `index` and `value`."""
    criterion, d = fit.specification.criterion, fit.n_features
    named = [
        (f"group {letter(group)}", call(criterion, "name_common", common, d))
        for group, common in enumerate(fit.common)
    ]
    if isinstance(fit, FamilyFit):
        named += [
            (f"component {name}", call(criterion, "name_variable", variable, d))
            for name, variable in zip(fit.component_names, fit.variable, strict=True)
        ]
    records = [
        (owner, name, ", ".join(map(str, index)), float(value))
        for owner, parameters in named
        for name, values in parameters.items()
        for index, value in np.ndenumerate(np.asarray(values))
    ]
    return pd.DataFrame(records, columns=["owner", "parameter", "index", "value"])


def level_probabilities(model: FittedModel) -> pd.DataFrame:
    """A row for each component, and a column for each level, under its column's name."""
    assert model.categories is not None
    keys = model.header.keys
    pairs = [(keys[each.column], level) for each in model.header.levels for level in each.names]
    columns = pd.MultiIndex.from_tuples(pairs, names=["column", "level"])
    return pd.DataFrame(model.categories.probabilities, model.component_names, columns)
