"""A mixture, and the passes that it makes over rows."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from parsimony.contract import Array, Indices, Reads
from parsimony.engine.data.rows import Block, Result, Rows
from parsimony.engine.kernels.e_step import DIAGONAL, FULL, NO_MOMENTS, e_step, scratch_size
from parsimony.engine.kernels.inspection import whiten
from parsimony.engine.kernels.missing import e_step_missing, missing_scratch_size
from parsimony.engine.kernels.moments import finish_moments
from parsimony.engine.model.moments import Moments, flat_size
from parsimony.engine.parts.base import Part
from parsimony.engine.parts.categories import Categories, label_tallies
from parsimony.engine.parts.noise import Noise
from parsimony.engine.parts.tails import GAUSSIAN, Tails

Sums: TypeAlias = tuple[float, Array, Array | float]
"""Of a pass: the log-likelihood, the kernels' `sums`, and any levels' tallies."""


class RowResults(NamedTuple):
    """For a block: posteriors (n, K), and then that of noise if any; log densities; values."""

    posteriors: Array
    log_densities: Array
    completed: Array


@attrs.define(eq=False)
class Mixture:
    """Proportions (K,) and means (K, d), with whiteners W (K, d, d) and log det Sigma (K,).

    Attributes:
        noise: Takes the proportion that the components leave.
        owners: (K,), the label of each component; None for one component a label.
    """

    proportions: Array
    means: Array
    whiteners: Array
    log_determinants: Array
    tails: Tails = GAUSSIAN
    noise: Noise | None = None
    owners: Indices | None = None
    categories: Categories | None = None

    @classmethod
    def of(
        cls,
        proportions: Array,
        means: Array,
        covariances: Array,
        tails: Tails = GAUSSIAN,
        noise: Noise | None = None,
        owners: Indices | None = None,
        categories: Categories | None = None,
    ) -> "Mixture":
        """From positive definite covariances (K, d, d)."""
        proportions, means = (np.array(part, float, order="C") for part in (proportions, means))
        return cls(proportions, means, *whiten(covariances), tails, noise, owners, categories)

    @property
    def noise_proportion(self) -> float:
        """0 if there is no noise component."""
        return self.noise.proportion(self.proportions) if self.noise else 0.0

    def take(self, order: Indices) -> "Mixture":
        """With the components in `order`."""
        parts = (self.proportions, self.means, self.whiteners, self.log_determinants)
        proportions, means, whiteners, log_determinants = (part.take(order, 0) for part in parts)
        owners = None if self.owners is None else self.owners[order]
        rest = (self.tails, self.noise, owners, self.categories and self.categories.take(order))
        return Mixture(proportions, means, whiteners, log_determinants, *rest)

    def fitted_parts(self, settled: Iterable[Part]) -> tuple[Part, ...]:
        """Those, with this mixture's own in place of the ones that EM updates."""
        own: dict[type, Part] = {type(each): each for each in (self.tails, self.categories) if each}
        return tuple(own.get(type(part), part) for part in settled)

    def _run(self, depth: int, block: Block, out: Array | None = None) -> Sums:
        n, d = self.means.shape
        if out is None:
            out = self._room(block) if self.categories else np.empty((0, 0))
        if self.categories:
            self.categories.score(block, out)
        sums, rows = np.zeros((n, d + 1, d + 1)), (block.values, block.weights, block.labels)
        owners = np.arange(n) if self.owners is None else self.owners
        parts = (self.proportions, self.means, self.whiteners, self.log_determinants)
        given = (*rows, owners, *parts, self.tails.nu)
        share = math.log(self.noise_proportion) if self.noise else -math.inf
        if block.has_missing:
            marginals = self.noise.log_marginals(block.values) if self.noise else np.empty(0)
            scratch = np.empty(missing_scratch_size(n, d))
            total = e_step_missing(*given, share, depth, out, sums, scratch, marginals, 0)
        else:
            noise = share + self.noise.log_density if self.noise else share
            total = e_step(*given, noise, depth, out, sums, np.empty(scratch_size(n, d)))
        if self.categories and depth != NO_MOMENTS:
            return total, sums, self.categories.tally(block, out)
        return total, sums, 0.0

    def _room(self, block: Block) -> Array:
        """The kernels' `out`."""
        n, d = self.means.shape
        return np.zeros((len(block.values), n + 2 + d * block.has_missing))

    def _sums(self, rows: Rows, depth: int) -> Sums:
        if rows.only_block is not None:
            return self._run(depth, rows.only_block)
        parts = rows.map(functools.partial(self._run, depth))
        return functools.reduce(lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]), parts)

    def log_likelihood(self, rows: Rows) -> float:
        """sum_i w_i log sum_k pi_k f(x_i | mu_k, Sigma_k), over its label's k if it has one."""
        return self._sums(rows, NO_MOMENTS)[0]

    def e_step(self, rows: Rows, reads: Reads = "full") -> tuple[float, Moments]:
        """The log-likelihood, and as much of the expected moments as `reads` asks for."""
        n, d = self.means.shape
        # On few rows, pooling by subtraction saves less than it costs.
        pools = reads == "pooled" and rows.only_block is None and not rows.has_missing
        pools = pools and self.tails.is_gaussian and self.noise is None
        depth = DIAGONAL if pools or reads == "diagonal" else FULL
        log_likelihood, sums, tallies = self._sums(rows, depth)
        size = flat_size(n, d, rows.n_levels if self.categories else 0)
        moments = Moments.from_flat(np.empty(size), n, d, depth == FULL)
        moments.tallies[:] = tallies
        finish_moments(sums, self.means, depth, moments.counts, moments.means, moments.matrices)
        if pools:
            pooled = _pool_by_subtraction(rows, moments)
            return self.e_step(rows) if pooled is None else (log_likelihood, pooled)
        return log_likelihood, moments

    def results(self, block: Block) -> RowResults:
        """What the mixture says of each row. For assigning a row, noise has no edge."""
        n, out = len(self.means), self._room(block)
        self._run(NO_MOMENTS, block, out)
        completed = out[:, n + 2 :] if block.has_missing else block.values
        if self.noise and block.has_missing:
            middle = np.where(np.isnan(block.values), self.noise.ranges.mean(axis=0), block.values)
            completed = completed + out[:, n, None] * middle
        return RowResults(out[:, : n + bool(self.noise)], out[:, n + 1], completed)

    def per_row(self, rows: Rows, use: Callable[[Block, RowResults], Result]) -> list[Result]:
        """The results of `use`, block by block."""
        return list(rows.map(lambda block: use(block, self.results(block))))

    def collect(
        self, rows: Rows, pick: Callable[[Block, RowResults], np.ndarray], out: np.ndarray
    ) -> np.ndarray:
        """`out` (N, ...), filled with what `pick` takes from each block."""

        def store(block: Block, results: RowResults) -> None:
            out[block.positions] = pick(block, results)

        self.per_row(rows, store)
        return out

    def posteriors(self, rows: Rows) -> Array:
        """(N, K), or (N, K + 1) with noise last."""
        out = np.empty((len(rows), len(self.means) + bool(self.noise)))
        return self.collect(rows, lambda _, results: results.posteriors, out)

    def log_densities(self, rows: Rows) -> Array:
        """(N,), of each row's observed values."""

        def pick(block: Block, results: RowResults) -> Array:
            if self.noise is None:
                return results.log_densities
            noise = math.log(self.noise_proportion) + self.noise.log_densities(block)
            if self.categories:
                self.categories.score(block, scores := self._room(block))
                noise += scores[:, len(self.means)]
            return np.asarray(np.logaddexp(results.log_densities, noise))

        return attrs.evolve(self, noise=None).collect(rows, pick, np.empty(len(rows)))

    def completed(self, rows: Rows) -> Array:
        """(N, d), with each missing value at its conditional expectation."""
        out = np.empty((len(rows), rows.n_features))
        return self.collect(rows, lambda _, results: results.completed, out)

    def assign(self, rows: Rows) -> Indices:
        """(N,): the most probable component of each row, or -1 for noise."""
        labels, out = np.append(np.arange(len(self.means)), -1), np.empty(len(rows), np.intp)
        return self.collect(rows, lambda _, results: labels[results.posteriors.argmax(axis=1)], out)

    def draw_labels(self, n: int, rng: np.random.Generator) -> Indices:
        """(n,) components, with -1 for noise."""
        shares = np.append(self.proportions, [self.noise_proportion] * bool(self.noise))
        labels = np.append(np.arange(len(self.means)), -1)
        return labels[rng.choice(len(shares), n, p=shares / shares.sum())]

    def draw(self, labels: Indices, rng: np.random.Generator) -> Array:
        """(n, d): a row from component `labels[i]` for each i."""
        values = self.tails.draw(len(labels), self.means.shape[1], rng)
        for component, root in enumerate(np.linalg.inv(self.whiteners)):
            own = labels == component
            values[own] = self.means[component] + values[own] @ root.T
        if self.noise:
            values[labels < 0] = self.noise.draw(int((labels < 0).sum()), rng)
        return values


def _pool_by_subtraction(rows: Rows, diagonal: Moments) -> Moments | None:
    """Within = total - between, or None if its diagonal shows that too many digits cancel."""
    mean, total = rows.mean_and_covariance
    offsets = diagonal.means - mean
    within = total - (offsets.T * (diagonal.counts / rows.total)) @ offsets
    if not np.allclose(np.diag(within), np.diag(diagonal.pooled()), rtol=1e-10, atol=0):
        return None
    matrices = np.tile((within + within.T) / 2, (len(diagonal), 1, 1))
    return Moments(diagonal.counts, diagonal.means, matrices, False, diagonal.tallies)


def label_moments(rows: Rows, labels: Indices, n_labels: int) -> Moments:
    """The moments of the rows with each label in 0..K-1; rows labelled -1 are left out.

    They are exact for complete rows. With missing values they are a start for EM.
    """
    weights = rows.weights_of(slice(None)) * (labels >= 0) if labels.min() < 0 else rows.weights
    labelled, d = rows.with_weights(weights, labels), rows.n_features
    variances = np.diag(rows.mean_and_covariance[1]) if rows.has_missing else 1.0
    whiteners = np.zeros((n_labels, d, d))
    whiteners.reshape(n_labels, d * d)[:, :: d + 1] = variances**-0.5
    mixture = Mixture(np.ones(n_labels), np.empty((n_labels, d)), whiteners, np.zeros(n_labels))
    # Moments are accurate about a point near the mean: one of the label's rows, if they are at
    # hand, or else the mean from a first pass.
    if block := rows.only_block:
        members = np.zeros(n_labels + 1, np.intp)
        members[labels] = np.arange(len(labels))
        mixture.means = block.values.take(members[:-1], 0)
    else:
        mixture.means[:] = rows.mean_and_covariance[0] if rows.has_missing else rows.read(slice(1))
        mixture.means = mixture.e_step(labelled, "diagonal")[1].means
    moments = mixture.e_step(labelled)[1]
    return (
        attrs.evolve(moments, tallies=label_tallies(labelled, n_labels))
        if rows.n_levels
        else moments
    )
