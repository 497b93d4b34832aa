"""New starts from a fit: split a component, merge two, or exchange their groups."""

import itertools
from collections.abc import Iterator

import numpy as np

from parsimony.contract import Indices
from parsimony.engine.data.rows import Rows
from parsimony.engine.model.limits import whiten
from parsimony.engine.model.model import Fit, Model, Start
from parsimony.engine.model.moments import Moments


class _Splitter:
    """Splits components, taking their axes in units of the pooled standard deviations."""

    def __init__(self, moments: Moments, rng: np.random.Generator) -> None:
        self._moments, self._rng = moments, rng
        self._spreads = np.sqrt(np.maximum(moments.pooled().diagonal(), 1e-300))
        scaled = moments.matrices / self._spreads / self._spreads[:, None]
        variances, self._axes = np.linalg.eigh(scaled)
        self._roots = np.sqrt(np.abs(variances) + 1e-6 * variances[:, -1:] + 1e-300)

    def split(self, parent: int, at_random: bool, into: int) -> Moments:
        """Across the longest axis, or a random direction."""
        axes = self._axes[parent]
        normal = axes[:, -1]
        if at_random:
            # Through the symmetric root, which does not depend on the signs of the eigenvectors.
            normal = axes @ (self._rng.standard_normal(len(axes)) @ axes / self._roots[parent])
        normal = (normal if normal[0] >= 0 else -normal) / self._spreads
        return self._moments.split(parent, normal, into)


def splits(
    rows: Rows, fit: Fit, n_groups: int, count: int, rng: np.random.Generator
) -> Iterator[Start]:
    """`count` starts with one more component, which founds a group if the fit has one too few."""
    groups, common, variable = (
        fit.structure.groups.tolist(),
        fit.structure.common,
        fit.structure.variable,
    )
    n, founds = len(groups), len(common) < n_groups
    splitter, parents = _Splitter(fit.full_moments(rows), rng), rng.permutation(n).tolist()
    for turn, parent in zip(range(count), itertools.cycle(parents), strict=False):
        yield Start(
            splitter.split(parent, turn >= n, n),
            np.array([*groups, len(common) if founds else groups[parent]]),
            common.take([*range(len(common)), groups[parent]], 0) if founds else common,
            variable.take([*range(n), parent], 0),
        )


def cheapest_merges(moments: Moments) -> Indices:
    """(P, 2): every pair, larger first, by how little complete log-likelihood joining it loses."""
    own = whiten(moments.matrices)[1]
    if np.isnan(own).any():
        # With more columns than rows, only a ridge gives the matrices a volume to compare.
        ridge = np.diag(moments.pooled().diagonal())
        moments = Moments(moments.counts, moments.means, moments.matrices + ridge)
        own = whiten(moments.matrices)[1]
    pairs = np.array(list(itertools.combinations(np.argsort(-moments.counts, kind="stable"), 2)))
    counts, offsets = moments.counts[pairs], np.diff(moments.means[pairs], axis=1)
    shares, joined = counts / counts.sum(axis=1, keepdims=True), np.empty(len(pairs))
    # A part at a time, as there are K^2 / 2 matrices.
    size = max(1, 1_000_000 // moments.matrices[0].size)
    for part in (slice(start, start + size) for start in range(0, len(pairs), size)):
        matrices = (shares[part, :, None, None] * moments.matrices[pairs[part]]).sum(axis=1)
        between = offsets[part] * offsets[part].transpose(0, 2, 1)
        joined[part] = whiten(matrices + shares[part].prod(axis=1)[:, None, None] * between)[1]
    losses = (counts * ((joined[:, None] - own[pairs]) / 2 + np.log(shares))).sum(axis=1)
    return pairs[np.argsort(losses, kind="stable")]


def merges(moments: Moments, count: int) -> Iterator[Moments]:
    """The moments with one component fewer, for the `count` cheapest pairs."""
    for keep, drop in cheapest_merges(moments)[:count].tolist():
        yield moments.merged(keep, drop).take([k for k in range(len(moments)) if k != drop])


def reweighted(rows: Rows, fit: Fit, count: int, rng: np.random.Generator) -> Iterator[Start]:
    """Starts from an E-step on randomly reweighted rows, which frees the rows at the edges."""
    copies = rows.weights_of(slice(None)) / rows.unit
    for _ in range(count):
        weights = rng.gamma(copies / 2)
        uneven = Rows(rows.values, weights * (rows.total / weights.sum()), None, rows.columns)
        yield fit.resume(fit.mixture.e_step(uneven)[1])


def neighbours(
    rows: Rows, model: Model, fit: Fit, lap: int, rng: np.random.Generator
) -> Iterator[Start]:
    """Starts that merge two components and split one, in about K ways that change with `lap`."""
    moments = fit.full_moments(rows).shrunk(0.1 * rows.unit)
    n, groups, pairs = len(moments), fit.structure.groups, cheapest_merges(moments)
    rank, at_random = divmod(lap, 2)
    keep, drop = pairs[rank % len(pairs)]
    # The joined component stays in the group of `keep`, and either group may suit it.
    if groups[keep] != groups[drop] and rng.random() < 0.5:
        keep, drop = drop, keep
    splitter = _Splitter(moments.merged(keep, drop), rng)
    for parent in range(n):
        if parent != drop:
            moved = groups.copy()
            if model.groups is None and np.count_nonzero(groups == groups[drop]) > 1:
                moved[drop] = groups[parent]
            split = splitter.split(parent, bool(at_random) or rank >= len(pairs), drop)
            yield Start(split, moved, fit.structure.common)
    # No move of one component can make two trade groups.
    for first, second in rng.permutation(np.argwhere(groups[:, None] < groups))[:n]:
        traded = groups.copy()
        traded[[first, second]] = groups[[second, first]]
        yield Start(moments, traded)
