"""Choosing among runs of EM: many run briefly, and the more promising ones longer."""

import copy
import math
from collections.abc import Iterable, Sequence

import attrs

from parsimony.engine.data.rows import Rows
from parsimony.engine.em.convergence import run_to_convergence
from parsimony.engine.em.loop import run_em
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.grouping.partitions import to_groups, to_masks
from parsimony.engine.grouping.subsets import MAX_PASSES, FamilySubsets, Subsets
from parsimony.engine.model.limits import SingularFit
from parsimony.engine.model.model import Fit, Model, Settings, Start
from parsimony.engine.model.moments import Moments
from parsimony.engine.search.starts import Sample

# Fits whose objectives differ by less than this are taken for the same optimum. While starts are
# compared, EM need only get within half of it.
SAME_OPTIMUM = 0.1
# Every start gets a short run, and the best few go on. One that is still creeping at the end of a
# long run is compared as it stands.
SHORT_RUN, N_CONTINUED, _LONG_RUN = 3, 3, 150
# EM cannot raise a proportion of 0, so noise starts with this share of the rows.
_FIRST_NOISE = 0.05


@attrs.frozen(eq=False)
class Search:
    """One data set to search on. Its methods raise `SingularFit` when no start gives a fit."""

    whole: Rows
    sample: Sample
    settings: Settings

    @property
    def rows(self) -> Rows:
        """The rows that starts are tried on."""
        return self.sample.rows

    @property
    def margin(self) -> float:
        """`SAME_OPTIMUM`, for these weights."""
        return SAME_OPTIMUM * self.rows.unit

    def bic(self, model: Model, fit: Fit) -> float:
        """For ranking: the penalised BIC of the whole data, scaled down to the search rows."""
        total = self.whole.total
        return 2 * fit.objective - model.n_parameters(1) * math.log(total) * self.rows.total / total

    def subsets(self, model: Model, moments: Moments) -> Subsets:
        """Rough fits of the subsets of these components."""
        return FamilySubsets(model.family, model.scatter(moments), model.limits, rough=True)

    def start_at(self, model: Model, moments: Moments) -> Start:
        """A start from bare moments, with a grouping that suits them."""
        if not model.has_free_grouping:
            return Start(moments, model.plain_groups)
        subsets = self.subsets(model, moments)
        return start_in(moments, subsets, subsets.agglomerate(model.n_groups))

    def best_of(
        self, model: Model, starts: Iterable[Start], target: float = -math.inf
    ) -> list[Fit]:
        """Where each start ended, best first. A run ends once it cannot reach the best so far."""
        tol, most = max(SAME_OPTIMUM / 2, self.settings.tol), self.settings.max_iter
        short = self._run_each(model, starts, StoppingRule(min(SHORT_RUN, most), tol, True, target))
        leaders, ended = distinct_leaders(short, N_CONTINUED, self.margin)
        ended += [fit for fit in leaders if fit.has_stopped]
        rule = StoppingRule(min(_LONG_RUN, most), tol, True, target)
        rule.target = max([target] + [fit.objective for fit in leaders[:1]])
        ended += self._run_each(model, [fit for fit in leaders if not fit.has_stopped], rule)
        return sorted(ended, key=lambda fit: fit.merit, reverse=True)

    def _run_each(
        self, model: Model, starts: Iterable[Start | Fit], rule: StoppingRule
    ) -> list[Fit]:
        fits, failure = [], None
        for start in starts:
            try:
                fits.append(fit := run_em(self.rows, model, start, rule))
            except SingularFit as singular:
                failure = singular
                continue
            if fit.degeneracy is None and fit.objective > rule.target:
                rule.target = fit.objective
        if failure is not None and not fits:
            raise failure
        return fits

    def improve(self, model: Model, fit: Fit, starts: Iterable[Start]) -> Fit:
        """The best run from `starts` if it clearly beats `fit`, otherwise `fit` itself."""
        try:
            fits = self.best_of(model, starts, -math.inf if fit.degeneracy else fit.objective)
        except SingularFit:
            return fit
        return fits[0] if fits and fits[0].beats(fit, self.margin / 2) else fit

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
        rule = StoppingRule(self.settings.max_iter, tol or self.settings.tol, tol is not None)
        if fit.degeneracy:
            rule.max_iter = min(rule.max_iter, fit.n_iter + 20)
        if not self.sample.is_partial:
            return run_to_convergence(self.rows, model, fit, rule)
        start = fit.resume(fit.mixture.e_step(self.whole, model.reads)[1])
        return run_to_convergence(self.whole, model, start, rule)


def start_in(moments: Moments, subsets: Subsets, masks: list[int]) -> Start:
    """A start with these groups, and their parameters if they have any."""
    return Start(moments, to_groups(masks), subsets.commons(masks))


def leaving_noise(model: Model, moments: Moments) -> Moments:
    """Moments of a partition of all the rows, with a share set aside if the model has noise."""
    return (
        attrs.evolve(moments, counts=moments.counts * (1 - _FIRST_NOISE))
        if model.noise
        else moments
    )


def distinct_leaders(
    fits: Sequence[Fit], places: int, margin: float
) -> tuple[list[Fit], list[Fit]]:
    """The best sound fits that differ from each other, and the rest."""
    leaders: list[Fit] = []
    rest: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.objective, reverse=True):
        is_new = not leaders or leaders[-1].objective - margin > fit.objective
        (leaders if is_new and len(leaders) < places and not fit.degeneracy else rest).append(fit)
    return leaders, rest
