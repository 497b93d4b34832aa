"""New starts from a fit: split a component, or merge two and split a third."""

import itertools
from collections.abc import Iterator

import numpy as np

from parsimony.engine.model import Fit, Model, Start
from parsimony.engine.moments import Moments
from parsimony.engine.rows import Rows

LONGEST, SLAB, RANDOM = range(3)


def full_moments(rows: Rows, fit: Fit) -> Moments:
    """The fit's moments, with the parts that its family does not read."""
    return fit.moments if fit.moments.is_full else fit.mixture.e_step(rows)[1]


class _Cutter:
    """Splits components, taking their axes in units of the pooled standard deviations."""

    def __init__(self, moments: Moments, rng: np.random.Generator) -> None:
        self._moments, self._rng = moments, rng
        self._spreads = np.sqrt(np.maximum(moments.pooled().diagonal(), 1e-300))
        scaled = moments.matrices / self._spreads / self._spreads[:, None]
        self._variances, self._axes = np.linalg.eigh(scaled)

    def cut(self, parent: int, kind: int, into: int) -> Moments:
        """Across the longest axis or a random direction, or into slabs of the shortest axis."""
        axes = self._axes[parent]
        normal = axes[:, 0 if kind == SLAB else -1]
        if kind == RANDOM:
            # Through the symmetric root, which does not depend on the signs of the eigenvectors.
            variances = np.abs(self._variances[parent]) + 1e-6 * self._variances[parent, -1]
            normal = axes @ (
                self._rng.standard_normal(len(axes)) @ axes / np.sqrt(variances + 1e-300)
            )
        normal = (normal if normal[0] >= 0 else -normal) / self._spreads
        return self._moments.split(parent, normal, into, kind == SLAB)


def cheapest_merges(moments: Moments) -> list[tuple[int, int]]:
    """Pairs (keep, drop), by how little complete log-likelihood joining them loses."""
    pairs = np.array(list(itertools.combinations(range(len(moments)), 2)))
    counts, gaps = moments.counts[pairs], np.diff(moments.means[pairs], axis=1)[:, 0]
    spreads = np.sqrt(np.maximum(np.diag(moments.pooled()), 1e-300))
    precision = np.linalg.pinv(moments.pooled() / spreads / spreads[:, None], hermitian=True)
    distances = ((gaps / spreads) @ precision * (gaps / spreads)).sum(axis=1)
    total = counts.sum(axis=1)
    shares = counts / total[:, None]
    entropy = -(shares * np.log(shares)).sum(axis=1)
    losses = total * (np.log1p(shares.prod(axis=1) * distances) / 2 - entropy)
    return [(int(keep), int(drop)) for keep, drop in pairs[np.argsort(losses, kind="stable")]]


def splits(fit: Fit, n_groups: int, count: int, rng: np.random.Generator) -> Iterator[Start]:
    """`count` starts with one more component, which founds a group if the fit has one too few."""
    moments, groups, common = fit.moments, fit.structure.groups.tolist(), fit.structure.common
    n, founds = len(moments), len(common) < n_groups
    cutter, parents = _Cutter(moments, rng), itertools.cycle(rng.permutation(n).tolist())
    for turn, parent in zip(range(count), parents, strict=False):
        yield Start(
            cutter.cut(parent, LONGEST if turn < n else RANDOM, n),
            np.array([*groups, len(common) if founds else groups[parent]]),
            np.concatenate([common, common[None, groups[parent]]]) if founds else common,
        )


def joins(moments: Moments, count: int = 2) -> Iterator[Moments]:
    """Moments with one component fewer, by the `count` cheapest merges."""
    for keep, drop in cheapest_merges(moments)[:count]:
        yield moments.merged(keep, drop).take([k for k in range(len(moments)) if k != drop])


def neighbours(
    model: Model, fit: Fit, moments: Moments, lap: int, rng: np.random.Generator
) -> Iterator[Start]:
    """Starts that merge two components and split one, in about K ways that change with `lap`."""
    n, groups, common = len(moments), fit.structure.groups, fit.structure.common
    merges = cheapest_merges(moments)
    per_lap = max(1, 12 // n)
    for turn in range(lap * per_lap, (lap + 1) * per_lap):
        rank, kind = divmod(turn, 3)
        keep, drop = merges[rank % min(len(merges), n + 2)]
        kind = RANDOM if rank >= len(merges) else kind
        cutter = _Cutter(moments.merged(keep, drop), rng)
        for parent in range(n):
            if parent != drop:
                moved = groups.copy()
                if model.groups is None and np.count_nonzero(groups == groups[drop]) > 1:
                    moved[drop] = groups[parent]
                yield Start(cutter.cut(parent, kind, drop), moved, common)
    if model.n_groups > 1:
        yield from _exchanges(fit, moments, rng)


def _exchanges(fit: Fit, moments: Moments, rng: np.random.Generator) -> Iterator[Start]:
    """Starts in which two components trade groups, which no move of one component can do."""
    groups = fit.structure.groups
    apart = np.argwhere(groups[:, None] < groups)
    for first, second in rng.permutation(apart)[: len(groups)]:
        traded = groups.copy()
        traded[[first, second]] = groups[[second, first]]
        yield Start(moments, traded)
