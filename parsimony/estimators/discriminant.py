"""Discriminant analysis with any family and any number of groups."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin

from parsimony.contract import Array, CovarianceFamily
from parsimony.contract.errors import FitError
from parsimony.contract.registry import resolve_family
from parsimony.engine.labelled import fit_labelled
from parsimony.engine.limits import Flaw, Limits
from parsimony.engine.mixture import label_moments
from parsimony.engine.model import Fit, Model
from parsimony.engine.rows import Rows
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import RowDriver
from parsimony.estimators.problem import Problem, Solution, reordered


class DiscriminantAnalysis(ClassifierMixin, RowDriver):
    """One Gaussian for each label, sharing covariance parameters within G groups of labels.

    The fit maximises the complete log-likelihood; `log_likelihood_` and `bic_` are the
    mixture's at those parameters. Components follow `classes_`, which is sorted.

    Args:
        family, n_groups, groups, c_shape, c_volume, scale: As in `MixtureClustering`.
        priors: (K,) in the order of `classes_`, or a mapping from label; by default each
            label's share of the rows.
        equal_weights: Give every label the prior 1 / K.
        unknown_label: The label that marks a row as unlabelled; NaN stands for any missing
            value. Such rows join the fit through EM.
        n_init: Starts of the grouping search, which is exact up to 10 labels.
        max_iter, tol: For EM, which is needed only if values or labels are missing.
        random_state: A seed, a numpy generator, or None for a fresh seed.
        n_jobs: Threads for a pass over many rows; by default one for each core.
    """

    def __init__(
        self,
        family: str | CovarianceFamily = "VVV",
        *,
        n_groups: int = 1,
        groups: Any = None,
        c_shape: float | str = "auto",
        c_volume: float | str = "auto",
        priors: Any = None,
        equal_weights: bool = False,
        unknown_label: Any = None,
        scale: bool = False,
        n_init: int = 12,
        max_iter: int = 1000,
        tol: float = 1e-4,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.n_groups = n_groups
        self.groups = groups
        self.c_shape = c_shape
        self.c_volume = c_volume
        self.priors = priors
        self.equal_weights = equal_weights
        self.unknown_label = unknown_label
        self.scale = scale
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to X (N, D), with NaN for missing values, and labels y (N,) of any type."""
        family = resolve_family(self.family)
        problem = self._pose(X, y, sample_weight)
        return self._fit(problem, family, problem.n_components)

    def predict(self, X: Any) -> NDArray[Any]:
        """(N,): the most probable label of each row."""
        assigned = self._mixture().assign(self._rows(X))
        return self.classes_[assigned]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the labelled rows that are predicted correctly."""
        predicted = self.predict(X)
        labels = inputs.check_labels(y, len(predicted))
        weights = arguments.check_weights(sample_weight, len(labels))
        known = ~inputs.is_unknown(labels, self.unknown_label)
        if not known.any():
            raise ValueError("No row has a label, so there is nothing to score.")
        right = predicted[known] == labels[known]
        return float(np.average(right, weights=None if weights is None else weights[known]))

    def _pose(self, X: Any, y: Any, sample_weight: Any) -> "DiscriminantProblem":
        self._forget()
        values = inputs.check_rows(self, X, fitting=True)
        labels = inputs.check_labels(y, len(values))
        weights = arguments.check_weights(sample_weight, len(values))
        problem = DiscriminantProblem(self, values, labels, weights)
        self.classes_: NDArray[Any] = problem.classes
        return problem

    def _component_names(self) -> list[str]:
        return [str(label) for label in self.classes_]


class DiscriminantProblem(Problem[Fit]):
    """Rows with labels, some of which may be unknown."""

    n_components: int
    rows: Rows

    def __init__(
        self,
        estimator: DiscriminantAnalysis,
        values: NDArray[Any],
        labels: NDArray[Any],
        weights: Array | None,
    ) -> None:
        super().__init__(estimator)
        self.data = estimator._screen(values, weights)
        self.rows, self.notes, self.is_wide = self.data.rows, self.data.notes, self.data.is_wide
        unknown = inputs.is_unknown(labels, estimator.unknown_label)
        kept = slice(None) if self.data.kept is None else self.data.kept
        unused = np.ones(len(labels), bool)
        unused[kept] = False
        self.classes, codes = inputs.encode_labels(labels, unknown | unused)
        self.n_components = len(self.classes)
        arguments.check_size(self.n_components, self.rows.n_features)
        self.labelled = attrs.evolve(self.rows, labels=codes[kept])
        self.limits = Limits.for_data(self.rows.mean_and_covariance[1], self.c_shape, self.c_volume)

    def proportions(self, n_components: int) -> Array | None:
        priors = self.estimator.priors
        if priors is None:
            return super().proportions(n_components)
        if self.estimator.equal_weights:
            raise ValueError("Give priors or equal_weights=True, not both.")
        if isinstance(priors, Mapping) or hasattr(priors, "reindex"):
            priors = [priors.get(label, np.nan) for label in self.classes]
        given = np.array(priors, dtype=float)
        if given.shape != (n_components,) or not (given > 0).all() or abs(given.sum() - 1) > 1e-3:
            raise ValueError(
                f"priors must be positive, sum to 1 and cover the labels "
                f"{inputs.quoted(self.classes.tolist())}, not {self.estimator.priors!r}."
            )
        normalised: Array = given / given.sum()
        return normalised

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, Fit | FitError]]:
        return fit_labelled(self.labelled, models, self.settings, n_jobs)

    def n_parameters(self, model: Model) -> int:
        return model.n_covariance_parameters + model.n_components * self.rows.n_features

    def solution(self, model: Model, fit: Fit) -> Solution:
        return Solution(
            model,
            reordered(fit.structure, np.arange(model.n_components)),
            fit.moments.counts,
            fit.mixture.log_likelihood(self.rows),
            self.n_parameters(model),
            self.rows.total,
            self.explain(fit.flaw) if fit.flaw else "",
            fit.converged,
            fit.mixture,
            {"n_iter_": fit.n_iter, "complete_log_likelihood_": fit.log_likelihood},
        )

    def explain(self, flaw: Flaw) -> str:
        return flaw.describe(f"Label {str(self.classes[flaw.component])!r}", self.data.names)


def matrices_by_label(
    X: Any, y: Any, sample_weight: Any = None, scale: bool = False
) -> tuple[dict[Any, Any], Array, list[str]]:
    """Each label's sample covariance (divisor n) as a DataFrame, the sizes (K,), and notes."""
    estimator = DiscriminantAnalysis(scale=scale)
    problem = estimator._pose(X, y, sample_weight)
    assert problem.labelled.labels is not None
    moments = label_moments(problem.rows, problem.labelled.labels, problem.n_components)
    matrices = moments.matrices
    if problem.rows.has_gaps:
        unrelated = problem.model(resolve_family(estimator.family), problem.n_components, 1)
        matrices = problem.solve(unrelated).structure.covariances
    frames = [pd.DataFrame(matrix, problem.data.names, problem.data.names) for matrix in matrices]
    return dict(zip(problem.classes.tolist(), frames, strict=True)), moments.counts, problem.notes
