"""What a worker does for one model or family of a grid.

Most tasks take a model's fits so far, best first, and return them improved or a failure's reason.
An array is a stack of flat moments to start from.
"""

from collections.abc import Sequence

import attrs

from parsimony.contract import Array
from parsimony.contract.errors import FitError
from parsimony.engine.grouping.partitions import to_masks
from parsimony.engine.model.model import Fit, Model, Starts
from parsimony.engine.model.moments import Moments
from parsimony.engine.search import moves
from parsimony.engine.search.nesting import attempt
from parsimony.engine.search.runs import Search, start_in
from parsimony.engine.search.single import PATIENCE, local_search, search_mixture
from parsimony.parallel.workers import Workers

# The most splits of the fit at K - 1 that a model tries, which for a G-variant are fewer, and the
# most merges of that at K + 1.
N_SPLITS, N_GROUPED_SPLITS, N_MERGES = 7, 3, 4


def _splits(search: Search, model: Model, smaller: Sequence[Fit], most: int) -> list[Starts]:
    rng = search.settings.rng("splits", model.specification.name, model.n_components)
    count = min(most, model.n_components)
    return [moves.splits(search.rows, fit, model.n_groups, count, rng) for fit in smaller]


def fit_first(search: Search, task: tuple[Model, Array, list[Fit]]) -> list[Fit] | FitError:
    """From the shared partitions, and from splits at K - 1 or, without those, a local search."""
    model, partitions, smaller = task

    def run() -> list[Fit]:
        starts = search.starts_at(model, partitions) + _splits(search, model, smaller, N_SPLITS)
        best, *rest = search.best_of(model, starts)
        best = search.regroup(model, best)
        return [best if smaller else local_search(search, model, best, PATIENCE // 2), *rest]

    return attempt(run)


def fit_from_others(search: Search, task: tuple[Model, list[Fit], Array]) -> list[Fit] | FitError:
    """From the fits of other families at the same K."""
    model, fits, others = task

    def run() -> list[Fit]:
        best = search.improve(model, fits[0], search.starts_at(model, others))
        return fits if best is fits[0] else [search.regroup(model, best), *fits]

    return attempt(run)


def fit_from_merges(search: Search, task: tuple[Model, list[Fit], Fit]) -> list[Fit] | FitError:
    """From the family's fit with one more component."""
    model, fits, larger = task
    return fit_from_others(search, (model, fits, moves.merges(search.rows, larger, N_MERGES)))


def fit_variants(
    search: Search, task: tuple[list[Model], Fit | None, list[Moments], list[list[Fit]]]
) -> list[list[Fit] | FitError]:
    """One family's G-variants, each also from the last with one of its groups divided."""
    models, previous, sources, smaller = task
    known = {}

    def run(model: Model, smaller: list[Fit]) -> list[Fit]:
        starts = _splits(search, model, smaller[:1], N_GROUPED_SPLITS)
        for moments in sources:
            if moments not in known:
                known[moments] = search.subsets(model, moments)
            starts.append(
                start_in(moments, known[moments], known[moments].agglomerate(model.n_groups))
            )
        if previous is not None:
            subsets = search.subsets(model, moments := previous.full_moments(search.rows))
            masks = subsets.divide(to_masks(previous.structure.groups), model.n_groups)
            starts.append(start_in(moments, subsets, masks))
        return search.best_of(model, starts)

    outcomes = []
    for model, fits in zip(models, smaller, strict=True):
        outcomes.append(outcome := attempt(run, model, fits))
        if isinstance(outcome, list) and not outcome[0].degeneracy:
            previous = outcome[0]
    return outcomes


def regroup(search: Search, task: tuple[Model, list[Fit]]) -> list[Fit] | FitError:
    """From a proper search of its best fit's grouping."""
    model, fits = task
    best = attempt(search.regroup, model, fits[0])
    return best if isinstance(best, FitError) else fits if best is fits[0] else [best, *fits]


def search_alone(search: Search, task: tuple[Model, list[Fit]]) -> list[Fit] | FitError:
    """As a single fit would search, on the search rows."""
    model, fits = task
    alone = Search(search.rows, attrs.evolve(search.sample, is_partial=False), search.settings)
    with Workers(1, alone) as workers:
        found = attempt(search_mixture, workers, model)
    return (
        [found, *fits] if isinstance(found, Fit) and found.beats(fits[0], search.margin) else fits
    )


def finish(search: Search, task: tuple[Model, list[Fit], float | None]) -> Fit | FitError:
    """The best fit, run to convergence on the whole data."""
    return attempt(search.finish, *task)
