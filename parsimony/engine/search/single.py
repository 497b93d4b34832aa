"""The search for one model: k-means starts, then a local search from the best of them."""

import math

import numpy as np

from parsimony.engine.em.best_of import distinct_leaders
from parsimony.engine.model.limits import SingularFit
from parsimony.engine.model.model import Fit, Model
from parsimony.engine.model.packing import packed
from parsimony.engine.search import moves
from parsimony.engine.search.runs import Search, leaving_noise
from parsimony.parallel.workers import Workers

# Laps in a row without a gain that end a local search, and the cap on all its laps.
PATIENCE, _MAX_LAPS = 6, 60


def local_search(search: Search, model: Model, fit: Fit, patience: int, stream: int = 0) -> Fit:
    """Merge and split components for as long as that gains."""
    rows, rng, idle = search.rows, search.settings.rng("local", model.n_components, stream), 0
    for _ in range(_MAX_LAPS if model.n_components > 1 and patience else 0):
        if not idle:
            laps = moves.neighbours(rows, model, fit, rng)
        found = search.improve(model, fit, next(laps))
        gains = found.beats(fit, search.margin) and not found.degeneracy
        fit, idle = (search.regroup(model, found), 0) if gains else (found, idle + 1)
        if idle >= patience:
            break
    return fit


def search_mixture(workers: Workers[Search], model: Model) -> Fit:
    """Run `n_init` starts, search about the best quarter, and finish the winner."""
    search = workers.shared
    n_init = 1 if model.n_components == 1 else search.settings.n_init
    outcomes = list(workers.map(_run_start, [(model, index) for index in range(n_init)]))
    fits = [outcome for outcome in outcomes if isinstance(outcome, Fit)]
    if not fits:
        raise next(outcome for outcome in outcomes if isinstance(outcome, SingularFit))
    places = 1 if search.sample.is_partial else math.ceil(n_init / 4)
    leaders = distinct_leaders(fits, places, search.margin)[0] or [max(fits, key=lambda f: f.merit)]
    tasks = [(model, fit, PATIENCE, place) for place, fit in enumerate(leaders)]
    for leader, found in zip(leaders, workers.map(_search_about, tasks), strict=True):
        is_same = [
            not (f.beats(leader, search.margin) or leader.beats(f, search.margin)) for f in fits
        ]
        fits = [found if same else fit for fit, same in zip(fits, is_same, strict=True)]
    winner = search.finish(model, fits)
    winner.start_objectives += (-math.inf,) * (n_init - len(fits))
    return winner


def _run_start(search: Search, task: tuple[Model, int]) -> Fit | SingularFit:
    model, index = task
    found = search.sample.partitions(model.n_components, index, search.settings)
    try:
        starts = search.starts_at(
            model, np.array([leaving_noise(model, each).flat() for each in found])
        )
        return packed(search.regroup(model, search.best_of(model, starts)[0]), model.n_features)
    except SingularFit as singular:
        return singular


def _search_about(search: Search, task: tuple[Model, Fit, int, int]) -> Fit:
    return local_search(search, *task)
