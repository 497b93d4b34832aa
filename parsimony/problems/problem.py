"""What every problem does: build models, fit them, and put the fits in their documented order."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from typing import Any, Generic, TypeVar

import attrs

from parsimony.contract import Array, CovarianceFamily, CovarianceFit, Indices
from parsimony.contract.errors import FitError
from parsimony.engine.data.rows import Rows
from parsimony.engine.grouping.partitions import by_first_appearance
from parsimony.engine.model.limits import Degeneracy, Limits, SingularFit
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.model.model import Model
from parsimony.problems.options import Options, check_size, grouping

Fitted = TypeVar("Fitted")


@attrs.frozen(eq=False)
class Solution:
    """A fitted model in the documented order of components and groups.

    Attributes:
        counts: (K,), n_k.
        reason: Why the fit is degenerate, or "" if it is sound.
        mixture: None where there are no rows.
        penalty: What the prior takes off the log-likelihood.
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
    penalty: float = 0.0
    extras: dict[str, Any] = attrs.Factory(dict)

    @property
    def bic(self) -> float:
        """2 log-likelihood - p log N; higher is better."""
        return 2 * self.log_likelihood - self.n_parameters * math.log(self.n_observations)

    @property
    def penalised_bic(self) -> float:
        """BIC less twice the penalty."""
        return self.bic - 2 * self.penalty


def reordered(structure: CovarianceFit, order: Indices) -> CovarianceFit:
    """With the components in `order`, and the groups numbered as they first appear."""
    groups, old = by_first_appearance(structure.groups[order])
    return CovarianceFit(
        groups,
        structure.common.take(old, 0),
        structure.variable.take(order, 0),
        structure.covariances.take(order, 0),
        structure.cost,
    )


class Problem(ABC, Generic[Fitted]):
    """One estimator's data and options.

    Attributes:
        n_components: K if the data fixes it, otherwise None.
        rows: Unlabelled, for criteria that need posteriors; None for matrices.
        names: Of the d modelled columns.
        notes: What the user should know about the data.
    """

    n_components: int | None = None
    rows: Rows | None = None
    limits: Limits
    names: list[str]

    def __init__(self, options: Options) -> None:
        self.options, self.settings = options, options.settings
        self.notes: list[str] = []

    def prepare(self, components: Sequence[int]) -> None:
        """Refuse a K that this data cannot have, and settle what all its models will share."""
        if self.rows is not None and max(components) > len(self.rows):
            raise ValueError(
                f"n_components={max(components)} is more than the {len(self.rows)} rows. Use fewer "
                "components."
            )
        if self.rows is not None:
            check_size(max(components), len(self.names))

    def model(self, family: CovarianceFamily, n_components: int, n_groups: int) -> Model:
        """The model to fit; an error if it is not one for this data and these options."""
        count, groups = grouping(n_groups, self.options.groups, n_components)
        self.options.check_criterion(family, d := len(self.names))
        return Model(
            family, n_components, count, d, self.limits, groups, **self._parts(n_components)
        )

    def _parts(self, n_components: int) -> dict[str, Any]:
        """The model's attributes that concern rows."""
        return {}

    def solve(self, model: Model) -> Solution:
        """Fit one model; raises `FitError` with the cause."""
        outcome = self.outcome(model, self.fit_one(model))
        if isinstance(outcome, FitError):
            raise outcome
        return outcome

    def solve_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> dict[Model, Solution | FitError]:
        """Each model's solution or failure."""
        fits = dict(self.fit_feasible(models, n_jobs))
        return {model: self.outcome(model, fits[model]) for model in models}

    def fit_feasible(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Generator[tuple[Model, Fitted | FitError], None, None]:
        """Each model with its fit or failure; a model comes again if it is improved."""
        families = {model.family_name: model for model in models}
        refusals = {name: self._refusal(model) for name, model in families.items()}
        for model in models:
            if refusal := refusals[model.family_name]:
                yield model, refusal
        if feasible := [model for model in models if not refusals[model.family_name]]:
            yield from self.fit_all(feasible, n_jobs)

    def _refusal(self, model: Model) -> FitError | None:
        """Why no model of this family is worth trying, if that is so."""
        return None

    def outcome(self, model: Model, fit: Fitted | FitError) -> Solution | FitError:
        """The engine's fit or failure, in the user's terms."""
        if isinstance(fit, SingularFit):
            return FitError(f"{model.name} cannot be fitted. {self.explain(model, fit.degeneracy)}")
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
    def explain(self, model: Model, degeneracy: Degeneracy) -> str:
        """Its cause and a remedy."""
