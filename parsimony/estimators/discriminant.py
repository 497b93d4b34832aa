"""Discriminant analysis with any family and any number of groups."""

import copy
from collections import Counter
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin

from parsimony.contract import Array, CovarianceFamily
from parsimony.contract.registry import resolve_family
from parsimony.engine.data.rows import Rows
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import RowEstimator, by_rows
from parsimony.problems.discriminant import DiscriminantProblem
from parsimony.text import quoted


class Classifier(ClassifierMixin):
    """What follows from `classes_`, `predict_log_proba` and `unknown_label`."""

    def decision_function(self, X: Any) -> Any:
        """(N, L) log posteriors; or for two labels (N,), the log odds of the second."""
        logs = self.predict_log_proba(X)
        return logs[:, 1] - logs[:, 0] if len(self.classes_) == 2 else logs

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the labelled rows that are predicted correctly."""
        predicted = inputs.gathered(self.predict(X))
        labels = inputs.check_labels(y, len(predicted))
        arguments.warn_if_reordered("sample_weight", sample_weight, X)
        weights = arguments.check_weights(sample_weight, len(labels))
        known = ~inputs.is_unknown(labels, self.unknown_label)
        if not known.any():
            raise ValueError("No row has a label, so there is nothing to score.")
        right = predicted[known] == labels[known]
        return float(np.average(right, weights=None if weights is None else weights[known]))


class DiscriminantAnalysis(Classifier, RowEstimator):
    """Components for each label, sharing covariance parameters within G groups of them.

    The fit maximises the complete log-likelihood; `log_likelihood_` and `bic_` are the
    mixture's at those parameters. Components follow `classes_`, which is sorted.

    Args:
        family, n_groups, groups, c_shape, c_volume, scale: As in `MixtureClustering`.
        n_components: For each label: a number, a mapping from label, or "auto" for the best by
            BIC on the label's own rows. Groups may cut across labels.
        prior_rows, covariance_prior, powers, degrees_of_freedom: As in `MixtureClustering`.
        priors: (K,) in the order of `classes_`, or a mapping from label; by default each
            label's share of the rows.
        equal_weights: Give every label the prior 1 / K.
        unknown_label: The label that marks a row as unlabelled; NaN stands for any missing
            value. Such rows join the fit through EM.
        n_init: Starts of the grouping search, which is exact up to 13 components.
        max_iter, tol: For EM, which one Gaussian a label needs only if something is missing.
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
        n_components: Any = 1,
        prior_rows: float = 0.0,
        covariance_prior: Any = None,
        powers: Any = None,
        degrees_of_freedom: float | str | None = None,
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
        self.n_components = n_components
        self.prior_rows = prior_rows
        self.covariance_prior = covariance_prior
        self.powers = powers
        self.degrees_of_freedom = degrees_of_freedom
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to X (N, D), with NaN for missing values, and labels y (N,) of any type."""
        family = resolve_family(self.family)
        problem = self._problem(X, y, sample_weight)
        return self._fit(problem, family, problem.n_components)

    def predict_proba(self, X: Any) -> Any:
        """(N, L): the posterior probability of each label, given the observed values."""
        posteriors = super().predict_proba(X)
        is_plain = len(self.groups_) == len(self.classes_)
        return posteriors if is_plain else posteriors @ self._memberships()

    def predict(self, X: Any) -> Any:
        """(N,): the most probable label of each row."""
        rows, mixture, classes, memberships = (
            self._rows(X),
            self._mixture(),
            self.classes_,
            self._memberships(),
        )

        def labels(part: Rows) -> Any:
            if len(memberships) == len(classes):
                return classes[mixture.assign(part)]
            return classes[(mixture.posteriors(part) @ memberships).argmax(axis=1)]

        return by_rows(rows, labels)

    def _memberships(self) -> Array:
        """(K, L): 1 where a component is a label's."""
        return np.asarray(np.eye(len(self.classes_))[self.component_labels_])

    def _problem(self, X: Any, y: Any, sample_weight: Any) -> DiscriminantProblem:
        values, weights, names = self._read(X, sample_weight)
        labels = inputs.check_labels(y, len(values))
        arguments.warn_if_reordered("y", y, X)
        # Which labels there are is known only once the rows are screened.
        bare = copy.copy(self).set_params(groups=None)
        options = arguments.options_of(bare, inputs.column_labels(self))
        problem = DiscriminantProblem(options, values, weights, names)
        kept = np.ones(len(labels), bool) if problem.data.kept is None else problem.data.kept
        self.classes_, codes = inputs.encode_labels(
            labels, inputs.is_unknown(labels, self.unknown_label) | ~kept
        )
        classes = list(self.classes_)
        problem.set_labels(classes, codes[kept], self._priors(classes))
        problem.set_components(self._counts(problem))
        groups = arguments.by_label("groups", self.groups, classes)
        if np.shape(groups) == (len(classes),):
            groups = np.asarray(groups)[problem.owners]
        problem.options = attrs.evolve(options, groups=groups)
        return problem

    def _priors(self, classes: list[Any]) -> Array | None:
        if self.priors is None:
            return None
        if self.equal_weights:
            raise ValueError("Give priors or equal_weights=True, not both.")
        given = np.array(arguments.by_label("priors", self.priors, classes), dtype=float)
        if given.shape != (len(classes),) or not (given > 0).all() or abs(given.sum() - 1) > 1e-3:
            raise ValueError(
                f"priors must be positive, sum to 1 and cover the labels {quoted(classes)}, not "
                f"{self.priors!r}."
            )
        return np.asarray(given / given.sum())

    def _counts(self, problem: DiscriminantProblem) -> list[int]:
        given = arguments.by_label("n_components", self.n_components, problem.classes, default=1)
        given = [given] * len(problem.classes) if np.ndim(given) == 0 else list(given)
        if len(given) != len(problem.classes):
            raise ValueError(
                f"n_components must have a number for each of {quoted(problem.classes)}."
            )
        n_groups = arguments.whole_number("n_groups", self.n_groups)
        return [
            problem.best_count(label, resolve_family(self.family), n_groups)
            if arguments.is_auto(count)
            else arguments.whole_number("n_components", count)
            for label, count in enumerate(given)
        ]

    def _component_names(self) -> list[str]:
        owners = self.component_labels_.tolist()
        counts = Counter(owners)
        return [
            f"{self.classes_[owner]}" + f" #{k - owners.index(owner) + 1}" * (counts[owner] > 1)
            for k, owner in enumerate(owners)
        ]

    def _outcomes(self) -> NDArray[Any]:
        return self.classes_


def matrices_by_label(
    X: Any, y: Any, sample_weight: Any = None, scale: bool = False
) -> tuple[dict[Any, Any], Array, DiscriminantProblem]:
    """Each label's sample covariance (divisor n) as a DataFrame, the sizes (K,), and the rows."""
    estimator = DiscriminantAnalysis(scale=scale)
    problem = estimator._problem(X, y, sample_weight)
    moments = problem.label_moments()
    matrices = moments.matrices
    if problem.rows.has_missing:
        unrelated = problem.model(resolve_family(estimator.family), problem.n_components, 1)
        matrices = problem.solve(unrelated).structure.covariances
    frames = [pd.DataFrame(matrix, problem.names, problem.names) for matrix in matrices]
    return dict(zip(estimator.classes_.tolist(), frames, strict=True)), moments.counts, problem
