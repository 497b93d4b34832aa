"""A best-first walk among the leading models of a grid, to settle which one wins.

A step takes the best optimum that has not had its turn, and starts the neighbouring models from
it: one more or one fewer component or group, or another family. Every optimum that this finds
waits for a turn of its own, better or not, so the walk can leave a hill by way of another model.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence

import attrs

from parsimony.contract.errors import FitError
from parsimony.engine.grid_tasks import Step, fit_first, take_step
from parsimony.engine.model import Fit, Model
from parsimony.engine.search import Search
from parsimony.engine.spares import Spares
from parsimony.engine.workers import Workers

# Steps are taken this many at a time, whatever the number of workers.
_ABREAST = 3
# Steps without a gain before the walk ends: at first, and more after each gain.
_PATIENCE, _PATIENCE_PER_GAIN = 3, 9
# On rugged data there is further patience, for each grouped model of the grid.
_RUGGED_PATIENCE = 0.2
# The most steps: for any grid, for each of its grouped models, and in all.
_STEPS, _STEPS_PER_GROUPED, _MOST_STEPS = 24, 0.35, 200
_SPARES = 4
# The scout is one of the best few families. On rugged data it grows several optima at each K, and
# lends its best to a few contenders.
_SCOUT_AMONG, _RUGGED_WIDTH, _BORROWERS = 3, 3, 3
# Converged fits of one model that lie this close in log-likelihood are one optimum.
_SAME_OPTIMUM = 0.3

# The rest is in BIC. What counts as a gain, and how much gain shows a rugged likelihood:
_GAIN, _RUGGED = 1.0, 10.0
# How far behind the winner a run may end, unless the likelihood is rugged:
_REACH = 30.0
# Handicaps in the queue: for each turn that a model has had, for each that the fit itself has
# had, and for a model outside the grid.
_CROWDING, _REPEAT, _OUTSIDE = 5.0, 10.0, 20.0


@attrs.define(eq=False)
class _Optimum:
    model: Model
    fit: Fit
    bic: float
    turns: int = 0


class Walk:
    """One walk over a grid. It also passes through the models next to the grid.

    Args:
        found: The best fit of each model that has a sound one, best model first.
        n_contenders: How many of those the walk starts from.
    """

    def __init__(
        self,
        workers: Workers[Search],
        models: Sequence[Model],
        found: Mapping[Model, Fit],
        n_contenders: int,
    ) -> None:
        self._workers, self._search = workers, workers.shared
        self._grid, self._by_key = set(models), {model.key: model for model in models}
        self._found, self._contenders = dict(found), list(found)[:n_contenders]
        self._rng, self._numbers = self._search.settings.rng("walk"), itertools.count()
        self._optima: dict[Model, list[_Optimum]] = defaultdict(list)
        self._turns: Counter[Model] = Counter()
        self._spares = Spares(self._search.rows, found[self._contenders[0]])
        self._best, self._is_rugged = -math.inf, False
        for model in self._contenders:
            self._add(model, found[model])

    def run(self) -> dict[Model, Fit]:
        """The best fit of each model, as `found`."""
        unit, first = self._search.rows.unit, self._best
        scouted = self._build_up(1)
        patience, idle = float(_PATIENCE), 0
        n_grouped = sum(model.n_groups > 1 for model in self._grid)
        length = min(_STEPS + int(_STEPS_PER_GROUPED * n_grouped), _MOST_STEPS)
        for _ in range(length // _ABREAST):
            before = self._best
            self._take([self._step(optimum) for optimum in self._next_turns()])
            if not self._is_rugged and max(scouted, self._best - first) > _RUGGED * unit:
                self._is_rugged, patience = True, patience + _RUGGED_PATIENCE * n_grouped
                self._build_up(_RUGGED_WIDTH)
            idle += _ABREAST
            if self._best > before + _GAIN * unit:
                idle, patience = 0, patience + _PATIENCE_PER_GAIN
            if idle >= patience:
                break
        # A winner from the last steps has yet to climb.
        winner = max(self._optima_of(self._grid), key=lambda optimum: optimum.bic)
        if not winner.turns:
            self._take([self._step(winner, [winner.model])])
        return self._found

    def _build_up(self, width: int) -> float:
        """Grow the scout from one component, from its `width` best optima at each K.

        A thin layer of rows is easiest to find while few components compete for them, and the
        spares then carry it upward. Returns the rise in the scout's best BIC.
        """
        scout = self._scout()
        if scout is None:
            return 0.0
        largest = max(scout.n_components + 1, self._contenders[0].n_components)
        ladder = [self._variant(scout, size, 1) for size in range(1, largest + 1)]
        if ladder[0] not in self._grid:
            whole = self._search.sample.partition(1, 0, True, self._search.settings)
            fits = fit_first(self._search, (ladder[0], [whole], []))
            self._add_all(ladder[0], fits)
        for model in ladder:
            if model in self._found:
                self._add(model, self._found[model])
        before = max(optimum.bic for optimum in self._optima_of(ladder))
        for model, larger in itertools.pairwise(ladder):
            optima = self._ranked(model)[:width]
            self._take([self._step(optimum, [larger]) for optimum in optima])
            if self._is_rugged:
                peers = [m for m in self._contenders if m.n_components == larger.n_components]
                borrowers = [m for m in peers if m is not larger][:_BORROWERS]
                self._take([self._step(best, borrowers) for best in self._ranked(larger)[:1]])
        return max(optimum.bic for optimum in self._optima_of(ladder)) - before

    def _scout(self) -> Model | None:
        """Of the best few families, the one that leaves its components most freedom."""
        best: dict[str, Model] = {}
        for model in self._found:
            if model.n_groups == 1:
                best.setdefault(model.family.name, model)
        d, few = self._search.rows.n_features, list(best.values())[:_SCOUT_AMONG]
        return max(few, key=lambda model: model.family.n_variable(d), default=None)

    def _ranked(self, model: Model) -> list[_Optimum]:
        return sorted(self._optima[model], key=lambda optimum: optimum.bic, reverse=True)

    def _optima_of(self, models: Container[Model]) -> Iterator[_Optimum]:
        """Those in the grid."""
        for model, optima in self._optima.items():
            if model in models and model in self._grid:
                yield from optima

    def _next_turns(self) -> list[_Optimum]:
        """The optima to step from next. Only a model's best one gets more than one turn."""

        def priority(optimum: _Optimum) -> float:
            handicap = _CROWDING * self._turns[optimum.model] + _REPEAT * optimum.turns
            handicap += _OUTSIDE * (optimum.model not in self._grid)
            return optimum.bic - handicap * self._search.rows.unit

        waiting = [
            optimum
            for model, optima in self._optima.items()
            for optimum in optima
            if not optimum.turns or optimum.fit is self._found.get(model)
        ]
        chosen = []
        for _ in range(min(_ABREAST, len(waiting))):
            chosen.append(optimum := max(waiting, key=priority))
            waiting.remove(optimum)
            optimum.turns += 1
            self._turns[optimum.model] += 1
        return chosen

    def _around(self, optimum: _Optimum) -> list[Model]:
        """The neighbours, and a winner itself. From outside the grid, only the ways back in."""
        model = optimum.model
        name, size, n_groups = model.key
        is_winner = optimum.bic > self._best - _GAIN * self._search.rows.unit
        keys = [model.key] if is_winner else []
        keys += [(name, size, n_groups - 1), (name, size, n_groups + 1)]
        rivals = [other for other in self._contenders if other.family.name != name]
        if rivals and self._turns[model] % 2:
            rival = rivals[self._rng.integers(len(rivals))]
            keys.append((rival.family.name, size, rival.n_groups))
        same_size = [self._by_key[key] for key in keys if self._by_key.get(key) in self._grid]
        resized = [self._variant(model, n, n_groups) for n in (size - 1, size + 1) if n >= n_groups]
        return same_size + [m for m in resized if model in self._grid or m in self._grid]

    def _variant(self, model: Model, n_components: int, n_groups: int) -> Model:
        variant = model.resized(n_components, n_groups)
        return self._by_key.setdefault(variant.key, variant)

    def _step(self, optimum: _Optimum, targets: list[Model] | None = None) -> Step:
        """To the given targets or, by default, to those neighbours that stay within reach."""
        model, fit = optimum.model, optimum.fit
        reach = math.inf if targets or self._is_rugged else _REACH * self._search.rows.unit
        targets = self._around(optimum) if targets is None else targets
        floors = [
            fit.log_likelihood + (self._best - reach - self._search.bic(target, fit)) / 2
            for target in targets
        ]
        grows = any(target.n_components > model.n_components for target in targets)
        spares = self._spares.best_for(fit, _SPARES, self._rng) if grows else []
        return Step(model, fit, targets, floors, spares, next(self._numbers))

    def _take(self, steps: Sequence[Step]) -> None:
        for step, outcomes in zip(steps, self._workers.map(take_step, steps), strict=True):
            for model, fits in zip(step.targets, outcomes, strict=True):
                self._add_all(model, fits)

    def _add_all(self, model: Model, fits: list[Fit] | FitError) -> None:
        for fit in [] if isinstance(fits, FitError) else fits:
            if not fit.flaw:
                self._add(model, fit)

    def _add(self, model: Model, fit: Fit) -> None:
        margin, bic = _SAME_OPTIMUM * self._search.rows.unit, self._search.bic(model, fit)
        if any(
            abs(o.fit.log_likelihood - fit.log_likelihood) < margin for o in self._optima[model]
        ):
            return
        self._optima[model].append(_Optimum(model, fit, bic))
        self._spares.add(fit)
        if model in self._grid:
            self._best = max(self._best, bic)
            if fit.beats(self._found.get(model)):
                self._found[model] = fit
