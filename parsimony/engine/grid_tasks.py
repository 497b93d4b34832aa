"""What a worker does for one model or family of a grid.

A task takes a model's fits so far, best first, and returns them improved or the reason it failed.
"""

from collections.abc import Sequence

from parsimony.contract.errors import FitError
from parsimony.engine.model import Fit, Model, Start
from parsimony.engine.moments import Moments
from parsimony.engine.moves import full_moments, joins, splits
from parsimony.engine.nesting import attempt
from parsimony.engine.partitions import to_groups, to_masks
from parsimony.engine.search import Search, finish_best

Outcome = Fit | FitError

_SPLITS, _GROUPED_SPLITS = 7, 3
_FIRST_HEATS = ((1, 6), (2, 3), (5, 2), (9, 1))
_BORROWED_HEATS = ((1, 3), (3, 1))
_GROUPED_HEATS = ((2, 3), (6, 1))


def _splits(search: Search, model: Model, smaller: Sequence[Fit], count: int) -> list[Start]:
    rng = search.settings.rng("splits", model.name, model.n_components)
    return [start for fit in smaller for start in splits(fit, model.n_groups, count, rng)]


def fit_first(search: Search, task: tuple[Model, list[Moments], list[Fit]]) -> list[Fit] | FitError:
    """From the shared partitions, and from splits of the winner at K - 1."""
    model, partitions, smaller = task

    def run() -> list[Fit]:
        starts = [search.start_at(model, moments) for moments in partitions]
        best, *rest = search.race(
            model, starts + _splits(search, model, smaller, _SPLITS), _FIRST_HEATS
        )
        best = search.regroup(model, best)
        return [best if smaller else search.climb(model, best, 3), *rest]

    return attempt(run)


def _challenged(search: Search, model: Model, fits: list[Fit], starts: list[Start]) -> list[Fit]:
    best = search.challenge(model, fits[0], starts, _BORROWED_HEATS)
    return fits if best is fits[0] else [search.regroup(model, best), *fits]


def borrow(search: Search, task: tuple[Model, list[Fit], list[Moments]]) -> list[Fit] | FitError:
    """From the other families' winners at the same K."""
    model, fits, lent = task
    return attempt(
        lambda: _challenged(search, model, fits, [search.start_at(model, m) for m in lent])
    )


def fit_chain(
    search: Search, task: tuple[list[Model], Fit | None, list[Moments], list[list[Fit]]]
) -> list[list[Fit] | FitError]:
    """One family's G-variants, each also from the last with one of its groups divided."""
    models, previous, lenders, smaller = task
    if not lenders:
        lenders = [search.sample.partition(models[0].n_components, 0, True, search.settings)]
    subsets = [search.subsets(models[0], moments) for moments in lenders]

    def run(model: Model, smaller: list[Fit]) -> list[Fit]:
        starts = _splits(search, model, smaller[:1], _GROUPED_SPLITS)
        for moments, known in zip(lenders, subsets, strict=True):
            masks = known.agglomerate(model.n_groups)
            starts.append(Start(moments, to_groups(masks), known.commons(masks)))
        if previous is not None:
            known, masks = (
                search.subsets(model, previous.moments),
                to_masks(previous.structure.groups),
            )
            while len(masks) < model.n_groups:
                masks = known.divide(masks)
            starts.append(Start(previous.moments, to_groups(masks), known.commons(masks)))
        return search.race(model, starts, _GROUPED_HEATS)

    outcomes = []
    for model, fits in zip(models, smaller, strict=True):
        outcomes.append(outcome := attempt(run, model, fits))
        if isinstance(outcome, list) and not outcome[0].flaw:
            previous = outcome[0]
            previous.moments = full_moments(search.rows, previous)
    return outcomes


def climb(search: Search, task: tuple[Model, list[Fit], int, int]) -> list[Fit] | FitError:
    """From splits and merges of its own best fit."""
    model, fits, patience, lap = task
    return attempt(lambda: _led_by(search.climb(model, fits[0], patience, lap), fits))


def follow(search: Search, task: tuple[Model, list[Fit], list[Fit]]) -> list[Fit] | FitError:
    """From the leaders' fits, with a component split or two joined where K differs by one."""
    model, fits, leaders = task

    def run() -> list[Fit]:
        lent: list[Moments] = []
        for leader in leaders:
            extra = len(leader.moments) - model.n_components
            if extra == 0 and leader is not fits[0]:
                lent.append(leader.moments)
            elif extra == 1:
                lent += joins(leader.moments)
        return _challenged(search, model, fits, [search.start_at(model, m) for m in lent])

    return attempt(run)


def finish(search: Search, task: tuple[Model, list[Fit], bool]) -> Outcome:
    """The best fit, run to convergence on the whole data."""
    model, fits, is_contender = task
    brisk = not is_contender and not search.sample.is_sample
    return attempt(finish_best, search, model, fits, in_grid=True, brisk=brisk)


def regroup(search: Search, task: tuple[Model, list[Fit]]) -> list[Fit] | FitError:
    """From a proper search of its best fit's grouping."""
    model, fits = task
    return attempt(lambda: _led_by(search.regroup(model, fits[0]), fits))


def _led_by(best: Fit, fits: list[Fit]) -> list[Fit]:
    return fits if best is fits[0] else [best, *fits]
