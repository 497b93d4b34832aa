"""What the estimators have in common: they hold one fit, and show it through attributes."""

import copy
from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar, cast

import attrs
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from parsimony import engine
from parsimony.contract import Array, Indices, SimilarityCriterion
from parsimony.contract.criterion import arguments_of, with_arguments
from parsimony.contract.registry import resolve_similarity
from parsimony.engine import (
    Data,
    FamilyFit,
    Fitted,
    FittedModel,
    Powers,
    Prior,
    Shape,
    Specification,
    Statistic,
    Values,
    by_rows,
    find,
)
from parsimony.estimators import arguments, inputs
from parsimony.estimators.categorical import decoded
from parsimony.estimators.labels import Labels
from parsimony.parallel.threads import row_threads
from parsimony.prose import fits, notes, tables

# Only the engine's result for an estimator's own specification is ever passed in.
Held = TypeVar("Held", bound=Fitted, covariant=True)


@attrs.frozen(eq=False)
class Source:
    """What `parsimony predict` must know of the file that a model was fitted to.

    Attributes:
        width: Its number of columns, if it had no header.
        scale: The units of its columns, if they were standardised to make matrices.
    """

    width: int | None = None
    scale: Annotated[Array, Shape("d", positive=True)] | None = None


def forget(estimator: BaseEstimator) -> None:
    """Delete the attributes of an earlier fit."""
    for name in [name for name in vars(estimator) if name.endswith("_") or name == "_held"]:
        delattr(estimator, name)


class Estimator(ABC, Generic[Held], BaseEstimator):
    """Turns its arguments into a specification, and holds what the engine finds."""

    family_parameter: ClassVar[str] = "family"
    source_: Source = Source()

    @abstractmethod
    def read(self, X: Any, y: Any, sample_weight: Any) -> Data:
        """The arguments of `fit`, checked."""

    @abstractmethod
    def specification(self, data: Data) -> Specification:
        """What the estimator's arguments ask for, on this data."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """As in scikit-learn. A family object has its own, as in `family__q`."""
        given: dict[str, Any] = super().get_params(deep)
        if deep and isinstance(family := given[self.family_parameter], SimilarityCriterion):
            given |= {
                f"{self.family_parameter}__{n}": value for n, value in arguments_of(family).items()
            }
        return given

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn. A name such as `family__q` replaces the family by one with that q."""
        prefix = f"{self.family_parameter}__"
        own = {
            name.removeprefix(prefix): params.pop(name)
            for name in list(params)
            if name.startswith(prefix)
        }
        super().set_params(**params)
        if own:
            family = resolve_similarity(getattr(self, self.family_parameter))
            if unknown := sorted(own.keys() - (known := arguments_of(family))):
                raise ValueError(
                    f"{family.name} has no parameter {unknown[0]!r}. It has: "
                    f"{', '.join(known) or 'none'}."
                )
            setattr(self, self.family_parameter, with_arguments(family, own))
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "_held" in vars(self)

    def fitted(self) -> Held:
        """The fit that the attributes show."""
        check_is_fitted(self)
        return self._held

    def hold(self, fit: Held) -> Self:  # type: ignore[misc]
        """Take `fit` for this estimator's own, and set the fitted attributes."""
        self._held, asked, header = fit, fit.specification, fit.header
        self.n_features_in_ = header.width
        if header.is_text:
            self.feature_names_in_ = np.array(header.labels, dtype=object)
        self.family_, self.model_ = asked.criterion, asked.name
        self.groups_, self.common_, self.counts_ = fit.groups, fit.common, fit.counts
        self.c_shape_, self.c_volume_ = fit.c_shape, fit.c_volume
        self.notes_ = list(map(notes.words_of, fit.notes))
        self.converged_, self.degenerate_, self.reason_ = True, False, ""
        self.bounds_reached_: tuple[str, ...] = ()
        if isinstance(fit, FamilyFit):
            self.variable_, self.covariances_ = fit.variable, fit.covariances
            self.sizes_, self.shapes_, self.orientations_ = attrs.astuple(
                fit.spectrum, recurse=False
            )
            self.log_likelihood_, self.bic_ = fit.log_likelihood, fit.bic
            self.n_parameters_, self.converged_ = fit.n_parameters, fit.converged
            self.degenerate_, self.reason_ = bool(fit.diagnosis), notes.reason(fit.diagnosis)
            self.bounds_reached_ = fit.bounds_reached
        return self

    def adopt(self, fit: Held, data: Data) -> Self:  # type: ignore[misc]
        """`hold` a fit that was just made to `data`, with what there is to remark on it."""
        said = (
            engine.family_remarks(fit) if isinstance(fit, FamilyFit) and not fit.diagnosis else []
        )
        return self.hold(attrs.evolve(fit, notes=(*fit.notes, *said)) if said else fit)

    def holding(self, fit: Held, data: Data) -> Self:  # type: ignore[misc]
        """A copy of this unfitted estimator that has adopted `fit`, with its family, G and K."""
        twin = copy.copy(self)
        setattr(twin, self.family_parameter, fit.specification.criterion)
        twin.n_groups = fit.specification.n_groups
        if fit.specification.task == "clustering":
            twin.n_components = fit.n_components
        return twin.adopt(fit, data)

    def fit_to(self, data: Data, start: Indices | FittedModel | None = None) -> Self:
        """`fit`, to data that has been `read`."""
        asked = self.specification(data)
        notes.warn_of(on_data := engine.notes_on(data, asked))
        with notes.explaining():
            fit = engine.fit(asked, data, arguments.check_jobs(self.n_jobs), start)
        self.adopt(cast(Held, fit), data)
        notes.warn_of(self._held.notes[len(on_data) :])
        fits.warn_if_unsound(self._held)
        return self

    def summary(self) -> str:
        """The model in plain words, its scores, and a line for each component."""
        return fits.summary(type(self).__name__, self.fitted())


class Predictor(ABC):
    """Whatever assigns rows, and has one mixture to show for it."""

    @abstractmethod
    def leader(self) -> "RowEstimator":
        """The estimator that holds that mixture."""

    def fitted(self) -> FittedModel:
        """That mixture."""
        return self.leader().fitted()

    def outcomes(self) -> Labels:
        """What each column of `probabilities` stands for."""
        return self.fitted().outcomes

    def owners(self) -> Indices:
        """The outcome of each of the mixture's components, and then that of noise."""
        model = self.fitted()
        return (
            np.arange(len(model.outcomes)) if model.classes is None else model.specification.owners
        )

    def probabilities(self, values: Values, threads: int = 1) -> Array:
        """(N, outcomes), for checked rows."""
        return self.fitted().probabilities(values, threads)

    def densities(self, values: Values, threads: int = 1) -> Array:
        """(N,): log densities in the input's units, for checked rows."""
        return self.fitted().log_densities(values, threads, True)


def fit_of(estimator: object) -> Fitted:
    """What any fitted estimator holds, which for an Auto one is its winner."""
    return estimator.fitted() if isinstance(estimator, Estimator) else model_of(estimator)


def model_of(fit: object) -> FittedModel:
    """The mixture of a fitted estimator that takes rows, which for an Auto one is its winner."""
    if not isinstance(fit, Predictor):
        raise ValueError(
            "This takes a fitted MixtureClustering, DiscriminantAnalysis, AutoClustering or "
            f"AutoDiscriminant, not {type(fit).__name__}."
        )
    return fit.fitted()


class TakesRows(Predictor):
    """The part of scikit-learn's protocol that follows from `probabilities`."""

    n_jobs: int | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.allow_nan = True
        return tags

    def _rows(self, X: Any) -> tuple[Values, int]:
        """The checked rows, and the threads for a pass over them."""
        return inputs.rows_for(self.fitted(), X), row_threads(self.n_jobs)

    def predict(self, X: Any) -> Labels:
        """(N,): each row's most probable label or component, with -1 for noise."""
        return self.fitted().predict(*self._rows(X))

    def predict_proba(self, X: Any) -> Array:
        """(N, outcomes): each label's or component's posterior; with noise, that last."""
        return self.probabilities(*self._rows(X))

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`, which stops at about -708 and so stays finite."""
        return np.log(np.maximum(self.predict_proba(X), np.finfo(float).tiny))


class RowEstimator(TakesRows, Estimator[FittedModel]):
    """An estimator that takes rows, and so is a mixture once fitted."""

    def leader(self) -> Self:
        return self

    def fitted(self) -> FittedModel:
        return Estimator.fitted(self)

    def hold(self, fit: FittedModel) -> Self:
        powers, prior = find(fit.parts, Powers), find(fit.parts, Prior)
        self.used_columns_ = fit.columns.used
        self.subspace_ = fit.subspace and fit.subspace.weights
        self.means_ = fit.subspace.invert(fit.means) if fit.subspace else fit.means
        self.category_probabilities_ = tables.level_probabilities(fit) if fit.categories else None
        self.weights_, self.noise_weight_ = fit.proportions, fit.noise_proportion
        self.powers_ = None if powers is None else powers.exponents
        self.degrees_of_freedom_ = None if fit.tails.is_gaussian else fit.tails.nu
        self.covariance_prior_ = None if prior is None else prior.centre
        self.penalised_bic_ = fit.penalised_bic
        self.objective_, self.n_iter_ = fit.run.objective, fit.run.n_iter
        super().hold(fit)
        if fit.subspace:
            del self.covariances_
        return self

    def __getattr__(self, name: str) -> Any:
        # In many columns these take much memory, so they are worked out only if asked for.
        if name == "covariances_" and "_held" in vars(self):
            return self._held.in_columns(range(len(self.used_columns_))).covariances
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def score_samples(self, X: Any, *, input_units: bool = False) -> Array:
        """(N,): the log density of each row's observed values under the mixture.

        It is in the input's units, except that with `scale` it is in standardised units unless
        `input_units` is set.
        """
        return self.fitted().log_densities(*self._rows(X), input_units)

    def impute(self, X: Any, *, statistic: Statistic = "mean") -> Array | pd.DataFrame:
        """(N, D): the fitted columns of X, each missing value at its conditional mean or "median".

        A missing category gets its most probable level. A DataFrame comes back as a pandas
        DataFrame.
        """
        if statistic not in ("mean", "median"):
            raise ValueError(f"statistic must be 'mean' or 'median', not {statistic!r}.")
        X, model = inputs.as_pandas(X), self.fitted()
        (values, threads), header = self._rows(X), model.header
        filled = by_rows(
            values, lambda part: decoded(model.imputed(part, threads, statistic), header)
        )
        if not isinstance(X, pd.DataFrame):
            return filled
        frame = pd.DataFrame(filled, X.index, list(header.labels) or X.columns).infer_objects()
        for each in header.levels:
            # A level that is new to the model stays as it was given.
            name = frame.columns[each.column]
            given = X[name] if name in X else X.iloc[:, each.column]
            frame[name] = given.astype(object).where(given.notna(), frame[name]).infer_objects()
        return frame
