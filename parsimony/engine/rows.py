"""The data, cut into chunks that the kernels take, and never copied whole if it is large."""

import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine.columns import Columns

Result = TypeVar("Result")

_NO_WEIGHTS = np.empty(0)
_NO_LABELS = np.empty(0, np.intp)
_MOST_CACHED_CELLS = 16_000_000
_LEAST_THREADED_CELLS = 20_000


@attrs.frozen(eq=False)
class Block:
    """Rows for one kernel call: all complete, or all with gaps and sorted by their pattern."""

    positions: slice | Indices
    values: Array
    weights: Array
    labels: Indices
    has_gaps: bool


@attrs.define(eq=False, getstate_setstate=False)
class Rows:
    """N rows, possibly memory-mapped.

    Attributes:
        values: (N, D), any float type, with NaN for a missing value.
        weights: (N,), positive, or None for ones.
        labels: (N,), each row's component or -1 if unknown; or None.
        columns: Applied to each chunk as it is read; None for the columns as they are.
        threads: For one pass over the rows. The chunks, and so the sums, do not depend on it.
    """

    values: NDArray[Any]
    weights: Array | None = None
    labels: Indices | None = None
    columns: Columns | None = None
    threads: int = 1

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker has one core, and rebuilds the caches.
        return Rows, (self.values, self.weights, self.labels, self.columns)

    @functools.cached_property
    def n_features(self) -> int:
        """The number of modelled columns, d."""
        return int(self.values.shape[1]) if self.columns is None else len(self.columns.used)

    @functools.cached_property
    def total(self) -> float:
        """The sum of the weights: the N of BIC."""
        return float(len(self) if self.weights is None else self.weights.sum())

    @functools.cached_property
    def unit(self) -> float:
        """The weight that counts as one row: 1, unless the weights are mostly fractions."""
        return min(1.0, self.total / len(self))

    @functools.cached_property
    def has_gaps(self) -> bool:
        """Whether any value is missing."""
        return any(np.isnan(self.values[span].sum()) for span in self.spans)

    @functools.cached_property
    def spans(self) -> list[slice]:
        """The chunks: enough to share among threads, each small enough to copy."""
        largest = max(256, min(16_384, 1_000_000 // self.values.shape[1]))
        size = min(max(2048, len(self) // 16), largest) // 256 * 256
        return [slice(start, start + size) for start in range(0, len(self), size)]

    @functools.cached_property
    def mean_and_covariance(self) -> tuple[Array, Array]:
        """(d,) and (d, d), with divisor N.

        With gaps the variances are those of the observed values, and the correlations those
        after filling each gap with its column's mean.
        """
        origin = np.nan_to_num(self.read(slice(0, 1))[0])
        seen, first = np.zeros((2, self.n_features))
        second = np.zeros((self.n_features, self.n_features))
        for span in self.spans:
            gaps = self.read(span) - origin
            seen += self.weights_of(span) @ ~np.isnan(gaps)
            first += self.weights_of(span) @ self._zero_missing(gaps)
        mean = origin + first / seen
        for span in self.spans:
            gaps = self._zero_missing(self.read(span) - mean)
            second += (gaps.T * self.weights_of(span)) @ gaps
        return mean, (second + second.T) / (2 * np.sqrt(np.outer(seen, seen)))

    def read(self, which: slice | NDArray[Any]) -> Array:
        """(n, d): some rows, as the model sees them."""
        if self.columns is None:
            return np.ascontiguousarray(self.values[which], dtype=float)
        return self.columns.apply(self.values[which])

    def weights_of(self, which: slice | NDArray[Any]) -> Array:
        """(n,): the weights of some rows."""
        if self.weights is None:
            return np.ones(len(self.values[which]))
        return self.weights[which]

    def take(self, which: NDArray[Any]) -> "Rows":
        """Some of the rows, by index or mask, in memory."""
        return Rows(
            self.read(which),
            None if self.weights is None else self.weights[which],
            None if self.labels is None else self.labels[which],
            threads=self.threads,
        )

    @functools.cached_property
    def only_block(self) -> Block | None:
        """The one block of a small, complete data set, whose passes need no bookkeeping."""
        if len(self.spans) > 1 or self.has_gaps:
            return None
        return self._blocks(0)[0]

    def map(self, task: Callable[[Block], Result]) -> Iterator[Result]:
        """`task` on every block, with results in a fixed order."""

        def run(chunk: int) -> list[Result]:
            return [task(block) for block in self._blocks(chunk)]

        chunks = range(len(self.spans))
        threaded = min(self.threads, len(chunks)) > 1 and self.values.size > _LEAST_THREADED_CELLS
        apply = _thread_pool(self.threads, os.getpid()).map if threaded else map
        for results in apply(run, chunks):
            yield from results

    @functools.cached_property
    def _cache(self) -> dict[int, list[Block]]:
        return {}

    def _blocks(self, chunk: int) -> list[Block]:
        blocks = self._cache.get(chunk) or self._cut(self.spans[chunk])
        if self.values.size <= _MOST_CACHED_CELLS:
            self._cache[chunk] = blocks
        return blocks

    def _cut(self, span: slice) -> list[Block]:
        values = self.read(span)
        if not self.has_gaps:
            return [self._block(span, values, False)]
        missing = np.isnan(values)
        by_pattern = np.lexsort(np.packbits(missing, axis=1).T)
        complete, gappy = np.split(by_pattern, [np.count_nonzero(~missing.any(axis=1))])
        return [
            self._block(span.start + part, values[part], part is gappy)
            for part in (complete, gappy)
            if len(part)
        ]

    def _block(self, positions: slice | Indices, values: Array, has_gaps: bool) -> Block:
        weights = _NO_WEIGHTS if self.weights is None else self.weights[positions]
        labels = _NO_LABELS if self.labels is None else self.labels[positions]
        return Block(
            positions, _read_only(values), _read_only(weights), _read_only(labels), has_gaps
        )

    def _zero_missing(self, values: Array) -> Array:
        return np.where(np.isnan(values), 0.0, values) if self.has_gaps else values


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """numba compiles read-only arrays apart from writable ones, so make them all one kind."""
    view = np.require(array, requirements=["C", "A", "E"]).view()
    view.flags.writeable = False
    return view


@functools.cache
def _thread_pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """One pool a process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="parsimony")
