"""Everything that the terminal, the CSV files and the report show of one run."""

import functools
from typing import Any

import attrs
import pandas as pd

from parsimony.analysis import tables
from parsimony.analysis.assignments import Assignments
from parsimony.analysis.fit_table import comparison_of, fit_table
from parsimony.analysis.merging import MergedClusters
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.auto.base import Auto
from parsimony.engine import Fitted, FittedModel
from parsimony.estimators.base import Estimator, Predictor
from parsimony.estimators.classification import CovarianceClassification
from parsimony.prose import auto, findings, fits, methods, ranking
from parsimony.prose.tables import components, own_parameters
from parsimony.selection.bootstrap import LikelihoodRatioTest
from parsimony.selection.comparison import Comparison
from parsimony.selection.evidence import GroupingEvidence
from parsimony.selection.stability import ClusterStability


def methods_paragraph(
    result: Comparison | Auto,
    *,
    errors: StandardErrors | None = None,
    merged: MergedClusters | None = None,
    stability: ClusterStability | None = None,
) -> str:
    """How a comparison or an Auto estimator reached its answer, with the references beneath."""
    comparison = comparison_of(result)
    account = result.choice().account if isinstance(result, Auto) else None
    after = [auto.of_separation(account)] if account and len(account.separate) > 1 else []
    after += [] if stability is None else [methods.of_stability(stability.n_bootstrap)]
    after += [] if merged is None else [methods.of_merging(merged.n_clusters_)]
    after += (
        []
        if errors is None
        else [methods.of_errors(errors.method, errors.n_bootstrap, errors.weight_kind)]
    )
    choice = result.method() if isinstance(result, Auto) else []
    return methods.paragraph(comparison.ranking, comparison.best_estimator.fitted(), choice, after)


@attrs.define(eq=False)
class Findings:
    """A result, with the data that it was fitted to if that is at hand.

    Attributes:
        result: A comparison, an Auto estimator, or a classification by a criterion.
        fits: The fit table, if it was made with tests.
    """

    result: Comparison | Auto | CovarianceClassification
    X: Any = None
    y: Any = None
    sample_weight: Any = None
    fits: pd.DataFrame | None = None
    errors: StandardErrors | None = None
    merged: MergedClusters | None = None
    stability: ClusterStability | None = None
    test: LikelihoodRatioTest | None = None

    @property
    def comparison(self) -> Comparison | None:
        """None for a criterion with no likelihood."""
        return (
            None
            if isinstance(self.result, CovarianceClassification)
            else comparison_of(self.result)
        )

    @property
    def leader(self) -> Estimator[Any]:
        """The leading estimator."""
        if isinstance(self.result, CovarianceClassification):
            return self.result
        leader: Estimator[Any] = comparison_of(self.result).best_estimator
        return leader

    @property
    def best(self) -> Fitted:
        """Its fit."""
        best: Fitted = self.leader.fitted()
        return best

    @property
    def predictor(self) -> Predictor | Estimator[Any]:
        """What is saved, and assigns the rows."""
        return self.merged or (self.result if isinstance(self.result, Auto) else self.leader)

    @property
    def evidence(self) -> GroupingEvidence | None:
        """An Auto estimator speaks of groups only if its winner has some."""
        is_beside_the_point = isinstance(self.result, Auto) and self.best.n_groups == 1
        return None if self.comparison is None or is_beside_the_point else self.comparison.evidence

    @functools.cached_property
    def rows(self) -> Assignments | None:
        """None if there are no rows to show."""
        if self.X is None or not isinstance(self.predictor, Predictor):
            return None
        return Assignments.of(self.predictor, self.X, self.y, self.sample_weight)

    @functools.cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of `findings.TITLES` that apply."""
        best, rows, found = self.best, self.rows, {}
        if self.comparison is not None and best.specification.task == "clustering":
            found["fit"] = fit_table(self.comparison) if self.fits is None else self.fits
        found["components"] = components(best)
        if rows is not None:
            found["profiles"] = tables.profiles_of(rows, self.errors)
            found["posteriors"] = tables.posteriors_of(rows).reset_index(allow_duplicates=True)
        if rows is not None and rows.labels is not None and (known := rows.is_known).any():
            counts = tables.label_table(
                rows.labels[known], rows.outcomes[known], sample_weight=rows.weights[known]
            )
            found["labels"] = counts.reset_index(allow_duplicates=True)
        if isinstance(best, FittedModel) and best.n_features == 1:
            found["cut_points"] = tables.cut_points(self.leader)
        found |= {} if self.stability is None else {"stability": self.stability.table}
        found["parameters"] = own_parameters(best)
        found |= {} if self.merged is None else {"merges": self.merged.table}
        found |= {} if self.errors is None else {"standard_errors": self.errors.table}
        return {name: table for name, table in found.items() if len(table)}

    def conclusions(self) -> list[str]:
        """What follows the winner's name: the recipe, the runners-up, any merging, the labels."""
        if isinstance(self.result, Auto):
            said = self.result.explanation()
        elif isinstance(self.result, Comparison):
            said = ranking.remarks(self.result.ranking, self.result.winner)
        else:
            said = fits.recipe(self.best)
        said += [] if self.evidence is None else [self.evidence.summary()]
        said += [] if self.test is None else [self.test.summary()]
        if self.errors is not None:
            said += findings.about_errors(self.errors.n_failed, self.errors.weight_kind)
        said += [] if self.stability is None else [self.stability.summary()]
        said += [] if self.merged is None else [self.merged.summary()]
        if (rows := self.rows) is not None and rows.is_known.any():
            found = rows.against_labels()
            ari = found.ari if rows.model.classes is None else None
            said.append(
                findings.misassigned(found.misassigned, found.n_rows, ari, rows.is_weighted)
            )
        return said

    def methods(self) -> str:
        """The methods paragraph, or "" where no models were compared."""
        if isinstance(self.result, CovarianceClassification):
            return ""
        return methods_paragraph(
            self.result, errors=self.errors, merged=self.merged, stability=self.stability
        )
