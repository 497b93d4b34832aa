"""New starts from a fit: split a component, merge two, or exchange their groups."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from parsimony.contract import Array, Indices
from parsimony.engine.data.rows import Rows
from parsimony.engine.kernels import moves as kernels
from parsimony.engine.kernels.kmeans import kmeans
from parsimony.engine.model.model import Fit, Model, Starts
from parsimony.engine.model.moments import Moments, flat_size

# Before a merge, each covariance is pulled toward the pooled one by this much of a row.
_SHRINKAGE = 0.1


def split(
    source: Moments, parents: Indices, draws: Array, into: int, signs: Array,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """(S, M): as the kernel. The halves share each level's tally unevenly, at random."""
    (n, d), n_levels = source.means.shape, source.tallies.shape[1]
    out, scratch = np.empty((len(parents), flat_size(n + 1, d, n_levels))), np.empty((2, d + 2, d))
    kernels.split(source.flat(), n, parents, draws * signs, signs, into, out, scratch)
    for flat, parent in zip(out, parents, strict=True) if n_levels else ():
        moved = source.tallies[parent] * rng.uniform(0.2, 0.8, n_levels)
        tallies = np.insert(source.tallies, into, moved, 0)
        tallies[parent + (parent >= into)] -= moved
        flat[-tallies.size :] = tallies.ravel()
    return out


def merged(moments: Moments, pairs: Indices) -> Array:
    """(S, M): flat moments with one component fewer, for each pair (keep, drop)."""
    (n, d), n_levels = moments.means.shape, moments.tallies.shape[1]
    out = np.empty((len(pairs), flat_size(n - 1, d, n_levels)))
    kernels.merge(moments.flat(), n, d, pairs, out)
    for flat, (keep, drop) in zip(out, pairs, strict=True) if n_levels else ():
        tallies = moments.tallies.copy()
        tallies[keep] += tallies[drop]
        flat[(1 - n) * n_levels :] = np.delete(tallies, drop, 0).ravel()
    return out


def splits(rows: Rows, fit: Fit, n_groups: int, count: int, rng: np.random.Generator) -> Starts:
    """`count` starts with one more component, which founds a group if the fit has one too few."""
    groups, common, variable = fit.structure.groups, fit.structure.common, fit.structure.variable
    n = len(groups)
    parents = rng.permutation(n).take(range(count), mode="wrap")
    draws = rng.standard_normal((max(count - n, 0), rows.n_features))
    moments = split(fit.full_moments(rows), parents, draws, n, rows.orientation, rng)
    sources = _with_a_copy(n).take(parents, 0)
    new_groups = groups.take(sources)
    if len(common) < n_groups:
        commons = common.take(_with_a_copy(len(common)).take(new_groups[:, n], 0), 0)
        new_groups[:, n] = len(common)
    else:
        commons = common[None]
    return Starts(moments, new_groups, commons, variable.take(sources, 0))


@functools.lru_cache(maxsize=64)
def _with_a_copy(n: int) -> Indices:
    """(n, n + 1): row k is 0..n-1 and then k."""
    return np.column_stack([np.tile(np.arange(n), (n, 1)), np.arange(n)])


@functools.lru_cache(maxsize=64)
def _pairs(n: int) -> tuple[Indices, Indices]:
    """Each (a, b) with a > b, (P, 2), and its place in a flattened n x n matrix."""
    pairs = np.column_stack(np.tril_indices(n, -1))
    return pairs, pairs[:, 0] * n + pairs[:, 1]


def cheapest_merges(moments: Moments) -> Indices:
    """(P, 2): every pair, by how little complete log-likelihood joining it loses."""
    n, d = moments.means.shape
    losses, scratch, (pairs, places) = np.zeros((n, n)), np.empty((2, d, d)), _pairs(n)
    kernels.merge_losses(moments.flat(), losses, scratch)
    if math.isnan(losses.sum()):
        # With more columns than rows, only a ridge gives the matrices a volume to compare.
        ridged = moments.matrices + np.diag(moments.pooled().diagonal())
        kernels.merge_losses(Moments(moments.counts, moments.means, ridged).flat(), losses, scratch)
    if moments.tallies.size:
        tallies, counts = moments.tallies, moments.counts[:, None]
        both = tallies + tallies[:, None]
        own = xlogy(tallies, tallies / counts).sum(axis=1)
        losses += own + own[:, None] - xlogy(both, both / (counts + counts[:, None])).sum(axis=2)
    return pairs.take(losses.take(places).argsort(kind="stable"), 0)


def merges(rows: Rows, fit: Fit, count: int) -> Array:
    """(S, M): flat moments with one component fewer, for the `count` cheapest pairs."""
    moments = fit.full_moments(rows).shrunk(_SHRINKAGE * rows.unit)
    return merged(moments, cheapest_merges(moments)[:count])


def neighbours(
    rows: Rows, model: Model, fit: Fit, rng: np.random.Generator
) -> Iterator[list[Starts]]:
    """Laps of about K starts that merge two components and split one, the likeliest first."""
    moments = fit.full_moments(rows).shrunk(_SHRINKAGE * rows.unit)
    n, groups, pairs = len(moments), fit.structure.groups, cheapest_merges(moments)
    for lap in itertools.count():
        rank, at_random = divmod(lap, 2)
        # The joined component stays in the group of `keep`, and either group may suit it.
        keep, drop = pairs[rank % len(pairs), :: 1 if rng.random() < 0.5 else -1].tolist()
        draws = rng.standard_normal(((n - 1) * (at_random or rank >= len(pairs)), rows.n_features))
        joined = Moments.from_flat(
            merged(moments, np.array([[keep, drop]]))[0], n - 1, rows.n_features
        )
        moved = groups[None]
        if model.has_free_grouping and np.count_nonzero(groups == groups[drop]) > 1:
            moved = moved.repeat(n - 1, 0)
            moved[:, drop] = np.delete(groups, drop)
        halves = split(joined, np.arange(n - 1), draws, drop, rows.orientation, rng)
        starts = [Starts(halves, moved, fit.structure.common[None])]
        if model.n_groups > 1:
            # No move of one component can make two trade groups.
            trades = rng.permutation(np.argwhere(groups[:, None] < groups))[:n]
            traded = groups[None].repeat(len(trades), 0)
            np.put_along_axis(traded, trades, groups[trades[:, ::-1]], axis=1)
            starts.append(Starts(np.tile(moments.flat(), (len(trades), 1)), traded))
        yield starts


def compile_starts() -> None:
    """Call the kernels that make starts, which need no others, so that they are compiled."""
    moments, rng = (
        Moments(np.ones(2), np.eye(2), np.array([np.eye(2)] * 2)),
        np.random.default_rng(0),
    )
    kmeans(np.eye(2), np.ones(2), rng.random((2, 1)), True)
    split(moments, np.arange(2), np.empty((0, 2)), 2, np.ones(2), rng)
    merged(moments, cheapest_merges(moments))
