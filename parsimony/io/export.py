"""Results as CSV and JSON."""

import json
from typing import Any

import numpy as np
import pandas as pd

from parsimony.io.cells import is_number

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _inert(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    is_risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_risky and not is_number(str(cell)) else cell


def to_csv(frame: Any) -> str:
    """CSV that is safe to open in a spreadsheet; a grouping is written as `0 1 1`."""

    def written(cell: object) -> object:
        return " ".join(map(str, cell)) if isinstance(cell, tuple) else _inert(cell)

    columns = [c if c.dtype.kind in "fiub" else c.map(written) for _, c in frame.items()]
    safe = pd.concat(columns, axis=1, keys=[_inert(name) for name in frame.columns])
    return str(safe.to_csv(index=False, lineterminator="\n"))


def to_records(frame: Any) -> str:
    """A JSON list with an object for each row, and null where there is no value."""
    records = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return json.dumps(records, indent=1, allow_nan=False)


def beside(cells: Any, results: Any) -> Any:
    """The input's columns and then the results', which take a suffix if their name is taken."""
    names = list(cells.columns)
    for name in results.columns:
        suffixes = ("", *(f"_{count}" for count in range(2, len(names) + 3)))
        names.append(next(name + suffix for suffix in suffixes if name + suffix not in names))
    return pd.concat([cells.reset_index(drop=True), results], axis=1).set_axis(names, axis=1)


def row_results(estimator: Any, values: Any) -> Any:
    """Each row's assignment, its uncertainty (1 - the largest posterior) and its posteriors."""
    posteriors, names = estimator.predict_proba(values), estimator._component_names()
    assigned = getattr(estimator, "classes_", np.arange(len(names)))[posteriors.argmax(axis=1)]
    leading = pd.DataFrame({"assignment": assigned, "uncertainty": 1 - posteriors.max(axis=1)})
    return leading.join(pd.DataFrame(posteriors, columns=[f"posterior_{name}" for name in names]))


def matrix_results(estimator: Any, matrices: Any, groups: Any = None) -> Any:
    """Each matrix's group (the cheapest, unless `groups` gives it) and its cost in every group."""
    costs = estimator.transform(matrices)
    names = list(matrices) if isinstance(matrices, dict) else range(len(costs))
    groups = costs.argmin(axis=1) if groups is None else groups
    leading = pd.DataFrame({"matrix": names, "group": groups})
    return leading.join(pd.DataFrame(costs).add_prefix("cost_"))
