"""Everything that the terminal, the CSV files and the report show of one run."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd

from parsimony.analysis import prose, tables
from parsimony.analysis.merging import MergedClusters
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.estimators import inputs, wording
from parsimony.estimators.tables import components, own_parameters
from parsimony.selection.agreement import agreement
from parsimony.selection.comparison import Comparison

TITLES = {
    "fit": "The best model for each number of components, K",
    "components": "Components",
    "profiles": "Profiles, in the input's units",
    "posteriors": "Average posterior probabilities",
    "labels": "Known labels against assignments",
    "cut_points": "Cut points between components",
    "parameters": "The family's own parameters",
    "merges": "Entropy as components are merged",
    "standard_errors": "Standard errors and intervals",
}


@attrs.define(eq=False)
class Findings:
    """A result, with the data that it was fitted to if that is at hand.

    Attributes:
        result: A comparison, an Auto estimator, or a classification by a criterion.
        fits: The fit table, if it was made with tests.
    """

    result: Any
    X: Any = None
    y: Any = None
    sample_weight: Any = None
    fits: Any = None
    errors: StandardErrors | None = None
    merged: MergedClusters | None = None

    @property
    def comparison(self) -> Comparison | None:
        """None for a criterion with no likelihood."""
        found = getattr(self.result, "comparison_", self.result)
        return found if isinstance(found, Comparison) else None

    @property
    def best(self) -> Any:
        """The leading estimator."""
        return self.result if self.comparison is None else self.comparison.best_estimator

    @property
    def predictor(self) -> Any:
        """What is saved, and assigns the rows."""
        return self.merged or (self.best if isinstance(self.result, Comparison) else self.result)

    @property
    def has_rows(self) -> bool:
        """Whether there are rows to show."""
        return self.X is not None and hasattr(self.best, "means_")

    @property
    def has_labels(self) -> bool:
        """Whether any of them has a known label."""
        return self.has_rows and self.y is not None and bool(self._known.any())

    @functools.cached_property
    def _known(self) -> Any:
        labels = inputs.check_labels(self.y, len(self.X))
        return ~(
            pd.isna(labels) | inputs.is_unknown(labels, getattr(self.best, "unknown_label", None))
        )

    @functools.cached_property
    def _assigned(self) -> tuple[Any, Any]:
        """The known labels, and the assignments of those rows."""
        labels = inputs.check_labels(self.y, len(self.X))
        return labels[self._known], self.predictor.predict(self.X)[self._known]

    @functools.cached_property
    def tables(self) -> dict[str, Any]:
        """Those of `TITLES` that apply."""
        best, weights, found = self.best, self.sample_weight, {}
        if self.comparison is not None and hasattr(best, "labels_"):
            found["fit"] = tables.fit_table(self.comparison) if self.fits is None else self.fits
        found["components"] = components(best)
        if self.has_rows:
            found["profiles"] = tables.profile_table(
                best, self.X, errors=self.errors, sample_weight=weights
            )
            found["posteriors"] = tables.posterior_table(
                best, self.X, sample_weight=weights
            ).reset_index(allow_duplicates=True)
        if self.has_labels:
            found["labels"] = tables.label_table(*self._assigned).reset_index(allow_duplicates=True)
        if hasattr(best, "means_") and best.means_.shape[1] == 1:
            found["cut_points"] = tables.cut_points(best)
        found["parameters"] = own_parameters(best)
        found |= {} if self.merged is None else {"merges": self.merged.table}
        found |= {} if self.errors is None else {"standard_errors": self.errors.table}
        return {name: table for name, table in found.items() if len(table)}

    def conclusions(self) -> list[str]:
        """What follows the winner's name: the recipe, the runners-up and any merging."""
        if hasattr(self.result, "comparison_"):
            said = list(self.result._explanation())
        else:
            said = (
                wording.recipe(self.best) if self.comparison is None else self.comparison._remarks()
            )
        if self.errors is not None and self.errors.n_failed:
            said.append(
                f"Standard errors leave out {self.errors.n_failed} resamples with no sound fit."
            )
        return said + ([] if self.merged is None else [self.merged.summary()])

    def agreement(self) -> list[str]:
        """A sentence on the known labels, if there are any."""
        if not self.has_labels:
            return []
        labels, assigned = self._assigned
        if hasattr(self.best, "classes_"):
            return [
                f"Training error: {np.count_nonzero(labels != assigned):,} of "
                f"{len(labels):,} rows misassigned."
            ]
        found = agreement(labels, assigned)
        return [
            f"Agreement with the labels: {found.misassigned:,} of {found.n_rows:,} rows "
            "misassigned, "
            f"adjusted Rand index (ARI) {found.ari:.3f}."
        ]

    def methods(self) -> str:
        """The methods paragraph, or "" where no models were compared."""
        if self.comparison is None:
            return ""
        return prose.methods_paragraph(self.result, errors=self.errors, merged=self.merged)
