"""The probability of each grouping, under a prior that is uniform on G and then on its groupings.

A group A has the score s(A): its best log-likelihood, less (log N) / 2 for each common parameter.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import attrs
import numpy as np
from scipy.special import logsumexp

from parsimony.contract import Array, Indices
from parsimony.engine.grouping.partitions import members_of
from parsimony.engine.model.specification import log_partition_counts

Partition: TypeAlias = frozenset[int]
"""A bit mask for each group."""
N_LISTED = 10


@attrs.frozen(eq=False)
class Posterior:
    """Over the groupings of K components.

    Attributes:
        n_groups: (K,), the probability of each G from 1.
        groups: By bit mask, the probability that just those components make a group.
        leading: The most probable groupings, with their probabilities.
        is_exact: Whether every grouping was summed over, and not a sample of them.
    """

    n_groups: Array
    groups: dict[int, float]
    leading: list[tuple[Partition, float]]
    is_exact: bool

    @classmethod
    def of(cls, weights: Mapping[Partition, float], n_items: int, is_exact: bool) -> "Posterior":
        """From weights that are proportional to the groupings' probabilities."""
        total, counts, groups = (
            sum(weights.values()),
            np.zeros(n_items),
            defaultdict[int, float](float),
        )
        for partition, weight in weights.items():
            counts[len(partition) - 1] += weight / total
            for mask in partition:
                groups[mask] += weight / total
        best = heapq.nlargest(N_LISTED, filter(weights.get, weights), key=weights.__getitem__)
        return cls(counts, dict(groups), [(each, weights[each] / total) for each in best], is_exact)

    def of_sharing(self, items: Iterable[int]) -> float:
        """The probability that these components are all in one group."""
        wanted = sum(1 << item for item in items)
        return min(1.0, sum(p for mask, p in self.groups.items() if mask & wanted == wanted))

    def together(self) -> Array:
        """(K, K): `of_sharing` for each pair."""
        pairs = np.zeros((len(self.n_groups),) * 2)
        for mask, probability in self.groups.items():
            pairs[np.ix_(members_of(mask), members_of(mask))] += probability
        np.fill_diagonal(pairs, 1.0)
        return np.minimum(pairs, 1.0)


def summed(scores: Array) -> Posterior | None:
    """From s (2^K,) by bit mask. None if every grouping has a group with a score of -inf.

    With A holding the first member of B, Z_G(B) = sum over A of exp(s(A)) Z_(G-1)(B - A).
    """
    n = len(scores).bit_length() - 1
    firsts, rests, starts = _splits(n)
    sums, bests = np.full((2, n + 1, len(scores)), -np.inf)
    sums[0, 0] = bests[0, 0] = 0.0
    for count in range(1, n + 1):
        sums[count, 1:] = np.logaddexp.reduceat(
            scores[firsts] + sums[count - 1, rests], starts[:-1]
        )
        bests[count, 1:] = np.maximum.reduceat(
            scores[firsts] + bests[count - 1, rests], starts[:-1]
        )
    priors = -log_partition_counts(n, n)[1:]
    if (total := logsumexp(sums[1:, -1] + priors)) == -np.inf:
        return None
    priors = priors - total
    # Reversed, an array by bit mask is by the complement.
    groups = np.exp(scores + logsumexp(sums[:-1, ::-1] + priors[:, None], axis=0))

    # A partial grouping is ranked by the best that it can become, so whole ones come in order.
    queue: list[tuple[float, float, int, int, tuple[int, ...]]] = sorted(
        (-(prior + bests[count, -1]), prior, count, len(scores) - 1, ())
        for count, prior in enumerate(priors, 1)
    )
    leading: list[tuple[Partition, float]] = []
    while queue and queue[0][0] < np.inf and len(leading) < N_LISTED:
        _, score, count, left, masks = heapq.heappop(queue)
        if not left:
            leading.append((frozenset(masks), min(1.0, float(np.exp(score)))))
            continue
        options = firsts[starts[left - 1] : starts[left]]
        bounds = score + scores[options] + bests[count - 1, left ^ options]
        for at in np.argsort(-bounds)[:N_LISTED]:
            mask = int(options[at])
            heapq.heappush(
                queue, (-bounds[at], score + scores[mask], count - 1, left ^ mask, (*masks, mask))
            )
    likely = {int(mask): float(groups[mask]) for mask in np.flatnonzero(groups)}
    return Posterior(np.minimum(np.exp(sums[1:, -1] + priors), 1.0), likely, leading, True)


def _splits(n: int) -> tuple[Indices, Indices, Indices]:
    """Every A and B - A, in the order of B; and where each B from 1 starts, with the end."""
    whole, first = np.zeros((2, 1), np.intp)
    for bit in 1 << np.arange(n):
        whole = np.concatenate([whole, whole | bit, whole | bit])
        first = np.concatenate([first, first, first | bit])
    kept = np.flatnonzero(first & whole & -whole)
    kept = kept[np.argsort(whole[kept], kind="stable")]
    starts = np.searchsorted(whole[kept], np.arange(1, (1 << n) + 1))
    return first[kept], whole[kept] ^ first[kept], starts
