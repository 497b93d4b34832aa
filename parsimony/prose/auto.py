"""How the Auto estimators chose, in a summary and in a paper."""

import attrs
import pandas as pd

from parsimony.engine import FittedModel
from parsimony.prose import fits
from parsimony.prose.methods import Said
from parsimony.prose.ranking import Ranking, edge_note
from parsimony.text import counted, in_words


@attrs.frozen(eq=False)
class Account:
    """What an Auto estimator did."""


def of_clustering(ranking: Ranking, best: FittedModel) -> list[str]:
    """What follows the winner's name."""
    said = [
        *fits.recipe(best),
        f"It has the highest penalised BIC of {counted(len(ranking.table), 'model')}.",
    ]
    rivals = ranking.rivals
    others = rivals[rivals["n_components"] != best.n_components].drop_duplicates("n_components")
    same = rivals[rivals["n_components"] == best.n_components]
    for lead, rows in (
        ("The runner-up with the same K", same.head(1)),
        ("With another K", others.head(2)),
    ):
        if len(rows):
            listed = "; ".join(
                f"{row.model} ({row.recipe}) with K = {row.n_components} is {-row.delta:.1f} behind"
                for row in rows.itertuples()
            )
            said.append(f"{lead}: {listed}.")
    said += ["Under 2 is a tie, and over 10 is decisive."] * bool(len(rivals))
    said += edge_note(ranking.table, best)
    if "column_scale" in best.family.equivariances:
        said.append(
            "Some rival families depend on the columns' units, so rescaling a column "
            "can change the winner."
        )
    else:
        said.append(
            f"The winning family, {best.family.name}, depends on the columns' units. If those "
            "are arbitrary, standardise the columns first."
        )
    return said


def of_discriminant(ranking: Ranking, best: FittedModel, averaged: pd.DataFrame) -> list[str]:
    """What follows the winner's name. `averaged` are the members' rows of the table."""
    said = [
        *fits.recipe(best),
        f"It has the highest penalised BIC of {counted(len(ranking.table), 'model')}. Predictions "
        f"average {counted(len(averaged), 'model')}, which errs less than trusting one:",
    ]
    for recipe, rows in averaged.groupby("recipe", sort=False):
        behind = f"{abs(rows['delta'].iloc[0]):.1f} to {abs(rows['delta'].iloc[-1]):.1f} behind"
        said.append(f"  {recipe}: {in_words(rows['model'].tolist(), len(rows))} ({behind}).")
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
