"""Where the search for a mixture begins: the rows it runs on, and first partitions of them."""

import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from parsimony.contract import Array, Indices
from parsimony.engine.data.rows import Rows
from parsimony.engine.kernels.kmeans import kmeans
from parsimony.engine.model.mixture import label_moments
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import Settings
from parsimony.engine.search import views
from parsimony.parallel.partitioned import Partitioned

# Sorting more rows than this would take longer than searching a sample of them.
_MOST_SORTED_ROWS = 200_000
# So many columns are cut, and EM starts from so many of those cuts.
_MOST_CUT, _MOST_TRIED = 30, 8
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
        size = cls.size_for(rows, n_components)
        most_sorted = 2 * size if isinstance(rows.values, Partitioned) else _MOST_SORTED_ROWS
        chosen = rows.distinct() if len(rows) <= most_sorted else rows
        if len(chosen) <= 2 * size:
            return cls(chosen, False)
        return cls(subsample(chosen, size, settings.rng("sample")).distinct(), True)

    @staticmethod
    def size_for(rows: Rows, n_components: int) -> int:
        """Of a sample, which is drawn only from over twice as many distinct rows."""
        size = min(max(10 * n_components * rows.n_features, _LEAST_SAMPLE), _MOST_SAMPLE)
        return max(size, 20 * n_components)

    @functools.cached_property
    def _views(self) -> dict[str, Array]:
        return views.of(self.rows)

    @functools.cached_property
    def _weights(self) -> Array:
        return np.array(self.rows.weights_of(slice(None)))

    def partitions(self, n_components: int, index: int, settings: Settings) -> Iterator[Moments]:
        """The moments of the `index`-th start, taking the views in turn.

        That is one k-means partition or, of single columns, a few with the likeliest first.
        """
        if n_components == 1:
            return iter([self._moments(np.zeros(len(self.rows), np.intp), 1)])
        lap, view = divmod(index, len(self._views))
        name, spread = list(self._views)[view], lap % 2 == 0
        trials = 2 + int(math.log(n_components)) if spread else 1
        rng = settings.rng("kmeans", n_components, lap, view)
        if name == "one column":
            return self.cuts(n_components, rng)
        draws = rng.random((n_components, trials))
        return iter(
            [self._moments(kmeans(self._views[name], self._weights, draws, spread), n_components)]
        )

    def partition(self, n_components: int, index: int, settings: Settings) -> Moments:
        """The first of `partitions`."""
        return next(self.partitions(n_components, index, settings))

    def cuts(self, n_components: int, rng: np.random.Generator) -> Iterator[Moments]:
        """Partitions of one column, from which EM finds optima of ratings that others miss."""
        shares, cuts = self._weights / self.rows.total, dict[float, Indices]()
        for column in self._views.get("one column", np.empty(0))[:_MOST_CUT]:
            for draws in rng.random((2, n_components, 2)):
                labels = kmeans(column[None], self._weights, draws, True)
                sizes, sums = (
                    np.bincount(labels, shares) + 1e-100,
                    np.bincount(labels, shares * column),
                )
                within = shares @ column**2 - sums @ (sums / sizes)
                # With no spread left, every part would sit on one value.
                misfit = math.log(within) / 2 - sizes @ np.log(sizes) if within > 1e-9 else math.inf
                cuts.setdefault(round(misfit, 9), labels)
        return (self._moments(cuts[misfit], n_components) for misfit in sorted(cuts)[:_MOST_TRIED])

    def _moments(self, labels: Indices, n_components: int) -> Moments:
        return label_moments(self.rows, labels, n_components).shrunk(self.rows.unit)


def subsample(rows: Rows, size: int, rng: np.random.Generator) -> Rows:
    """About `size` rows, heavy ones more likely, weighted to stand for the rest."""
    if rows.weights is None:
        return rows.take(np.sort(rng.choice(len(rows), size, replace=False)))
    chances = np.minimum(rows.weights * (size / rows.total), 1.0)
    chosen = np.flatnonzero(rng.random(len(rows)) < chances)
    weights = rows.weights[chosen] / chances[chosen]
    return attrs.evolve(rows.take(chosen), weights=weights * (rows.unit / weights.min()))
