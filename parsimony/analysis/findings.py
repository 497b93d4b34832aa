"""Everything that the terminal, the CSV files and the report show of one run."""

import functools
from typing import Any

import attrs
import pandas as pd

from parsimony.analysis import tables
from parsimony.analysis.assignments import Assignments
from parsimony.analysis.covariates import CovariateEffects
from parsimony.analysis.fit_table import comparison_of, fit_table
from parsimony.analysis.merging import MergedClusters
from parsimony.analysis.outcomes import OutcomeMeans
from parsimony.analysis.standard_errors import StandardErrors
from parsimony.auto.base import Auto
from parsimony.engine import FamilyFit, Fitted, FittedModel
from parsimony.estimators.base import Estimator, Predictor
from parsimony.estimators.classification import CovarianceClassification
from parsimony.prose import auto, findings, fits, methods, ranking
from parsimony.prose.differences import separating
from parsimony.prose.outcomes import covariate_method, outcome_method
from parsimony.prose.tables import components, level_probabilities, own_parameters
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
    effects: CovariateEffects | None = None,
    outcomes: OutcomeMeans | None = None,
) -> str:
    """How a comparison or an Auto estimator reached its answer, with the references beneath."""
    comparison = comparison_of(result)
    account = result.choice().account if isinstance(result, Auto) else None
    best = comparison.best_estimator.fitted()
    after = (
        [auto.of_separation(account, bool(best.categories))]
        if account and len(account.separate) > 1
        else []
    )
    after += [] if stability is None else [methods.of_stability(stability.n_bootstrap)]
    after += [] if merged is None else [methods.of_merging(merged.n_clusters_)]
    after += (
        []
        if errors is None
        else [methods.of_errors(errors.method, errors.n_bootstrap, errors.weight_kind)]
    )
    after += [] if effects is None else [covariate_method(effects.n_rows, effects.n_bootstrap)]
    after += [] if outcomes is None else [outcome_method(outcomes.n_bootstrap)]
    choice = result.method() if isinstance(result, Auto) else []
    return methods.paragraph(comparison.ranking, best, choice, after)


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
    effects: CovariateEffects | None = None
    outcomes: OutcomeMeans | None = None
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
    def leader(self) -> Estimator[Fitted]:
        """The leading estimator."""
        if isinstance(self.result, CovarianceClassification):
            return self.result
        leader: Estimator[Fitted] = comparison_of(self.result).best_estimator
        return leader

    @property
    def best(self) -> Fitted:
        """Its fit."""
        best: Fitted = self.leader.fitted()
        return best

    @property
    def predictor(self) -> Predictor | Estimator[Fitted]:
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
        if isinstance(best, FittedModel) and best.categories:
            found["levels"] = level_probabilities(best).T.reset_index(allow_duplicates=True)
        if self.effects is not None:
            found |= {"covariates": self.effects.table, "covariate_tests": self.effects.tests}
        if self.outcomes is not None:
            found |= {"outcomes": self.outcomes.table, "outcome_tests": self.outcomes.tests}
        if rows is not None and rows.labels is not None and (known := rows.is_known).any():
            counts = tables.label_table(
                rows.labels[known], rows.outcomes[known], sample_weight=rows.weights[known]
            )
            found["labels"] = counts.reset_index(allow_duplicates=True)
        if isinstance(best, FittedModel) and len(best.columns.needed) == 1 == best.n_features:
            found["cut_points"] = tables.cut_points(self.leader)
        found |= {} if self.stability is None else {"stability": self.stability.table}
        found["parameters"] = own_parameters(best)
        found |= {} if self.merged is None else {"merges": self.merged.table}
        found |= {} if self.errors is None else {"standard_errors": self.errors.table}
        return {name: table for name, table in found.items() if len(table)}

    @property
    def is_clustering(self) -> bool:
        """Whether the components were found from the rows."""
        return self.best.specification.task == "clustering"

    @property
    def finds_nothing(self) -> bool:
        """Whether one component won against several."""
        tried = 1 if self.comparison is None else self.comparison.table["n_components"].max()
        return self.is_clustering and self.best.n_components == 1 < tried

    def headline(self) -> str:
        """The answer, in one sentence."""
        if self.finds_nothing:
            return auto.NO_CLUSTERS
        return findings.headline(self.best, self.merged.n_clusters_ if self.merged else None)

    def sureness(self) -> list[str]:
        """How clear the choice was, and how well the result stands up."""
        if isinstance(self.result, Auto):
            said = [line for line in self.result.sureness() if line != auto.NO_CLUSTERS]
        elif isinstance(self.result, Comparison) and (winner := self.result.winner):
            said = [ranking.evidence(self.result.ranking, winner)]
            said += ranking.edge_note(self.result.table, winner)
        else:
            said = [findings.NO_LIKELIHOOD] * (not isinstance(self.best, FamilyFit))
        said += [each.summary() for each in (self.test, self.stability) if each is not None]
        if self.errors is not None:
            said += findings.about_errors(self.errors.n_failed, self.errors.weight_kind)
        if (rows := self.rows) is not None and rows.is_known.any():
            found = rows.against_labels()
            ari = found.ari if rows.model.classes is None else None
            said.append(
                findings.misassigned(found.misassigned, found.n_rows, ari, rows.is_weighted)
            )
        return said

    def differences(self) -> list[str]:
        """What the components differ in: their columns, covariates and outcomes."""
        said = separating(self.best) if isinstance(self.best, FittedModel) else []
        further = (self.merged, self.effects, self.outcomes)
        return said + [each.summary() for each in further if each is not None]

    def recipe(self) -> list[str]:
        """How the winner was fitted and chosen."""
        if isinstance(self.result, Auto):
            told = {*self.result.sureness(), *self.differences()}
            return [line for line in self.result.explanation() if line not in told]
        if isinstance(self.result, Comparison):
            told = set(self.sureness())
            return [
                s for s in ranking.remarks(self.result.ranking, self.result.winner) if s not in told
            ]
        return fits.recipe(self.best)

    def cautions(self) -> list[str]:
        """The warnings about the data, the fit and what was made from it."""
        is_auto = isinstance(self.result, Auto)
        said = fits.cautions(fits.without_settings(self.best) if is_auto else self.best)
        further = [note for each in (self.effects, self.outcomes) if each for note in each.notes]
        return list(dict.fromkeys(said + further))

    def methods(self) -> str:
        """The methods paragraph, or "" where no models were compared."""
        if isinstance(self.result, CovarianceClassification):
            return ""
        return methods_paragraph(
            self.result,
            errors=self.errors,
            merged=self.merged,
            stability=self.stability,
            effects=self.effects,
            outcomes=self.outcomes,
        )
