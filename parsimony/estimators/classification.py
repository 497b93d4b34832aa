"""Classification of covariance matrices into groups: the paper's section 2."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from parsimony.contract import Array, CovarianceFamily, Indices, SimilarityCriterion
from parsimony.contract.registry import resolve_similarity
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import Estimator, forget
from parsimony.estimators.matrices import check_matrices
from parsimony.problems.matrices import MAX_MATRICES, MatrixProblem, costs_of
from parsimony.problems.options import check_size

_LIKELIHOOD_ONLY = ("bic_", "log_likelihood_", "n_parameters_", "covariances_")


class CovarianceClassification(Estimator):
    """Divides K covariance matrices into the G groups within which they are most alike.

    Components are the matrices in their input order, and groups are numbered as they first
    appear. With a criterion that is no likelihood there is `cost_`, but no `bic_`.

    Args:
        similarity: A registered name, in any letter case, or a `SimilarityCriterion`.
        n_groups, groups, c_shape, c_volume: As in `MixtureClustering`.
        n_init: Starts of the grouping search, which is exact up to 13 matrices.
        max_iter: The most CEM iterations of one start.
        tol: CEM also stops when an iteration lowers the total cost by less than this.
        random_state: A seed, a numpy generator, or None for a fresh seed.
        n_jobs: Processes for a comparison that is given this estimator. One fit needs none.
    """

    _family_parameter = "similarity"

    def __init__(
        self,
        similarity: str | SimilarityCriterion = "CPC",
        *,
        n_groups: int = 1,
        groups: Any = None,
        c_shape: float | str = "auto",
        c_volume: float | str = "auto",
        n_init: int = 12,
        max_iter: int = 100,
        tol: float = 1e-4,
        random_state: Any = 0,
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

    def __sklearn_tags__(self) -> Any:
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
        criterion = resolve_similarity(self.similarity)
        problem = self._problem(X, y, sample_weight)
        if isinstance(criterion, CovarianceFamily):
            return self._fit(problem, criterion, problem.n_components)
        n_groups = arguments.whole_number("n_groups", self.n_groups)
        groups, common, self.cost_ = problem.classify(criterion, n_groups)
        problem.notes.clear()  # They concern BIC.
        self._set_grouping(problem, criterion, groups, common, problem.weights)
        return self

    def transform(self, X: Any) -> Array:
        """(n, G): the cost of each matrix of X (n, d, d) in each fitted group."""
        check_is_fitted(self)
        matrices = check_matrices(X, inputs.fitted_labels(self) or None)
        if (d := matrices.stack.shape[1]) != self.n_features_in_:
            raise ValueError(
                f"These matrices are {d} x {d}, but the model was fitted to "
                f"{self.n_features_in_} x {self.n_features_in_} matrices."
            )
        return costs_of(self.family_, matrices, self.common_, self.c_shape_)

    def predict(self, X: Any) -> Indices:
        """(n,): the group that suits each matrix of X (n, d, d) best."""
        groups: Indices = self.transform(X).argmin(axis=1)
        return groups

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Indices:
        """`fit`, returning `groups_`."""
        return np.asarray(self.fit(X, y, sample_weight).groups_)

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """`fit`, then `transform` of the same matrices."""
        return self.fit(X, y, sample_weight).transform(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the mean cost of the matrices in their best groups, so higher is better."""
        least = self.transform(X).min(axis=1)
        sizes = arguments.by_label("sample_weight", sample_weight, check_matrices(X).names)
        weights = arguments.check_weights(sizes, len(least), "matrix")
        return -float(np.average(least, weights=weights))

    def _problem(self, X: Any, y: Any, sample_weight: Any) -> MatrixProblem:
        forget(self)
        if isinstance(X, np.ndarray) and X.ndim == 3:
            check_size(len(X), X.shape[1], MAX_MATRICES)
        matrices = check_matrices(X)
        count, self.n_features_in_ = matrices.stack.shape[:2]
        self.names_: list[str] = matrices.names or [str(matrix) for matrix in range(count)]
        if matrices.columns is not None:
            inputs.remember_columns(self, matrices.columns)
        sizes = arguments.by_label("sample_weight", sample_weight, matrices.names)
        weights = arguments.check_weights(sizes, count, "matrix")
        options, names = (
            arguments.options_of(self, labels=matrices.names),
            inputs.column_names(self),
        )
        return MatrixProblem(
            options, matrices, np.ones(count) if weights is None else weights, names
        )

    def _component_names(self) -> list[str]:
        return self.names_
