"""The search over a grid of mixtures, in which one model's fit is a start for others.

Each stage is a list of tasks that depend only on earlier stages, so the answer is the same for
any number of workers. Models of one group never start from grouped ones, so their rows do not
depend on whether the grid has those.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from parsimony.contract import Array
from parsimony.contract.errors import FitError
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.model.model import Fit, Model
from parsimony.engine.model.moments import Moments, flat_size
from parsimony.engine.model.packing import packed
from parsimony.engine.search import grid_tasks
from parsimony.engine.search.nesting import by_family, refit_from_nested, restore_order
from parsimony.engine.search.runs import Search, leaving_noise
from parsimony.parallel.workers import Item, Workers

Outcome = Fit | FitError

# A family starts from the best few fits of the others, and from those nearest in likelihood,
# whose families are most alike. Its G-variants start from groupings of two.
N_BEST, N_NEAREST, N_GROUPED = 2, 3, 2
# Fits whose sorted mixing proportions lie this close are taken for one division of the rows.
_SAME_SHARES = 0.02
# Only the best models by BIC are regrouped and converge to `tol`; the rest, to a multiple of it,
# which by default they have reached in the search.
N_CONTENDERS, _LOOSER = 24, 500
# A model whose BIC on a sample is this far behind for each row will not win on the whole data.
_REACH = 0.1
# Without a smaller K to split, grouped models have few starts, so the best are searched alone.
N_SEARCHED_ALONE = 4
_LEAST_SERIAL = 200


def search_grid(
    workers: Workers[Search], models: Sequence[Model]
) -> Iterator[tuple[Model, Outcome]]:
    """Each model with its fit or failure, and again whenever a later stage improves it."""
    grid = _Grid(workers, models)
    for n_components in sorted({model.n_components for model in models}):
        yield from grid.fit_level(n_components)
    yield from grid.merge_downward()
    yield from grid.polish()


class _Grid:
    def __init__(self, workers: Workers[Search], models: Sequence[Model]) -> None:
        self._workers, self._search, self._models = workers, workers.shared, models
        self._by_key = {(m.family_name, m.n_components, m.n_groups): m for m in models}
        # On the search rows, best first; and finished, on the whole data.
        self._found: dict[Model, list[Fit]] = {}
        self._final: dict[Model, Outcome] = {}

    def fit_level(self, n_components: int) -> Iterator[tuple[Model, Outcome]]:
        """Fit every model with this K."""
        search, settings = self._search, self._search.settings
        models = [model for model in self._models if model.n_components == n_components]
        families = by_family(models)
        heads = [family[0] for family in families]
        count, d = settings.n_init if n_components > 1 else 1, heads[0].n_features

        @functools.lru_cache(maxsize=count if d < _LEAST_SERIAL else 1)
        def partition(index: int) -> Moments:
            return leaving_noise(heads[0], search.sample.partition(n_components, index, settings))

        # The partitions are dealt out to the families; what one finds, the others start from.
        share = math.ceil(count / len(heads))
        for batch in self._batches(list(enumerate(heads))):
            tasks = []
            for place, model in batch:
                hand = [partition((place * share + at) % count).flat() for at in range(share)]
                tasks.append(
                    (model, self._with_cuts(model, np.array(hand)), self._with_one_fewer(model))
                )
            self._record([m for _, m in batch], self._workers.map(grid_tasks.fit_first, tasks))

        winners = self._distinct_winners(heads)
        fitted = [model for model in heads if model in self._found and n_components > 1]
        others = [[winners[at] for at in _others(self._found[m][0], winners)] for m in fitted]
        for pairs in self._batches(list(zip(fitted, others, strict=True))):
            size = flat_size(n_components, d, search.rows.n_levels)
            trials = [
                (
                    m,
                    self._found[m],
                    np.array([f.full_moments(search.rows).flat() for f in fits]).reshape(-1, size),
                )
                for m, fits in pairs
            ]
            self._record(
                [m for m, _ in pairs], self._workers.map(grid_tasks.fit_from_others, trials)
            )

        if families := [family for family in families if len(family) > 1]:
            winners = self._distinct_winners(heads)
            winners[1:] = sorted(winners[1:], key=lambda fit: fit.objective, reverse=True)
            sources = [fit.full_moments(search.rows) for fit in winners[:N_GROUPED]]
            sources = sources or [partition(0)]
            variants = [
                (rest, self._best(head), sources, list(map(self._with_one_fewer, rest)))
                for head, *rest in families
            ]
            outcomes = self._workers.map(grid_tasks.fit_variants, variants)
            self._record([m for f in families for m in f[1:]], itertools.chain(*outcomes))
        yield from self._finish(models, _LOOSER * settings.tol)

    def _batches(self, items: list[Item]) -> list[list[Item]]:
        """All at once or, where their starts take much memory, one at a time."""
        return (
            [items] if self._search.rows.n_features < _LEAST_SERIAL else [[each] for each in items]
        )

    def _with_cuts(self, model: Model, hand: Array) -> Array:
        """One covariance for all components can be thin in a column, so that cuts of it pay."""
        if model.reads != "pooled" or model.n_components == 1:
            return hand
        cuts = self._search.sample.cuts(model.n_components, self._search.settings.rng("cuts"))
        return np.array([*hand, *(leaving_noise(model, each).flat() for each in cuts)])

    def merge_downward(self) -> Iterator[tuple[Model, Outcome]]:
        """From the largest K down, start each family from merges of its fit at K + 1."""
        before = {model: fits[0] for model, fits in self._found.items()}
        for n_components in sorted({m.n_components for m in self._models} - {1}, reverse=True):
            heads = [m for m in self._found if m.n_components == n_components and m.n_groups == 1]
            larger = [
                self._best(self._by_key.get((m.family_name, n_components + 1, 1))) for m in heads
            ]
            tasks = [(m, self._found[m], fit) for m, fit in zip(heads, larger, strict=True) if fit]
            self._record(
                [task[0] for task in tasks], self._workers.map(grid_tasks.fit_from_merges, tasks)
            )
        improved = [
            model for model, fit in before.items() if self._found[model][0].merit != fit.merit
        ]
        yield from self._finish(improved, _LOOSER * self._search.settings.tol)

    def polish(self) -> Iterator[tuple[Model, Outcome]]:
        """Regroup the models that may win, and run them to the full tolerance."""
        ranked = self._by_bic(self._found)
        plain = [model for model in ranked if model.n_groups == 1]
        best = list(dict.fromkeys(ranked[:N_CONTENDERS] + plain[:N_CONTENDERS]))
        before = {model: self._found[model] for model in best}
        self._record(best, self._workers.map(grid_tasks.regroup, before.items()))
        lone = [m for m in self._by_bic(best)[:N_SEARCHED_ALONE] if m.n_groups > 1]
        lone = [m for m in lone if not self._with_one_fewer(m)]
        self._record(
            lone, self._workers.map(grid_tasks.search_alone, [(m, self._found[m]) for m in lone])
        )
        if (most := self._search.settings.n_polished) < N_CONTENDERS:
            yield from self._finish(self._by_bic(best)[most:], _LOOSER * self._search.settings.tol)
            best = self._by_bic(best)[:most]
        if self._search.sample.is_partial:
            best = [model for model in best if self._found[model][0].beats(before[model][0])]
        yield from self._finish(best, None)

    def _record(self, models: Sequence[Model], outcomes: Iterable[list[Fit] | FitError]) -> None:
        for model, outcome in zip(models, outcomes, strict=True):
            if not isinstance(outcome, FitError):
                self._found[model] = [packed(fit, model.n_features) for fit in outcome]
            elif model not in self._found:
                self._final[model] = outcome

    def _finish(
        self, models: Sequence[Model], tol: float | None
    ) -> Iterator[tuple[Model, Outcome]]:
        search = self._search
        # A second finish from a sample would start over, so any that may win is made in full.
        rows = search.whole if search.sample.is_partial else search.rows
        in_full = self._within_reach() if search.sample.is_partial else set()
        found = [model for model in models if model in self._found]
        tasks = [(m, self._found[m], None if m in in_full else tol) for m in found]
        for task, outcome in zip(tasks, self._workers.map(grid_tasks.finish, tasks), strict=True):
            old = self._final.get(task[0])
            if not isinstance(old, Fit) or (
                isinstance(outcome, Fit) and not old.beats(outcome, 1e-6)
            ):
                self._keep(task[0], outcome)
        yield from ((model, self._final[model]) for model in models)
        rule = StoppingRule(search.settings.max_iter, tol or search.settings.tol, give_up=True)
        for n_components in sorted({model.n_components for model in models}):
            level = {m: fit for m, fit in self._final.items() if m.n_components == n_components}
            for model in restore_order(level, functools.partial(refit_from_nested, rows, rule)):
                self._keep(model, level[model])
                yield model, level[model]

    def _keep(self, model: Model, outcome: Outcome) -> None:
        outcome = packed(outcome, model.n_features) if isinstance(outcome, Fit) else outcome
        self._final[model] = outcome
        is_same_problem = not (self._search.sample.is_partial or model.tails.is_estimated)
        if isinstance(outcome, Fit) and outcome.n_iter and is_same_problem:
            self._found[model] = [outcome, *self._found.get(model, [])[1:]]

    def _best(self, model: Model | None) -> Fit | None:
        """The model's best fit on the search rows, if it is sound."""
        if model is None or model not in self._found or self._found[model][0].degeneracy:
            return None
        return self._found[model][0]

    def _with_one_fewer(self, model: Model) -> list[Fit]:
        """The family's fits at K - 1, with the same G and with one group fewer."""
        keys = [(model.family_name, model.n_components - 1, model.n_groups - g) for g in (0, 1)]
        return [fit for key in keys if (fit := self._best(self._by_key.get(key)))]

    def _by_bic(self, models: Iterable[Model]) -> list[Model]:
        """Those with a sound fit, best first."""
        sound = filter(self._best, models)
        return sorted(sound, key=lambda m: self._search.bic(m, self._found[m][0]), reverse=True)

    def _within_reach(self) -> set[Model]:
        """Those whose BIC on a sample leaves them a chance on the whole data."""
        bics = {m: self._search.bic(m, fit) for m in self._found if (fit := self._best(m))}
        least = max(bics.values(), default=0.0) - _REACH * self._search.rows.total
        return {model for model, bic in bics.items() if bic >= least}

    def _distinct_winners(self, models: Sequence[Model]) -> list[Fit]:
        """The models' fits by BIC, less those that divide the rows as a better one does."""
        kept: list[tuple[Fit, list[float]]] = []
        for fit in filter(None, map(self._best, self._by_bic(models))):
            shares = sorted((fit.moments.counts / self._search.rows.total).tolist())
            if all(math.dist(shares, other) > _SAME_SHARES for _, other in kept):
                kept.append((fit, shares))
        return [fit for fit, _ in kept]


def _others(own: Fit, winners: list[Fit]) -> list[int]:
    """The places among `winners` of those to start from."""
    others = [place for place, fit in enumerate(winners) if fit is not own]
    near = sorted(others[N_BEST:], key=lambda at: abs(winners[at].objective - own.objective))
    return others[:N_BEST] + near[:N_NEAREST]
