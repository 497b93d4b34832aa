"""Gaussian mixtures whose components share size, shape or orientation within groups.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from parsimony import datasets as datasets
    from parsimony import report as report
    from parsimony.analysis.axes import separating_axes as separating_axes
    from parsimony.analysis.covariates import covariate_effects as covariate_effects
    from parsimony.analysis.merging import merge_components as merge_components
    from parsimony.analysis.outcomes import outcome_means as outcome_means
    from parsimony.analysis.standard_errors import standard_errors as standard_errors
    from parsimony.auto.clustering import AutoClustering as AutoClustering
    from parsimony.auto.discriminant import AutoDiscriminant as AutoDiscriminant
    from parsimony.contract import CovarianceFamily as CovarianceFamily
    from parsimony.contract import SimilarityCriterion as SimilarityCriterion
    from parsimony.contract.errors import DataWarning as DataWarning
    from parsimony.contract.errors import DegenerateFitWarning as DegenerateFitWarning
    from parsimony.contract.errors import FitError as FitError
    from parsimony.contract.errors import PluginError as PluginError
    from parsimony.contract.errors import PluginWarning as PluginWarning
    from parsimony.contract.registry import families as families
    from parsimony.contract.registry import register as register
    from parsimony.contract.registry import similarities as similarities
    from parsimony.estimators.classification import (
        CovarianceClassification as CovarianceClassification,
    )
    from parsimony.estimators.clustering import MixtureClustering as MixtureClustering
    from parsimony.estimators.discriminant import DiscriminantAnalysis as DiscriminantAnalysis
    from parsimony.selection.across import compare_across as compare_across
    from parsimony.selection.agreement import agreement as agreement
    from parsimony.selection.bootstrap import grouping_stability as grouping_stability
    from parsimony.selection.bootstrap import likelihood_ratio_test as likelihood_ratio_test
    from parsimony.selection.compare import ComparisonInterrupted as ComparisonInterrupted
    from parsimony.selection.compare import compare as compare
    from parsimony.selection.comparison import Comparison as Comparison
    from parsimony.selection.evidence import grouping_evidence as grouping_evidence
    from parsimony.selection.flury import flury_tests as flury_tests
    from parsimony.selection.population import Population as Population
    from parsimony.selection.simulation import selection_study as selection_study
    from parsimony.selection.stability import cluster_stability as cluster_stability
    from parsimony.selection.validation import error_rates as error_rates
    from parsimony.storage.model_file import load as load
    from parsimony.storage.model_file import save as save

__version__ = "0.3.0"

_SUBPACKAGES = ("datasets", "report")
_NAMES = {
    "analysis.axes": ("separating_axes",),
    "analysis.covariates": ("covariate_effects",),
    "analysis.outcomes": ("outcome_means",),
    "analysis.merging": ("merge_components",),
    "analysis.standard_errors": ("standard_errors",),
    "auto.clustering": ("AutoClustering",),
    "auto.discriminant": ("AutoDiscriminant",),
    "contract": ("CovarianceFamily", "SimilarityCriterion"),
    "contract.errors": (
        "DataWarning",
        "DegenerateFitWarning",
        "FitError",
        "PluginError",
        "PluginWarning",
    ),
    "contract.registry": ("families", "register", "similarities"),
    "estimators.classification": ("CovarianceClassification",),
    "estimators.clustering": ("MixtureClustering",),
    "estimators.discriminant": ("DiscriminantAnalysis",),
    "selection.compare": ("ComparisonInterrupted", "compare"),
    "selection.comparison": ("Comparison",),
    "storage.model_file": ("load", "save"),
    "selection.agreement": ("agreement",),
    "selection.bootstrap": ("grouping_stability", "likelihood_ratio_test"),
    "selection.flury": ("flury_tests",),
    "selection.across": ("compare_across",),
    "selection.evidence": ("grouping_evidence",),
    "selection.population": ("Population",),
    "selection.simulation": ("selection_study",),
    "selection.stability": ("cluster_stability",),
    "selection.validation": ("error_rates",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_SUBPACKAGES])


if not TYPE_CHECKING:
    __all__ = __dir__()

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return importlib.import_module(f"parsimony.{name}")
        if name in _HOMES:
            return getattr(importlib.import_module(f"parsimony.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'parsimony' has no attribute {name!r}")
