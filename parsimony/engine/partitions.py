"""Partitions of K items: labels, bit masks, and the dynamic programme that finds the best."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from parsimony.contract import Array, Indices


@functools.lru_cache(maxsize=2048)
def members_of(mask: int) -> Indices:
    """The items in a bit mask. The array is cached, so leave it as it is."""
    return np.array([item for item, bit in enumerate(f"{mask:b}"[::-1]) if bit == "1"], np.intp)


def to_masks(groups: Indices) -> list[int]:
    """One bit mask for each group."""
    masks = [0] * (int(groups.max()) + 1)
    for item, group in enumerate(groups.tolist()):
        masks[group] |= 1 << item
    return masks


def to_groups(masks: Sequence[int]) -> Indices:
    """(K,): the position in `masks` of each item."""
    groups = np.empty(max(masks).bit_length(), np.intp)
    for group, mask in enumerate(masks):
        groups[members_of(mask)] = group
    return groups


def by_first_appearance(groups: Indices) -> tuple[Indices, Indices]:
    """The groups renumbered in order of appearance (K,), and the old number of each (G,)."""
    numbers = {old: new for new, old in enumerate(dict.fromkeys(groups.tolist()))}
    return np.array([numbers[old] for old in groups.tolist()], np.intp), np.array(list(numbers))


def all_partitions(n_items: int, n_groups: int) -> Iterator[list[int]]:
    """Every partition into exactly `n_groups` groups, as bit masks."""
    if n_groups == 1:
        yield [(1 << n_items) - 1]
    elif n_items >= n_groups:
        last = 1 << (n_items - 1)
        for masks in all_partitions(n_items - 1, n_groups):
            for group in range(n_groups):
                yield [mask | last if at == group else mask for at, mask in enumerate(masks)]
        for masks in all_partitions(n_items - 1, n_groups - 1):
            yield [*masks, last]


@functools.cache
def _first_groups(n_items: int) -> tuple[Indices, Indices, Indices]:
    """Every set paired with each subset that holds its lowest item, and where each set begins."""
    masks = np.arange(1, 1 << n_items)
    sets, subsets = masks[:, None], masks[None, :]
    at_set, at_subset = np.nonzero((subsets & ~sets == 0) & (subsets & sets & -sets != 0))
    return masks[at_set], masks[at_subset], np.searchsorted(at_set, np.arange(len(masks)))


def best_partition(costs: Array, n_groups: int) -> list[int] | None:
    """The partition with the least total of `costs` (2^K,), indexed by mask; None if all are inf.

    best_g(set) = min over subsets s of cost(s) + best_(g-1)(set - s), in O(G 3^K).
    """
    sets, subsets, begins = _first_groups(len(costs).bit_length() - 1)
    best = [np.concatenate([[0.0], np.full(len(costs) - 1, np.inf)])]
    for _ in range(n_groups):
        totals = costs[subsets] + best[-1][sets ^ subsets]
        best.append(np.concatenate([[np.inf], np.minimum.reduceat(totals, begins)]))
    remaining, masks = len(costs) - 1, []
    if not np.isfinite(best[-1][remaining]):
        return None
    for fewer in reversed(best[:-1]):
        options = subsets[sets == remaining]
        masks.append(int(options[np.argmin(costs[options] + fewer[remaining ^ options])]))
        remaining ^= masks[-1]
    return masks
