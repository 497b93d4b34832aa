"""The paper's CEM for many matrices, with seeded starts and moves that get it unstuck."""

import attrs
import numpy as np

from parsimony.contract import Array, Indices, Scatter, SimilarityCriterion
from parsimony.contract.calls import call, shaped
from parsimony.engine.model.specification import Settings

# Starts are drawn from about this many matrices a group, so that time is linear in K.
_SAMPLED_PER_GROUP = 40
# Stands for an infinite cost, but can be added and subtracted.
UNFITTABLE = 1e250


@attrs.frozen(eq=False)
class Grouping:
    """Groups (K,), their common parameters (G, ...), each matrix's cost in each group (K, G)."""

    groups: Indices
    commons: Array
    costs: Array

    @property
    def own_costs(self) -> Array:
        """(K,): each matrix's weighted cost in its own group."""
        return self.costs[np.arange(len(self.groups)), self.groups]

    @property
    def total(self) -> float:
        """sum n_k cost_k."""
        return float(self.own_costs.sum())

    @property
    def margins(self) -> Array:
        """(K,): what each matrix would lose in its next best group."""
        others = np.where(np.arange(len(self.commons)) == self.groups[:, None], np.inf, self.costs)
        margins: Array = others.min(axis=1) - self.own_costs
        return margins


def weighted_costs(criterion: SimilarityCriterion, scatter: Scatter, common: Array) -> Array:
    """(K,): n_k times the cost of each matrix."""
    costs: Array = shaped(criterion, "cost", call(criterion, "cost", scatter, common), len(scatter))
    return costs * scatter.weights


def cost_table(criterion: SimilarityCriterion, scatter: Scatter, commons: Array) -> Array:
    """(K, G): n_k times the cost of matrix k in group g; huge where it has none."""
    table = np.full((len(scatter), len(commons)), UNFITTABLE)
    for group, common in enumerate(commons):
        try:
            costs = weighted_costs(criterion, scatter, common)
        except np.linalg.LinAlgError:
            continue
        table[:, group] = np.where(np.isfinite(costs), costs, UNFITTABLE)
    return table


def nearest_groups(costs: Array) -> Indices:
    """The u-V step: each matrix joins its cheapest group, but no group is left empty."""
    groups: Indices = costs.argmin(axis=1)
    for empty in np.flatnonzero(np.bincount(groups, minlength=costs.shape[1]) == 0):
        loss = costs[:, empty] - costs[np.arange(len(groups)), groups]
        groups[np.where(np.bincount(groups)[groups] > 1, loss, np.inf).argmin()] = empty
    return groups


def run_cem(
    criterion: SimilarityCriterion, scatter: Scatter, commons: Array, settings: Settings
) -> Grouping:
    """Alternate the u-V and V-C steps from `commons` until the grouping stands still."""
    costs = cost_table(criterion, scatter, commons)
    groups = nearest_groups(costs)
    for _ in range(settings.max_iter):
        commons = np.stack(
            [_refine(criterion, scatter.take(groups == g), c) for g, c in enumerate(commons)]
        )
        before = Grouping(groups, commons, costs)
        costs = cost_table(criterion, scatter, commons)
        groups = nearest_groups(costs)
        gain = before.total - Grouping(groups, commons, costs).total
        # Costs that are not likelihoods have the data's units, so the gain must be small in both.
        if np.array_equal(before.groups, groups) or gain < settings.tol * min(
            1, 1e-3 * abs(before.total)
        ):
            break
    return Grouping(groups, commons, costs)


def seeded_cem(
    criterion: SimilarityCriterion, scatter: Scatter, n_groups: int, settings: Settings
) -> Grouping:
    """The best of `n_init` runs from spread-out seeds, then of moving one group at a time."""
    rng = settings.rng("cem", n_groups)
    size = max(200, _SAMPLED_PER_GROUP * n_groups)
    sample = scatter if len(scatter) <= size else scatter.take(rng.permutation(len(scatter))[:size])
    seeder = _Seeder(criterion, sample, rng)

    def run(kept: list[Array]) -> Grouping:
        return run_cem(criterion, sample, seeder.complete(kept, n_groups), settings)

    best = min((run([]) for _ in range(settings.n_init)), key=lambda found: found.total)
    for attempt in range(settings.n_init):
        usefulness = np.bincount(best.groups, best.margins)
        dropped = np.argsort(usefulness, kind="stable")[attempt % min(3, n_groups)]
        moved = run([common for group, common in enumerate(best.commons) if group != dropped])
        best = moved if moved.total < best.total else best
    return run_cem(criterion, scatter, best.commons, settings)


def _refine(criterion: SimilarityCriterion, members: Scatter, start: Array) -> Array:
    """A group that cannot be fitted keeps its parameters."""
    try:
        common = call(criterion, "refine_common", members, start)
    except np.linalg.LinAlgError:
        return start
    refined: Array = shaped(criterion, "refine_common", common, *np.shape(start))
    return refined if np.isfinite(refined).all() else start


class _Seeder:
    """Greedy k-means++ among the matrices' own fits, with excess cost as the distance."""

    def __init__(
        self, criterion: SimilarityCriterion, scatter: Scatter, rng: np.random.Generator
    ) -> None:
        self._criterion, self._scatter, self._rng = criterion, scatter, rng
        overall = call(criterion, "refine_common", scatter, None)
        singles = [scatter.take([k]) for k in range(len(scatter))]
        self._seeds = [_refine(criterion, single, overall) for single in singles]
        pairs = zip(singles, self._seeds, strict=True)
        self._own = np.array([cost_table(criterion, s, seed[None])[0, 0] for s, seed in pairs])

    def complete(self, kept: list[Array], n_groups: int) -> Array:
        """(G, ...): `kept`, and seeds from matrices that those fit badly."""
        commons = list(kept) or [self._seeds[self._rng.integers(len(self._seeds))]]
        least = cost_table(self._criterion, self._scatter, np.stack(commons)).min(axis=1)
        while len(commons) < n_groups:
            excess = np.maximum(least - self._own, 1e-50)
            picks = self._rng.choice(len(excess), 4, p=excess / excess.sum())
            trials = np.stack([self._seeds[pick] for pick in picks])
            after = np.minimum(least[:, None], cost_table(self._criterion, self._scatter, trials))
            winner = after.sum(axis=0).argmin()
            commons.append(trials[winner])
            least = after[:, winner]
        return np.stack(commons)
