"""The best partition of up to about 13 matrices, without fitting every subset.

Matrices never fit better together than apart, so cost(A + B) >= cost(A) + cost(B). The fits of
small subsets therefore bound the costs of larger ones from below, and a subset is fitted only if
by those bounds it could be a group of the best partition.
"""

import numpy as np

from parsimony.contract import Array, Indices
from parsimony.engine.grouping.subsets import Subsets
from parsimony.engine.kernels.partitions import best_splits


def exact_partition(subsets: Subsets, n_groups: int) -> list[int] | None:
    """Bit masks, or None if every partition has a group that cannot be fitted."""
    n = len(subsets.scatter)
    every = np.arange(1 << n)
    sizes = np.bitwise_count(every)
    ceiling = subsets.total(subsets.improve(subsets.agglomerate(n_groups)))
    promising, is_stale = every, True
    for size in range(2, n - n_groups + 2):
        if is_stale:
            bounds = _lower_bounds(subsets)
            rest = _best_partitions(bounds, n_groups - 1)[0][::-1]
            # NaN, from an unknown bound beside an infinite cost, rules a subset out too.
            promising = every[bounds + rest <= ceiling]
        before = len(subsets.known_costs())
        subsets.total(promising[sizes[promising] == size].tolist())
        is_stale = len(subsets.known_costs()) > before
    costs, known = np.full(1 << n, np.inf), subsets.known_costs()
    costs[list(known)] = list(known.values())
    totals, firsts = _best_partitions(costs, n_groups)
    if not totals[-1] < np.inf:
        return None
    masks = [len(every) - 1]
    for chosen in reversed(firsts):
        masks[-1:] = [int(chosen[masks[-1]]), masks[-1] ^ int(chosen[masks[-1]])]
    return masks


def _lower_bounds(subsets: Subsets) -> Array:
    """(2^K,) by mask. A subset that cannot be fitted says nothing of those that contain it."""
    bounds, known = np.full(1 << len(subsets.scatter), -np.inf), subsets.known_costs()
    costs = np.array(list(known.values()))
    bounds[list(known)] = np.where(costs < np.inf, costs, -np.inf)
    best_splits(bounds, bounds, -1.0, bounds, np.empty(len(bounds), np.intp))
    bounds[[0, *known]] = [np.inf, *costs]
    return bounds


def _best_partitions(costs: Array, n_groups: int) -> tuple[Array, list[Indices]]:
    """Each set's least total in G groups, and its first group for each number from 2 to G."""
    best, firsts = costs, []
    for _ in range(n_groups - 1):
        fewer, best = best, np.full(len(costs), np.inf)
        firsts.append(np.zeros(len(costs), np.intp))
        best_splits(costs, fewer, 1.0, best, firsts[-1])
    return best, firsts
