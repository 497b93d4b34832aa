"""Giving an estimator from an older file what later versions have added."""

from typing import Any

import numpy as np

from parsimony.contract import Bounds, Scatter
from parsimony.contract.family import given_common


def from_version_1(estimator: Any) -> None:
    """It had Gaussian components, one a label, and no prior, powers or noise."""
    if hasattr(estimator, "covariances_"):
        # A fit is a fixed point of its family, so this recovers the variable parameters.
        variables = []
        for covariance, group in zip(estimator.covariances_, estimator.groups_, strict=True):
            scatter = Scatter(covariance[None], np.ones(1), Bounds(estimator.c_shape_))
            variables.append(given_common(estimator.family_, scatter, estimator.common_[group])[0])
        estimator.variable_ = np.concatenate(variables)
    if hasattr(estimator, "means_"):
        estimator.powers_ = estimator.degrees_of_freedom_ = estimator.covariance_prior_ = None
        estimator.noise_weight_, estimator.penalised_bic_ = 0.0, estimator.bic_
        estimator.objective_ = getattr(
            estimator, "complete_log_likelihood_", estimator.log_likelihood_
        )
    if hasattr(estimator, "classes_"):
        estimator.component_labels_ = np.arange(len(estimator.classes_))
