"""Where a predictor puts each row. Every table, plot and count of rows is made from this."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine import FittedModel
from parsimony.estimators import inputs
from parsimony.estimators.base import Predictor, model_of
from parsimony.estimators.labels import Labels, check_labels, codes_among, is_unknown
from parsimony.selection.agreement import Agreement, agreement


@attrs.frozen(eq=False, slots=False)
class Assignments:
    """N rows. Each goes to its most probable outcome, and then to a component of that.

    Attributes:
        values: (N, D).
        weights: (N,), with 0 for a row that has nothing observed.
        posteriors, components: (N, K) and (N,). Noise, if there is any, is component K.
        outcomes: (N,), as `predict` gives them.
        labels, is_known: (N,), the given labels if there are any, and which rows have one.
    """

    model: FittedModel
    values: Array
    weights: Array
    is_weighted: bool
    posteriors: Array
    components: Indices
    outcomes: Labels
    labels: Labels | None
    is_known: NDArray[np.bool_]

    @classmethod
    def of(cls, fit: Predictor, X: Any, y: Any = None, sample_weight: Any = None) -> "Assignments":
        """Of the rows X."""
        values = inputs.rows_in_memory(model := model_of(fit), X)
        given = inputs.read_weights(sample_weight, X, len(values))
        weights = np.where(model.columns.are_seen(values), 1.0 if given is None else given, 0.0)
        probabilities, owners = fit.probabilities(values), fit.owners()
        within = model.posteriors(values) + np.finfo(float).tiny
        within /= within @ (owners[:, None] == owners)
        chosen = probabilities.argmax(axis=1)
        components = np.where(owners == chosen[:, None], within, -1).argmax(axis=1)
        labels, known = None, np.zeros(len(values), bool)
        if y is not None:
            labels, unknown = (
                check_labels(y, len(values)),
                fit.leader().get_params().get("unknown_label"),
            )
            known = ~(pd.isna(labels) | is_unknown(labels, unknown)) & (weights > 0)
        posteriors, outcomes = probabilities[:, owners] * within, fit.outcomes()[chosen]
        return cls(
            model,
            values,
            weights,
            given is not None,
            posteriors,
            components,
            outcomes,
            labels,
            known,
        )

    @property
    def counts(self) -> Array:
        """(K,): the weight that is assigned to each component."""
        return np.bincount(self.components, self.weights, self.posteriors.shape[1]).astype(float)

    def against_labels(self) -> Agreement:
        """A cluster is matched to a label; but a classifier's outcome must be that label."""
        assert self.labels is not None
        known, weights = self.is_known, self.weights * self.is_known
        found = agreement(np.where(known, self.labels, None), self.outcomes, sample_weight=weights)  # type: ignore[call-overload]
        if (classes := self.model.classes) is None:
            return found
        wrong = known & (codes_among(classes, self.labels) != codes_among(classes, self.outcomes))
        return attrs.evolve(found, misassigned=float(weights @ wrong), is_misassigned=wrong)
