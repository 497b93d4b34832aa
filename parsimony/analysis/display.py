"""The tables of `Findings` as people read them, with words for headings and rounded numbers."""

import pandas as pd

from parsimony.analysis.findings import Findings
from parsimony.engine import FittedModel
from parsimony.prose.findings import TITLES
from parsimony.prose.tables import location_words

_HEADINGS = {
    "n_components": "K",
    "log_likelihood": "log-lik",
    "n_parameters": "p",
    "penalised_bic": "penalised BIC",
    "grouped_bic": "grouped BIC",
    "p_value": "p-value",
    "test_note": "note",
    "n_clusters": "clusters",
    "clusters": "each component's cluster",
    "standard_error": "SE",
    "other_column": "and column",
    **{name: name.upper() for name in ("aic", "bic", "sabic", "icl", "lrt")},
}


def readable(findings: Findings) -> dict[str, tuple[str, pd.DataFrame]]:
    """By name: a title, and a DataFrame of text."""
    shown = {}
    for name, table in findings.tables.items():
        title = TITLES[name]
        if name == "profiles" and isinstance(model := findings.best, FittedModel):
            title += ": {} ({})".format(*location_words(model))
            title += ", each \N{PLUS-MINUS SIGN} its standard error" * (findings.errors is not None)
            table = _profiles(model, table)
        elif name == "fit":
            digits = {"entropy": 3, "p_value": 3}
            floats = [column for column in table if table[column].dtype.kind == "f"]
            table = table.assign(**{c: as_cells(table[c], f".{digits.get(c, 1)}f") for c in floats})
            plain = {"status": "ok", "test_note": ""}
            table = table.drop(
                columns=[c for c in plain if c in table and (table[c] == plain[c]).all()]
            )
        cells = pd.concat(
            [as_cells(c, ".3f" if name == "posteriors" else ".5g") for _, c in table.items()],
            axis=1,
        )
        own = name in ("labels", "posteriors", "profiles")
        shown[name] = (
            title,
            cells.set_axis([c if own else _HEADINGS.get(c, c) for c in table.columns], axis=1),
        )
    return shown


def as_cells(column: pd.Series, style: str = ".5g") -> pd.Series:
    """A Series as text."""

    def cell(value: object) -> str:
        if isinstance(value, tuple):
            return " ".join(map(str, value))
        if pd.isna(value):
            return ""
        return format(value, style) if isinstance(value, float) else str(value)

    return pd.Series([cell(value) for value in column.tolist()], column.index, object)


def _profiles(model: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    """Turned, so that each component has a column and each measurement a row."""

    def number(name: str, style: str) -> pd.Series:
        text = as_cells(table[name], style)
        if f"{name} SE" in table:
            text += (" \N{PLUS-MINUS SIGN} " + as_cells(table[f"{name} SE"], ".2g")).where(
                table[f"{name} SE"].notna(), ""
            )
        return text

    centre, spread = location_words(model)
    rows = [
        ["rows assigned", *as_cells(table["assigned"], ".6g")],
        ["share", *as_cells(table["share"], ".1%")],
    ]
    rows += [["weight", *number("weight", ".3f")]] * ("weight SE" in table)
    for name in model.names:
        pairs = zip(
            number(f"{name} {centre}", ".4g"), number(f"{name} {spread}", ".3g"), strict=True
        )
        rows.append([name, *(middle and f"{middle} ({width})" for middle, width in pairs)])
    return pd.DataFrame(rows, columns=["component", *table["component"]])
