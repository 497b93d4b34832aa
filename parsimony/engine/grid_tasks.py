"""What a worker does for one model or family of a grid.

A task takes a model's fits so far, best first, and returns them improved or the reason it failed.
"""

from collections.abc import Iterable, Sequence

import attrs

from parsimony.contract.errors import FitError
from parsimony.engine import moves
from parsimony.engine.model import Fit, Model, Start
from parsimony.engine.moments import Moments
from parsimony.engine.moves import full_moments, splits
from parsimony.engine.nesting import attempt
from parsimony.engine.partitions import to_groups, to_masks
from parsimony.engine.search import Heats, Search, finish_best

Outcome = Fit | FitError

_SPLITS, _GROUPED_SPLITS = 7, 3
_FIRST_HEATS = ((1, 6), (2, 3), (5, 2), (9, 1))
_BORROWED_HEATS = ((1, 3), (3, 1))
_GROUPED_HEATS = ((2, 3), (6, 1))
# The starts of one step of a walk. Their heats are longer, as a thin layer takes time to show.
_CUTS, _SLABS, _MERGES, _SHAKES = 4, 5, 4, 2
_GROWING_HEATS = ((3, 6), (8, 3), (16, 2))
_SHRINKING_HEATS = ((3, 3), (8, 2))
_LEVEL_HEATS = ((4, 1),)
_WINNER_PATIENCE, _WINNER_SHAKES = 3, 8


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


@attrs.frozen(eq=False)
class Step:
    """One step of a walk: a model's fit, and the models to start from it.

    Attributes:
        floors: For each target, the log-likelihood below which a run is of no use.
        spares: Single components to try where the target has one more.
        number: Seeds the step.
    """

    model: Model
    fit: Fit
    targets: list[Model]
    floors: list[float]
    spares: list[Moments]
    is_winner: bool
    number: int


def take_step(search: Search, step: Step) -> list[list[Fit] | FitError]:
    """The sound optima found for each target."""
    rng = search.settings.rng("walk", step.number)
    fit = attrs.evolve(step.fit, moments=full_moments(search.rows, step.fit))
    soft = attrs.evolve(fit, moments=fit.moments.softened(0.1 * search.rows.unit))

    def starts_for(model: Model) -> tuple[Iterable[Start], Heats]:
        if model.key == step.model.key:
            return moves.shakes(search.rows, fit, _SHAKES, rng), _LEVEL_HEATS
        if model.n_components == step.model.n_components:
            return [search.start_at(model, fit.moments)], _LEVEL_HEATS
        if model.n_components < step.model.n_components:
            return moves.merges(soft, _MERGES, rng), _SHRINKING_HEATS
        grown = list(moves.cuts_and_slabs(soft, _CUTS, _SLABS, rng))
        return grown + [moves.with_spare(model, fit, s) for s in step.spares], _GROWING_HEATS

    def run(model: Model, floor: float) -> list[Fit]:
        starts, heats = starts_for(model)
        suited = [
            s if model.allows(s.groups) else search.start_at(model, s.moments) for s in starts
        ]
        fits = search.race(model, suited, heats, floor, keep_beaten=True)
        fits = [found for found in fits if found.converged and not found.flaw]
        if step.is_winner and model.key == step.model.key:
            best = search.regroup(model, fit)
            fits.append(search.climb(model, best, _WINNER_PATIENCE, step.number, _WINNER_SHAKES))
        return fits

    return [attempt(run, *pair) for pair in zip(step.targets, step.floors, strict=True)]


def finish(search: Search, task: tuple[Model, list[Fit], bool]) -> Outcome:
    """The best fit, run to convergence on the whole data."""
    model, fits, is_contender = task
    brisk = not is_contender and not search.sample.is_sample
    return attempt(finish_best, search, model, fits, in_grid=True, brisk=brisk)


def regroup(search: Search, task: tuple[Model, list[Fit]]) -> list[Fit] | FitError:
    """From a proper search of its best fit's grouping."""
    model, fits = task
    return attempt(lambda: led_by(search.regroup(model, fits[0]), fits))


def led_by(best: Fit, fits: list[Fit]) -> list[Fit]:
    return fits if fits and best is fits[0] else [best, *fits]
