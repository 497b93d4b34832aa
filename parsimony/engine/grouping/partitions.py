"""Partitions of K items: as a group for each item, or a bit mask for each group."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from parsimony.contract import Indices


@functools.lru_cache(maxsize=2048)
def members_of(mask: int) -> Indices:
    """The items in a bit mask. The array is cached, so leave it as it is."""
    return np.array([item for item, bit in enumerate(f"{mask:b}"[::-1]) if bit == "1"], np.intp)


def to_masks(groups: Indices) -> list[int]:
    """One bit mask for each group."""
    listed = groups.tolist()
    masks = [0] * (max(listed) + 1)
    for item, group in enumerate(listed):
        masks[group] |= 1 << item
    return masks


def to_groups(masks: Sequence[int]) -> Indices:
    """(K,): the position in `masks` of each item."""
    groups = [0] * max(masks).bit_length()
    for group, mask in enumerate(masks):
        for item in members_of(mask).tolist():
            groups[item] = group
    return np.array(groups, np.intp)


def by_first_appearance(groups: Indices) -> tuple[Indices, Indices]:
    """The groups renumbered in order of appearance (K,), and the old number of each (G,)."""
    numbers: dict[int, int] = {}
    renumbered = [numbers.setdefault(old, len(numbers)) for old in groups.tolist()]
    return np.array(renumbered, np.intp), np.array(list(numbers))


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
