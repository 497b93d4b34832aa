"""The driver for covariance matrices with weights."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from parsimony.contract import (
    Array,
    CovarianceFamily,
    CovarianceFit,
    Indices,
    Scatter,
    SimilarityCriterion,
)
from parsimony.contract.errors import FitError
from parsimony.contract.family import given_common
from parsimony.engine.data.dataset import Matrices
from parsimony.engine.grouping.matrices import MatrixFit, classify
from parsimony.engine.grouping.partitions import by_first_appearance
from parsimony.engine.model.limits import Degeneracy, Limits, flattest
from parsimony.engine.model.model import Model
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import Specification
from parsimony.engine.notes import Diagnosis, Note
from parsimony.engine.results.classification import (
    Classification,
    FittedMatrices,
    costs_of,
    unusable,
)
from parsimony.engine.search.labelled import fit_matrices
from parsimony.engine.tasks.base import Driver, reordered
from parsimony.engine.tasks.diagnosis import Adviser
from parsimony.parallel.threads import fitting


class MatrixDriver(Driver[MatrixFit]):
    """A specification's K and grouping are those of the matrices that have some weight."""

    def __init__(self, data: Matrices, specification: Specification) -> None:
        self.data, count = data, len(data.stack)
        self.moments = Moments(data.weights, np.zeros((count, 0)), data.stack).take(data.used)
        self.limits = Limits.for_data(
            self.moments.pooled(), specification.c_shape, specification.c_volume
        )
        is_light = self.moments.counts.mean() < 1 and isinstance(
            specification.criterion, CovarianceFamily
        )
        self.notes = (Note("light_matrices", numbers=(data.extent.total,)),) * bool(is_light)
        self._labels = data.labels or tuple(map(str, range(count)))
        self._n_distinct = len({matrix.tobytes() for matrix in self.moments.matrices + 0.0})
        self._adviser: Adviser | None = None

    def _notes_for(self, asked: Specification) -> tuple[Note, ...]:
        splits_equals = asked.groups is None and asked.n_groups > self._n_distinct
        repeated = Note(
            "repeated_matrices", numbers=(self._n_distinct, asked.n_components, asked.n_groups)
        )
        return self.notes + (repeated,) * splits_equals

    def classify(self, asked: Specification) -> Classification:
        """By a criterion with no likelihood."""
        data, criterion, bounds = self.data, asked.criterion, self.limits.bounds
        scatter = Scatter(self.moments.matrices, self.moments.counts, bounds)
        with fitting():
            found = classify(criterion, scatter, asked.n_groups, asked.groups, asked.settings)
        if found is None:
            raise unusable(criterion, data, data.used[flattest(scatter).component])
        groups, old = by_first_appearance(self._with_weightless(criterion, found[0], found[1]))
        return Classification(
            specification=asked, header=data.header, extent=data.extent, counts=data.weights,
            labels=self._labels, notes=self._notes_for(asked), c_shape=bounds.c_shape,
            c_volume=bounds.c_volume, groups=groups, common=found[1][old], cost=found[2],
        )  # fmt: skip

    def model(self, specification: Specification) -> Model:
        return Model(specification, self.data.header.width, self.limits)

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, MatrixFit | FitError]]:
        return fit_matrices(self.moments, models, n_jobs)

    def result(self, model: Model, fit: MatrixFit) -> FittedMatrices:
        data, asked, bounds = self.data, model.specification, self.limits.bounds
        found = reordered(
            self._for_every_matrix(model.family, fit.structure), np.arange(len(data.stack))
        )
        constant = data.extent.total * model.n_features * math.log(2 * math.pi)
        return FittedMatrices(
            specification=asked, header=data.header, extent=data.extent, counts=data.weights,
            labels=self._labels, notes=self._notes_for(asked), c_shape=bounds.c_shape,
            c_volume=bounds.c_volume, groups=found.groups, common=found.common, cost=found.cost,
            variable=found.variable, covariances=found.covariances,
            log_likelihood=-(constant + found.cost) / 2,
            diagnosis=self.diagnose(model, fit.degeneracy) if fit.degeneracy else None,
        )  # fmt: skip

    def _with_weightless(
        self, criterion: SimilarityCriterion, groups: Indices, commons: Array
    ) -> Indices:
        if len(groups) == len(self.data.weights):
            return groups
        costs = costs_of(criterion, self.data, commons, self.limits.bounds.c_shape)
        every: Indices = costs.argmin(axis=1)
        every[self.data.used] = groups
        return every

    def _for_every_matrix(self, family: CovarianceFamily, fit: CovarianceFit) -> CovarianceFit:
        groups = self._with_weightless(family, fit.groups, fit.common)
        nearest_used = np.minimum(
            np.searchsorted(self.data.used, np.arange(len(groups))), len(fit.groups) - 1
        )
        variable, covariances = fit.variable[nearest_used], fit.covariances[nearest_used]
        for k in np.flatnonzero(self.data.weights == 0):
            single = Scatter(self.data.stack[[k]], np.ones(1), self.limits.bounds)
            variable[[k]], covariances[[k]] = given_common(family, single, fit.common[groups[k]])
        return CovarianceFit(groups, fit.common, variable, covariances, fit.cost)

    def diagnose(self, model: Model, degeneracy: Degeneracy) -> Diagnosis:
        self._adviser = self._adviser or Adviser(self.moments, self.data.names, model, None)
        who = self.data.subject(self.data.used[degeneracy.component])
        return self._adviser.diagnose(model, degeneracy, who)
