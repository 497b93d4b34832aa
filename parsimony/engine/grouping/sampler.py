"""A Markov chain over groupings, for when there are too many to sum over."""

import math
from collections import Counter
from collections.abc import Callable

import attrs
import numpy as np

from parsimony.engine.grouping.partitions import members_of
from parsimony.engine.grouping.posterior import Partition

# Steps that move one component, in all; a split or merge follows every few of them.
_STEPS, _STEPS_A_JUMP, _LEAST_SWEEPS = 20_000, 5, 50


@attrs.frozen(eq=False)
class Sampler:
    """Gibbs steps, with Dahl's (2003) sequentially allocated splits and merges.

    Attributes:
        target: The log probability of a grouping, up to a constant.
        score: s(A) by bit mask. It only guides proposals, so it need not add up to `target`.
    """

    n_items: int
    target: Callable[[Partition], float]
    score: Callable[[int], float]
    rng: np.random.Generator

    def visits(self, state: Partition) -> Counter[Partition]:
        """How often each grouping is met after the first tenth of a run from `state`."""
        seen, steps = Counter[Partition](), max(_STEPS, _LEAST_SWEEPS * self.n_items)
        for step in range(steps):
            state = self._moved(state, 1 << step % self.n_items)
            if step % _STEPS_A_JUMP == 0:
                state = self._split_or_merged(state)
            if 10 * step >= steps:
                seen[state] += 1
        return seen

    def _moved(self, state: Partition, item: int) -> Partition:
        rest = frozenset(mask & ~item for mask in state) - {0}
        options = [rest - {mask} | {mask | item} for mask in (*sorted(rest), 0)]
        logs = np.array(list(map(self.target, options)))
        return options[np.argmax(logs + self.rng.gumbel(size=len(options)))]

    def _split_or_merged(self, state: Partition) -> Partition:
        seeds = [1 << item for item in self.rng.choice(self.n_items, 2, replace=False).tolist()]
        first, second = (next(mask for mask in state if mask & seed) for seed in seeds)
        is_split, whole = first == second, first | second
        merged = state - {first, second} | {whole}
        threshold = self.target(state) - self.rng.exponential()
        # The proposal's probability can only count against a merge, so most need no allocation.
        if not is_split and self.target(merged) < threshold:
            return state
        parts, log_proposal = list(seeds), 0.0
        for member in self.rng.permutation(members_of(whole ^ sum(seeds))).tolist():
            item = 1 << member
            gains = [self.score(part | item) - self.score(part) for part in parts]
            lead = 0.0 if math.isnan(lead := gains[1] - gains[0]) else min(max(lead, -30.0), 30.0)
            side = int(self.rng.logistic() < lead if is_split else bool(second & item))
            log_proposal -= math.log1p(math.exp(-lead if side else lead))
            parts[side] |= item
        if not is_split:
            return merged if self.target(merged) + log_proposal > threshold else state
        split = state - {whole} | set(parts)
        return split if self.target(split) - log_proposal > threshold else state
