"""Classification of covariance matrices into groups: the paper's section 2."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags

from parsimony import engine
from parsimony.contract import Array, Indices, SimilarityCriterion
from parsimony.contract.registry import resolve_similarity
from parsimony.engine import (
    MAX_MATRICES,
    MOST_CHOSEN_GROUPS,
    Classification,
    Data,
    Matrices,
    Specification,
    check_size,
)
from parsimony.estimators import arguments
from parsimony.estimators.base import Estimator, forget
from parsimony.estimators.labels import Labels
from parsimony.estimators.matrices import check_matrices
from parsimony.estimators.translation import specification_of
from parsimony.prose.groupings import most_groups
from parsimony.prose.notes import explaining
from parsimony.text import warn

_LIKELIHOOD_ONLY = ("bic_", "log_likelihood_", "n_parameters_", "covariances_")


class CovarianceClassification(TransformerMixin, Estimator[Classification]):
    """Divides K covariance matrices into the G groups within which they are most alike.

    Components are the matrices in their input order, and groups are numbered as they first
    appear. With a criterion that is no likelihood there is `cost_`, but no `bic_`.

    Args:
        similarity: A registered name, in any letter case, or a `SimilarityCriterion`.
        n_groups: G, or "auto" to choose it, which needs the number of rows behind each matrix.
        groups, c_shape, c_volume: As in `MixtureClustering`.
        n_init: Starts of the grouping search, which is exact up to 13 matrices.
        max_iter: The most CEM iterations of one start.
        tol: CEM also stops when an iteration lowers the total cost by less than this.
        random_state: A seed, a numpy generator, or None for a fresh seed.
        n_jobs: Processes for a comparison that is given this estimator. One fit needs none.
    """

    family_parameter = "similarity"

    def __init__(
        self,
        similarity: str | SimilarityCriterion = "CPC",
        *,
        n_groups: int | str = 1,
        groups: object = None,
        c_shape: float | str = "auto",
        c_volume: float | str = "auto",
        n_init: int = 12,
        max_iter: int = 100,
        tol: float = 1e-4,
        random_state: object = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.similarity = similarity
        self.n_groups = n_groups
        self.groups = groups
        self.c_shape = c_shape
        self.c_volume = c_volume
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def __getattr__(self, name: str) -> Any:
        if name in _LIKELIHOOD_ONLY and "cost_" in vars(self):
            raise AttributeError(
                f"{self.family_.name} is a similarity criterion with no likelihood, so there is "
                f"no {name}. Use cost_ and common_, or a family such as CPC."
            )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to matrices X (K, d, d); `sample_weight` (K,) is the number of rows behind each.

        X may also be a list or a mapping of arrays or DataFrames, or `frame.groupby(...).cov()`.
        Weights in a Series or mapping are then matched to the matrices by label.
        A matrix of weight 0 takes no part, and is then assigned as a new one would be.
        """
        forget(self)
        return self.fit_to(self.read(X, y, sample_weight))

    def transform(self, X: Any) -> Array | pd.DataFrame:
        """(n, G): the cost of each matrix of X (n, d, d) in each fitted group."""
        costs, labels = self._costs(X)
        # scikit-learn would give a DataFrame the index of X, which has d rows for each matrix.
        wanted = vars(self).get("_sklearn_output_config", {}).get("transform")
        is_frame = (wanted or get_config()["transform_output"]) == "pandas"
        return pd.DataFrame(costs, labels) if is_frame else costs

    def get_feature_names_out(self, input_features: Any = None) -> Labels:
        """The names of the columns of `transform`."""
        return np.array([f"group{g}" for g in range(self.fitted().n_groups)], dtype=object)

    def _costs(self, X: Any) -> tuple[Array, tuple[str, ...] | None]:
        fit = self.fitted()
        matrices = check_matrices(X, fit.header.labels or None)
        if (d := matrices.header.width) != fit.n_features:
            raise ValueError(
                f"These matrices are {d} x {d}, but the model was fitted to "
                f"{fit.n_features} x {fit.n_features} matrices."
            )
        with explaining():
            return fit.costs(matrices), matrices.labels

    def predict(self, X: Any) -> Indices:
        """(n,): the group that suits each matrix of X (n, d, d) best."""
        groups: Indices = self._costs(X)[0].argmin(axis=1)
        return groups

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Indices:
        """`fit`, returning `groups_`."""
        return np.asarray(self.fit(X, y, sample_weight).groups_)

    def fit_transform(
        self, X: Any, y: Any = None, sample_weight: Any = None
    ) -> Array | pd.DataFrame:
        """`fit`, then `transform` of the same matrices."""
        return self.fit(X, y, sample_weight).transform(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the mean cost of the matrices in their best groups, so higher is better."""
        least = self._costs(X)[0].min(axis=1)
        return -float(np.average(least, weights=check_matrices(X, None, sample_weight).weights))

    def read(self, X: Any, y: Any, sample_weight: Any) -> Matrices:
        if isinstance(X, np.ndarray) and X.ndim == 3:
            check_size(len(X), X.shape[1], MAX_MATRICES)
        matrices = check_matrices(X, None, sample_weight)
        check_size(len(matrices.stack), matrices.header.width, MAX_MATRICES)
        return matrices

    def specification(self, data: Data) -> Specification:
        assert isinstance(data, Matrices)
        groups = arguments.by_label("groups", self.groups, data.labels)
        if np.shape(groups) == data.weights.shape:
            groups = np.asarray(groups)[data.used]
        is_open = arguments.is_auto(self.n_groups)
        given = (
            self.get_params(deep=False) | {"groups": groups} | ({"n_groups": 1} if is_open else {})
        )
        criterion = resolve_similarity(self.similarity)
        asked = specification_of("matrices", criterion, len(data.used), given, data.header)
        if not is_open or groups is not None:
            return asked
        with explaining():
            asked = engine.with_groups_chosen(asked, data)
        if asked.n_groups == MOST_CHOSEN_GROUPS < asked.n_components:
            warn(most_groups(MOST_CHOSEN_GROUPS), ConvergenceWarning)
        return asked

    def hold(self, fit: Classification) -> Self:
        self.names_, self.cost_, self.n_groups_ = fit.component_names, fit.cost, fit.n_groups
        return super().hold(fit)
