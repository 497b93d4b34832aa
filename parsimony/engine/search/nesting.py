"""What comparisons of all kinds share: failures become rows, and nested models stay in order."""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import ParamSpec, TypeVar

import attrs
import numpy as np

from parsimony.contract.errors import FitError
from parsimony.engine.data.rows import Rows
from parsimony.engine.em.convergence import run_to_convergence
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.grouping.matrices import MatrixFit, embed
from parsimony.engine.model.model import Fit, Model, Start
from parsimony.parallel.workers import Result, Shared, Workers

Fitted = TypeVar("Fitted", Fit, MatrixFit)
Arguments = ParamSpec("Arguments")


def attempt(
    task: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result | FitError:
    """The task's result, or the reason that it has none."""
    try:
        return task(*args, **kwargs)
    except FitError as error:
        return error
    except np.linalg.LinAlgError as error:
        return FitError(f"A matrix is singular ({error}). Use fewer components or columns.")


def refit_from_nested(rows: Rows, stop: StoppingRule, model: Model, nested: Fit) -> list[Fit]:
    """EM from the fit of a model nested in `model`; and that fit itself, as one of `model`."""
    moments, model = nested.full_moments(rows), model.with_tails(nested.mixture.tails)
    structure = attrs.evolve(
        embed(model, nested.structure, moments), covariances=nested.structure.covariances
    )
    held = Fit(nested.mixture, structure, moments, nested.log_likelihood, nested.objective, None, 0)
    start = Start(moments, structure.groups, structure.common, structure.variable)
    found = attempt(run_to_convergence, rows, model, start, stop)
    fits = [attrs.evolve(held, objective=-np.inf) if isinstance(found, FitError) else found, held]
    for fit in fits:
        fit.start_objectives = (fit.objective,)
    return fits


def restore_order(
    fits: dict[Model, Fitted | FitError], refit: Callable[[Model, Fitted], list[Fitted]]
) -> list[Model]:
    """Refit each model that scores below one nested in it, from that one; return those changed.

    All of `fits`, which is updated, must have the same K. `refit` gives its candidates in order
    of preference. The first that is sound and high enough is taken; but a degenerate fit that
    scores above the nested one gives way only to the first.
    """
    changed = []
    sound: list[tuple[float, Model, Fitted]] = []
    for model in sorted(fits, key=lambda model: (model.n_covariance_parameters, model.n_groups)):
        own = fits[model]
        was_sound, score = (False, -np.inf) if isinstance(own, FitError) else own.merit
        floor = score + 1e-6 if was_sound else -np.inf
        above = itertools.takewhile(lambda entry: entry[0] > floor, sound)  # noqa: B023
        if rival := next((entry for entry in above if model.contains(entry[1])), None):
            found = attempt(refit, model, rival[2])
            for fit in (
                [] if isinstance(found, FitError) else found[: 1 + (-np.inf < score < rival[0])]
            ):
                if fit.merit >= (True, max(floor, rival[0] - 1e-6)):
                    own = fits[model] = fit
                    changed.append(model)
                    break
        if not isinstance(own, FitError) and own.merit[0]:
            bisect.insort(sound, (own.merit[1], model, own), key=lambda entry: -entry[0])
    return changed


def by_family(models: Sequence[Model]) -> list[list[Model]]:
    """Runs of models with one family, which share their subsets' fits."""
    return [list(same) for _, same in itertools.groupby(models, lambda model: model.family_name)]


def fit_by_family(
    models: Sequence[Model],
    fit_family: Callable[[Shared, list[Model]], list[Fitted | FitError]],
    shared: Shared,
    refit: Callable[[Model, Fitted], list[Fitted]],
    n_jobs: int | None,
) -> Iterator[tuple[Model, Fitted | FitError]]:
    """Each model with its fit or failure, and again if a model nested in it improves it."""
    fits: dict[Model, Fitted | FitError] = {}
    families = by_family(models)
    with Workers(n_jobs, shared) as workers:
        for family, outcomes in zip(families, workers.map(fit_family, families), strict=True):
            fits.update(zip(family, outcomes, strict=True))
            yield from ((model, fits[model]) for model in family)
        yield from ((model, fits[model]) for model in restore_order(fits, refit))
