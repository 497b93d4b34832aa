"""A run's tables as journals print them: rounded, numbered from 1, and with the usual signs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from parsimony.analysis.findings import Findings
from parsimony.analysis.fit_table import across_k
from parsimony.engine import FamilyFit, FittedModel
from parsimony.prose import fits, journal
from parsimony.prose.differences import standardised
from parsimony.prose.ranking import heading
from parsimony.prose.tables import letter, location_words
from parsimony.selection.comparison import Comparison, Entry

_MOST_COLUMNS, _MOST_MODELS = 60, 10


class JournalTable(NamedTuple):
    """`cells` are text. Its first `n_stubs` columns say what each row is."""

    title: str
    cells: pd.DataFrame
    note: str
    n_stubs: int = 1


def rounded(value: float) -> str:
    """To two decimals; but a small number keeps two digits, and a large one drops its decimals."""
    size = abs(value)
    if not 1e-4 <= size < 1e9:
        return f"{value:.1e}" if size else "0.00"
    return f"{value:,.{0 if size >= 1000 else max(2, 1 - math.floor(math.log10(size)))}f}"


def _p(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def _interval(table: pd.DataFrame) -> list[str]:
    return [
        f"[{rounded(a)}, {rounded(b)}]" for a, b in zip(table["lower"], table["upper"], strict=True)
    ]


def journal_tables(findings: Findings) -> list[JournalTable]:
    """In the order of a paper's results."""
    best, comparison, found = findings.best, findings.comparison, []
    if comparison is not None and comparison.entries:
        found.append(_fit(comparison) if findings.is_clustering else _ranking(comparison))
    if findings.fits is not None:
        found.append(_tests_of_k(findings.fits))
    names = best.component_names
    if findings.is_clustering:
        names = [f"Cluster {k + 1}" for k in range(best.n_components)]
    described = [*_of_rows(findings, best, names)] if isinstance(best, FittedModel) else []
    described += [_groups(findings, names)] if best.n_groups > 1 or not described else []
    described += _of_further(findings)
    mapping = f" {journal.NUMBERING}" * findings.is_clustering
    return found + [each._replace(note=(each.note + mapping).strip()) for each in described]


def _criteria(scores: pd.DataFrame) -> dict[str, list[str]]:
    """With lower for better."""
    return {
        "Log-likelihood": [f"{value:,.1f}" for value in scores["log_likelihood"]],
        "Parameters": [f"{value:,}" for value in scores["n_parameters"]],
        **{
            name.upper(): [f"{-value:,.1f}" for value in scores[name]]
            for name in ("aic", "bic", "sabic")
        },
    }


def _fit(comparison: Comparison) -> JournalTable:
    entries: list[Entry] = across_k(comparison)
    scores, best = pd.DataFrame(entry.record() for entry in entries), comparison.winner
    assert best is not None
    counts = scores["n_components"]
    marks = [
        " *" * (k == best.n_components) + " \N{DAGGER}" * (s != "ok")
        for k, s in zip(counts, scores["status"], strict=True)
    ]
    cells = pd.DataFrame({"K": counts.astype(str) + marks} | _criteria(scores))
    cells["Entropy"] = scores["entropy"].map("{:.2f}".format).where(counts > 1, "")
    cells["Smallest"] = (scores["smallest"] / best.extent.total).map("{:.1%}".format)
    note = journal.of_fit(best, heading(comparison.criterion), (scores["status"] != "ok").any())
    return JournalTable(
        f"Fit of {best.specification.name} by the number of clusters, K", cells, note
    )


def _ranking(comparison: Comparison) -> JournalTable:
    table = comparison.table[comparison.table["status"] != "failed"].head(_MOST_MODELS)
    recipes = (", " + table["recipe"]) if "recipe" in table else ""
    marks = np.where(table["status"] == "ok", "", " \N{DAGGER}")
    cells = pd.DataFrame({"Model": list(table["model"] + recipes + marks)} | _criteria(table))
    note = journal.of_ranking(heading(comparison.criterion), (table["status"] != "ok").any())
    return JournalTable("The leading models", cells, note)


def _tests_of_k(table: pd.DataFrame) -> JournalTable:
    tested = (
        table.dropna(subset="p_value") if "p_value" in table else table[:0].assign(lrt=0, p_value=0)
    )
    cells = pd.DataFrame({
        "K": tested["n_components"].astype(str), "Best model": tested["model"],
        "Likelihood ratio": [f"{value:,.1f}" for value in tested["lrt"]],
        "p": list(map(_p, tested["p_value"])),
    })  # fmt: skip
    return JournalTable("Bootstrap tests of K against K - 1", cells, journal.TESTS_OF_K)


def _of_rows(findings: Findings, model: FittedModel, names: list[str]) -> Iterator[JournalTable]:
    rows, count = findings.rows, model.n_components
    counts = model.counts if rows is None or not findings.is_clustering else rows.counts
    lines = [["n (%)", *(f"{n:,.0f} ({n / counts.sum():.1%})" for n in counts[:count])]]
    centres, spreads = model.centres_and_spreads
    shown = np.sort(np.argsort(-standardised(model).shares, kind="stable")[:_MOST_COLUMNS])
    for j in shown:
        pairs = zip(centres[:, j], spreads[:, j], strict=True)
        lines.append([model.measured[j], *(f"{rounded(c)} ({rounded(s)})" for c, s in pairs)])
    levels = [
        (model.header.names[each.column], name)
        for each in model.header.levels
        for name in each.names
    ]
    for at, (name, level) in enumerate(levels):
        assert model.categories is not None
        lines.append(
            [f"{name}: {level}", *(f"{p:.2f}" for p in model.categories.probabilities[:, at])]
        )
    n_noise = float(counts[count:].sum())
    note = journal.of_profiles(model, location_words(model), len(shown), n_noise)
    yield JournalTable("Profiles", pd.DataFrame(lines, columns=["Variable", *names]), note)

    if rows is not None and count > 1:
        assigned = rows.counts[:count] > 0
        own = rows.weights * rows.posteriors[np.arange(len(rows.weights)), rows.components]
        means = np.bincount(rows.components, own, count + 1)[:count] / np.maximum(
            rows.counts[:count], 1e-300
        )
        cells = pd.DataFrame(
            {"": names, "Mean posterior": np.where(assigned, [f"{m:.2f}" for m in means], "")}
        )
        if findings.stability is not None:
            cells["Stability"] = findings.stability.table["jaccard"].map("{:.2f}".format)
        yield JournalTable(
            "Quality of the classification",
            cells,
            journal.of_quality(findings.stability is not None),
        )
    if (table := findings.tables.get("labels")) is not None:
        heads = [_cluster(c) if findings.is_clustering else str(c) for c in table.columns[1:]]
        cells = pd.concat(
            [table.iloc[:, 0].astype(str), table.iloc[:, 1:].map("{:,.0f}".format)], axis=1
        )
        yield JournalTable(
            "Known labels against assignments", cells.set_axis(["Label", *heads], axis=1), ""
        )
    if findings.errors is not None:
        table = findings.errors.table.query("parameter in ('weight', 'centre', 'probability')")
        table = table[
            (table["parameter"] != "centre")
            | table["column"].isin([model.measured[j] for j in shown])
        ]
        terms = (table["column"] + ": " + table["other_column"]).str.removesuffix(": ")
        cells = pd.DataFrame({
            "": table["component"].map(dict(zip(model.component_names, names, strict=True))),
            "Variable": terms.where(table["parameter"] != "weight", "Proportion"),
            "Estimate": table["estimate"].map(rounded), "SE": table["standard_error"].map(rounded),
            f"{findings.errors.level:.0%} interval": _interval(table),
        })  # fmt: skip
        yield JournalTable("Bootstrap standard errors", cells, "", 2)


def _cluster(number: int) -> str:
    return "Noise" if number == -1 else f"Cluster {number + 1}"


def _groups(findings: Findings, names: list[str]) -> JournalTable:
    best = findings.best
    cells = pd.DataFrame({"": names, "Group": list(map(letter, best.groups))})
    cells["n"] = [f"{count:,.0f}" for count in best.counts]
    if isinstance(best, FamilyFit):
        shapes = best.spectrum.shapes
        cells["Size"] = list(map(rounded, best.spectrum.sizes))
        cells["Shape ratio"] = list(map(rounded, shapes.max(axis=1) / shapes.min(axis=1)))
    note = f"Within a group, the components have {best.specification.criterion.shares}."
    return JournalTable(
        "Groups of covariances",
        cells,
        " ".join([note, *fits.key(best)[-1:] * isinstance(best, FamilyFit)]),
    )


def _terms(table: pd.DataFrame, name: str) -> pd.Series:
    return table[name].where(table["level"] == "", table[name] + ": " + table["level"])


def _of_further(findings: Findings) -> list[JournalTable]:
    found, merged = [], " These are the merged clusters." * bool(findings.merged)
    if effects := findings.effects:
        table = effects.table
        ratios = np.exp(table[["lower", "upper"]].clip(-700, 700))
        cells = pd.DataFrame({
            "": table["cluster"].map(_cluster), "Covariate": _terms(table, "covariate"),
            "Coefficient": table["coefficient"].map(rounded),
            "SE": table["standard_error"].map(rounded),
            "Odds ratio": table["odds_ratio"].map(rounded),
            f"{effects.level:.0%} interval": _interval(ratios), "p": table["p_value"].map(_p),
        })  # fmt: skip
        note = journal.of_covariates(effects.reference + 1, effects.n_rows) + merged
        found.append(JournalTable("Odds of membership by covariate", cells, note, 2))
    if outcomes := findings.outcomes:
        table, tests = outcomes.table, outcomes.tests.set_index("outcome")
        first = table[table["cluster"] == 0]
        cells = pd.DataFrame({"Outcome": _terms(first, "outcome")})
        for cluster, own in table.groupby("cluster"):
            pairs = zip(own["mean"], own["standard_error"], strict=True)
            cells[_cluster(cluster)] = [f"{rounded(m)} ({rounded(e)})" for m, e in pairs]
        is_first = ~first["outcome"].duplicated()
        cells["n"] = first["outcome"].map(tests["n_rows"]).map("{:,}".format).where(is_first, "")
        cells["p"] = first["outcome"].map(tests["p_value"]).map(_p).where(is_first, "")
        found.append(JournalTable("Outcomes by cluster", cells, journal.OUTCOMES + merged))
    return found
