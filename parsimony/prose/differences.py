"""What sets each component apart from the others, in the input's own columns."""

from typing import NamedTuple

import numpy as np

from parsimony.contract.scatter import Array
from parsimony.engine import FittedModel
from parsimony.text import columns_named, in_words, quoted, shortened

# In standard deviations of the whole mixture, a smaller difference is not worth naming.
_LEAST_DIFFERENCE = 0.3
# A column separates the components if they explain this share of its variance, and this share of
# what they explain in the best column.
_LEAST_SHARE, _OF_THE_BEST = 0.1, 0.25
_MOST_NAMED, _MOST_COLUMNS, _LONGEST_NAME = 3, 8, 18


class Standardised(NamedTuple):
    """(K, u): centres and spreads in standard deviations of the whole mixture, from its mean."""

    offsets: Array
    spreads: Array
    shares: Array
    """(u,): of each column's variance that lies between the components."""


def standardised(model: FittedModel) -> Standardised:
    """Of the `measured` columns."""
    weights, (centres, spreads) = (
        model.proportions / model.proportions.sum(),
        model.centres_and_spreads,
    )
    offsets = centres - weights @ centres
    whole = np.sqrt(weights @ (spreads**2 + offsets**2))
    return Standardised(offsets / whole, spreads / whole, weights @ (offsets / whole) ** 2)


def level_offsets(model: FittedModel) -> tuple[list[Array], Array]:
    """Likewise for the categorical columns: each one's offsets (K, L), and their shares (J,)."""
    if model.categories is None:
        return [], np.empty(0)
    weights, offsets, shares = model.proportions / model.proportions.sum(), [], []
    for own in model.categories.by_column(model.categories.probabilities):
        gaps, variances = own - weights @ own, weights @ own * (1 - weights @ own)
        offsets.append(gaps / np.sqrt(np.maximum(variances, 1e-12)))
        shares.append((weights @ gaps**2).sum() / max(variances.sum(), 1e-12))
    return offsets, np.array(shares)


def traits(model: FittedModel) -> list[str]:
    """For each component, as in "high mass, low age and sex = male"."""
    offsets, by_column, said = standardised(model).offsets, level_offsets(model)[0], []
    for k, own in enumerate(offsets):
        found = [
            (abs(gap), f"{'high' if gap > 0 else 'low'} {shortened(name, _LONGEST_NAME)}")
            for name, gap in zip(model.measured, own, strict=True)
        ]
        for each, gaps in zip(model.header.levels, by_column, strict=True):
            pair = model.header.names[each.column], each.names[gaps[k].argmax()]
            found.append(
                (gaps[k].max(), " = ".join(shortened(str(p), _LONGEST_NAME) for p in pair))
            )
        found.sort(key=lambda each: -each[0])
        named = [words for gap, words in found[:_MOST_NAMED] if gap >= _LEAST_DIFFERENCE]
        said.append(in_words(named) or "near the mean in every column")
    return said


def separating(model: FittedModel) -> list[str]:
    """A sentence that names the columns in which the components differ most."""
    shares = np.append(standardised(model).shares, level_offsets(model)[1])
    if model.n_components == 1 or len(shares) == 1:
        return []
    names = [*model.measured, *(model.header.names[column] for column in model.columns.coded)]
    least = max(_LEAST_SHARE, _OF_THE_BEST * shares.max())
    if not (
        best := [names[at] for at in np.argsort(-shares, kind="stable") if shares[at] >= least]
    ):
        return [
            "No single column separates the components. They differ in their "
            "spreads or correlations."
        ]
    if len(best) > _MOST_COLUMNS:
        most = quoted(best[: _MOST_COLUMNS - 2])
        return [f"The components differ in {len(best):,} columns, and most in {most}."]
    return [f"The components differ most in {columns_named(best)}."]
