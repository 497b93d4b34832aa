"""Discriminant analysis without some of its rows. Nothing learned from those reaches the fit."""

from typing import NamedTuple

import attrs
import numpy as np

from parsimony.contract import Array, Indices
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.data.rows import Rows
from parsimony.engine.grouping.matrices import MatrixFitter
from parsimony.engine.grouping.partitions import by_first_appearance
from parsimony.engine.model.limits import Limits
from parsimony.engine.model.mixture import label_moments
from parsimony.engine.model.model import Model
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import Specification
from parsimony.engine.results.fitted_model import FittedModel
from parsimony.engine.search.labelled import as_mixture_fit


class Predicted(NamedTuple):
    """Each held-out row's place among the whole data's labels, and how the fit ended."""

    codes: Indices
    is_degenerate: bool


def without(data: Dataset, held: Indices, weights: Array) -> tuple[Dataset, Indices]:
    """The data less these weights of these input rows, screened afresh; and the labels it has."""
    assert (
        isinstance(data.values, np.ndarray) and data.codes is not None and data.classes is not None
    )
    left = np.ones(len(data.values)) if data.weights is None else data.weights.copy()
    left[held] -= weights
    codes = data.codes[left > 0]
    present = np.unique(codes[codes >= 0])
    codes = np.where(codes >= 0, np.searchsorted(present, codes), -1)
    rest = Dataset.of(data.header, data.values[left > 0], left[left > 0])
    return rest.labelled(data.classes[present], codes), present


def restricted(asked: Specification, present: Indices) -> Specification:
    """The specification for the labels that a fold has left."""
    if len(present) == len(asked.per_label):
        return asked
    counts, groups = tuple(asked.per_label[label] for label in present), asked.groups
    if groups is not None:
        kept = present if len(groups) == len(asked.per_label) else np.isin(asked.owners, present)
        groups = by_first_appearance(groups[kept])[0]
    return attrs.evolve(
        asked,
        n_components=sum(counts),
        n_groups=min(asked.n_groups, sum(counts)) if groups is None else int(groups.max()) + 1,
        groups=groups,
        per_label=counts,
        chosen=tuple(at for at, label in enumerate(present) if label in asked.chosen),
        priors=None
        if asked.priors is None
        else asked.priors[present] / asked.priors[present].sum(),
    )


class Subtraction:
    """Folds in a time that does not grow with N, by taking their rows out of the labels' moments.

    Args:
        asked: The specification of `whole`, or the same with its grouping held.
    """

    def __init__(self, asked: Specification, whole: FittedModel, data: Dataset) -> None:
        assert data.codes is not None and isinstance(data.values, np.ndarray)
        self._asked, self._values, self._codes, self._columns = (
            asked,
            data.values,
            data.codes,
            data.columns,
        )
        self._moments = label_moments(data.rows, data.of_kept(data.codes), asked.n_components)
        self._start = None if asked.groups is None else whole.common

    @staticmethod
    def serves(asked: Specification, data: Dataset) -> bool:
        """Whether those moments are all that the fit depends on."""
        is_observed = not (data.rows.has_missing or data.extent.n_unlabelled)
        is_plain = not (asked.parts or asked.chosen or data.rows.n_levels)
        return is_observed and is_plain and set(asked.per_label) == {1}

    def predict(self, held: Indices, weights: Array) -> Predicted:
        """For these input rows, from a fit without these weights of them."""
        rows = Rows(self._columns.apply(self._values[held]), weights)
        left = self._moments.without(label_moments(rows, self._codes[held], len(self._moments)))
        present = np.flatnonzero(left.counts > 1e-9 * self._moments.counts)
        asked, left = restricted(self._asked, present), left.take(present)
        limits = Limits.for_data(_total_covariance(left), asked.c_shape, asked.c_volume)
        fitter = MatrixFitter(model := Model(asked, rows.n_features, limits), left)
        if self._start is not None and asked is self._asked:
            fit = fitter.fit_groups(model.plain_groups, self._start)
        else:
            fit = fitter.fit(model)
        assigned = as_mixture_fit(model, left, fit).mixture.assign(rows)
        return Predicted(present[assigned], fit.degeneracy is not None)


def _total_covariance(moments: Moments) -> Array:
    shares = moments.counts / moments.counts.sum()
    offsets = moments.means - shares @ moments.means
    return np.asarray(moments.pooled() + (offsets.T * shares) @ offsets)
