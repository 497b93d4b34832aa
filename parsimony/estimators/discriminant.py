"""Discriminant analysis with any family and any number of groups."""

from collections.abc import Hashable
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin

from parsimony import engine
from parsimony.contract import Array, CovarianceFamily
from parsimony.contract.registry import resolve_family
from parsimony.engine import Data, Dataset, FittedModel, Specification
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import RowEstimator, TakesRows, forget
from parsimony.estimators.labels import check_labels, encode_labels, is_unknown
from parsimony.estimators.translation import specification_of
from parsimony.parallel.partitioned import in_one_order
from parsimony.prose.notes import explaining
from parsimony.text import quoted


class Classifier(ClassifierMixin, TakesRows):
    """What follows from `probabilities`, `classes_` and `unknown_label`."""

    def read(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        X, y, sample_weight = in_one_order(X, y, sample_weight)
        data = inputs.read_data(X, sample_weight, self.n_jobs, self.categorical)
        labels = check_labels(y, len(data.values))
        arguments.warn_if_reordered("y", y, X)
        unknown = is_unknown(labels, self.unknown_label)
        return data.labelled(
            *encode_labels(labels, unknown if data.kept is None else unknown | ~data.kept)
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to X (N, D), with NaN for missing values, and labels y (N,) of any type."""
        forget(self)
        fitted: Self = self.fit_to(self.read(X, y, sample_weight))
        return fitted

    def decision_function(self, X: Any) -> Array:
        """(N, L) log posteriors; or for two labels (N,), the log odds of the second."""
        logs = self.predict_log_proba(X)
        return logs[:, 1] - logs[:, 0] if len(self.classes_) == 2 else logs

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the labelled rows that are predicted correctly."""
        X, y, sample_weight = in_one_order(X, y, sample_weight)
        predicted = inputs.gathered(self.predict(X))
        labels = check_labels(y, len(predicted))
        weights = inputs.read_weights(sample_weight, X, len(labels))
        known = ~is_unknown(labels, self.unknown_label)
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
        prior_rows, covariance_prior, powers, degrees_of_freedom, categorical: As there too.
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
        groups: object = None,
        c_shape: float | str = "auto",
        c_volume: float | str = "auto",
        priors: object = None,
        equal_weights: bool = False,
        unknown_label: object = None,
        scale: bool = False,
        n_components: object = 1,
        prior_rows: float = 0.0,
        covariance_prior: object = None,
        powers: object = None,
        degrees_of_freedom: float | str | None = None,
        categorical: object = None,
        n_init: int = 12,
        max_iter: int = 1000,
        tol: float = 1e-4,
        random_state: object = 0,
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
        self.categorical = categorical
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def specification(self, data: Data) -> Specification:
        assert isinstance(data, Dataset)
        classes = data.label_names
        counts = arguments.by_label("n_components", self.n_components, classes, default=1)
        counts = [counts] * len(classes) if np.ndim(counts) == 0 else list(counts)
        if len(counts) != len(classes):
            raise ValueError(f"n_components must have a number for each of {quoted(classes)}.")
        chosen = tuple(label for label, count in enumerate(counts) if arguments.is_auto(count))
        per_label = tuple(
            1 if arguments.is_auto(n) else arguments.whole_number("n_components", n) for n in counts
        )
        given = self.get_params(deep=False) | {
            "groups": arguments.by_label("groups", self.groups, classes)
        }
        asked = specification_of(
            "discriminant",
            resolve_family(self.family),
            sum(per_label),
            given,
            data.header,
            len(data.names),
        )
        return attrs.evolve(asked, per_label=per_label, chosen=chosen, priors=self._priors(classes))

    def hold(self, fit: FittedModel) -> Self:
        self.classes_, self.component_labels_ = fit.outcomes, fit.specification.owners
        self.complete_log_likelihood_ = fit.run.complete_log_likelihood
        return super().hold(fit)

    def _priors(self, classes: list[Hashable]) -> Array | None:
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


@attrs.frozen(eq=False)
class LabelMatrices:
    """Each label's sample covariance (divisor n), its size (K,), and the columns' units (d,)."""

    matrices: dict[Hashable, pd.DataFrame]
    sizes: Array
    units: Array
    data: Dataset


def matrices_by_label(
    X: Any, y: Any, sample_weight: Any = None, scale: bool = False
) -> LabelMatrices:
    """With `scale`, of standardised columns."""
    estimator = DiscriminantAnalysis(scale=scale)
    data = estimator.read(X, y, sample_weight)
    with explaining():
        matrices, sizes, units = engine.label_covariances(data, estimator.specification(data))
    assert data.classes is not None
    frames = [pd.DataFrame(matrix, data.names, data.names) for matrix in matrices]
    return LabelMatrices(dict(zip(data.classes.tolist(), frames, strict=True)), sizes, units, data)
