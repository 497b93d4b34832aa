"""Classification of covariance matrices into groups: the paper's section 2."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from parsimony.contract import (
    Array,
    Bounds,
    CovarianceFamily,
    CovarianceFit,
    Indices,
    Scatter,
    SimilarityCriterion,
)
from parsimony.contract.errors import FitError
from parsimony.contract.registry import resolve_similarity
from parsimony.engine.cem import UNFITTABLE, cost_table
from parsimony.engine.grouping import MatrixFit, classify, flattest
from parsimony.engine.labelled import fit_matrices
from parsimony.engine.limits import Flaw, Limits
from parsimony.engine.model import Model, model_name
from parsimony.engine.partitions import by_first_appearance
from parsimony.engine.workers import fitting
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import Driver
from parsimony.estimators.matrices import Matrices, check_matrices
from parsimony.estimators.problem import Problem, Solution, reordered

MAX_MATRICES = 100_000
_LIKELIHOOD_ONLY = ("bic_", "log_likelihood_", "n_parameters_", "covariances_")


class CovarianceClassification(Driver):
    """Divides K covariance matrices into the G groups within which they are most alike.

    Components are the matrices in their input order, and groups are numbered as they first
    appear. With a criterion that is no likelihood there is `cost_`, but no `bic_`.

    Args:
        similarity: A registered name, in any letter case, or a `SimilarityCriterion`.
        n_groups, groups, c_shape, c_volume: As in `MixtureClustering`.
        n_init: Starts of the grouping search, which is exact up to 10 matrices.
        max_iter: The most CEM iterations of one start.
        tol: CEM also stops when an iteration lowers the total cost by less than this.
        random_state: A seed, a numpy generator, or None for a fresh seed.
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
        A matrix of weight 0 takes no part, and is then assigned as a new one would be.
        """
        criterion = resolve_similarity(self.similarity)
        problem = self._pose(X, y, sample_weight)
        if isinstance(criterion, CovarianceFamily):
            return self._fit(problem, criterion, problem.n_components)
        self.groups_, self.common_, self.cost_ = problem.classify(criterion)
        self.family_, self.model_ = criterion, model_name(criterion.name, len(self.common_))  # type: ignore[assignment]
        self.c_shape_, self.c_volume_ = (
            problem.scatter.bounds.c_shape,
            problem.scatter.bounds.c_volume,
        )
        self.counts_, self.converged_, self.degenerate_ = problem.weights, True, False
        self.reason_, self.bounds_reached_, self.notes_ = "", (), list(problem.notes)
        return self

    def transform(self, X: Any) -> Array:
        """(n, G): the cost of each matrix of X (n, d, d) in each fitted group."""
        check_is_fitted(self)
        matrices = check_matrices(X, getattr(self, "feature_names_in_", None))
        if (d := matrices.stack.shape[1]) != self.n_features_in_:
            raise ValueError(
                f"These matrices are {d} x {d}, but the model was fitted to "
                f"{self.n_features_in_} x {self.n_features_in_} matrices."
            )
        return _costs(self.family_, matrices, self.common_, self.c_shape_)

    def predict(self, X: Any) -> Indices:
        """(n,): the group that suits each matrix of X (n, d, d) best."""
        groups: Indices = self.transform(X).argmin(axis=1)
        return groups

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Indices:
        """`fit`, returning `groups_`."""
        return self.fit(X, y, sample_weight).groups_

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the mean cost of the matrices in their best groups, so higher is better."""
        least = self.transform(X).min(axis=1)
        weights = arguments.check_weights(sample_weight, len(least), "matrix")
        return -float(np.average(least, weights=weights))

    def _pose(self, X: Any, y: Any, sample_weight: Any) -> "MatrixProblem":
        self._forget()
        if isinstance(X, np.ndarray) and X.ndim == 3:
            arguments.check_size(len(X), X.shape[1], MAX_MATRICES)
        matrices = check_matrices(X)
        count, self.n_features_in_ = matrices.stack.shape[:2]
        self.names_: list[str] = matrices.names or [str(matrix) for matrix in range(count)]
        if matrices.columns is not None:
            self.feature_names_in_ = np.array(matrices.columns, dtype=object)
        weights = arguments.check_weights(sample_weight, count, "matrix")
        return MatrixProblem(self, matrices, np.ones(count) if weights is None else weights)

    def _component_names(self) -> list[str]:
        return self.names_


def _costs(
    criterion: SimilarityCriterion, matrices: Matrices, commons: Array, c_shape: float
) -> Array:
    """(n, G), for matrices taken singly, so with no bound between their sizes."""
    scatter = Scatter(matrices.stack, np.ones(len(matrices.stack)), Bounds(c_shape))
    with fitting():
        costs = cost_table(criterion, scatter, commons)
    if (costs == UNFITTABLE).any():
        raise _unusable(criterion, matrices, flattest(scatter).component)
    return costs


def _unusable(criterion: SimilarityCriterion, matrices: Matrices, position: int) -> FitError:
    return FitError(
        f"{matrices.describe(position)} is too near singular for {criterion.name}. "
        "Leave it out, or use a similarity that allows it, such as EEE."
    )


class MatrixProblem(Problem[MatrixFit]):
    """Covariance matrices with weights."""

    n_components: int

    def __init__(
        self, estimator: CovarianceClassification, matrices: Matrices, weights: Array
    ) -> None:
        super().__init__(estimator)
        arguments.check_size(len(weights), matrices.stack.shape[1], MAX_MATRICES)
        self.matrices, self.weights, self.notes = matrices, weights, []
        self.used = np.flatnonzero(weights > 0)
        self.n_components = len(self.used)
        pooled = Scatter(matrices.stack, weights).pooled()
        self.limits = Limits.for_data(pooled, self.c_shape, self.c_volume)
        self.scatter = Scatter(matrices.stack, weights, self.limits.bounds).take(self.used)

    def fixed_groups(self) -> Any:
        groups = self.estimator.groups
        return np.asarray(groups)[self.used] if np.shape(groups) == self.weights.shape else groups

    def classify(self, criterion: SimilarityCriterion) -> tuple[Indices, Array, float]:
        """Groups (K,), commons (G, ...) and the total cost, by a criterion with no likelihood."""
        arguments.check_honours_bounds(criterion, self.estimator)
        count, fixed = arguments.grouping(
            self.estimator.n_groups, self.fixed_groups(), self.n_components
        )
        with fitting():
            found = classify(criterion, self.scatter, count, fixed, self.settings)
        if found is None:
            raise _unusable(criterion, self.matrices, self.used[flattest(self.scatter).component])
        groups, old = by_first_appearance(self._with_weightless(criterion, found[0], found[1]))
        return groups, found[1][old], found[2]

    def _with_weightless(
        self, criterion: SimilarityCriterion, groups: Indices, commons: Array
    ) -> Indices:
        if len(groups) == len(self.weights):
            return groups
        costs = _costs(criterion, self.matrices, commons, self.limits.bounds.c_shape)
        every: Indices = costs.argmin(axis=1)
        every[self.used] = groups
        return every

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, MatrixFit | FitError]]:
        return fit_matrices(self.scatter, models, self.settings, n_jobs)

    def n_parameters(self, model: Model) -> int:
        return model.n_covariance_parameters

    def solution(self, model: Model, fit: MatrixFit) -> Solution:
        structure = self._for_every_matrix(model.family, fit.structure)
        return Solution(
            model,
            reordered(structure, np.arange(len(self.weights))),
            self.weights,
            fit.log_likelihood(self.weights, self.scatter.n_features),
            self.n_parameters(model),
            float(self.weights.sum()),
            self.explain(fit.flaw) if fit.flaw else "",
            extras={"cost_": structure.cost},
        )

    def _for_every_matrix(self, family: CovarianceFamily, fit: CovarianceFit) -> CovarianceFit:
        groups = self._with_weightless(family, fit.groups, fit.common)
        nearest_used = np.minimum(
            np.searchsorted(self.used, np.arange(len(groups))), len(fit.groups) - 1
        )
        variable, covariances = fit.variable[nearest_used], fit.covariances[nearest_used]
        for k in np.flatnonzero(self.weights == 0):
            single = Scatter(self.matrices.stack[[k]], np.ones(1), self.limits.bounds)
            variable[[k]] = family.fit_variable(single, fit.common[groups[k]])
            covariances[[k]] = family.covariances(variable[[k]], fit.common[groups[k]])
        return CovarianceFit(groups, fit.common, variable, covariances, fit.cost)

    def explain(self, flaw: Flaw) -> str:
        name = self.matrices.describe(self.used[flaw.component])
        return flaw.describe(name, inputs.column_names(self.estimator), is_matrix=True)
