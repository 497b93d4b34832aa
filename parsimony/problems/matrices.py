"""Covariance matrices with weights."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from parsimony.contract import (
    Array,
    Bounds,
    CovarianceFamily,
    CovarianceFit,
    Indices,
    Scatter,
    SimilarityCriterion,
)
from parsimony.contract.criterion import label_of
from parsimony.contract.errors import FitError
from parsimony.contract.family import given_common
from parsimony.engine.grouping.cem import UNFITTABLE, cost_table
from parsimony.engine.grouping.matrices import MatrixFit, classify
from parsimony.engine.grouping.partitions import by_first_appearance
from parsimony.engine.model.limits import Degeneracy, Limits, flattest
from parsimony.engine.model.model import Model
from parsimony.engine.model.moments import Moments
from parsimony.engine.parallel.threads import fitting
from parsimony.engine.search.labelled import fit_matrices
from parsimony.problems.advice import Adviser
from parsimony.problems.options import Options, check_size, grouping
from parsimony.problems.problem import Problem, Solution, reordered

MAX_MATRICES = 100_000


@attrs.frozen(eq=False)
class Matrices:
    """A stack (K, d, d), with the names of its matrices and columns if it came with any."""

    stack: Array
    names: list[str] | None
    columns: list[Any] | None

    def describe(self, position: int) -> str:
        """As in "Matrix 3 (rank 2 of 4)"."""
        rank, d = _ranks(self.stack[[position]])[0], self.stack.shape[1]
        name = position if self.names is None else repr(self.names[position])
        return f"Matrix {name}" + (f" (rank {rank} of {d})" if rank < d else "")


def _ranks(matrices: Array) -> Indices:
    """(K,): the numerical ranks, whatever the columns' scales."""
    found: Indices = (np.linalg.eigvalsh(as_correlations(matrices)) > 1e-10).sum(axis=1)
    return found


def as_correlations(stack: Array) -> Array:
    variances = np.abs(np.diagonal(stack, axis1=1, axis2=2))
    largest = np.maximum(np.abs(stack).max(axis=2), 1e-100)
    spreads = np.sqrt(np.where(variances > 0, variances, largest))
    scaled: Array = stack / spreads[:, :, None] / spreads[:, None, :]
    return scaled


def costs_of(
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
        f"{matrices.describe(position)} is too near singular for {label_of(criterion)}. "
        "Leave it out, or use a similarity that allows it, such as EEE."
    )


class MatrixProblem(Problem[MatrixFit]):
    """A matrix of weight 0 takes no part, and is then assigned as a new one would be."""

    n_components: int
    _adviser: Adviser | None = None

    def __init__(
        self, options: Options, matrices: Matrices, weights: Array, names: list[str]
    ) -> None:
        self.used = np.flatnonzero(weights > 0)
        if np.shape(options.groups) == weights.shape:
            options = attrs.evolve(options, groups=np.asarray(options.groups)[self.used])
        super().__init__(options)
        check_size(len(weights), len(names), MAX_MATRICES)
        self.matrices, self.weights, self.names = matrices, weights, names
        self.n_components = len(self.used)
        self.moments = Moments(weights, np.zeros((len(weights), 0)), matrices.stack).take(self.used)
        self.limits = Limits.for_data(self.moments.pooled(), options.c_shape, options.c_volume)
        if self.moments.counts.mean() < 1:
            self.notes.append(
                f"The weights sum to {weights.sum():.3g}, which is the N of BIC. They should be "
                "the numbers of rows behind the matrices."
            )

    def classify(
        self, criterion: SimilarityCriterion, n_groups: int
    ) -> tuple[Indices, Array, float]:
        """Groups (K,), commons (G, ...) and the total cost, by a criterion with no likelihood."""
        self.options.check_criterion(criterion, len(self.names))
        count, fixed = grouping(n_groups, self.options.groups, self.n_components)
        scatter = Scatter(self.moments.matrices, self.moments.counts, self.limits.bounds)
        with fitting():
            found = classify(criterion, scatter, count, fixed, self.settings)
        if found is None:
            raise _unusable(criterion, self.matrices, self.used[flattest(scatter).component])
        groups, old = by_first_appearance(self._with_weightless(criterion, found[0], found[1]))
        return groups, found[1][old], found[2]

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, MatrixFit | FitError]]:
        return fit_matrices(self.moments, models, self.settings, n_jobs)

    def n_parameters(self, model: Model) -> int:
        return model.n_covariance_parameters

    def solution(self, model: Model, fit: MatrixFit) -> Solution:
        structure, total = (
            self._for_every_matrix(model.family, fit.structure),
            float(self.weights.sum()),
        )
        return Solution(
            model,
            reordered(structure, np.arange(len(self.weights))),
            self.weights,
            -(total * model.n_features * math.log(2 * math.pi) + structure.cost) / 2,
            self.n_parameters(model),
            total,
            self.explain(model, fit.degeneracy) if fit.degeneracy else "",
            extras={"cost_": structure.cost},
        )

    def _with_weightless(
        self, criterion: SimilarityCriterion, groups: Indices, commons: Array
    ) -> Indices:
        if len(groups) == len(self.weights):
            return groups
        costs = costs_of(criterion, self.matrices, commons, self.limits.bounds.c_shape)
        every: Indices = costs.argmin(axis=1)
        every[self.used] = groups
        return every

    def _for_every_matrix(self, family: CovarianceFamily, fit: CovarianceFit) -> CovarianceFit:
        groups = self._with_weightless(family, fit.groups, fit.common)
        nearest_used = np.minimum(
            np.searchsorted(self.used, np.arange(len(groups))), len(fit.groups) - 1
        )
        variable, covariances = fit.variable[nearest_used], fit.covariances[nearest_used]
        for k in np.flatnonzero(self.weights == 0):
            single = Scatter(self.matrices.stack[[k]], np.ones(1), self.limits.bounds)
            variable[[k]], covariances[[k]] = given_common(family, single, fit.common[groups[k]])
        return CovarianceFit(groups, fit.common, variable, covariances, fit.cost)

    def explain(self, model: Model, degeneracy: Degeneracy) -> str:
        self._adviser = self._adviser or Adviser(
            self.moments, self.names, self.settings, model, None
        )
        who = self.matrices.describe(self.used[degeneracy.component])
        return self._adviser.explain(model, degeneracy, who)
