"""A frugal search for many columns, in which each model goes on from the fit before it."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from parsimony.contract.errors import FitError
from parsimony.contract.scatter import Array
from parsimony.engine.model.model import Fit, Model
from parsimony.engine.model.moments import Moments
from parsimony.engine.search import moves
from parsimony.engine.search.nesting import attempt
from parsimony.engine.search.runs import Search, leaving_noise
from parsimony.parallel.workers import check_time


def search_onward(
    search: Search, models: Sequence[Model], moments: Moments | None
) -> Iterator[tuple[Model, Fit | FitError]]:
    """From the largest K down, each K starting from merges of the best fit at the one before.

    The first starts from `moments`, with at least its K, or else from k-means. At each K, a model
    is fitted to the end, and given, only if it overtakes the best BIC so far.
    """
    ordered = sorted(models, key=lambda model: -model.n_components)
    for count, level in itertools.groupby(ordered, lambda model: model.n_components):
        stack, best = _starts(search, count, moments), None
        for model in level:
            check_time()
            found = attempt(_fit, search, model, stack, best)
            if found is not None:
                yield model, found
            if isinstance(found, Fit) and not found.degeneracy:
                moments, best = found.full_moments(search.rows), search.bic(model, found)
                stack = moments.flat()[None]


def _starts(search: Search, count: int, moments: Moments | None) -> Array:
    settings, rows = search.settings, search.rows
    if moments is None:
        found = [search.sample.partition(count, at, settings) for at in range(settings.n_init)]
        return np.array([each.flat() for each in found])
    while len(moments) > count:
        # Without this, small components have volumes that say nothing of which belong together.
        shrunk = moments.shrunk(rows.n_features * rows.unit)
        merged = moves.merged(moments, moves.cheapest_merges(shrunk)[:1])[0]
        moments = Moments.from_flat(merged, len(moments) - 1, rows.n_features)
    return moments.flat()[None]


def _fit(search: Search, model: Model, stack: Array, to_beat: float | None) -> Fit | None:
    if model.noise and stack[0, : model.n_components].sum() > (1 - 1e-6) * search.rows.total:
        each = (Moments.from_flat(flat, model.n_components, model.n_features) for flat in stack)
        stack = np.array([leaving_noise(model, moments).flat() for moments in each])
    starts = search.starts_at(model, stack)
    fit = (
        search.best_of(model, starts)[0]
        if to_beat is None
        else search.above(model, starts, to_beat)
    )
    return fit and search.finish(model, [fit], search.settings.tol)
