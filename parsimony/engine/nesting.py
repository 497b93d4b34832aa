"""What comparisons of all kinds share: failures become rows, and nested models stay in order."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import ParamSpec, Protocol, TypeVar

from parsimony.contract.errors import FitError
from parsimony.engine.model import Model
from parsimony.engine.workers import Shared, Workers


class Ranked(Protocol):
    """A fit that can be compared with another of the same data."""

    @property
    def merit(self) -> tuple[bool, float]:
        """Whether it is sound, and its score."""


Fitted = TypeVar("Fitted", bound=Ranked)
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


def attempt(
    task: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result | FitError:
    """The task's result, or the reason that it has none."""
    try:
        return task(*args, **kwargs)
    except FitError as error:
        return error
    except Exception as error:  # A plugin can raise anything, and must cost only its own rows.
        return FitError(f"{type(error).__name__}: {error}")


def lift_nested(
    fits: dict[Model, Fitted | FitError], refit: Callable[[Model, Fitted], Fitted]
) -> list[Model]:
    """Refit each model that scores below one nested in it, from that one; return those improved.

    All of `fits`, which is updated, must have the same K.
    """
    lifted = []
    below: list[tuple[Model, Fitted]] = []
    for model in sorted(fits, key=lambda model: (model.n_covariance_parameters, model.n_groups)):
        own = fits[model]
        merit = (False, 0.0) if isinstance(own, FitError) else (own.merit[0], own.merit[1] + 1e-6)
        rivals = [fit for other, fit in below if fit.merit > merit and model.contains(other)]
        if rivals:
            found = attempt(refit, model, max(rivals, key=lambda fit: fit.merit))
            if not isinstance(found, FitError) and (
                isinstance(own, FitError) or found.merit > own.merit
            ):
                own = fits[model] = found
                lifted.append(model)
        if not isinstance(own, FitError) and own.merit[0]:
            below.append((model, own))
    return lifted


def by_family(models: Sequence[Model]) -> list[list[Model]]:
    """Runs of models with one family, which share their subsets' fits."""
    return [list(same) for _, same in itertools.groupby(models, lambda model: model.family.name)]


def fit_by_family(
    models: Sequence[Model],
    fit_chain: Callable[[Shared, list[Model]], list[Fitted | FitError]],
    shared: Shared,
    refit: Callable[[Model, Fitted], Fitted],
    n_jobs: int | None,
) -> Iterator[tuple[Model, Fitted | FitError]]:
    """Each model with its fit or failure, and again if a model nested in it improves it."""
    fits: dict[Model, Fitted | FitError] = {}
    chains = by_family(models)
    with Workers(n_jobs if len(chains) > 1 else 1, shared) as workers:
        for chain, outcomes in zip(chains, workers.map(fit_chain, chains), strict=True):
            fits.update(zip(chain, outcomes, strict=True))
            yield from ((model, fits[model]) for model in chain)
        yield from ((model, fits[model]) for model in lift_nested(fits, refit))
