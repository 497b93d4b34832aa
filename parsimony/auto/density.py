"""The fits whose densities `AutoClustering` averages, and their weights."""

import copy
import time
from collections.abc import Sequence

import attrs
import numpy as np
from scipy.special import softmax
from sklearn.base import clone

from parsimony import engine
from parsimony.auto.choosing import MOST_COMPARED
from parsimony.auto.recipe import NU
from parsimony.contract import Array, CovarianceFamily
from parsimony.engine import Dataset, FittedModel, Prior, Resolution
from parsimony.estimators.clustering import MixtureClustering
from parsimony.selection.comparison import Comparison, Entry

# The density averages so many of the best K, families and recipes, with this share of the prior.
_N_AVERAGED, _LIGHTER = 3, 0.01
# The iterations of such a refit, and of EM for the weights.
_SHARPENING, _STACKING = 15, 100
# The rows flatter the members that were fitted most closely, so this share is spread evenly.
_EVEN_SHARE = 0.1
# With more columns than this, fits outside the subspace are too slow.
_MOST_UNREDUCED = 50


def members_for_density(comparison: Comparison, deadline: float) -> Sequence[MixtureClustering]:
    """The winner; the next best that each bring a new K, family or recipe; and sharper fits of all.

    The prior and the resolution guard the choice against thin components, but blur the density.
    """
    sound = comparison.table.query("status in ('ok', 'set aside')").sort_values(
        "penalised_bic", ascending=False, kind="stable"
    )
    near = sound[sound["n_components"].isin(sound["n_components"].unique()[:_N_AVERAGED])]
    firsts = (
        near.drop_duplicates(column).index[:_N_AVERAGED]
        for column in ("recipe", "family", "n_components")
    )
    # Columns that are linear functions of each other are no longer so under a transform.
    plain = sound.index[sound["recipe"] == "plain"][:1]
    rows = sorted({0}.union(*firsts, plain))
    members = [comparison.estimator(row) for row in rows]
    for entry in (comparison.entries[row] for row in rows):
        fit, data = entry.sound, entry.data
        if (
            isinstance(fit, FittedModel)
            and isinstance(data, Dataset)
            and len(data.rows) <= MOST_COMPARED
            and time.monotonic() < deadline
        ):
            parts = [
                attrs.evolve(part, rows=part.rows * _LIGHTER) if isinstance(part, Prior) else part
                for part in fit.requests
                if not isinstance(part, Resolution)
            ]
            settings = attrs.evolve(fit.specification.settings, tol=0.1, max_iter=_SHARPENING)
            sharper = engine.refit(
                attrs.evolve(fit.specification, parts=tuple(parts), settings=settings), data, fit
            )
            template = copy.copy(entry.template).set_params(
                prior_rows=entry.template.get_params()["prior_rows"] * _LIGHTER, resolution=None
            )
            members += [each.estimator() for each in [Entry(template, sharper, data)] if each.sound]
    return members


def members_as_measured(
    leader: MixtureClustering, families: Sequence[CovarianceFamily], whole: Dataset, deadline: float
) -> list[MixtureClustering]:
    """The winner's clusters in the best families, with no subspace, transform or resolution."""
    fit, d = leader.fitted(), len(whole.names)
    is_large = d > _MOST_UNREDUCED or len(whole.rows) > MOST_COMPARED
    if not d or whole.is_wide or is_large or time.monotonic() > deadline:
        return []
    plain = clone(leader).set_params(
        subspace=None, skew=None, resolution=None, noise=False, n_groups=1, degrees_of_freedom=NU,
        tol=1.0,
    )  # fmt: skip
    data = engine.sampled(whole, MOST_COMPARED, fit.specification.settings)
    ordered = sorted(families, key=lambda family: family.n_parameters(d, fit.n_components))
    asked = [attrs.evolve(plain.specification(data), criterion=family) for family in ordered]
    entries = [Entry(plain, outcome, data) for outcome in engine.fit_onward(asked, data, fit)]
    return [entry.estimator() for entry in entries if entry.sound][-2:]


def stacked_weights(members: Sequence[MixtureClustering], data: Dataset) -> Array:
    """(M,): the weights under which the average density of the rows is highest, by EM."""
    logs = np.array([member.densities(data.values) for member in members])
    ratios, equal = softmax(logs, axis=0), np.full(len(members), 1 / len(members))
    weights = equal
    for _ in range(_STACKING):
        weights = weights * np.average(ratios / (weights @ ratios + 1e-300), 1, data.weights)
    return np.asarray((1 - _EVEN_SHARE) * weights / weights.sum() + _EVEN_SHARE * equal)
