"""The steps that every search is made of: start, compare, regroup and finish."""

import copy
import functools
import math
from collections.abc import Sequence

import attrs

from parsimony.contract import Array
from parsimony.engine.data.rows import Rows
from parsimony.engine.em.best_of import best_above, best_of, distinct_leaders
from parsimony.engine.em.convergence import run_to_convergence
from parsimony.engine.em.stopping import StoppingRule, Trial
from parsimony.engine.grouping.partitions import to_groups, to_masks
from parsimony.engine.grouping.subsets import MAX_PASSES, FamilySubsets, Subsets
from parsimony.engine.model.limits import SingularFit
from parsimony.engine.model.model import Fit, Model, Start, Starts
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import Settings
from parsimony.engine.parts.noise import FIRST_NOISE
from parsimony.engine.search.starts import Sample

# Fits whose objectives differ by less than this are taken for the same optimum. While starts are
# compared, EM need only get within half of it.
SAME_OPTIMUM = 0.1
# A sample of thousands of rows cannot tell which of two fits this close suits the whole data.
SAME_ON_A_SAMPLE = 10.0
# Every start gets a short run, and the best few go on. One that is still creeping at the end of a
# long run is compared as it stands.
SHORT_RUN, N_CONTINUED, _LONG_RUN = 8, 2, 150


@attrs.frozen(eq=False)
class Search:
    """One data set to search on. Its methods raise `SingularFit` when no start gives a fit."""

    whole: Rows
    sample: Sample
    settings: Settings

    @functools.cached_property
    def rows(self) -> Rows:
        """The rows that starts are tried on."""
        return self.sample.rows

    @functools.cached_property
    def margin(self) -> float:
        """The least difference in objective that counts, for these rows and weights."""
        return self._trial.margin * self.rows.unit

    def bic(self, model: Model, fit: Fit) -> float:
        """For ranking: the penalised BIC of the whole data, scaled down to the search rows."""
        return 2 * fit.objective - self._price(model)

    def _price(self, model: Model) -> float:
        total = self.whole.total
        return model.n_parameters * math.log(total) * self.rows.total / total

    def subsets(self, model: Model, moments: Moments) -> Subsets:
        """Rough fits of the subsets of these components."""
        return FamilySubsets(model.family, model.scatter(moments), model.limits, rough=True)

    def starts_at(self, model: Model, stack: Array) -> list[Starts]:
        """Starts from bare flat moments (S, M), each with a grouping that suits it."""
        if not model.has_free_grouping:
            return [Starts(stack, model.plain_groups[None])]
        starts = []
        for flat in stack:
            moments = Moments.from_flat(flat, model.n_components, model.n_features)
            subsets = self.subsets(model, moments)
            starts.append(start_in(moments, subsets, subsets.agglomerate(model.n_groups)))
        return starts

    @functools.cached_property
    def _trial(self) -> Trial:
        margin = SAME_ON_A_SAMPLE if self.sample.is_partial else SAME_OPTIMUM
        most, tol = self.settings.max_iter, max(margin / 2, self.settings.tol)
        return Trial(min(SHORT_RUN, most), min(_LONG_RUN, most), N_CONTINUED, margin, tol)

    def best_of(self, model: Model, starts: Sequence[Starts]) -> list[Fit]:
        """Where each start ended, best first."""
        return best_of(self.rows, model, starts, self._trial)

    def improve(self, model: Model, fit: Fit, starts: Sequence[Starts]) -> Fit:
        """The best sound run from `starts` if it clearly beats `fit`, otherwise `fit` itself."""
        target = -math.inf if fit.degeneracy else fit.objective
        found = best_above(self.rows, model, starts, self._trial, target)
        return found if found is not None and found.beats(fit, self.margin / 2) else fit

    def above(self, model: Model, starts: Sequence[Starts], bic: float) -> Fit | None:
        """The best sound run from `starts`, if it beats that `bic`."""
        return best_above(self.rows, model, starts, self._trial, (bic + self._price(model)) / 2)

    def regroup(self, model: Model, fit: Fit) -> Fit:
        """Move components between groups, refitting both, and go on with EM while that gains."""
        for _ in range(MAX_PASSES if model.has_free_grouping and not fit.degeneracy else 0):
            subsets, masks = self.subsets(model, fit.moments), to_masks(fit.structure.groups)
            subsets.offer(masks, fit.structure.common)
            options = (subsets.improve(masks), subsets.agglomerate(model.n_groups))
            better = min(options, key=subsets.total)
            if set(better) == set(masks):
                break
            before, fit = fit, self.improve(model, fit, [start_in(fit.moments, subsets, better)])
            if fit is before:
                break
        return fit

    def finish(self, model: Model, fits: Sequence[Fit], tol: float | None = None) -> Fit:
        """Run the best of `fits` on the whole data, or the next if that turns degenerate.

        Args:
            tol: A looser tolerance, for a model that cannot win its comparison.
        """
        finished: list[tuple[Fit, Fit]] = []
        failure = None
        for fit in distinct_leaders(fits, 3, self.margin)[0] or [max(fits, key=lambda f: f.merit)]:
            try:
                finished.append((self._converge(model, fit, tol), fit))
            except SingularFit as singular:
                failure = singular
            if finished and not finished[-1][0].degeneracy:
                break
        if not finished:
            raise failure or AssertionError
        winner, origin = max(finished, key=lambda pair: pair[0].merit)

        def score(fit: Fit) -> float:
            behind = origin.objective - fit.objective
            if fit.merit[0] == origin.merit[0] and abs(behind) <= self.margin:
                return winner.objective
            if fit.degeneracy or behind < 0:
                return -math.inf
            if not self.sample.is_partial:
                return fit.objective
            return winner.objective - behind * self.whole.total / self.rows.total

        winner = copy.copy(winner)
        winner.start_objectives = tuple(map(score, fits))
        return winner

    def _converge(self, model: Model, fit: Fit, tol: float | None) -> Fit:
        is_same_problem = not (self.sample.is_partial or model.tails.is_estimated)
        if is_same_problem and fit.converged and tol is not None and tol >= self._trial.tol:
            return fit
        rule = StoppingRule(self.settings.max_iter, tol or self.settings.tol, tol is not None)
        if fit.degeneracy:
            rule.max_iter = min(rule.max_iter, fit.n_iter + 20)
        if not self.sample.is_partial:
            return run_to_convergence(self.rows, model, fit, rule)
        start = fit.resume(fit.mixture.e_step(self.whole, model.reads)[1])
        return run_to_convergence(self.whole, model, start, rule)


def start_in(moments: Moments, subsets: Subsets, masks: list[int]) -> Starts:
    """A start with these groups, and their parameters if they have any."""
    return Starts.of(Start(moments, to_groups(masks), subsets.commons(masks)))


def leaving_noise(model: Model, moments: Moments) -> Moments:
    """Moments of a partition of all the rows, with a share set aside if the model has noise."""
    return (
        attrs.evolve(moments, counts=moments.counts * (1 - FIRST_NOISE)) if model.noise else moments
    )
