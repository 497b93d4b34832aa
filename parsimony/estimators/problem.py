"""What the estimators and `compare` share: data posed once, to fit one model to or many."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from parsimony.contract import Array, CovarianceFamily, CovarianceFit, Indices, Scatter
from parsimony.contract.errors import FitError
from parsimony.engine.grouping import MatrixFitter
from parsimony.engine.limits import Collapse, Flaw, Limits
from parsimony.engine.mixture import Mixture
from parsimony.engine.model import Model
from parsimony.engine.nesting import attempt
from parsimony.engine.partitions import by_first_appearance
from parsimony.engine.rows import Rows
from parsimony.engine.workers import fitting
from parsimony.estimators import arguments

Fitted = TypeVar("Fitted")


@attrs.frozen(eq=False)
class Solution:
    """A fitted model in the documented order of components and groups.

    Attributes:
        counts: (K,), n_k.
        reason: Why the fit is degenerate, or "" if it is sound.
        mixture: None where there are no rows.
        extras: Further fitted attributes of the estimator, by name.
    """

    model: Model
    structure: CovarianceFit
    counts: Array
    log_likelihood: float
    n_parameters: int
    n_observations: float
    reason: str
    converged: bool = True
    mixture: Mixture | None = None
    extras: dict[str, Any] = attrs.Factory(dict)

    @property
    def bic(self) -> float:
        """2 log-likelihood - p log N; higher is better."""
        return 2 * self.log_likelihood - self.n_parameters * math.log(self.n_observations)


def reordered(structure: CovarianceFit, order: Indices) -> CovarianceFit:
    """With the components in `order`, and the groups numbered as they first appear."""
    groups, old = by_first_appearance(structure.groups[order])
    return CovarianceFit(
        groups,
        structure.common[old],
        structure.variable[order],
        structure.covariances[order],
        structure.cost,
    )


class Problem(ABC, Generic[Fitted]):
    """One estimator's data and settings.

    Attributes:
        n_components: K if the data fixes it, otherwise None.
        rows: Unlabelled, for criteria that need posteriors; None for matrices.
        is_wide: Whether there are no more distinct rows than columns.
        notes: What the user should know about the data.
    """

    n_components: int | None = None
    rows: Rows | None = None
    is_wide = False
    limits: Limits
    notes: list[str]

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator
        self.settings = arguments.settings_of(estimator)
        self.c_shape = arguments.bound("c_shape", estimator.c_shape)
        self.c_volume = arguments.bound("c_volume", estimator.c_volume)

    def model(self, family: CovarianceFamily, n_components: int, n_groups: int) -> Model:
        """The model to fit; an error if it is not one for this data and these arguments."""
        count, groups = arguments.grouping(n_groups, self.fixed_groups(), n_components)
        arguments.check_honours_bounds(family, self.estimator)
        proportions = self.proportions(n_components)
        return Model(family, n_components, count, self.limits, groups, proportions)

    def check_components(self, n_components: int) -> None:
        """Refuse a K that this data cannot have."""
        if self.rows is not None and n_components > len(self.rows):
            raise ValueError(
                f"n_components={n_components} is more than the {len(self.rows)} rows. Use fewer "
                "components."
            )
        arguments.check_size(n_components, len(self.limits.floors))

    def fixed_groups(self) -> Any:
        """The user's grouping of the components that take part, if any."""
        return self.estimator.groups

    def proportions(self, n_components: int) -> Array | None:
        """Mixing proportions to hold fixed, if any."""
        equal = getattr(self.estimator, "equal_weights", False)
        return np.full(n_components, 1 / n_components) if equal else None

    def solve(self, model: Model) -> Solution:
        """Fit one model; raises `FitError` with the cause."""
        outcome = self._outcome(model, self.fit_one(model))
        if isinstance(outcome, FitError):
            raise outcome
        return outcome

    def solve_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Generator[tuple[Model, Solution | FitError], None, None]:
        """Each model with its solution or failure; a model comes again if it is improved."""
        families = {model.family.name: model.family for model in models}
        refusals = {name: self._refusal(family) for name, family in families.items()}
        for model in models:
            if refusal := refusals[model.family.name]:
                yield model, refusal
        if feasible := [model for model in models if not refusals[model.family.name]]:
            for model, fit in self.fit_all(feasible, n_jobs):
                yield model, self._outcome(model, fit)

    def _refusal(self, family: CovarianceFamily) -> FitError | None:
        """With more columns than rows, a family that fails for one component fails for all."""
        if self.rows is None or not self.is_wide:
            return None
        # As many columns as rows are singular already, and much quicker to try.
        count = len(self.rows)
        covariance = np.array(self.rows.mean_and_covariance[1][:count, :count])
        limits = Limits.for_data(covariance, self.c_shape, self.c_volume)
        scatter = Scatter(covariance[None], np.array([self.rows.total]), limits.bounds)
        with fitting():
            fitter = MatrixFitter(family, scatter, limits, self.settings)
            fit = attempt(fitter.fit_groups, np.zeros(1, np.intp))
        if not isinstance(fit, FitError) and fit.flaw is None:
            return None
        return FitError(
            f"{count} rows are too few to estimate {family.name} in {self.rows.n_features} "
            "columns. Use a diagonal or spherical family, reduce the columns, or set c_shape."
        )

    def _outcome(self, model: Model, fit: Fitted | FitError) -> Solution | FitError:
        if isinstance(fit, Collapse):
            return FitError(f"{model.name} cannot be fitted. {self.explain(fit.flaw)}")
        return fit if isinstance(fit, FitError) else self.solution(model, fit)

    def fit_one(self, model: Model) -> Fitted | FitError:
        """The engine's fit of one model."""
        return list(self.fit_all([model], 1))[-1][1]

    @abstractmethod
    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, Fitted | FitError]]:
        """The engine's fits of many models."""

    @abstractmethod
    def n_parameters(self, model: Model) -> int:
        """The p of BIC."""

    @abstractmethod
    def solution(self, model: Model, fit: Fitted) -> Solution:
        """The engine's fit, ordered and scored."""

    @abstractmethod
    def explain(self, flaw: Flaw) -> str:
        """The flaw in the user's terms."""
