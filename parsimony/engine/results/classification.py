"""A classification of covariance matrices."""

from typing import Annotated

import attrs
import numpy as np

from parsimony.contract import Array, Bounds, Scatter, SimilarityCriterion
from parsimony.contract.criterion import label_of
from parsimony.engine.data.dataset import Matrices
from parsimony.engine.grouping.cem import UNFITTABLE, cost_table
from parsimony.engine.model.limits import flattest
from parsimony.engine.notes import Diagnosis, NoFit, Note
from parsimony.engine.results.base import FamilyFit, Fitted
from parsimony.engine.shapes import Shape
from parsimony.parallel.threads import fitting


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Classification(Fitted):
    """Matrices in groups, by any criterion. `cost` is sum n_k cost_k."""

    labels: Annotated[tuple[str, ...], Shape("K")]
    cost: float

    @property
    def component_names(self) -> list[str]:
        return list(self.labels)

    def costs(self, matrices: Matrices) -> Array:
        """(n, G): the cost of each matrix in each group."""
        return costs_of(self.specification.criterion, matrices, self.common, self.c_shape)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedMatrices(Classification, FamilyFit):
    """A classification by a family."""


def costs_of(
    criterion: SimilarityCriterion, matrices: Matrices, commons: Array, c_shape: float
) -> Array:
    """(n, G), for matrices taken singly, so with no bound between their sizes."""
    scatter = Scatter(matrices.stack, np.ones(len(matrices.stack)), Bounds(c_shape))
    with fitting():
        costs = cost_table(criterion, scatter, commons)
    if (costs == UNFITTABLE).any():
        raise unusable(criterion, matrices, flattest(scatter).component)
    return costs


def unusable(criterion: SimilarityCriterion, matrices: Matrices, position: int) -> NoFit:
    """The failure that one matrix causes."""
    return NoFit(Diagnosis(Note("unusable", (label_of(criterion),)), matrices.subject(position)))
