"""How probable each grouping of the components is."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from parsimony import engine
from parsimony.engine import (
    Data,
    Dataset,
    FamilyFit,
    Fitted,
    FittedModel,
    by_first_appearance,
    to_groups,
)
from parsimony.estimators import arguments
from parsimony.estimators.base import Estimator, Predictor, fit_of
from parsimony.prose import groupings, notes


@attrs.frozen(eq=False, repr=False)
class GroupingEvidence:
    """The result of `grouping_evidence`.

    Attributes:
        n_groups: The probability of each G.
        together: (K, K), the probability that two components share their parameters.
        groupings: The ten most probable, with their `groups`, `n_groups` and `probability`.
        is_exact: Whether these are sums over every grouping, and not estimates from a sample.
    """

    n_groups: pd.Series
    together: pd.DataFrame
    groupings: pd.DataFrame
    is_exact: bool
    _words: str

    @classmethod
    def of(cls, fit: FamilyFit, data: Data) -> "GroupingEvidence":
        """For a fit with the data that it was fitted to."""
        names = fit.component_names
        names = names if isinstance(data, Dataset) else [names[k] for k in data.used]
        with notes.explaining():
            found = engine.grouping_posterior(fit, data)
        leading = [
            (
                tuple(by_first_appearance(to_groups(list(masks)))[0].tolist()),
                len(masks),
                probability,
            )
            for masks, probability in found.leading
        ]
        counts = pd.RangeIndex(1, len(names) + 1, name="n_groups")
        return cls(
            pd.Series(found.n_groups, counts, name="probability"),
            pd.DataFrame(found.together(), names, names),
            pd.DataFrame(leading, columns=["groups", "n_groups", "probability"]),
            found.is_exact,
            groupings.evidence(found, fit, names),
        )

    def summary(self) -> str:
        """The likeliest G, and who shares what in the likeliest grouping."""
        return self._words

    def __repr__(self) -> str:
        return self.summary()


def grouping_evidence(
    fit: Estimator[Fitted] | Predictor, X: Any, y: Any = None, *, sample_weight: Any = None,
    random_state: object = 0,
) -> GroupingEvidence:  # fmt: skip
    """The probability of every grouping under the fit's family, whatever its own G.

    Each grouping weighs exp(grouped BIC / 2), by the likelihood of the rows given their labels.
    Rows are held in the clusters that the fit gave them, which overstates a clustering's evidence.

    Args:
        fit: Any fitted estimator whose criterion is a family.
        X, y, sample_weight: The data that it was fitted to. Matrices keep the fit's weights.
        random_state: Of the sampler, which takes over beyond 13 components.
    """
    model = fit_of(fit)
    if not isinstance(model, FamilyFit):
        raise ValueError(
            f"{model.specification.family_name} has no likelihood, so its groupings have no "
            "probabilities. Use n_groups='auto' and grouping_stability, or a family such as CPC."
        )
    if not model.family.n_common(model.n_features):
        raise ValueError(
            f"Under {model.specification.family_name} a group shares nothing, so all groupings "
            "are one model. Choose a family such as EEE, PROP or CPC."
        )
    reader = fit.leader() if isinstance(fit, Predictor) else fit
    keeps_weights = sample_weight is None and not isinstance(model, FittedModel)
    data = reader.read(X, y, model.counts if keeps_weights else sample_weight)
    if isinstance(data, Dataset):
        assert isinstance(model, FittedModel)
        is_same = np.array_equal(np.array(data.classes), np.array(model.classes))
    else:
        data.require_sizes("The evidence for groups")
        is_same = len(data.stack) == model.n_components and data.labels in (
            None,
            tuple(model.component_names),
        )
    if (
        not is_same
        or data.header.width != model.header.width
        or (
            data.header.is_text and model.header.is_text and data.header.names != model.header.names
        )
    ):
        raise ValueError(
            "The columns, labels or matrices are not the fit's. Pass the "
            "data that it was fitted to."
        )
    asked = model.specification
    settings = attrs.evolve(asked.settings, seed=arguments.seed_from(random_state))
    return GroupingEvidence.of(
        attrs.evolve(model, specification=attrs.evolve(asked, settings=settings)), data
    )
