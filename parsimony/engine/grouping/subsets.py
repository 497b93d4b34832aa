"""Searches over groupings that fit each subset of the matrices at most once."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from parsimony.contract import Array, CovarianceFamily, Indices, Scatter, SimilarityCriterion
from parsimony.contract.calls import call
from parsimony.contract.family import compiled_step_of
from parsimony.engine.grouping.cem import weighted_costs
from parsimony.engine.grouping.partitions import members_of
from parsimony.engine.kernels.inspection import inspect_address
from parsimony.engine.kernels.subsets import fit_subsets
from parsimony.engine.model.limits import Limits
from parsimony.engine.model.model import m_step

# The cap on any loop that repeats moves while they gain; two or three passes are usual.
MAX_PASSES = 20


class Subsets:
    """The best common parameters of each subset, and its cost, remembered by bit mask.

    Args:
        rough: Use `refine_common`, for a search whose result EM goes on to improve.
    """

    def __init__(
        self, criterion: SimilarityCriterion, scatter: Scatter, rough: bool = False
    ) -> None:
        self.criterion, self.scatter, self._rough = criterion, scatter, rough
        self._known: dict[int, tuple[float, Array | None]] = {}
        self._merge_path: list[list[int]] = []

    def cost(self, mask: int) -> float:
        """sum n_k cost_k over the subset, or infinity if it cannot be fitted."""
        if mask not in self._known:
            self._known[mask] = self._fit(mask, None)
        return self._known[mask][0]

    def costs(self, masks: Sequence[int]) -> list[float]:
        """Of several subsets, which may be quicker to fit together."""
        known = self._known
        if new := [mask for mask in masks if mask not in known]:
            self._fit_all(list(dict.fromkeys(new)))
        return [known[mask][0] for mask in masks]

    def total(self, masks: Iterable[int]) -> float:
        """The cost of a partition."""
        return sum(map(self.cost, masks))

    def commons(self, masks: Sequence[int]) -> Array | None:
        """(G, ...) for a partition, or None if one of its groups cannot be fitted."""
        self.total(masks)
        found = [common for mask in masks if (common := self._known[mask][1]) is not None]
        return np.array(found) if len(found) == len(masks) else None

    def offer(self, masks: Sequence[int], starts: Array) -> None:
        """Fit a partition's groups from known parameters (G, ...), which may beat cold starts."""
        for mask, start in zip(masks, starts, strict=True):
            fitted = self._fit(mask, start)
            if mask not in self._known or fitted[0] < self._known[mask][0]:
                self._known[mask] = fitted

    def known_costs(self) -> dict[int, float]:
        """Of the subsets fitted so far."""
        return {mask: known[0] for mask, known in self._known.items()}

    def _fit_all(self, masks: list[int]) -> None:
        self._known |= {mask: self._fit(mask, None) for mask in masks}

    def _fit(self, mask: int, start: Array | None) -> tuple[float, Array | None]:
        try:
            cost, common = self._solve(members_of(mask), start)
        except np.linalg.LinAlgError:
            return math.inf, None
        return (cost, common) if math.isfinite(cost) else (math.inf, None)

    def _solve(self, items: Indices, start: Array | None) -> tuple[float, Array]:
        members, method = self.scatter.take(items), "refine_common" if self._rough else "fit_common"
        common = call(self.criterion, method, members, start)
        return float(weighted_costs(self.criterion, members, common).sum()), common

    def agglomerate(self, n_groups: int) -> list[int]:
        """From single matrices, join the two groups that lose least until G are left."""
        n, path = len(self.scatter), self._merge_path
        if not path:
            path.append([1 << item for item in range(n)])
        while len(path[-1]) > n_groups:
            pairs = list(itertools.combinations(path[-1], 2))
            own = dict(zip(path[-1], self.costs(path[-1]), strict=True))
            joined = self.costs([first | second for first, second in pairs])
            rises = [
                _rise(own[a] + own[b], cost) for (a, b), cost in zip(pairs, joined, strict=True)
            ]
            pair = pairs[rises.index(min(rises))]
            path.append([mask for mask in path[-1] if mask not in pair] + [pair[0] | pair[1]])
        return path[n - n_groups]

    def divide(self, masks: list[int], n_groups: int) -> list[int]:
        """Until there are G groups, the matrix that gains most by leaving its own starts one."""
        for _ in range(n_groups - len(masks)):
            moves = [
                (mask, 1 << member)
                for mask in masks
                if mask.bit_count() > 1
                for member in members_of(mask).tolist()
            ]
            costs = self.costs([part for mask, item in moves for part in (mask, item, mask ^ item)])
            rises = [
                _rise(costs[at], costs[at + 1] + costs[at + 2]) for at in range(0, len(costs), 3)
            ]
            group, item = moves[rises.index(min(rises))]
            masks = [mask ^ item if mask == group else mask for mask in masks] + [item]
        return masks

    def improve(self, masks: Sequence[int], items: Sequence[int] | None = None) -> list[int]:
        """Move single `items` (all by default), refitting both groups, while that helps."""
        masks = list(masks)
        for _ in range(MAX_PASSES):
            moved = [self._move(masks, 1 << item) for item in items or range(len(self.scatter))]
            if not any(moved):
                break
        return masks

    def _move(self, masks: list[int], item: int) -> bool:
        home = next(group for group, mask in enumerate(masks) if mask & item)
        rest = masks[home] ^ item
        if not rest:
            return False
        before, (left, *after) = self.costs(masks), self.costs([rest, *(m | item for m in masks)])
        change, target = min(
            (_rise(before[home] + before[group], left + after[group]), group)
            for group in range(len(masks))
            if group != home
        )
        if not change < -1e-9 * self.scatter.weights.sum():
            return False
        masks[home], masks[target] = rest, masks[target] | item
        return True


def _rise(before: float, after: float) -> float:
    """In cost; giving up a group that cannot be fitted is the best of gains."""
    return math.inf if after == math.inf else after - before


class FamilySubsets(Subsets):
    """Subsets under a family. With `limits`, one whose fit is degenerate costs infinity."""

    def __init__(
        self, family: CovarianceFamily, scatter: Scatter, limits: Limits | None, rough: bool = False
    ) -> None:
        super().__init__(family, scatter, rough)
        self._family = family
        limits = limits and limits.for_subsets
        # Sharing only pulls covariances together, so sound matrices need no checks.
        is_risky = limits is not None and limits.inspect(scatter.matrices, scatter.weights)[2]
        self._limits = limits if is_risky else None
        self._step = compiled_step_of(family, *scatter.matrices.shape[:2]) if rough else None
        # A component's own parameters, such as its axes, change little from subset to subset.
        self._hints = self._step.run(scatter, np.arange(len(scatter)))[1] if self._step else None

    def _fit_all(self, masks: list[int]) -> None:
        step = self._step
        if step is None or not step.address:
            super()._fit_all(masks)
            return
        shaped, costs = np.zeros((len(masks), *step.common_shape)), np.empty(len(masks))
        members = np.concatenate(list(map(members_of, masks)))
        sizes = np.array(list(map(int.bit_count, masks)), np.intp)
        commons = shaped.reshape(len(masks), shaped[0].size)
        fit_subsets(members, sizes, commons, costs, *self._constants)
        for mask, cost, common in zip(masks, costs.tolist(), shaped, strict=True):
            self._known[mask] = cost, common if cost < math.inf else None

    @functools.cached_property
    def _constants(self) -> tuple[Any, ...]:
        """The arguments of `fit_subsets` that do not depend on the subsets."""
        step, scatter, limits = self._step, self.scatter, self._limits
        assert step is not None and self._hints is not None
        n, d = scatter.matrices.shape[:2]
        hints = self._hints.reshape(n, math.prod(step.variable_shape))
        return (
            step.address, inspect_address() if limits else 0,
            np.array(scatter.matrices, float, order="C"), np.array(scatter.weights, float), hints,
            step.settings(scatter.bounds),
            *((limits.thresholds, limits.floors) if limits else (np.empty(0), np.empty((0, 0)))),
            np.empty_like(hints), np.empty((3, n, d, d)), np.empty((2, d + 2, d)),
            np.empty((3, n + 3)), np.zeros(n, np.intp), np.empty(step.scratch_size),
        )  # fmt: skip

    def _solve(self, items: Indices, start: Array | None) -> tuple[float, Array]:
        members, one_group = self.scatter.take(items), np.zeros(len(items), np.intp)
        starts = None if start is None else start[None]
        if self._step is None or self._hints is None:
            fit = m_step(self._family, members, one_group, starts, quick=self._rough)
            common, covariances, cost = fit.common, fit.covariances, fit.cost
        else:
            hints = self._hints.take(items, 0) if start is None else None
            common, _, covariances, _, cost = self._step.run(
                members, one_group, starts, hints, with_covariances=self._limits is not None
            )
        is_degenerate = self._limits and self._limits.inspect(covariances, members.weights)[2]
        return math.inf if is_degenerate else cost, common[0]
