"""A ranked table of models, and what to say of it."""

import html

import attrs
import pandas as pd

from parsimony.contract import Citation
from parsimony.engine import FamilyFit, Scaling, find
from parsimony.prose import fits, notes, tables
from parsimony.text import counted

STATUSES = ("ok", "set aside", "degenerate", "failed")
FORMULAS = {
    "bic": "BIC = 2 log-likelihood - p log N",
    "icl": "ICL = BIC + 2 sum log max posterior",
    "aic": "AIC = 2 log-likelihood - 2 p",
    "sabic": "SABIC = 2 log-likelihood - p log((N + 2) / 24)",
    "grouped_bic": "Grouped BIC = BIC - 2 log(the number of groupings)",
    "penalised_bic": "Penalised BIC = 2 (log-likelihood - penalty) - p log N",
}
_MOST_GROUPS_SHOWN = 20


@attrs.frozen(eq=False)
class Ranking:
    """What remains of a comparison without its fits.

    Attributes:
        table, criterion, notes: As in `Comparison`.
        families: In the grid's order, each with its source if it names one.
        source: Python that repeats the comparison, given its data.
    """

    table: pd.DataFrame
    criterion: str
    notes: tuple[str, ...]
    families: dict[str, Citation | None]
    source: str

    @property
    def has_winner(self) -> bool:
        """Whether any model could be fitted."""
        return len(self.table) > 0 and self.table["status"].iloc[0] != "failed"

    @property
    def rivals(self) -> pd.DataFrame:
        """The sound rows behind the winner, less those that are the same model by another name."""
        return self.table.query("status == 'ok' and delta < -1e-4")


def heading(criterion: str) -> str:
    """A criterion as it is printed."""
    return criterion.replace("_bic", " BIC") if "_" in criterion else criterion.upper()


def edge_note(table: pd.DataFrame, best: FamilyFit | None) -> list[str]:
    """A sentence if a clustering's best K is the largest of several that were tried."""
    tried = table["n_components"].tolist()
    if (
        best is None
        or best.specification.task != "clustering"
        or not min(tried) < tried[0] == max(tried)
    ):
        return []
    return [f"The best K, {tried[0]}, is the largest tried, so more components may fit better."]


def readable(ranking: Ranking, top: int | None) -> pd.DataFrame:
    """The leading rows as text, in the columns that fit a screen."""
    table = ranking.table.iloc[:top]

    def number(column: str, digits: int) -> list[str]:
        return ["" if pd.isna(value) else f"{value:.{digits}f}" for value in table[column]]

    def grouping(groups: tuple[int, ...]) -> str:
        shown = " ".join(map(tables.letter, groups[:_MOST_GROUPS_SHOWN]))
        return shown + (" ..." if len(groups) > _MOST_GROUPS_SHOWN else "")

    columns = {"model": table["model"], "K": table["n_components"]}
    columns |= {"recipe": table["recipe"]} if "recipe" in table else {}
    columns |= {"log-lik": number("log_likelihood", 2), "p": table["n_parameters"]}
    columns |= {heading(name): number(name, 2) for name in (ranking.criterion, "bic")}
    columns |= {"delta": number("delta", 2), "groups": table["groups"].map(grouping)}
    return pd.DataFrame(columns | {"status": table["status"]})


def tally(ranking: Ranking, best: FamilyFit | None, top: int | None) -> str:
    """How many models there are, and what ranks them."""
    counts, total = ranking.table["status"].value_counts(), len(ranking.table)
    kinds = ", ".join(f"{counts[status]} {status}" for status in STATUSES if status in counts)
    shown = "" if top is None or top >= total else f"The best {top} of "
    units = " in standardised units" * bool(best and find(best.parts, Scaling))
    return (
        f"{shown}{counted(total, 'model')} ({kinds}). {FORMULAS[ranking.criterion]}{units}; "
        "higher is better."
    )


def best_of(n_models: int) -> str:
    """The start of a sentence about the winner."""
    return (
        "It is the only model that was ranked"
        if n_models == 1
        else f"It is the best of {n_models:,} models"
    )


def verdict(ranking: Ranking, best: FamilyFit | None) -> str:
    """The winner, or why there is none."""
    if best is None:
        return " ".join(["No model could be fitted.", *ranking.table["reason"].head(1).tolist()])
    return f"Best: {fits.title(best)}. {fits.who_shares_what(best)}"


def remarks(ranking: Ranking, best: FamilyFit | None) -> list[str]:
    """What to read after the verdict."""
    if best is None:
        return []
    said = [*fits.recipe(best), *edge_note(ranking.table, best)]
    if best.specification.task == "clustering" and len(ranking.table) > 1:
        said.append("The models are searched together, so a single fit of one may end elsewhere.")
    return said


def evidence(ranking: Ranking, best: FamilyFit) -> str:
    """How clearly the winner leads."""
    lead = ""
    for second in ranking.rivals.head(1).itertuples():
        lead = (
            f" It leads {second.model} with K = {second.n_components} by {abs(second.delta):.1f}; "
            "under 2 is weak evidence and over 10 very strong."
        )
    return f"{best_of(len(ranking.table))} by {heading(ranking.criterion)}.{lead}"


def summary(ranking: Ranking, best: FamilyFit | None, top: int | None) -> str:
    """The `top` rows and the winner in plain words."""
    table = readable(ranking, top).to_string(index=False)
    own = [
        said
        for said in map(notes.words_of, best.notes if best else ())
        if said not in ranking.notes
    ]
    return "\n".join(
        [
            tally(ranking, best, top),
            "",
            table,
            "",
            verdict(ranking, best),
            *remarks(ranking, best),
            *own,
        ]
    )


def as_html(ranking: Ranking, best: FamilyFit | None) -> str:
    """`summary`, for a notebook."""
    said = html.escape(" ".join([verdict(ranking, best), *remarks(ranking, best)]))
    table = readable(ranking, 10).to_html(border=0)
    return f"<p>{said}</p>{table}<p>{html.escape(tally(ranking, best, 10))}</p>"


def unsupported(family: str, d: int) -> str:
    """Of a family that "all" would have included."""
    return f"{family} does not support d = {d}, and was left out."


def few_groups(n_components: int, most: int) -> str:
    """Of a grid with too many components for every G."""
    return (
        f"With {n_components} components, only G = 1 to {most} were tried. Name the numbers of "
        "groups to try others."
    )
