"""A Gaussian mixture, and the passes that it makes over rows."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from parsimony.contract import Array, Indices, Reads
from parsimony.engine import row_kernels
from parsimony.engine.factor_kernels import whiten
from parsimony.engine.gap_kernels import e_step_gaps
from parsimony.engine.moments import Moments
from parsimony.engine.row_kernels import DIAGONAL, FULL, NO_MOMENTS
from parsimony.engine.rows import Block, Result, Rows

_NO_OUTPUT = np.empty((0, 0))
# Below this many cells of N x K x d, pooling by subtraction saves less than it costs.
_LEAST_CELLS_FOR_POOLING = 200_000


@attrs.define(eq=False)
class Mixture:
    """Proportions (K,) and means (K, d), with whiteners W (K, d, d) and log det Sigma (K,)."""

    proportions: Array
    means: Array
    whiteners: Array
    log_determinants: Array

    @classmethod
    def of(cls, proportions: Array, means: Array, covariances: Array) -> "Mixture":
        """From positive definite covariances (K, d, d)."""
        proportions, means, covariances = (
            np.array(part, dtype=float, order="C") for part in (proportions, means, covariances)
        )
        return cls(proportions, means, *whiten(covariances, np.zeros(means.shape[1]))[:2])

    def _run(self, block: Block, depth: int, out: Array = _NO_OUTPUT) -> tuple[float, Array]:
        run = e_step_gaps if block.has_gaps else row_kernels.e_step_rows
        return run(
            block.values, block.weights, block.labels,
            self.proportions, self.means, self.whiteners, self.log_determinants, depth, out,
        )  # fmt: skip

    def _sums(self, rows: Rows, depth: int) -> tuple[float, Array]:
        if rows.only_block is not None:
            return self._run(rows.only_block, depth)
        parts = rows.map(lambda block: self._run(block, depth))
        return functools.reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)

    def log_likelihood(self, rows: Rows) -> float:
        """sum_i w_i log sum_k pi_k phi(x_i | mu_k, Sigma_k), over k = its label if it has one."""
        return self._sums(rows, NO_MOMENTS)[0]

    def e_step(self, rows: Rows, reads: Reads = "full") -> tuple[float, Moments]:
        """The log-likelihood, and as much of the expected moments as `reads` asks for."""
        pooling = (
            reads == "pooled"
            and len(rows) * self.means.size > _LEAST_CELLS_FOR_POOLING
            and not rows.has_gaps
        )
        depth = DIAGONAL if pooling or reads == "diagonal" else FULL
        log_likelihood, sums = self._sums(rows, depth)
        moments = row_kernels.finish_moments(sums, self.means, depth)
        if pooling:
            pooled = _pool_by_subtraction(rows, moments)
            return self.e_step(rows) if pooled is None else (log_likelihood, pooled)
        return log_likelihood, moments

    def per_row(
        self, rows: Rows, use: Callable[[Block, Array, Array, Array], Result]
    ) -> list[Result]:
        """The results of `use(block, posteriors, log densities, completed values)` by block."""
        n_components, d = self.means.shape

        def run(block: Block) -> Result:
            out = np.zeros((len(block.values), n_components + 1 + d * block.has_gaps))
            self._run(block, NO_MOMENTS, out)
            completed = out[:, n_components + 1 :] if block.has_gaps else block.values
            return use(block, out[:, :n_components], out[:, n_components], completed)

        return list(rows.map(run))

    def _collect(
        self, rows: Rows, pick: Callable[[Array, Array, Array], Array], out: Array
    ) -> Array:
        def store(block: Block, posteriors: Array, densities: Array, completed: Array) -> None:
            out[block.positions] = pick(posteriors, densities, completed)

        self.per_row(rows, store)
        return out

    def posteriors(self, rows: Rows) -> Array:
        """(N, K)."""
        return self._collect(rows, lambda p, _, __: p, np.empty((len(rows), len(self.means))))

    def log_densities(self, rows: Rows) -> Array:
        """(N,), of each row's observed values."""
        return self._collect(rows, lambda _, density, __: density, np.empty(len(rows)))

    def completed(self, rows: Rows) -> Array:
        """(N, d), with each gap at its conditional expectation."""
        return self._collect(rows, lambda _, __, x: x, np.empty((len(rows), rows.n_features)))

    def assign(self, rows: Rows) -> Indices:
        """(N,): the most probable component of each row."""
        assigned = np.empty(len(rows), np.intp)

        def store(block: Block, posteriors: Array, *_: Array) -> None:
            assigned[block.positions] = posteriors.argmax(axis=1)

        self.per_row(rows, store)
        return assigned


def _pool_by_subtraction(rows: Rows, diagonal: Moments) -> Moments | None:
    """Within = total - between, or None if its diagonal shows that too many digits cancel."""
    mean, total = rows.mean_and_covariance
    gaps = diagonal.means - mean
    within = total - (gaps.T * (diagonal.counts / rows.total)) @ gaps
    if not np.allclose(np.diag(within), np.diag(diagonal.pooled()), rtol=1e-10, atol=0):
        return None
    matrices = np.tile((within + within.T) / 2, (len(diagonal), 1, 1))
    return Moments(diagonal.counts, diagonal.means, matrices, is_full=False)


def label_moments(rows: Rows, labels: Indices, n_components: int) -> Moments:
    """The moments of the rows with each label in 0..K-1; rows labelled -1 are left out.

    They are exact for complete rows. With gaps they are a start for EM.
    """
    labelled = Rows(rows.values, rows.weights, labels, rows.columns, rows.threads)
    if (labels < 0).any():
        labelled = labelled.take(labels >= 0)
    mean, covariance = rows.mean_and_covariance
    spreads = np.tile(np.diag(np.diag(covariance)), (n_components, 1, 1))
    means = np.tile(mean, (n_components, 1))
    # The first pass finds the means, so that the second can take moments about them.
    for _ in range(2):
        moments = Mixture.of(np.ones(n_components), means, spreads).e_step(labelled)[1]
        means = moments.means
    return moments


def draw(means: Array, covariances: Array, labels: Indices, rng: np.random.Generator) -> Array:
    """(n, d): a row from component `labels[i]` for each i."""
    values = rng.standard_normal((len(labels), means.shape[1]))
    for component, root in enumerate(np.linalg.cholesky(covariances)):
        own = labels == component
        values[own] = means[component] + values[own] @ root.T
    return values
