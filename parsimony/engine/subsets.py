"""Searches over groupings that fit each subset of the matrices at most once."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from parsimony.contract import Array, Scatter, SimilarityCriterion
from parsimony.engine.partitions import best_partition, members_of

_MAX_PASSES = 20


class Subsets:
    """The best common parameters of each subset, and its cost, remembered by bit mask.

    Args:
        rough: Use `refine_common`, for a search whose result EM goes on to improve.
        is_sound: Whether a subset's fit may be used. One that may not costs infinity.
    """

    def __init__(
        self,
        criterion: SimilarityCriterion,
        scatter: Scatter,
        rough: bool = False,
        is_sound: Callable[[Scatter, Array], bool] | None = None,
    ) -> None:
        self.criterion, self.scatter = criterion, scatter
        self._fit_common = criterion.refine_common if rough else criterion.fit_common
        self._is_sound = is_sound
        self._known: dict[int, tuple[float, Array | None]] = {}

    def cost(self, mask: int) -> float:
        """sum n_k cost_k over the subset, or infinity if it cannot be fitted."""
        if mask not in self._known:
            self._known[mask] = self._fit(mask, None)
        return self._known[mask][0]

    def total(self, masks: Iterable[int]) -> float:
        """The cost of a partition."""
        return sum(map(self.cost, masks))

    def commons(self, masks: Sequence[int]) -> Array | None:
        """(G, ...) for a partition, or None if one of its groups cannot be fitted."""
        self.total(masks)
        found = [common for mask in masks if (common := self._known[mask][1]) is not None]
        return np.stack(found) if len(found) == len(masks) else None

    def offer(self, mask: int, start: Array) -> None:
        """Fit the subset from known parameters, which may beat a cold start."""
        fitted = self._fit(mask, start)
        if mask not in self._known or fitted[0] < self._known[mask][0]:
            self._known[mask] = fitted

    def _fit(self, mask: int, start: Array | None) -> tuple[float, Array | None]:
        members = self.scatter.take(np.array(members_of(mask)))
        try:
            common = self._fit_common(members, start)
            cost = float(members.weights @ self.criterion.cost(members, common))
            if math.isfinite(cost) and (self._is_sound is None or self._is_sound(members, common)):
                return cost, common
        except np.linalg.LinAlgError:
            pass
        return math.inf, None

    def exact(self, n_groups: int) -> list[int] | None:
        """The best partition, by fitting every subset that could be a group of it."""
        n = len(self.scatter)
        largest = n - n_groups + 1
        costs = [self.cost(m) if 0 < m.bit_count() <= largest else math.inf for m in range(1 << n)]
        return best_partition(np.array(costs), n_groups)

    def agglomerate(self, n_groups: int) -> list[int]:
        """From single matrices, join the two groups that lose least until G are left."""
        masks = [1 << item for item in range(len(self.scatter))]
        while len(masks) > n_groups:
            first, second = min(
                itertools.combinations(masks, 2),
                key=lambda pair: self._change(pair, (pair[0] | pair[1],)),
            )
            masks = [mask for mask in masks if mask not in (first, second)] + [first | second]
        return masks

    def divide(self, masks: Sequence[int]) -> list[int]:
        """One more group: the matrix that gains most by leaving its own starts a new one."""
        group, item = min(
            (
                (mask, 1 << member)
                for mask in masks
                if mask.bit_count() > 1
                for member in members_of(mask)
            ),
            key=lambda move: self._change(move[:1], (move[0] ^ move[1], move[1])),
        )
        return [mask ^ item if mask == group else mask for mask in masks] + [item]

    def improve(self, masks: Sequence[int], items: Sequence[int] | None = None) -> list[int]:
        """Move single `items` (all by default), refitting both groups, while that helps."""
        masks = list(masks)
        for _ in range(_MAX_PASSES):
            moved = [self._move(masks, 1 << item) for item in items or range(len(self.scatter))]
            if not any(moved):
                break
        return masks

    def _move(self, masks: list[int], item: int) -> bool:
        home = next(group for group, mask in enumerate(masks) if mask & item)
        rest = masks[home] ^ item
        if not rest:
            return False
        change, target = min(
            (self._change((masks[home], mask), (rest, mask | item)), group)
            for group, mask in enumerate(masks)
            if group != home
        )
        if not change < -1e-9 * self.scatter.weights.sum():
            return False
        masks[home], masks[target] = rest, masks[target] | item
        return True

    def _change(self, before: Iterable[int], after: Iterable[int]) -> float:
        """The rise in cost; giving up a group that cannot be fitted is the best of gains."""
        new = self.total(after)
        return math.inf if new == math.inf else new - self.total(before)
