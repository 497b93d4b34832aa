"""A fitted model in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from parsimony.contract import CovarianceFamily
from parsimony.contract.criterion import label_of
from parsimony.estimators import tables
from parsimony.text import counted, in_words

_MOST_LISTED = 30
_MOST_MEANS = 8


def title(estimator: Any) -> str:
    """As in "2-VEE (2-PROP), 4 components"."""
    family, count = estimator.family_, len(estimator.groups_)
    alias = estimator.model_.removesuffix(label_of(family)) + "".join(family.aliases[:1])
    name = (
        f"{estimator.model_} ({alias})"
        if family.aliases and not family.parameter_names
        else estimator.model_
    )
    return f"{name}, {counted(count, 'component')}"


def who_shares_what(estimator: Any) -> str:
    """As in "BF and OF have proportional covariances; so do BM and OM."."""
    family, groups, names = estimator.family_, estimator.groups_, estimator._component_names()
    if len(groups) == 1:
        return "There is one component, so nothing is shared."
    if isinstance(family, CovarianceFamily) and not family.n_common(estimator.shapes_.shape[1]):
        if family.shares in ("nothing", CovarianceFamily.shares):
            return "The components share nothing: each has its own covariance."
        return f"The components have {family.shares}."
    members = [[names[k] for k in np.flatnonzero(groups == g)] for g in range(groups.max() + 1)]
    if len(members) == 1:
        return f"All {len(groups)} components have {family.shares}."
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


def recipe(estimator: Any) -> list[str]:
    """A sentence for each way in which the fit departs from plain Gaussians on the input."""
    if not hasattr(estimator, "means_"):
        return []
    said = []
    if estimator.powers_ is not None:
        pairs = zip(estimator._used_names(), estimator.powers_, strict=True)
        changed = [f"{name!r} ({power:g})" for name, power in pairs if power != 1]
        listed = in_words(changed, _MOST_LISTED) or "none"
        said.append(f"Columns transformed, with their powers (0 is the logarithm): {listed}.")
    if estimator.degrees_of_freedom_ is not None:
        said.append(
            f"The components are Student t with {estimator.degrees_of_freedom_:.3g} degrees of "
            "freedom, so their tails are heavy."
        )
    if estimator.noise_weight_:
        said.append(
            f"A noise component, labelled -1, has {estimator.noise_weight_:.1%} of the weight."
        )
    if estimator.covariance_prior_ is not None:
        rows = f"{estimator.prior_rows:g} row{'s' * (estimator.prior_rows != 1)}"
        said.append(f"A prior worth {rows} steadies each covariance.")
    if estimator.scale:
        said.append("Likelihoods, criteria and sizes are in standardised units.")
    return said


def cautions(estimator: Any) -> list[str]:
    """Everything about the data and the fit that the user should know."""
    said = list(estimator.notes_)
    if estimator.degenerate_:
        said.append(f"The fit is degenerate. {estimator.reason_}")
    elif not estimator.converged_:
        said.append(unconverged(estimator.n_iter_))
    for name in estimator.bounds_reached_:
        said.append(f"The fit reaches your bound {name} = {getattr(estimator, name + '_'):g}.")
    return said


def unconverged(n_iter: int) -> str:
    """Why a sound fit is not a maximum."""
    if n_iter:
        return "EM had not converged at max_iter."
    return "This is the fit of a nested model, since EM from there degenerates."


def summary(estimator: Any) -> str:
    """The text of `estimator.summary()`."""
    lines = [f"{type(estimator).__name__}: {title(estimator)}", who_shares_what(estimator)]
    lines += recipe(estimator)
    if hasattr(estimator, "bic_"):
        has_prior = getattr(estimator, "covariance_prior_", None) is not None
        penalised = f", penalised BIC {estimator.penalised_bic_:.3f}" if has_prior else ""
        lines.append(
            f"Log-likelihood {estimator.log_likelihood_:.3f}, {estimator.n_parameters_} "
            f"parameters, BIC {estimator.bic_:.3f}{penalised} (higher is better)."
        )
    else:
        lines.append(f"Total cost {estimator.cost_:.6g} (lower is better).")
    return "\n".join([*lines, "", component_table(estimator), *cautions(estimator)])


def as_text(table: Any, most_rows: int = _MOST_LISTED) -> str:
    """A table for the terminal."""
    return str(table.to_string(index=False, float_format="{:.5g}".format, max_rows=most_rows))


def component_table(estimator: Any) -> str:
    """The components as text, with their places if there are few columns, and a plugin's own."""
    parts = [as_text(tables.components(estimator))]
    if hasattr(estimator, "means_") and estimator.means_.shape[1] <= _MOST_MEANS:
        centres, spreads = tables.centres_and_spreads(estimator)
        cells = np.vectorize("{:.5g} ({:.3g})".format)(centres, spreads)
        table = pd.DataFrame(cells, columns=estimator._used_names())
        table.insert(0, "component", estimator._component_names(), allow_duplicates=True)
        centre, spread = tables.location_words(estimator)
        parts.append(f"Each {centre} ({spread}), in the input's units:\n{as_text(table)}")
    if len(own := tables.own_parameters(estimator)):
        lines = [
            f"{owner}, {name}: "
            f"{in_words([f'{value:.4g}' for value in values], 9).replace(' and ', ', ')}"
            for (owner, name), values in own.groupby(["owner", "parameter"], sort=False)["value"]
        ]
        parts.append("\n".join(lines[:_MOST_LISTED] + ["..."] * (len(lines) > _MOST_LISTED)))
    return "\n\n".join(parts)
