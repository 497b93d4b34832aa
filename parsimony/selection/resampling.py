"""New data sets like the user's: drawn from a fitted model, or from the data itself."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import wishart

from parsimony.contract import Array, Indices
from parsimony.estimators import arguments, inputs
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.discriminant import DiscriminantAnalysis
from parsimony.estimators.matrices import check_matrices


class Data(NamedTuple):
    """The arguments of `fit`."""

    X: Any
    y: Any = None
    sample_weight: Any = None


def rows_in_memory(fitted: Any, X: Any) -> Array:
    """(N, D), for work that passes over the rows too often to leave them on a cluster."""
    return inputs.require_in_memory(inputs.check_rows(fitted, X, fitting=False))


def label_codes(fitted: Any, labels: Any) -> Indices:
    """(N,): each label's place in `classes_`, or -1."""
    codes = {label: code for code, label in enumerate(fitted.classes_.tolist())}
    return np.array([codes.get(label, -1) for label in labels.tolist()], np.intp)


class Resampler:
    """For one fitted estimator and the data that it was fitted to."""

    def __init__(self, fitted: Any, data: Data) -> None:
        self._fitted = fitted
        self._has_rows = not isinstance(fitted, CovarianceClassification)
        if not self._has_rows:
            self._values, self._weights = check_matrices(data.X).stack, fitted.counts_
            if data.sample_weight is None or self._weights.min() < 1:
                raise ValueError(
                    "Resampling matrices needs the number of rows behind each. Pass them as "
                    "sample_weight, each at least 1."
                )
            return
        self._values = rows_in_memory(fitted, data.X)
        weights = arguments.check_weights(data.sample_weight, len(self._values))
        if weights is not None and (weights % 1).any():
            raise ValueError("Resampling treats weights as repeated rows, so they must be whole.")
        self._weights = np.ones(len(self._values)) if weights is None else weights
        self._labels = None
        self._known = np.full(len(self._values), -1)
        if isinstance(fitted, DiscriminantAnalysis):
            self._labels = inputs.check_labels(data.y, len(self._values))
            self._known = label_codes(fitted, self._labels)

    def from_model(self, rng: np.random.Generator) -> Data:
        """Parametric: the same size, known labels and missing cells, but values from the fit."""
        fitted = self._fitted
        if not self._has_rows:
            return Data(
                self._named(_wisharts(fitted.covariances_, self._weights, rng)), None, self._weights
            )
        rows = np.repeat(np.arange(len(self._values)), self._weights.astype(np.intp))
        mixture = fitted._mixture()
        components = mixture.draw_labels(len(rows), rng)
        for label in range(self._known.max() + 1):
            own, known = np.flatnonzero(mixture.owners == label), self._known[rows] == label
            shares = mixture.proportions[own] / mixture.proportions[own].sum()
            components[known] = own[0] if len(own) == 1 else rng.choice(own, known.sum(), p=shares)
        values = fitted._columns.restore(mixture.draw(components, rng))
        values[np.isnan(self._values[rows])] = np.nan
        return Data(self._framed(values), None if self._labels is None else self._labels[rows])

    def from_data(self, rng: np.random.Generator) -> Data:
        """Rows with replacement within each label or cluster; Wishart draws about each matrix."""
        if not self._has_rows:
            return Data(
                self._named(_wisharts(self._values, self._weights, rng)), None, self._weights
            )
        strata: Indices = self._fitted.labels_ if self._labels is None else self._known
        counts = np.zeros(len(strata))
        for stratum in np.unique(strata[self._weights > 0]):
            weights = self._weights[strata == stratum]
            counts[strata == stratum] = rng.multinomial(int(weights.sum()), weights / weights.sum())
        return Data(self._framed(self._values), self._labels, counts)

    def _framed(self, values: Array) -> Any:
        """With the columns' labels, to which arguments such as `powers` may refer."""
        labels = inputs.fitted_labels(self._fitted)
        return pd.DataFrame(values, columns=labels) if labels else values

    def _named(self, matrices: Array) -> Any:
        """With the matrices' names, to which `groups` may refer."""
        return dict(zip(self._fitted.names_, matrices, strict=True))


def _wisharts(covariances: Array, sizes: Array, rng: np.random.Generator) -> Array:
    """(K, d, d): S_k with n_k S_k ~ Wishart(n_k, Sigma_k), where Sigma_k may be singular."""
    d = covariances.shape[1]
    values, axes = np.linalg.eigh(covariances)
    roots = axes * np.sqrt(np.maximum(values, 0))[:, None, :]
    standard = np.empty_like(covariances)
    for k, size in enumerate(sizes):
        if size >= d:
            standard[k] = wishart.rvs(size, np.eye(d), random_state=rng) / size
        else:
            rows = rng.standard_normal((round(size), d))
            standard[k] = rows.T @ rows / len(rows)
    drawn: Array = roots @ standard @ roots.transpose(0, 2, 1)
    return drawn
