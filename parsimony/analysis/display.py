"""The tables of `Findings` as people read them, with words for headings and rounded numbers."""

import numpy as np
import pandas as pd

from parsimony.analysis.findings import Findings
from parsimony.engine import FittedModel
from parsimony.prose.differences import traits
from parsimony.prose.findings import TITLES, amount
from parsimony.prose.tables import letter, location_words
from parsimony.text import in_words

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
    "odds_ratio": "odds ratio",
    "n_rows": "rows",
    "jaccard": "mean Jaccard",
    "other_column": "and column",
    **{name: name.upper() for name in ("aic", "bic", "sabic", "icl", "lrt")},
}


def readable(findings: Findings) -> dict[str, tuple[str, pd.DataFrame]]:
    """By name: a title, and a DataFrame of text."""
    shown = {}
    for name, table in findings.tables.items():
        title = TITLES[name]
        if name == "profiles" and isinstance(model := findings.best, FittedModel):
            title += ": {} ({})".format(*location_words(model)) * bool(model.n_features)
            title += ", each \N{PLUS-MINUS SIGN} its standard error" * (findings.errors is not None)
            table = _profiles(model, table)
        elif name in ("covariates", "outcomes"):
            if name == "covariates" and findings.effects:
                title += f", relative to cluster {findings.effects.reference}"
            table = table if table["level"].astype(bool).any() else table.drop(columns="level")
        elif name == "fit":
            digits = {"entropy": 3, "p_value": 3}
            floats = [column for column in table if table[column].dtype.kind == "f"]
            table = table.assign(**{c: as_cells(table[c], f".{digits.get(c, 1)}f") for c in floats})
            plain = {"status": "ok", "test_note": ""}
            table = table.drop(
                columns=[c for c in plain if c in table and (table[c] == plain[c]).all()]
            )
        cells = pd.concat([_cells(name, column) for _, column in table.items()], axis=1)
        own = name in ("labels", "levels", "posteriors", "profiles")
        shown[name] = (
            title,
            cells.set_axis([c if own else _HEADINGS.get(c, c) for c in table.columns], axis=1),
        )
    return shown


def _cells(table: str, column: pd.Series) -> pd.Series:
    if table.startswith(("covariate", "outcome")) and column.name == "p_value":
        return as_cells(column, ".3f").where(column >= 0.001, "< 0.001")
    if table.startswith(("covariate", "outcome")):
        return as_cells(column, ".4g")
    return as_cells(column, ".3f" if table in ("posteriors", "levels") else ".5g")


def sizes(findings: Findings) -> pd.DataFrame:
    """Each component's size and what sets it apart; or for matrices, each group's members."""
    best, rows = findings.best, findings.rows
    if not isinstance(best, FittedModel):
        names = np.array(best.component_names)
        members = [names[best.groups == group].tolist() for group in range(best.n_groups)]
        return pd.DataFrame({
            "group": list(map(letter, range(best.n_groups))),
            "matrices": [f"{len(own):,}" for own in members],
            "members": [in_words(own, 12) for own in members],
        })  # fmt: skip
    noise = [best.noise_proportion * best.extent.total] * bool(best.noise)
    counts = np.append(best.counts, noise) if rows is None else rows.counts
    kind = "cluster" if findings.is_clustering else "label"
    columns = {
        "component" if findings.merged else kind: best.component_names + ["noise"] * len(noise),
        "rows": [amount(round(count)) for count in counts],
        "share": [f"{count / counts.sum():.0%}" for count in counts],
    }
    if not findings.is_clustering:
        columns |= {
            "rows": [amount(count) for count in best.counts],
            "share": [f"{share:.0%}" for share in best.counts / best.counts.sum()],
        }
    if findings.stability is not None:
        columns["stability"] = [
            *as_cells(findings.stability.table["jaccard"], ".2f"),
            *[""] * len(noise),
        ]
    if best.n_components > 1:
        columns["what sets it apart"] = traits(best) + ["outliers, labelled -1"] * len(noise)
    return pd.DataFrame(columns)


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
    for name in model.measured:
        pairs = zip(
            number(f"{name} {centre}", ".4g"), number(f"{name} {spread}", ".3g"), strict=True
        )
        rows.append([name, *(middle and f"{middle} ({width})" for middle, width in pairs)])
    return pd.DataFrame(rows, columns=["component", *table["component"]])
