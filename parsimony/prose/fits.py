"""A fitted model in plain words."""

import re
from typing import TypeVar

import attrs
import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from parsimony.contract import CovarianceFamily, Indices
from parsimony.contract.errors import DegenerateFitWarning
from parsimony.engine import Classification, FamilyFit, Fitted, FittedModel
from parsimony.prose import notes, tables
from parsimony.prose.parts import descriptions
from parsimony.text import counted, in_words, warn

Held = TypeVar("Held", bound=Fitted)
_MOST_MEANS = 8
_OF_THE_DATA = ("leave_out", "leave_column_out", "fewer_columns")


def title(fit: Fitted) -> str:
    """As in "2-VEE (2-PROP), 4 components"."""
    asked, name = fit.specification, fit.specification.name
    if asked.criterion.aliases and not asked.criterion.parameter_names:
        name += f" ({name.removesuffix(asked.family_name)}{asked.criterion.aliases[0]})"
    return f"{name}, {counted(fit.n_components, 'component')}"


def who_shares_what(fit: Fitted) -> str:
    """As in "BF and OF have proportional covariances; so do BM and OM."."""
    family, groups, names = fit.specification.criterion, fit.groups, fit.component_names
    if not fit.n_features:
        return "Every column is categorical, so this is a latent class model."
    if len(groups) == 1:
        return "There is one component, so nothing is shared."
    if isinstance(family, CovarianceFamily) and not family.n_common(fit.n_features):
        if family.shares in ("nothing", CovarianceFamily.shares):
            return "The components share nothing: each has its own covariance."
        return f"The components have {family.shares}."
    members = [[names[k] for k in np.flatnonzero(groups == g)] for g in range(groups.max() + 1)]
    if len(members) == 1:
        every = "Both" if len(groups) == 2 else f"All {len(groups)}"
        return f"{every} components have {family.shares}."
    noun = "components " if all(name.isdigit() for name in names) else ""
    sharing = [noun + in_words(group, 12) for group in members if len(group) > 1]
    alone = [group[0] for group in members if len(group) == 1]
    clauses = [f"{first} have {family.shares}" for first in sharing[:1]]
    clauses += [f"so do {group}" for group in sharing[1:]]
    if len(alone) == 1:
        clauses.append(f"{noun.replace('s ', ' ')}{alone[0]} stands alone")
    elif alone:
        clauses.append(f"{noun}{in_words(alone, 12)} each stand alone")
    sentence = "; ".join(clauses) + "."
    order = sorted(range(len(members)), key=lambda group: len(members[group]) == 1)
    key = f"These are groups {in_words(list(map(tables.letter, order)), 12)}."
    return f"{sentence[0].upper() if noun else sentence[0]}{sentence[1:]} {key}"


def recipe(fit: Fitted) -> list[str]:
    """A sentence for each way in which the fit departs from plain Gaussians on the input."""
    return (
        [each.summary for each in descriptions(fit) if each.summary]
        if isinstance(fit, FamilyFit)
        else []
    )


def cautions(fit: Fitted) -> list[str]:
    """Everything about the data and the fit that the user should know."""
    said = list(map(notes.words_of, fit.notes))
    if not isinstance(fit, FamilyFit):
        return said
    if fit.diagnosis:
        said.append(f"The fit is degenerate. {notes.reason(fit.diagnosis)}")
    elif not fit.converged:
        said.append(_unconverged(fit))
    bounds = {"c_shape": fit.c_shape, "c_volume": fit.c_volume}
    return said + [
        f"The fit reaches your bound {name} = {bounds[name]:g}." for name in fit.bounds_reached
    ]


def without_settings(fit: Held) -> Held:
    """As an Auto estimator should describe it: with only the remedies that change the data."""
    if not (isinstance(fit, FamilyFit) and fit.diagnosis):
        return fit
    kept = tuple(each for each in fit.diagnosis.remedies if each.kind in _OF_THE_DATA)
    return attrs.evolve(fit, diagnosis=attrs.evolve(fit.diagnosis, remedies=kept))


def remark(fit: FamilyFit) -> str:
    """The cell `reason` of a fit's row in a comparison."""
    said = [f"Reaches your bound {name}." for name in fit.bounds_reached]
    return notes.reason(fit.diagnosis) or " ".join(
        said + ([] if fit.converged else [_unconverged(fit)])
    )


def _unconverged(fit: FamilyFit) -> str:
    if isinstance(fit, FittedModel) and not fit.run.n_iter:
        return "This is the fit of a nested model, since EM from there degenerates."
    return "EM had not converged at max_iter."


def warn_if_unsound(fit: Fitted, lead: str = "The fit") -> None:
    """Warn of a degenerate fit, or of one that EM did not finish."""
    if isinstance(fit, FamilyFit) and fit.diagnosis:
        warn(f"{lead} is degenerate. {notes.reason(fit.diagnosis)}", DegenerateFitWarning)
    elif isinstance(fit, FamilyFit) and not fit.converged:
        most = fit.specification.settings.max_iter
        warn(f"EM had not converged after max_iter={most}. Raise it, or tol.", ConvergenceWarning)


def summary(kind: str, fit: Fitted, explanation: list[str] | None = None) -> str:
    """The text of `summary()` for an estimator of this kind; by default with the fit's scores."""
    lines = [*recipe(fit), _scores(fit)] if explanation is None else explanation
    return details(fit, [f"{kind}: {title(fit)}", who_shares_what(fit), *lines])


def details(fit: Fitted, lines: list[str]) -> str:
    """Those lines, a table of the components, and the cautions."""
    return "\n".join([*lines, "", _component_table(fit), *cautions(fit)])


def _scores(fit: Fitted) -> str:
    if not isinstance(fit, FamilyFit):
        assert isinstance(fit, Classification)
        return f"Total cost {fit.cost:.6g} (lower is better)."
    penalised = f", penalised BIC {fit.penalised_bic:.3f}" * fit.specification.is_penalised
    return (
        f"Log-likelihood {fit.log_likelihood:.3f}, {counted(fit.n_parameters, 'parameter')}, "
        f"BIC {fit.bic:.3f}{penalised} (higher is better)."
    )


def _component_table(fit: Fitted) -> str:
    """The components as text, with their places if there are few columns, and a plugin's own."""
    parts, most = [tables.as_text(tables.components(fit))], tables.MOST_LISTED
    if isinstance(fit, FittedModel) and 0 < len(fit.measured) <= _MOST_MEANS:
        cells = np.vectorize("{:.5g} ({:.3g})".format)(*fit.centres_and_spreads)
        table = pd.DataFrame(cells, columns=fit.measured)
        table.insert(0, "component", fit.component_names, allow_duplicates=True)
        centre, spread = tables.location_words(fit)
        parts.append(f"Each {centre} ({spread}), in the input's units:\n{tables.as_text(table)}")
    if isinstance(fit, FittedModel) and fit.categories:
        levels = tables.level_probabilities(fit).T.round(3).reset_index(allow_duplicates=True)
        parts.append(f"The probability of each level:\n{tables.as_text(levels)}")
    if len(own := tables.own_parameters(fit)):
        lines = [
            f"{owner}, {name}: "
            f"{in_words([f'{value:.4g}' for value in values], 9).replace(' and ', ', ')}"
            for (owner, name), values in own.groupby(["owner", "parameter"], sort=False)["value"]
        ]
        parts.append("\n".join(lines[:most] + ["..."] * (len(lines) > most)))
    return "\n\n".join(parts)


def merges(clusters: Indices) -> str:
    """Which components make up each cluster, given each one's (K,)."""
    members = [np.flatnonzero(clusters == c).tolist() for c in range(clusters.max() + 1)]
    clauses = [
        f"cluster {cluster} is component{'s' * (len(own) > 1)} {in_words(list(map(str, own)), 30)}"
        for cluster, own in enumerate(members)
    ]
    return f"Merged into {counted(len(members), 'cluster')}: {'; '.join(clauses)}."


def key(best: Fitted) -> list[str]:
    """What the winner's name, the groups, size and shape ratio mean."""
    asked = best.specification
    if not best.n_features:
        return []
    said = [f"In the name {asked.name}, {best.n_groups} is the number of groups."] * (
        best.n_groups > 1
    )
    if re.fullmatch("[EV][EVI]{2}", asked.family_name):
        said.append(
            f"The letters {asked.family_name} stand for a component's size, shape and orientation: "
            "E is equal within a group, V varies, and I is spherical or along the columns."
        )
    said.append(
        "A group (A, B, ...) is a set of components that share covariance parameters. It is not a "
        "cluster of rows."
    )
    if isinstance(best, FamilyFit):
        said.append(
            "Size is a component's typical variance. Shape ratio is its variance along its longest "
            "axis over that along its shortest, so 1 is a sphere."
        )
    return said
