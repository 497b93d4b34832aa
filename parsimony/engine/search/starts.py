"""Where the search for a mixture begins: the rows it runs on, and first partitions of them."""

import functools
import math

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.engine.data.rows import Rows
from parsimony.engine.kernels.kmeans import kmeans
from parsimony.engine.model.mixture import label_moments
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import Settings
from parsimony.engine.search import views
from parsimony.parallel.partitioned import Partitioned

# Sorting more rows than this would take longer than searching a sample of them.
_MOST_SORTED_ROWS = 200_000
# A sample has ten rows for each coordinate of the means, within these limits.
_LEAST_SAMPLE, _MOST_SAMPLE = 3000, 50_000


@attrs.frozen(eq=False)
class Sample:
    """The rows that starts are tried on: all of them, or some of a large data set.

    Attributes:
        rows: Distinct and sorted, so that neither the order of the input nor repeating a row
            instead of weighting it changes the answer.
        is_partial: Whether the winner must still be fitted to the whole data.
    """

    rows: Rows
    is_partial: bool

    @classmethod
    def of(cls, rows: Rows, n_components: int, settings: Settings) -> "Sample":
        """For mixtures of up to `n_components`."""
        size = min(max(10 * n_components * rows.n_features, _LEAST_SAMPLE), _MOST_SAMPLE)
        size = max(size, 20 * n_components)
        most_sorted = 2 * size if isinstance(rows.values, Partitioned) else _MOST_SORTED_ROWS
        chosen = _distinct(rows) if len(rows) <= most_sorted else rows
        if len(chosen) <= 2 * size:
            return cls(chosen, False)
        return cls(_distinct(subsample(chosen, size, settings.rng("sample"))), True)

    @functools.cached_property
    def _views(self) -> dict[str, Array]:
        return views.of(self.rows)

    @functools.cached_property
    def _weights(self) -> Array:
        return np.array(self.rows.weights_of(slice(None)))

    def partition(self, n_components: int, index: int, raw: bool, settings: Settings) -> Moments:
        """The moments of the `index`-th k-means partition, taking the views in turn.

        Args:
            raw: Whether to include the raw view, which depends on the columns' scales.
        """
        labels = np.zeros(len(self.rows), np.intp)
        if n_components > 1:
            names = [name for name in self._views if raw or name != "raw"]
            lap, view = divmod(index, len(names))
            spread = lap % 2 == 0
            trials = 2 + int(math.log(n_components)) if spread else 1
            draws = settings.rng("kmeans", n_components, lap, view).random((n_components, trials))
            labels = kmeans(self._views[names[view]], self._weights, draws, spread)
        return label_moments(self.rows, labels, n_components).shrunk(self.rows.unit)


def _distinct(rows: Rows) -> Rows:
    """Each distinct row once, in sorted order, with the total weight of its copies."""
    values = rows.read(slice(None))
    comparable = np.where(np.isnan(values), np.inf, values)
    order = np.lexsort(comparable.T[::-1])
    is_new = np.concatenate([[True], (comparable[order[1:]] != comparable[order[:-1]]).any(axis=1)])
    weights = np.add.reduceat(rows.weights_of(order), np.flatnonzero(is_new))
    return Rows(values[order[is_new]], weights, threads=rows.threads)


def subsample(rows: Rows, size: int, rng: np.random.Generator) -> Rows:
    """About `size` rows, heavy ones more likely, weighted to stand for the rest."""
    if rows.weights is None:
        return rows.take(np.sort(rng.choice(len(rows), size, replace=False)))
    chances = np.minimum(rows.weights * (size / rows.total), 1.0)
    chosen = np.flatnonzero(rng.random(len(rows)) < chances)
    weights = rows.weights[chosen] / chances[chosen]
    return attrs.evolve(rows.take(chosen), weights=weights * (rows.unit / weights.min()))
