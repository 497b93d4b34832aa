"""Results as CSV and JSON."""

import json
from typing import Any

import pandas as pd

from parsimony.contract import Indices
from parsimony.estimators.base import Predictor
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.inputs import rows_for
from parsimony.io.cells import is_number, to_number
from parsimony.io.table import Table
from parsimony.parallel.threads import row_threads

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Stands for the label NA, which needs quotes that pandas will not write.
_TO_QUOTE = "\uf8ffNA"


def _inert(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    is_risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_risky and not is_number(str(cell)) else cell


def to_csv(frame: pd.DataFrame) -> str:
    """CSV that is safe to open in a spreadsheet; a grouping is written as `0 1 1`."""

    def written(cell: object) -> object:
        if isinstance(cell, str) and cell == "NA":
            return _TO_QUOTE
        return " ".join(map(str, cell)) if isinstance(cell, tuple) else _inert(cell)

    columns = [
        c if c.dtype.kind in "fiub" else pd.Series(list(map(written, c)), c.index, object)
        for _, c in frame.items()
    ]
    safe = pd.concat(columns, axis=1, keys=[_inert(name) for name in frame.columns])
    return str(safe.to_csv(index=False, lineterminator="\n")).replace(_TO_QUOTE, '"NA"')


def to_records(frame: pd.DataFrame) -> str:
    """A JSON list with an object for each row, and null where there is no value."""
    records = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return json.dumps(records, indent=1, allow_nan=False)


def beside(table: Table, results: pd.DataFrame) -> pd.DataFrame:
    """The input's cells, the results and each row's line; a name that is taken gets a suffix.

    Rows that the reader passed over keep their places, with no results.
    """
    names, cells = table.names, table.cells
    if table.decimal == ",":
        numeric = [name for name in names if not table.is_typed(name) and table.is_numeric(name)]
        cells = cells.assign(**{name: cells[name].map(_with_decimal_point) for name in numeric})
    for name in [*results.columns, "input_line"]:
        suffixes = ("", *(f"_{count}" for count in range(2, len(names) + 3)))
        names.append(next(name + suffix for suffix in suffixes if name + suffix not in names))
    parts = [cells.reset_index(drop=True), results, pd.Series(table.lines)]
    joined = pd.concat(parts, axis=1).set_axis(names, axis=1)
    if not table.passed_over:
        return joined
    rows = [[*row, *[None] * (len(names) - len(row) - 1), line] for line, row in table.passed_over]
    every = pd.concat([joined.astype(object), pd.DataFrame(rows, columns=names, dtype=object)])
    return every.sort_values(names[-1], ignore_index=True)


def _with_decimal_point(cell: object) -> object:
    if not isinstance(cell, str) or not ("," in cell or "." in cell) or not is_number(cell):
        return cell
    return cell if (number := to_number(cell, ",")) is None else repr(number)


def row_results(predictor: Predictor, X: Any) -> pd.DataFrame:
    """Each row's assignment, its uncertainty (1 - the largest posterior) and its posteriors."""
    model, outcomes = predictor.fitted(), predictor.outcomes()
    posteriors = predictor.probabilities(rows_for(model, X), row_threads(None))
    names = ["noise" if o == -1 and model.classes is None else o for o in outcomes]
    assigned = outcomes[posteriors.argmax(axis=1)]
    leading = pd.DataFrame({"assignment": assigned, "uncertainty": 1 - posteriors.max(axis=1)})
    return leading.join(pd.DataFrame(posteriors, columns=[f"posterior_{name}" for name in names]))


def matrix_results(
    estimator: CovarianceClassification, matrices: Any, groups: Indices | None = None
) -> pd.DataFrame:
    """Each matrix's group (the cheapest, unless `groups` gives it) and its cost in every group."""
    costs = estimator.transform(matrices)
    names = list(matrices) if isinstance(matrices, dict) else range(len(costs))
    groups = costs.argmin(axis=1) if groups is None else groups
    leading = pd.DataFrame({"matrix": names, "group": groups})
    return leading.join(pd.DataFrame(costs).add_prefix("cost_"))
