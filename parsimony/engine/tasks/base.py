"""What every driver does: build models, fit them, and put the fits in their documented order."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Sequence
from typing import Generic, TypeVar

import attrs

from parsimony.contract import CovarianceFit, Indices
from parsimony.contract.errors import FitError
from parsimony.engine.grouping.partitions import by_first_appearance
from parsimony.engine.model.limits import Degeneracy, SingularFit
from parsimony.engine.model.model import Model
from parsimony.engine.model.packing import LEAST_PACKED, Packed
from parsimony.engine.model.specification import Specification
from parsimony.engine.notes import Diagnosis, NoFit
from parsimony.engine.results.base import FamilyFit
from parsimony.engine.tasks.sizes import check_memory

Found = TypeVar("Found")


def _packed(result: FamilyFit | FitError) -> FamilyFit | FitError | Packed[FamilyFit]:
    if isinstance(result, FitError) or result.covariances.shape[1] < LEAST_PACKED:
        return result
    return Packed(result, "common", "variable", "covariances")


@attrs.frozen(eq=False)
class Outcome:
    """One model of a grid, fitted or not.

    Attributes:
        log_certainty, negentropy: sum_i w_i log max_k z_ik and sum_ik w_i z_ik log z_ik, over the
            posteriors z of the rows that were fitted.
    """

    specification: Specification
    n_parameters: int
    _held: FamilyFit | FitError | Packed[FamilyFit] = attrs.field(converter=_packed)
    log_certainty: float = 0.0
    negentropy: float = 0.0

    @property
    def result(self) -> FamilyFit | FitError:
        """The fit, or why there is none."""
        return self._held.unpacked() if isinstance(self._held, Packed) else self._held


class Driver(ABC, Generic[Found]):
    """Fits specifications that differ only in family, K, G and the parts that are not maps."""

    @abstractmethod
    def model(self, specification: Specification) -> Model:
        """The specification on this data."""

    @abstractmethod
    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, Found | FitError]]:
        """Each model with its fit or failure; a model comes again if it is improved."""

    @abstractmethod
    def result(self, model: Model, fit: Found) -> FamilyFit:
        """The search's fit, ordered and scored."""

    @abstractmethod
    def diagnose(self, model: Model, degeneracy: Degeneracy) -> Diagnosis:
        """Its cause and remedies."""

    def refusal(self, model: Model) -> FitError | None:
        """Why no model of this family is worth trying, if that is so."""
        return None

    def posterior_sums(self, fit: Found) -> tuple[float, float]:
        """The last two attributes of an `Outcome`."""
        return 0.0, 0.0

    def fit_one(self, model: Model, n_jobs: int | None) -> Found | FitError:
        """The search's fit of one model."""
        return list(self.fit_all([model], 1))[-1][1]

    def fit_feasible(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Generator[tuple[Model, Found | FitError], None, None]:
        """`fit_all`, without a search for the families that are refused."""
        families = {model.family_name: model for model in models}
        refusals = {name: self.refusal(model) for name, model in families.items()}
        for model in models:
            if refusal := refusals[model.family_name]:
                yield model, refusal
        if feasible := [model for model in models if not refusals[model.family_name]]:
            check_memory(feasible)
            yield from self.fit_all(feasible, n_jobs)

    def failure(self, model: Model, error: FitError) -> FitError:
        """With a diagnosis, if a covariance turned singular."""
        if isinstance(error, SingularFit):
            return NoFit(self.diagnose(model, error.degeneracy), model.specification.name)
        return error

    def outcome(self, model: Model, fit: Found | FitError) -> Outcome:
        """The model's row in a grid."""
        if isinstance(fit, FitError):
            return Outcome(model.specification, model.n_parameters, self.failure(model, fit))
        sums = self.posterior_sums(fit)
        return Outcome(model.specification, model.n_parameters, self.result(model, fit), *sums)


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
