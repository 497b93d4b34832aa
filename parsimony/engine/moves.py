"""New starts from a fit: split, add or merge components, or shake the rows."""

import itertools
from collections.abc import Iterator

import numpy as np

from parsimony.contract import Indices
from parsimony.engine.cem import cost_table
from parsimony.engine.factor_kernels import whiten
from parsimony.engine.model import Fit, Model, Start
from parsimony.engine.moments import Moments
from parsimony.engine.rows import Rows

LONGEST, SLAB, RANDOM = range(3)
# A slab mostly lies across the shortest axis, near the middle, with 0.5% to 16% of the variance.
_SHORTEST_CHANCE, _SLAB_OFFSET, _SLAB_LOG_VARIANCES = 0.75, 0.4, (-2.3, -0.8)
# The shape of the gamma weights of a shake; 1 would be the Bayesian bootstrap.
_EVENNESS = 0.5
_MOST_CELLS = 1_000_000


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
        """Across the longest axis or a random direction, or by taking out a thin slab."""
        if kind == SLAB:
            return self._slice(parent, into)
        axes = self._axes[parent]
        normal = axes[:, -1]
        if kind == RANDOM:
            # Through the symmetric root, which does not depend on the signs of the eigenvectors.
            variances = np.abs(self._variances[parent]) + 1e-6 * self._variances[parent, -1]
            normal = axes @ (
                self._rng.standard_normal(len(axes)) @ axes / np.sqrt(variances + 1e-300)
            )
        normal = (normal if normal[0] >= 0 else -normal) / self._spreads
        return self._moments.split(parent, normal, into)

    def _slice(self, parent: int, into: int) -> Moments:
        rng = self._rng
        rank = min(rng.geometric(_SHORTEST_CHANCE), len(self._spreads)) - 1
        axis = self._axes[parent, :, rank] * np.sqrt(abs(self._variances[parent, rank]))
        axis = (axis if axis[0] >= 0 else -axis) * self._spreads
        sliced = self._moments.doubled(parent, into)
        sliced.means[into] += _SLAB_OFFSET * rng.standard_normal() * axis
        sliced.matrices[into] -= (1 - 10 ** rng.uniform(*_SLAB_LOG_VARIANCES)) * np.outer(
            axis, axis
        )
        return sliced


def cheapest_merges(moments: Moments) -> Indices:
    """(P, 2): every pair, larger first, by how little complete log-likelihood joining it loses."""
    if np.isnan(whiten(moments.matrices, np.zeros(moments.means.shape[1]))[1]).any():
        # With more columns than rows, only a ridge gives the matrices a volume to compare.
        ridge = np.diag(moments.pooled().diagonal())
        moments = Moments(moments.counts, moments.means, moments.matrices + ridge)
    pairs = np.array(list(itertools.combinations(np.argsort(-moments.counts, kind="stable"), 2)))
    counts, gaps = moments.counts[pairs], np.diff(moments.means[pairs], axis=1)[:, 0]
    shares = counts / counts.sum(axis=1, keepdims=True)
    own = np.linalg.slogdet(moments.matrices)[1]
    joined = np.empty(len(pairs))
    # A part at a time, as there are K^2 / 2 matrices.
    size = max(1, _MOST_CELLS // moments.matrices[0].size)
    for part in (slice(start, start + size) for start in range(0, len(pairs), size)):
        matrices = np.einsum("pk,pkij->pij", shares[part], moments.matrices[pairs[part]])
        matrices += np.einsum("p,pi,pj->pij", shares[part].prod(axis=1), gaps[part], gaps[part])
        joined[part] = np.linalg.slogdet(matrices)[1]
    losses = (counts * ((joined[:, None] - own[pairs]) / 2 + np.log(shares))).sum(axis=1)
    return pairs[np.argsort(losses, kind="stable")]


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


def cuts_and_slabs(
    fit: Fit, n_cuts: int, n_slabs: int, rng: np.random.Generator
) -> Iterator[Start]:
    """Starts with one more component, drawn afresh each time; slabs favour large components."""
    moments, groups = fit.moments, fit.structure.groups
    cutter, n = _Cutter(moments, rng), len(moments)
    cuts = [(k, RANDOM if rng.random() < 0.5 else LONGEST) for k in rng.permutation(n)[:n_cuts]]
    slabs = [(k, SLAB) for k in rng.choice(n, n_slabs, p=moments.counts / moments.counts.sum())]
    for parent, kind in cuts + slabs:
        grown = np.append(groups, groups[parent])
        yield Start(cutter.cut(parent, kind, n), grown, fit.structure.common)


def with_spare(model: Model, fit: Fit, spare: Moments) -> Start:
    """A start with the one component `spare` added, in the group that suits it best."""
    moments, common = fit.moments, fit.structure.common
    counts = np.append(moments.counts, spare.counts / 2)
    grown = Moments(
        counts * (moments.counts.sum() / counts.sum()),
        np.concatenate([moments.means, spare.means]),
        np.concatenate([moments.matrices, spare.matrices]),
    )
    group = 0
    if len(common) > 1:
        group = int(cost_table(model.family, spare.scatter(model.limits.bounds), common).argmin())
    return Start(grown, np.append(fit.structure.groups, group), common)


def merges(fit: Fit, count: int, rng: np.random.Generator) -> Iterator[Start]:
    """Starts with two components joined: half the cheapest pairs, half drawn from the next K."""
    moments, n, sure = fit.moments, len(fit.moments), count // 2
    pairs = cheapest_merges(moments)
    for keep, drop in (*pairs[:sure], *rng.permutation(pairs[sure : sure + n])[: count - sure]):
        rest = [k for k in range(n) if k != drop]
        joined = moments.merged(keep, drop).take(rest)
        yield Start(joined, fit.structure.groups[rest], fit.structure.common)


def shakes(rows: Rows, fit: Fit, count: int, rng: np.random.Generator) -> Iterator[Start]:
    """Starts from an E-step on randomly reweighted rows, which frees the rows at the edges."""
    copies = rows.weights_of(slice(None)) / rows.unit
    for _ in range(count if len(fit.moments) > 1 else 0):
        weights = rng.gamma(_EVENNESS * copies)
        shaken = Rows(rows.values, weights * (rows.total / weights.sum()), None, rows.columns)
        yield fit.resume(fit.mixture.e_step(shaken)[1])


def neighbours(
    model: Model, fit: Fit, moments: Moments, lap: int, rng: np.random.Generator
) -> Iterator[Start]:
    """Starts that merge two components and split one, in about K ways that change with `lap`."""
    n, groups, common = len(moments), fit.structure.groups, fit.structure.common
    pairs = cheapest_merges(moments)
    per_lap = max(1, 12 // n)
    for turn in range(lap * per_lap, (lap + 1) * per_lap):
        rank, kind = divmod(turn, 3)
        keep, drop = pairs[rank % min(len(pairs), n + 2)]
        # The joined component stays in the group of `keep`, and either group may suit it.
        if groups[keep] != groups[drop] and rng.random() < 0.5:
            keep, drop = drop, keep
        kind = RANDOM if rank >= len(pairs) else kind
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
