"""What a worker does for one model or family of a grid.

Most tasks take a model's fits so far, best first, and return them improved or a failure's reason.
"""

from collections.abc import Iterable, Sequence

import attrs

from parsimony.contract.errors import FitError
from parsimony.engine import moves
from parsimony.engine.model import Fit, Model, Start
from parsimony.engine.moments import Moments
from parsimony.engine.nesting import attempt
from parsimony.engine.partitions import to_groups, to_masks
from parsimony.engine.search import Heats, Search, finish_best

Outcome = Fit | FitError

_SPLITS, _GROUPED_SPLITS = 7, 3
_FIRST_HEATS = ((1, 6), (2, 3), (5, 2), (9, 1))
_BORROWED_HEATS = ((1, 3), (3, 1))
_GROUPED_HEATS = ((2, 3), (6, 1))
# The starts of one step of a walk. Their heats are longer, as a thin layer takes time to show.
_CUTS, _SLABS, _MERGES = 4, 5, 4
_GROWING_HEATS = ((3, 6), (8, 3), (16, 2))
_SHRINKING_HEATS = ((3, 3), (8, 2))
# The winner's own climb: its patience, and the shakes in each lap.
_LAPS, _SHAKES = 3, 8


def _splits(search: Search, model: Model, smaller: Sequence[Fit], count: int) -> list[Start]:
    rng = search.settings.rng("splits", model.name, model.n_components)
    return [start for fit in smaller for start in moves.splits(fit, model.n_groups, count, rng)]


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
            known = search.subsets(model, previous.moments)
            masks = known.divide(to_masks(previous.structure.groups), model.n_groups)
            starts.append(Start(previous.moments, to_groups(masks), known.commons(masks)))
        return search.race(model, starts, _GROUPED_HEATS)

    outcomes = []
    for model, fits in zip(models, smaller, strict=True):
        outcomes.append(outcome := attempt(run, model, fits))
        if isinstance(outcome, list) and not outcome[0].flaw:
            previous = outcome[0]
            previous.moments = moves.full_moments(search.rows, previous)
    return outcomes


@attrs.frozen(eq=False)
class Step:
    """One step of a walk: a model's fit, and the models to start from it.

    Attributes:
        targets: The model itself, to climb, or ones that differ from it by at most one in K.
        floors: For each target, the log-likelihood below which a run is of no use.
        spares: Single components to try where the target has one more.
        number: Seeds the step.
    """

    model: Model
    fit: Fit
    targets: list[Model]
    floors: list[float]
    spares: list[Moments]
    number: int


def take_step(search: Search, step: Step) -> list[list[Fit] | FitError]:
    """The optima found for each target."""
    rng = search.settings.rng("walk", step.number)
    fit = attrs.evolve(step.fit, moments=moves.full_moments(search.rows, step.fit))
    soft = attrs.evolve(fit, moments=fit.moments.softened(0.1 * search.rows.unit))

    def starts_for(model: Model) -> tuple[Iterable[Start], Heats]:
        if model.n_components == step.model.n_components:
            return [search.start_at(model, fit.moments)], ()
        if model.n_components < step.model.n_components:
            return moves.merges(soft, _MERGES, rng), _SHRINKING_HEATS
        spares = [moves.with_spare(model, fit, spare) for spare in step.spares]
        return [*moves.cuts_and_slabs(soft, _CUTS, _SLABS, rng), *spares], _GROWING_HEATS

    def run(model: Model, floor: float) -> list[Fit]:
        if model.key == step.model.key:
            return [search.climb(model, search.regroup(model, fit), _LAPS, step.number, _SHAKES)]
        starts, heats = starts_for(model)
        suited = [
            start if model.allows(start.groups) else search.start_at(model, start.moments)
            for start in starts
        ]
        fits = search.race(model, suited, heats, floor, keep_beaten=True)
        return [found for found in fits if found.converged]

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
    """`fits` with `best` in front."""
    return fits if fits and best is fits[0] else [best, *fits]
