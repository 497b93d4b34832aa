"""How the Auto estimators chose, in a summary and in a paper."""

from typing import Annotated

import attrs
import numpy as np
import pandas as pd

from parsimony.contract import Indices
from parsimony.engine import FittedModel, Scaling, Shape, WithResolution, find
from parsimony.prose import citations, fits, notes
from parsimony.prose.methods import Said
from parsimony.prose.ranking import Ranking, best_of, edge_note
from parsimony.text import counted, in_words

# A K that is this far behind, or less, is nearly as good.
_NEAR = 10
NO_CLUSTERS = "No evidence of clusters."
# With fewer rows than this in all, or for each column, a plain split can go unseen.
_FEW_ROWS, _FEW_A_COLUMN = 100, 20
_STEPS = {
    "one": "some models of a single cloud",
    "families": "some families and numbers of components",
    "more": "more components",
    "skew": "other transforms of the columns",
    "outliers": "heavy tails and noise",
    "groups": "groups of covariances",
    "refits": "fitting the other numbers of components to every row",
}


@attrs.frozen(eq=False)
class Account:
    """What `AutoClustering` did and found, beyond its table.

    Attributes:
        separate: The cluster of each component, where only valleys in the density divide them.
        are_components: Whether the columns were taken for principal components.
        is_open: Whether K was free to rise.
        untried: The steps that the time limit cut short.
    """

    separate: Annotated[Indices, Shape("K")]
    are_components: bool
    is_open: bool
    untried: tuple[str, ...]


def untried(account: Account) -> list[str]:
    """Of a search that reached its time limit."""
    left = in_words([_STEPS.get(step, step) for step in account.untried])
    return [
        f"The time limit ended the search, so this is the best so far. Left untried: {left}."
    ] * bool(left)


def sureness(
    ranking: Ranking, best: FittedModel, account: Account | None, split: FittedModel | None
) -> list[str]:
    """How clear the choice of K is. `split` is the best fit of several components, if one won."""
    said = _one_cloud(ranking, best, split) if split else _other_k(ranking, best)
    if account is not None:
        said = [*_valleys(account.separate, bool(best.categories)), *said, *untried(account)]
    return [*said, *edge_note(ranking.table, best)]


def of_clustering(ranking: Ranking, best: FittedModel, account: Account | None) -> list[str]:
    """How the winner was fitted and chosen."""
    said = fits.recipe(best)
    if account and account.are_components:
        said.append(
            "The columns look like principal components, which share one unit, so "
            "they were not standardised."
        )
        said += _blur(best)
    elif best.n_features and not (
        find(best.parts, Scaling) or (best.subspace and best.subspace.is_scaled)
    ):
        said.append("The columns were not standardised, so the answer can depend on their units.")
    return [*said, f"{best_of(len(ranking.table))} by penalised BIC, with a charge for the means."]


def _blur(best: FittedModel) -> list[str]:
    """Of the step that principal components were given, if any."""
    asked = find(best.specification.parts, WithResolution)
    if asked is None or asked.steps is None:
        return []
    return [
        f"The principal components were treated as if rounded to {asked.steps.max():g}, the least "
        "spread of any among nearby rows, since finer detail was taken for noise."
    ]


def _valleys(separate: Indices, has_categories: bool) -> list[str]:
    count = len(separate)
    members = [np.flatnonzero(separate == each) for each in range(separate.max() + 1)]
    valley = "clear difference" if has_categories else "valley in the density"
    if len(members) == count:
        return [f"A {valley} divides each component from the others."] * (count > 1)
    if len(members) == 1:
        return [
            f"The {count} components make only 1 separate cluster, since no {valley} divides them. "
            "They may be clusters that overlap, or parts of one cloud."
        ]
    joined = "; ".join(in_words(list(map(str, own)), 30) for own in members if len(own) > 1)
    return [
        f"The {count} components make {len(members)} separate clusters. No {valley} divides these "
        f"components: {joined}."
    ]


def _other_k(ranking: Ranking, best: FittedModel) -> list[str]:
    others = ranking.table.query("status == 'ok' and n_components != @best.n_components")
    others = others.drop_duplicates("n_components")
    behind = [
        f"K = {row.n_components} ({abs(row.delta):.1f} behind)" for row in others.itertuples()
    ]
    if near := int((others["delta"] >= -_NEAR).sum()):
        return [
            f"Nearly as good: {in_words(behind[:near], 4)}. Under 2 is a tie, and "
            f"over {_NEAR} is decisive."
        ]
    return [f"No other K is nearly as good. The next is {each}." for each in behind[:1]]


def _one_cloud(ranking: Ranking, best: FittedModel, split: FittedModel) -> list[str]:
    rows = ranking.table[ranking.table["n_components"] == split.n_components]
    total, lead = best.extent.total, -rows["delta"].iloc[0]
    said, d = [], len(best.columns.needed)
    if total <= max(_FEW_ROWS, _FEW_A_COLUMN * d):
        said.append(f"In {counted(d, 'column')}, {total:,.0f} rows are too few to tell.")
    sizes = in_words([f"{count:,.0f}" for count in split.counts], 12)
    standing = f"is {lead:.1f} behind" if lead >= 0 else "scores higher, but was set aside"
    said.append(f"The best split has K = {split.n_components}, with {sizes} rows, and {standing}.")
    near = _other_k(ranking, best) if 0 <= lead <= _NEAR else []
    return [NO_CLUSTERS, " ".join([*said, *rows["reason"][: int(lead < 0)]]), *near]


def clustering_method(ranking: Ranking, best: FittedModel, account: Account | None) -> list[Said]:
    """Of `AutoClustering`."""
    if account is None:
        charged = (
            "The criterion also charged for the components' means, and for "
            "any component of outliers."
        )
        return [variants(ranking), Said(charged)]
    k = (
        "added components while the criterion rose"
        if account.is_open
        else "tried the numbers of components that we gave"
    )
    said = [
        f"AutoClustering {k}, and tried the leading structures with and "
        "without a transform for skew, "
        "and with heavy tails, a noise component or groups.",
        "The criterion also charged each component's mean the log of the ratio of the mixture's "
        "generalised variance to the component's.",
        "It set aside any fit with a component of three observations or fewer, or with "
        "over a fifth of them as noise.",
    ]
    if not best.n_features:
        said = [
            f"AutoClustering {k}, and set aside any fit with a class of "
            "three observations or fewer."
        ]
    elif best.subspace or account.are_components:
        said[0] = (
            f"AutoClustering {k}, and tried the leading structures with heavy tails, "
            "a noise component or groups."
        )
    if (
        best.n_features
        and ranking.table["n_components"].min() == 1 < ranking.table["n_components"].max()
    ):
        said.append(
            "Components that no valley in the density divided also had to beat a single one after "
            "skewed and rounded variables were replaced by their normal scores."
        )
    said += _blur(best)
    said += [notes.words_of(note) for note in best.notes if note.kind in ("sampled", "wild_rows")]
    said += ["A time limit ended the search early."] * bool(account.untried)
    return list(map(Said, said))


def of_separation(account: Account, has_categories: bool) -> Said:
    """What `AutoClustering` found of valleys."""
    count = counted(int(account.separate.max()) + 1, "separate cluster")
    levels = ", or clear differences in the categories," * has_categories
    return Said(
        f"Valleys in the density ({citations.RIDGELINE.in_text}){levels} divided "
        f"the components into {count}.",
        [citations.RIDGELINE],
    )


def of_discriminant(ranking: Ranking, best: FittedModel, averaged: pd.DataFrame) -> list[str]:
    """What follows the winner's name. `averaged` has each member's recipe, model and weight."""
    said = [
        *fits.recipe(best),
        f"{best_of(len(ranking.table))} by penalised BIC. Predictions average these models:",
    ]
    for recipe, rows in averaged.groupby("recipe", sort=False):
        said.append(
            f"  {recipe}, with {rows['weight'].sum():.0%} of the weight: "
            f"{in_words(rows['model'].tolist(), len(rows))}."
        )
    return said


def variants(ranking: Ranking) -> Said:
    """The recipes that were tried."""
    return Said(
        f"The models included these variants: {'; '.join(sorted(set(ranking.table['recipe'])))}."
    )


def averaging(n_members: int) -> Said:
    """Of AutoDiscriminant."""
    return Said(
        f"Predictions average the posterior probabilities of {counted(n_members, 'leading model')}."
    )


def shrinkage(share: float) -> Said:
    """Of AutoDiscriminant's shrunk member."""
    return Said(
        "One of those had a pooled covariance shrunk toward its diagonal, by the amount with the "
        f"best leave-one-out likelihood; cross-validation gave it {share:.0%} of the weight."
    )
