"""Getting at the one mixture that an estimator stands for."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from parsimony.estimators.base import RowEstimator


def mixture_of(estimator: Any) -> Any:
    """The estimator if it is fitted to rows, or an Auto estimator's best model."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if not isinstance(estimator, RowEstimator):
        raise ValueError(
            "This takes a fitted MixtureClustering, DiscriminantAnalysis, AutoClustering or "
            f"AutoDiscriminant, not {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return estimator
