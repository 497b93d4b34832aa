"""Fitting that is generic in the family. Other packages use these names, and nothing further in."""

from parsimony.engine.data.columns import Columns, Header, Levels
from parsimony.engine.data.dataset import STRAY, Dataset, Extent, Matrices, as_correlations
from parsimony.engine.data.rows import Values, spans_of
from parsimony.engine.data.scores import normal_scores
from parsimony.engine.data.screening import extremes, fall_in_order, rows_to_keep
from parsimony.engine.door import (
    MOST_CHOSEN_GROUPS,
    Data,
    GridInterrupted,
    counted,
    estimated_map,
    fit,
    fit_grid,
    fit_onward,
    label_covariances,
    least_spread,
    notes_on,
    refit,
    sampled,
    with_groups_chosen,
)
from parsimony.engine.grouping.chance import wisharts
from parsimony.engine.grouping.partitions import by_first_appearance, to_groups
from parsimony.engine.grouping.posterior import Posterior
from parsimony.engine.kernels.inspection import whiten
from parsimony.engine.model.latent_classes import LatentClasses
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.model import m_step
from parsimony.engine.model.specification import (
    MAX_COLUMNS,
    MAX_MATRICES,
    Settings,
    Specification,
    Task,
    check_groups,
    check_size,
    check_supports,
    model_name,
    parse_model_name,
)
from parsimony.engine.notes import Diagnosis, NoFit, Note
from parsimony.engine.parts.base import EstimatedMap, Map, Part, find
from parsimony.engine.parts.categories import Categories
from parsimony.engine.parts.noise import Noise, WithNoise
from parsimony.engine.parts.powers import Powers, WithEstimatedPowers, WithPowers
from parsimony.engine.parts.prior import Prior, WithPrior
from parsimony.engine.parts.resolution import Resolution, WithResolution
from parsimony.engine.parts.scaling import Scaling, WithScaling
from parsimony.engine.parts.skew import Skew, WithSkew
from parsimony.engine.parts.subspace import Subspace
from parsimony.engine.parts.tails import FIRST_NU, GAUSSIAN, Tails
from parsimony.engine.results.base import FamilyFit, Fitted, Spectrum
from parsimony.engine.results.classification import Classification, FittedMatrices
from parsimony.engine.results.fitted_model import FittedModel, Run, by_rows, joined
from parsimony.engine.results.imputation import Statistic
from parsimony.engine.results.remarks import family_remarks, redundant_components
from parsimony.engine.results.valleys import separate_clusters
from parsimony.engine.search.moves import compile_starts
from parsimony.engine.shapes import Shape
from parsimony.engine.tasks.base import Outcome
from parsimony.engine.tasks.evidence import grouping_posterior
from parsimony.engine.tasks.folds import Predicted, Subtraction, restricted, without
from parsimony.engine.tasks.reduction import ROWS_AN_AXIS, in_subspace
from parsimony.engine.tasks.reweighted import Reweighted

__all__ = [
    "FIRST_NU", "GAUSSIAN", "MAX_COLUMNS", "MAX_MATRICES", "MOST_CHOSEN_GROUPS", "ROWS_AN_AXIS",
    "STRAY", "Categories", "Classification", "Columns", "Data", "Dataset", "Diagnosis",
    "EstimatedMap", "Extent", "FamilyFit", "Fitted", "FittedMatrices", "FittedModel",
    "GridInterrupted", "Header", "LatentClasses", "Levels", "Map", "Matrices", "Mixture", "NoFit",
    "Noise", "Note", "Outcome", "Part", "Posterior", "Powers", "Predicted", "Prior", "Resolution",
    "Reweighted", "Run", "Scaling", "Settings", "Shape", "Skew", "Specification", "Spectrum",
    "Statistic", "Subspace", "Subtraction", "Tails", "Task", "Values", "WithEstimatedPowers",
    "WithNoise", "WithPowers", "WithPrior", "WithResolution", "WithScaling", "WithSkew",
    "as_correlations", "by_first_appearance", "by_rows", "check_groups", "check_size",
    "check_supports", "compile_starts", "counted", "estimated_map", "extremes", "fall_in_order",
    "family_remarks", "find", "fit", "fit_grid", "fit_onward", "grouping_posterior", "in_subspace",
    "joined", "label_covariances", "least_spread", "m_step", "model_name", "normal_scores",
    "notes_on", "parse_model_name", "redundant_components", "refit", "restricted", "rows_to_keep",
    "sampled", "separate_clusters", "spans_of", "to_groups", "whiten", "wisharts",
    "with_groups_chosen", "without",
]  # fmt: skip
