"""A fitted model in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from parsimony.contract import CovarianceFamily
from parsimony.estimators.inputs import in_words

_MOST_LISTED = 30
_MOST_MEANS = 6


def title(estimator: Any) -> str:
    """As in "2-VEE (2-PROP), 4 components"."""
    family, count = estimator.family_, len(estimator.groups_)
    alias = estimator.model_.removesuffix(family.name) + "".join(family.aliases[:1])
    name = f"{estimator.model_} ({alias})" if family.aliases else estimator.model_
    return f"{name}, {count} component{'s' if count > 1 else ''}"


def who_shares_what(estimator: Any) -> str:
    """As in "BF and OF have proportional covariances; so do BM and OM."."""
    family, groups, names = estimator.family_, estimator.groups_, estimator._component_names()
    if len(groups) == 1:
        return "There is one component, so nothing is shared."
    if isinstance(family, CovarianceFamily) and not family.n_common(estimator.shapes_.shape[1]):
        return "The components share nothing: each has its own covariance."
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
    return sentence.capitalize()[0] + sentence[1:] if noun else sentence


def cautions(estimator: Any) -> list[str]:
    """Everything about the data and the fit that the user should know."""
    said = list(estimator.notes_)
    if estimator.degenerate_:
        said.append(f"The fit is degenerate. {estimator.reason_}")
    elif not estimator.converged_:
        said.append("EM had not converged at max_iter.")
    for name in estimator.bounds_reached_:
        said.append(f"The fit reaches your bound {name} = {getattr(estimator, name + '_'):g}.")
    return said


def components(estimator: Any) -> Any:
    """A DataFrame with a row for each component."""
    columns = {"component": estimator._component_names(), "group": estimator.groups_}
    columns["n"] = estimator.counts_
    if hasattr(estimator, "weights_"):
        columns["weight"] = estimator.weights_
    if hasattr(estimator, "sizes_"):
        columns["size"] = estimator.sizes_
        columns["shape ratio"] = estimator.shapes_.max(axis=1) / estimator.shapes_.min(axis=1)
    return pd.DataFrame(columns)


def summary(estimator: Any) -> str:
    """The text of `estimator.summary()`."""
    lines = [f"{type(estimator).__name__}: {title(estimator)}", who_shares_what(estimator)]
    if hasattr(estimator, "bic_"):
        lines.append(
            f"Log-likelihood {estimator.log_likelihood_:.3f}, {estimator.n_parameters_} "
            f"parameters, BIC {estimator.bic_:.3f} (higher is better)."
        )
    else:
        lines.append(f"Total cost {estimator.cost_:.6g} (lower is better).")
    return "\n".join([*lines, "", component_table(estimator), *cautions(estimator)])


def component_table(estimator: Any) -> str:
    """`components` as text, with the means if there are few columns."""
    table = components(estimator)
    if hasattr(estimator, "means_") and estimator.means_.shape[1] <= _MOST_MEANS:
        names = [f"mean {name}" for name in estimator._used_names()]
        table = table.join(pd.DataFrame(estimator.means_, columns=names))
    return str(table.to_string(index=False, float_format="{:.5g}".format, max_rows=_MOST_LISTED))
