"""The search for one mixture model: race many starts, settle the best, try its neighbours."""

import math
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from parsimony.engine.em import StoppingRule, iterate, run_em
from parsimony.engine.limits import Collapse
from parsimony.engine.model import Fit, Model, Settings, Start
from parsimony.engine.moments import Moments
from parsimony.engine.moves import full_moments, neighbours, shakes
from parsimony.engine.partitions import to_groups, to_masks
from parsimony.engine.rows import Rows
from parsimony.engine.starts import SearchRows, uses_raw_view
from parsimony.engine.subsets import FamilySubsets, Subsets
from parsimony.engine.workers import Workers

# Fits whose log-likelihoods differ by less than this are taken for the same optimum.
SAME_OPTIMUM = 0.1
# While starts are compared, EM need only get within that.
_SEARCH_TOL = 0.05
_SEARCH_ITERATIONS = 150
_MAX_REGROUPINGS = 10
_MOST_FOR_EXACT_REGROUPING = 4
# How much looser the tolerance is for a model that cannot win its comparison.
_BRISK = 20
_MAX_LAPS = 60
_SHAKES = 2
_CLIMBING_HEATS = ((5, 4), (12, 2))

Heats = Sequence[tuple[int, int]]
"""For each heat of a race: the iteration that it runs to, and how many go through."""


@attrs.frozen(eq=False)
class Search:
    """One data set to search on. Its methods raise `Collapse` when no start gives a fit."""

    whole: Rows
    sample: SearchRows
    settings: Settings

    @property
    def rows(self) -> Rows:
        """The rows that starts are tried on."""
        return self.sample.rows

    def bic(self, model: Model, fit: Fit) -> float:
        """For ranking: the BIC of the whole data, scaled down to the search rows."""
        rows, total = self.rows, self.whole.total
        per_component = rows.n_features + (model.proportions is None)
        n_parameters = model.n_covariance_parameters + model.n_components * per_component
        return 2 * fit.log_likelihood - n_parameters * math.log(total) * rows.total / total

    def subsets(self, model: Model, moments: Moments) -> Subsets:
        """Rough fits of the subsets of these components."""
        scatter = moments.scatter(model.limits.bounds)
        return FamilySubsets(model.family, scatter, model.limits, rough=True)

    def start_at(self, model: Model, moments: Moments) -> Start:
        """A start from bare moments, with a grouping that suits them."""
        if not model.has_free_grouping:
            return Start(moments, model.plain_groups())
        subsets = self.subsets(model, moments)
        masks = subsets.agglomerate(model.n_groups)
        return Start(moments, to_groups(masks), subsets.commons(masks))

    def race(
        self,
        model: Model,
        starts: Iterable[Start],
        heats: Heats,
        target: float = -math.inf,
        keep_beaten: bool = False,
    ) -> list[Fit]:
        """Run every start briefly and the more promising ones longer; best first.

        A run also ends once it cannot reach `target` or, unless `keep_beaten`, the best run so far.
        """
        runners: Sequence[Start | Fit] = list(starts)
        tol = max(_SEARCH_TOL, self.settings.tol)
        out: list[Fit] = []
        failure = None
        for length, places in (*heats, (_SEARCH_ITERATIONS, 0)):
            rule, fits = StoppingRule(min(length, self.settings.max_iter), tol, True, target), []
            for runner in runners:
                try:
                    fit = run_em(self.rows, model, runner, rule)
                except Collapse as collapse:
                    failure = collapse
                    continue
                fits.append(fit)
                if not (keep_beaten or fit.flaw) and fit.log_likelihood > rule.target:
                    rule.target = fit.log_likelihood
            leaders, beaten = _leaders(fits, places, SAME_OPTIMUM * self.rows.unit)
            runners = [fit for fit in leaders if not fit.has_stopped]
            out += beaten + [fit for fit in leaders if fit.has_stopped]
            if not keep_beaten:
                target = max([target] + [fit.log_likelihood for fit in leaders if fit.has_stopped])
            if not runners:
                break
        if failure is not None and not out:
            raise failure
        return sorted(out, key=lambda fit: fit.merit, reverse=True)

    def regroup(self, model: Model, fit: Fit) -> Fit:
        """Search the grouping properly, and go on with EM for as long as that changes it."""
        for _ in range(_MAX_REGROUPINGS if model.has_free_grouping and not fit.flaw else 0):
            subsets, masks = self.subsets(model, fit.moments), to_masks(fit.structure.groups)
            subsets.offer(masks, fit.structure.common)
            if model.n_components <= _MOST_FOR_EXACT_REGROUPING:
                better = subsets.exact(model.n_groups) or masks
            else:
                better = subsets.improve(masks)
            if set(better) == set(masks):
                break
            start = Start(fit.moments, to_groups(better), subsets.commons(better))
            moved = self.challenge(model, fit, [start], ())
            if moved is fit:
                break
            fit = moved
        return fit

    def challenge(self, model: Model, holder: Fit, starts: Iterable[Start], heats: Heats) -> Fit:
        """The winner of a race if it clearly beats `holder`, otherwise `holder` itself."""
        try:
            fits = self.race(
                model, starts, heats, -math.inf if holder.flaw else holder.log_likelihood
            )
        except Collapse:
            return holder
        return fits[0] if fits and fits[0].beats(holder, _SEARCH_TOL * self.rows.unit) else holder

    def climb(
        self, model: Model, fit: Fit, patience: int, purpose: int = 0, n_shakes: int = _SHAKES
    ) -> Fit:
        """Merge and split, or else shake, until `patience` laps in a row find nothing better."""
        rng = self.settings.rng("climb", model.n_components, purpose)
        lap = 0
        for _ in range(_MAX_LAPS if model.n_components > 1 else 0):
            moments = full_moments(self.rows, fit).softened(0.1 * self.rows.unit)
            found = self.challenge(
                model, fit, neighbours(model, fit, moments, lap, rng), _CLIMBING_HEATS
            )
            if found is fit:
                found = self.challenge(model, fit, shakes(self.rows, fit, n_shakes, rng), ())
            progress = found.beats(fit, SAME_OPTIMUM * self.rows.unit) and not found.flaw
            fit, lap = (self.regroup(model, found), 0) if progress else (found, lap + 1)
            if lap >= patience:
                break
        return fit

    def finish(self, model: Model, fit: Fit, brisk: bool) -> Fit:
        """Run on the whole data, to the user's tolerance or, if `brisk`, a looser one."""
        rule = StoppingRule(self.settings.max_iter, self.settings.tol)
        if brisk:
            rule = StoppingRule(rule.max_iter, _BRISK * rule.tol, give_up=True)
        elif fit.flaw:
            rule = attrs.evolve(rule, max_iter=min(rule.max_iter, fit.n_iter + 20))
        if not self.sample.is_sample:
            return run_em(
                self.rows, model, attrs.evolve(fit, converged=False, has_stopped=False), rule
            )
        moments = fit.mixture.e_step(self.whole, model.reads)[1]
        return run_em(self.whole, model, iterate(self.whole, model, fit.resume(moments)), rule)


def _leaders(fits: list[Fit], places: int, margin: float) -> tuple[list[Fit], list[Fit]]:
    """The best sound fits that differ from each other, and the rest."""
    leaders: list[Fit] = []
    rest = []
    for fit in sorted(fits, key=lambda fit: fit.merit, reverse=True):
        if (
            len(leaders) < places
            and not fit.flaw
            and (not leaders or leaders[-1].log_likelihood - margin > fit.log_likelihood)
        ):
            leaders.append(fit)
        else:
            rest.append(fit)
    return leaders, rest


def _run_start(search: Search, task: tuple[Model, int]) -> Fit | Collapse:
    model, index = task
    raw = uses_raw_view(model.family)
    moments = search.sample.partition(model.n_components, index, raw, search.settings)
    try:
        return search.regroup(model, search.race(model, [search.start_at(model, moments)], ())[0])
    except Collapse as collapse:
        return collapse


def _climb_start(search: Search, task: tuple[Model, Fit, int, int]) -> Fit:
    return search.climb(*task)


def search_mixture(workers: Workers[Search], model: Model) -> Fit:
    """Run `n_init` starts, let the best few climb, and finish the winner."""
    search = workers.shared
    n_init = 1 if model.n_components == 1 else search.settings.n_init
    outcomes = list(workers.map(_run_start, [(model, index) for index in range(n_init)]))
    fits = [outcome for outcome in outcomes if isinstance(outcome, Fit)]
    if not fits:
        raise next(outcome for outcome in outcomes if isinstance(outcome, Collapse))
    margin = SAME_OPTIMUM * search.rows.unit
    climbers = 1 if search.sample.is_sample else math.ceil(n_init / 4)
    leaders = _leaders(fits, climbers, margin)[0] or [max(fits, key=lambda fit: fit.merit)]
    patience = 3 if search.sample.is_sample else 6
    tasks = [(model, fit, patience, place) for place, fit in enumerate(leaders)]
    for leader, climbed in zip(leaders, workers.map(_climb_start, tasks), strict=True):
        fits = [climbed if _same(fit, leader, margin) else fit for fit in fits]
    winner = finish_best(search, model, fits)
    failed = (-math.inf,) * (n_init - len(fits))
    return attrs.evolve(winner, start_log_likelihoods=winner.start_log_likelihoods + failed)


def _same(fit: Fit, other: Fit, margin: float) -> bool:
    return not fit.beats(other, margin) and not other.beats(fit, margin)


def finish_best(
    search: Search, model: Model, fits: Sequence[Fit], in_grid: bool = False, brisk: bool = False
) -> Fit:
    """Finish the best of `fits`, or the next if it turns degenerate, and record all their scores.

    Args:
        in_grid: Leave the beaten starts' scores as the sample gave them, scaled to the whole.
    """
    margin = SAME_OPTIMUM * search.rows.unit
    finished: list[tuple[Fit, Fit]] = []
    failure = None
    for fit in _leaders(list(fits), 3, margin)[0] or [max(fits, key=lambda fit: fit.merit)]:
        try:
            finished.append((search.finish(model, fit, brisk), fit))
        except Collapse as collapse:
            failure = collapse
        if finished and not finished[-1][0].flaw:
            break
    if not finished:
        raise failure or AssertionError
    winner, origin = max(finished, key=lambda pair: pair[0].merit)

    def score(fit: Fit) -> float:
        if _same(fit, origin, margin):
            return winner.log_likelihood
        if fit.flaw or fit.beats(origin):
            return -np.inf
        if not search.sample.is_sample:
            return fit.log_likelihood
        if in_grid:
            behind = (origin.log_likelihood - fit.log_likelihood) / search.rows.total
            return winner.log_likelihood - behind * search.whole.total
        return fit.mixture.log_likelihood(search.whole)

    return attrs.evolve(winner, start_log_likelihoods=tuple(map(score, fits)))
