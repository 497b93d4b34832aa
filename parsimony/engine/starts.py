"""Where the search for a mixture begins: the rows it runs on, and first partitions of them."""

import attrs
import numpy as np

from parsimony.contract import Array, CovarianceFamily, Indices
from parsimony.engine.kmeans import kmeans
from parsimony.engine.mixture import label_moments
from parsimony.engine.model import Settings
from parsimony.engine.moments import Moments
from parsimony.engine.rows import Rows

_MOST_MERGED_ROWS = 200_000
_LEAST_SAMPLE, _MOST_SAMPLE = 3000, 50_000
_KMEANS_ITERATIONS = 10
_RAW = 3
_MOST_DIRECT_CELLS = 50_000


@attrs.frozen(eq=False)
class SearchRows:
    """The rows that starts are tried on: all of them, or a sample of a large data set.

    Attributes:
        rows: Distinct and sorted, so that neither the order of the input nor repeating a row
            instead of weighting it changes the answer.
        is_sample: Whether the winner must still be fitted to the whole data.
        views: (4, d, n): the rows standardised, half-whitened, whitened and raw.
    """

    rows: Rows
    is_sample: bool
    views: Array

    @classmethod
    def of(cls, rows: Rows, n_components: int, settings: Settings) -> "SearchRows":
        """For mixtures of up to `n_components`."""
        size = int(np.clip(10 * n_components * rows.n_features, _LEAST_SAMPLE, _MOST_SAMPLE))
        size = max(size, 20 * n_components)
        chosen = _distinct(rows) if len(rows) <= _MOST_MERGED_ROWS else rows
        is_sample = len(chosen) > 2 * size
        if is_sample:
            chosen = _distinct(_sample(chosen, size, settings.rng("sample")))
        return cls(chosen, is_sample, _views(chosen, *rows.mean_and_covariance))

    def partition(self, n_components: int, index: int, raw: bool, settings: Settings) -> Moments:
        """The moments of the `index`-th k-means partition, taking the views in turn.

        Args:
            raw: Whether to include the raw view, which depends on the columns' scales.
        """
        lap, view = divmod(index, len(self.views) if raw else _RAW)
        spread = lap % 2 == 0
        trials = 2 + int(np.log(n_components)) if spread else 1
        draws = settings.rng("kmeans", n_components, lap, view).random((n_components, trials))
        weights = np.array(self.rows.weights_of(slice(None)))
        labels = kmeans(self.views[view], weights, draws, spread, _KMEANS_ITERATIONS)
        return self._moments(labels, weights, n_components).softened(self.rows.unit)

    def _moments(self, labels: Indices, weights: Array, n_components: int) -> Moments:
        block = self.rows.only_block
        if block is None or n_components * block.values.size > _MOST_DIRECT_CELLS:
            return label_moments(self.rows, labels, n_components)
        # On a few rows this is several times quicker.
        shares = (labels == np.arange(n_components)[:, None]) * weights
        counts = np.maximum(shares.sum(axis=1), 1e-100)
        shares /= counts[:, None]
        origin = block.values[0]
        means = origin + shares @ (block.values - origin)
        gaps = block.values - means[labels]
        matrices = (gaps.T * shares[:, None]) @ gaps
        return Moments(counts, means, (matrices + matrices.transpose(0, 2, 1)) / 2)


def uses_raw_view(family: CovarianceFamily) -> bool:
    """A family that ignores the columns' scales gets only starts that ignore them too."""
    return "column_scale" not in family.equivariances


def _distinct(rows: Rows) -> Rows:
    """Each distinct row once, in sorted order, with the total weight of its copies."""
    values = rows.read(slice(None))
    comparable = np.where(np.isnan(values), np.inf, values)
    order = np.lexsort(comparable.T[::-1])
    is_new = np.concatenate([[True], (comparable[order[1:]] != comparable[order[:-1]]).any(axis=1)])
    weights = np.add.reduceat(rows.weights_of(order), np.flatnonzero(is_new))
    return Rows(values[order[is_new]], weights, threads=rows.threads)


def _sample(rows: Rows, size: int, rng: np.random.Generator) -> Rows:
    """About `size` rows, heavy ones more likely, weighted to stand for the rest."""
    if rows.weights is None:
        return rows.take(np.sort(rng.choice(len(rows), size, replace=False)))
    chances = np.minimum(rows.weights * (size / rows.total), 1.0)
    chosen = np.flatnonzero(rng.random(len(rows)) < chances)
    weights = rows.weights[chosen] / chances[chosen]
    return Rows(rows.read(chosen), weights * (rows.unit / weights.min()), threads=rows.threads)


def _views(rows: Rows, mean: Array, covariance: Array) -> Array:
    raw = np.nan_to_num(rows.read(slice(None)) - mean).T
    spreads = np.sqrt(np.diag(covariance))
    standardised = raw / spreads[:, None]
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    variances = np.maximum(variances, 1e-10 * variances[-1])
    turned = axes.T @ standardised
    half, whole = turned * variances[:, None] ** -0.25, turned * variances[:, None] ** -0.5
    return np.ascontiguousarray([standardised, half, whole, raw])
