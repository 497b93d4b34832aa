"""What is worth saying of a sound fit. It is worked out only for the fits that users look at."""

import itertools

import numpy as np

from parsimony.contract import Indices
from parsimony.contract.calls import call
from parsimony.engine.notes import Note
from parsimony.engine.results.base import FamilyFit
from parsimony.engine.results.fitted_model import FittedModel

# Two Gaussians at this Bhattacharyya distance have 84% of their mass in common.
_NEARLY_THE_SAME = 0.02


def family_remarks(fit: FamilyFit) -> list[Note]:
    """Whatever the family has to say of each group's parameters."""
    said: list[str] = []
    for group, common in enumerate(fit.common):
        said += call(
            fit.family, "remarks_on_fit", fit.variable[fit.groups == group], common, fit.names
        )
    return [Note("verbatim", (str(sentence),)) for sentence in dict.fromkeys(said)]


def redundant_components(model: FittedModel, assigned: Indices | None) -> list[Note]:
    """Components that have none of the `assigned` rows, and the first pair that is nearly one."""
    idle = [] if assigned is None else [k for k in range(model.n_components) if k not in assigned]
    notes = [Note("idle_components", numbers=tuple(idle))] * bool(idle)
    covariances, log_determinants = model.covariances, model.mixture.log_determinants
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    alike = model.categories.overlaps() if model.categories else np.ones((len(variances),) * 2)
    for a, b in itertools.combinations(range(model.n_components), 2):
        offset = model.means[a] - model.means[b]
        # One column alone bounds the distance from below, and rules out most pairs.
        if (offset**2 / (variances[a] + variances[b])).max(initial=0) / 4 < _NEARLY_THE_SAME:
            middle = (covariances[a] + covariances[b]) / 2
            unlike = np.linalg.slogdet(middle)[1] - log_determinants[[a, b]].mean()
            distance = offset @ np.linalg.solve(middle, offset) / 8 + unlike / 2
            if distance - np.log(alike[a, b] + 1e-300) < _NEARLY_THE_SAME:
                return [*notes, Note("twin_components", numbers=(a, b))]
    return notes
