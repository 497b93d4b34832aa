"""The best grouping of fixed matrices: exact for small K, and by CEM and moves beyond."""

import functools
import itertools
import math
from collections.abc import Iterable

import attrs
import numpy as np

from parsimony.contract import Array, CovarianceFit, Indices, Scatter, SimilarityCriterion
from parsimony.engine.grouping.cem import cost_table, run_cem, seeded_cem
from parsimony.engine.grouping.exact import exact_partition
from parsimony.engine.grouping.partitions import all_partitions, to_groups, to_masks
from parsimony.engine.grouping.subsets import MAX_PASSES, FamilySubsets, Subsets
from parsimony.engine.model.limits import Degeneracy, SingularFit, flattest
from parsimony.engine.model.model import Model, m_step
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import Settings

# The exact search takes 3^K steps, and agglomeration K^2 fits.
MOST_FOR_EXACT_SEARCH, _MOST_FOR_AGGLOMERATION = 13, 30
# Moves refit two whole groups, so among many matrices only the borderline ones are tried.
_MOST_FOR_MOVES, _MOVED_ITEMS = 300, 24
# Each partition takes a whole M-step where the size bound couples the groups.
_MOST_ENUMERATED = 400


def best_masks(subsets: Subsets, n_groups: int, settings: Settings) -> list[int] | None:
    """The best partition found, as bit masks, or None if each has a group that cannot be fitted."""
    criterion, scatter, n = subsets.criterion, subsets.scatter, len(subsets.scatter)
    if n_groups in (1, n):
        return to_masks(np.arange(n) % n_groups)
    if n <= MOST_FOR_EXACT_SEARCH:
        return exact_partition(subsets, n_groups)
    found = seeded_cem(criterion, scatter, n_groups, settings)
    masks = to_masks(found.groups)
    subsets.offer(masks, found.commons)
    if n <= _MOST_FOR_AGGLOMERATION:
        candidates = [subsets.improve(masks), subsets.improve(subsets.agglomerate(n_groups))]
        return min(candidates, key=subsets.total)
    if n <= _MOST_FOR_MOVES:
        masks = subsets.improve(masks, np.argsort(found.margins)[:_MOVED_ITEMS].tolist())
    return _converge(subsets, masks, settings)


def quick_masks(subsets: Subsets, n_groups: int, settings: Settings) -> list[int]:
    """A good partition, without the cost of an exact search."""
    n = len(subsets.scatter)
    if 1 < n_groups < n <= _MOST_FOR_AGGLOMERATION:
        return subsets.improve(subsets.agglomerate(n_groups))
    return best_masks(subsets, n_groups, settings) or []


def _converge(subsets: Subsets, masks: list[int], settings: Settings) -> list[int]:
    """CEM works with rough fits, so repeat it from full ones until the grouping holds."""
    for _ in range(MAX_PASSES):
        commons = subsets.commons(masks)
        if commons is None:
            break
        found = run_cem(subsets.criterion, subsets.scatter, commons, settings)
        moved = to_masks(found.groups)
        if moved == masks:
            break
        subsets.offer(moved, found.commons)
        if not subsets.total(moved) < subsets.total(masks):
            break
        masks = moved
    return masks


def classify(
    criterion: SimilarityCriterion,
    scatter: Scatter,
    n_groups: int,
    groups: Indices | None,
    settings: Settings,
) -> tuple[Indices, Array, float] | None:
    """Groups (K,), commons (G, ...) and total cost by any criterion; None if it cannot fit."""
    subsets = Subsets(criterion, scatter)
    try:
        masks = best_masks(subsets, n_groups, settings) if groups is None else to_masks(groups)
    except np.linalg.LinAlgError:
        return None
    commons = None if masks is None else subsets.commons(masks)
    if masks is None or commons is None:
        return None
    return to_groups(masks), commons, subsets.total(masks)


@attrs.frozen(eq=False)
class MatrixFit:
    """A family fitted to fixed matrices."""

    structure: CovarianceFit
    degeneracy: Degeneracy | None

    @property
    def merit(self) -> tuple[bool, float]:
        """Higher is better, and a degenerate fit never beats a sound one."""
        return self.degeneracy is None, -self.structure.cost


class MatrixFitter:
    """Fits `model`'s family to fixed moments for any G, sharing the subsets' fits among them."""

    def __init__(self, model: Model, moments: Moments) -> None:
        self._family, self._limits = model.family, model.limits
        self._settings = model.specification.settings
        self._scatter, self._counts = model.scatter(moments), moments.counts

    @functools.cached_property
    def _subsets(self) -> Subsets:
        return FamilySubsets(self._family, self._scatter, self._limits)

    @functools.cached_property
    def _unsound(self) -> Subsets:
        """For when every grouping is degenerate, and so not worth a precise search."""
        return FamilySubsets(self._family, self._scatter, None, rough=True)

    def fit(self, model: Model) -> MatrixFit:
        """The best fit of `model`; raises `SingularFit` if it is singular."""
        if not model.has_free_grouping:
            return self.fit_groups(model.plain_groups)
        subsets = self._subsets
        try:
            masks = best_masks(subsets, model.n_groups, self._settings)
            if masks is None:
                subsets = self._unsound
                masks = best_masks(subsets, model.n_groups, self._settings)
        except np.linalg.LinAlgError:
            raise SingularFit(flattest(self._scatter)) from None
        masks = masks or to_masks(model.plain_groups)
        fit = self._best_of([(masks, subsets.commons(masks))])
        if fit is not None and fit.degeneracy and subsets is self._unsound:
            return fit
        # The groups' separate fits are a lower bound, met unless the size bound couples them.
        slack = 1e-7 * self._scatter.weights.sum()
        if fit is None or not abs(fit.structure.cost - subsets.total(masks)) <= slack:
            fit = self._search_coupled(masks, fit, subsets)
        return fit or self.fit_groups(to_groups(masks))

    def fit_groups(self, groups: Indices, start: Array | None = None) -> MatrixFit:
        """The V-C step to convergence; raises `SingularFit` if it is singular."""
        try:
            structure = m_step(self._family, self._scatter, groups, start)
        except np.linalg.LinAlgError:
            raise SingularFit(flattest(self._scatter)) from None
        degeneracy = self._limits.inspect(structure.covariances, self._counts)[2]
        if degeneracy is not None and degeneracy.kind == "singular":
            raise SingularFit(degeneracy)
        return MatrixFit(structure, degeneracy)

    def _best_of(self, starts: Iterable[tuple[list[int], Array | None]]) -> MatrixFit | None:
        fits = []
        for masks, commons in starts:
            try:
                fits.append(self.fit_groups(to_groups(masks), commons))
            except SingularFit:
                continue
        return max(fits, key=lambda fit: fit.merit, default=None)

    def _search_coupled(
        self, masks: list[int], fit: MatrixFit | None, subsets: Subsets
    ) -> MatrixFit | None:
        """Search by whole M-steps: every partition if there are few, otherwise single moves."""
        n = len(self._scatter)
        if n <= MOST_FOR_EXACT_SEARCH:
            every = list(itertools.islice(all_partitions(n, len(masks)), _MOST_ENUMERATED + 1))
            if len(every) <= _MOST_ENUMERATED:
                return self._best_of((masks, subsets.commons(masks)) for masks in every)
        if fit is None:
            return None
        for _ in range(MAX_PASSES):
            moved = self._best_of(self._likely_moves(fit.structure))
            if moved is None or not moved.merit > (fit.merit[0], fit.merit[1] + 1e-6):
                break
            fit = moved
        return fit

    def _likely_moves(self, structure: CovarianceFit) -> Iterable[tuple[list[int], Array]]:
        costs = cost_table(self._family, self._scatter, structure.common)
        groups, items = structure.groups, np.arange(len(costs))
        losses = costs - costs[items, groups][:, None]
        losses[items, groups] = losses[np.bincount(groups)[groups] == 1] = math.inf
        for move in np.argsort(losses, axis=None)[: 2 * _MOVED_ITEMS]:
            item, target = divmod(move, costs.shape[1])
            if math.isfinite(losses[item, target]):
                yield to_masks(np.where(items == item, target, groups)), structure.common


def embed(model: Model, nested: CovarianceFit, moments: Moments) -> CovarianceFit:
    """The parameters at which `model` has the covariances of a model nested in it."""
    groups, scatter = nested.groups, model.scatter(moments)
    if not model.has_free_grouping:
        groups = model.plain_groups
    elif groups.max() + 1 < model.n_groups:
        subsets = FamilySubsets(model.family, scatter, None, rough=True)
        groups = to_groups(subsets.divide(to_masks(groups), model.n_groups))
    exactly = Scatter(nested.covariances, scatter.weights, scatter.bounds)
    return m_step(model.family, exactly, groups)
