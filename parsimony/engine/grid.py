"""The search over a whole grid of mixtures, in which the models lend each other starts.

Each stage is a list of tasks that depend only on earlier stages, so the answer is the same for
any number of workers.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import attrs

from parsimony.contract.errors import FitError
from parsimony.engine import grid_tasks
from parsimony.engine.em import run_from_nested
from parsimony.engine.grid_tasks import Outcome
from parsimony.engine.model import Fit, Model
from parsimony.engine.moments import Moments
from parsimony.engine.moves import full_moments
from parsimony.engine.nesting import by_family, lift_nested
from parsimony.engine.search import Search
from parsimony.engine.walk import Walk
from parsimony.engine.workers import Workers

_LEAST_SHARE = 2
_BEST_LENDERS, _NEAR_LENDERS, _GROUPED_LENDERS = 2, 6, 2
# Fits whose sorted mixing proportions lie this close are taken for one division of the rows.
_SAME_SHARES = 0.02
# The best models by BIC are regrouped, start the walk, and converge in full.
_CONTENDERS = 24


def search_grid(
    workers: Workers[Search], models: Sequence[Model]
) -> Iterator[tuple[Model, Outcome]]:
    """Each model with its fit or failure, and again whenever a later stage improves it."""
    grid = _Grid(workers, models)
    for n_components in sorted({model.n_components for model in models}):
        yield from grid.fit_level(n_components)
    yield from grid.pursue_leaders()


class _Grid:
    def __init__(self, workers: Workers[Search], models: Sequence[Model]) -> None:
        self._workers, self._search, self._models = workers, workers.shared, models
        self._by_key = {model.key: model for model in models}
        # On the search rows, best first; and finished, on the whole data.
        self._found: dict[Model, list[Fit]] = {}
        self._final: dict[Model, Outcome] = {}

    def fit_level(self, n_components: int) -> Iterator[tuple[Model, Outcome]]:
        """Fit every model with this K."""
        search = self._search
        models = [model for model in self._models if model.n_components == n_components]
        chains = by_family(models)
        heads = [chain[0] for chain in chains]
        partitions = [
            search.sample.partition(n_components, index, True, search.settings)
            for index in range(search.settings.n_init if n_components > 1 else 1)
        ]
        # Each family tries a share of the partitions; what one finds, the others borrow.
        share = min(len(partitions), max(_LEAST_SHARE, math.ceil(2 * len(partitions) / len(heads))))
        dealt = itertools.cycle(partitions)
        tasks = [
            (model, list(itertools.islice(dealt, share)), self._with_one_fewer(model))
            for model in heads
        ]
        self._record(heads, self._workers.map(grid_tasks.fit_first, tasks))

        winners = self._distinct_winners(heads)
        borrowers = [model for model in heads if model in self._found and n_components > 1]
        loans = [
            (model, self._found[model], _lent_to(self._found[model][0], winners))
            for model in borrowers
        ]
        self._record(borrowers, self._workers.map(grid_tasks.borrow, loans))

        lenders = self._lenders(heads)
        chains = [chain for chain in chains if len(chain) > 1]
        grouped = [
            (chain[1:], self._best(chain[0]), lenders, list(map(self._with_one_fewer, chain[1:])))
            for chain in chains
        ]
        for chain, found in zip(
            chains, self._workers.map(grid_tasks.fit_chain, grouped), strict=True
        ):
            self._record(chain[1:], found)
        yield from self._finish(models)

    def pursue_leaders(self) -> Iterator[tuple[Model, Outcome]]:
        """Search harder where it decides the winner."""
        first = {model: fits[0] for model, fits in self._found.items()}
        contenders = [(model, self._found[model]) for model in self._by_bic(first)[:_CONTENDERS]]
        self._record(
            [model for model, _ in contenders], self._workers.map(grid_tasks.regroup, contenders)
        )
        if sound := {model: self._found[model][0] for model in self._by_bic(self._found)}:
            for model, fit in Walk(self._workers, self._models, sound, _CONTENDERS).run().items():
                self._found[model] = grid_tasks.led_by(fit, self._found.get(model, []))
        # On a sample every fit was finished in full at once, as a second finish would start over.
        best = [] if self._search.sample.is_sample else self._by_bic(self._found)[:_CONTENDERS]
        gained = [model for model, fits in self._found.items() if fits[0].beats(first.get(model))]
        yield from self._finish(list(dict.fromkeys(best + gained)), contend=True)

    def _record(self, models: Sequence[Model], outcomes: Iterable[list[Fit] | FitError]) -> None:
        for model, outcome in zip(models, outcomes, strict=True):
            if not isinstance(outcome, FitError):
                self._found[model] = outcome
            elif model not in self._found:
                self._final[model] = outcome

    def _finish(
        self, models: Sequence[Model], contend: bool = False
    ) -> Iterator[tuple[Model, Outcome]]:
        tasks = [(model, self._found[model], contend) for model in models if model in self._found]
        for (model, fits, _), outcome in zip(
            tasks, self._workers.map(grid_tasks.finish, tasks), strict=True
        ):
            old = self._final.get(model)
            if not isinstance(old, Fit) or (
                isinstance(outcome, Fit) and not old.beats(outcome, 1e-6)
            ):
                self._keep(model, outcome, fits)
            yield model, self._final[model]
        yield from ((model, self._final[model]) for model in models if model not in self._found)
        for n_components in sorted({model.n_components for model in models}):
            level = {m: fit for m, fit in self._final.items() if m.n_components == n_components}
            for model in lift_nested(level, self._lift):
                self._keep(model, level[model], self._found.get(model, []))
                yield model, level[model]

    def _keep(self, model: Model, outcome: Outcome, fits: list[Fit]) -> None:
        self._final[model] = outcome
        if isinstance(outcome, Fit) and not self._search.sample.is_sample:
            self._found[model] = [outcome, *fits[1:]]

    def _lift(self, model: Model, nested: Fit) -> Fit:
        search = self._search
        rows = search.whole if search.sample.is_sample else search.rows
        fit = run_from_nested(rows, model, nested, search.settings)
        return attrs.evolve(fit, start_log_likelihoods=(fit.log_likelihood,))

    def _best(self, model: Model | None) -> Fit | None:
        """The model's best fit on the search rows if it is sound, with full moments."""
        if model is None or model not in self._found or self._found[model][0].flaw:
            return None
        fit = self._found[model][0]
        fit.moments = full_moments(self._search.rows, fit)
        return fit

    def _with_one_fewer(self, model: Model) -> list[Fit]:
        """The family's fits at K - 1, with the same G and with one group fewer."""
        name, fewer = model.family.name, model.n_components - 1
        keys = ((name, fewer, model.n_groups), (name, fewer, model.n_groups - 1))
        return [fit for key in keys if (fit := self._best(self._by_key.get(key)))]

    def _by_bic(self, models: Iterable[Model]) -> list[Model]:
        """Those with a sound fit, best first."""
        sound = (m for m in models if m in self._found and not self._found[m][0].flaw)
        return sorted(sound, key=lambda m: self._search.bic(m, self._found[m][0]), reverse=True)

    def _distinct_winners(self, models: Sequence[Model]) -> list[Fit]:
        """The models' fits by BIC, less those that divide the rows as a better one does."""
        kept: list[Fit] = []
        sizes: list[list[float]] = []
        for fit in filter(None, map(self._best, self._by_bic(models))):
            own = sorted((fit.moments.counts / self._search.rows.total).tolist())
            if all(
                len(own) != len(other) or math.dist(own, other) > _SAME_SHARES for other in sizes
            ):
                kept.append(fit)
                sizes.append(own)
        return kept

    def _lenders(self, heads: Sequence[Model]) -> list[Moments]:
        """Moments to group: the best by BIC, and the best by likelihood."""
        winners = self._distinct_winners(heads)
        rest = sorted(winners[1:], key=lambda fit: fit.merit, reverse=True)
        return [fit.moments for fit in (winners[:1] + rest)[:_GROUPED_LENDERS]]


def _lent_to(own: Fit, winners: list[Fit]) -> list[Moments]:
    """The best of the others' fits, and those nearest in likelihood, whose families are alike."""
    others = [fit for fit in winners if fit is not own]
    near = sorted(
        others[_BEST_LENDERS:], key=lambda fit: abs(fit.log_likelihood - own.log_likelihood)
    )
    return [fit.moments for fit in others[:_BEST_LENDERS] + near[:_NEAR_LENDERS]]
