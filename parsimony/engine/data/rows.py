"""The data, cut into chunks that the kernels take, and never copied whole if it is large."""

import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

import attrs
import numpy as np

from parsimony.contract import Array, Indices
from parsimony.engine.data.columns import Columns, Levels
from parsimony.parallel.partitioned import Partitioned
from parsimony.parallel.threads import thread_pool

Result = TypeVar("Result")
Values: TypeAlias = Array | Partitioned

# Converted chunks are kept up to 128 MB; beyond that they are made again in every pass.
_MOST_CACHED_CELLS = 16_000_000


@attrs.define(eq=False)
class Block:
    """Rows for one kernel call: all complete, or all incomplete and sorted by their pattern.

    `weights`, `labels` and `codes` (n, J), as from `Columns.codes`, are empty where the rows have
    none.
    """

    positions: slice | Indices
    values: Array
    weights: Array
    labels: Indices
    has_missing: bool
    codes: Indices

    @property
    def all_weights(self) -> Array:
        """(n,), ones included."""
        return self.weights if len(self.weights) else np.ones(len(self.values))


def spans_of(values: np.ndarray) -> list[slice]:
    """The chunks: enough to share among threads, each small enough to copy."""
    width = max(1, values.shape[1])
    largest = max(256, min(16_384, 1_000_000 // width))
    least = 4096 if width <= 16 else 2048
    size = min(max(least, len(values) // 16), largest) // 256 * 256
    if size < len(values) < 8 * size:
        # A few chunks keep two threads busy only if they are alike, and even in number.
        size = math.ceil(len(values) / (2 * math.ceil(len(values) / (2 * size))) / 256) * 256
    return [slice(start, start + size) for start in range(0, len(values), size)]


def scan(values: Values, task: Callable[..., Result], *by_row: np.ndarray | None) -> list[Result]:
    """`task(chunk, *pieces)` for each chunk of `values` as given; `by_row` are cut likewise."""
    if isinstance(values, Partitioned):
        parts = values.map(lambda part, *pieces: scan(part, task, *pieces), *by_row)
        return list(itertools.chain(*parts))
    return [
        task(values[span], *(None if each is None else each[span] for each in by_row))
        for span in spans_of(values)
    ]


@attrs.define(eq=False, slots=False, getstate_setstate=False)
class Rows:
    """N rows, which may be memory-mapped or lie on a cluster.

    Attributes:
        values: (N, D), any float type, with NaN for a missing value.
        weights: (N,), or None for ones.
        labels: (N,), each row's label or -1 if unknown; or None.
        columns: Applied to each chunk as it is read; None for the columns as they are.
        threads: For one pass over the rows. The chunks, and so the sums, do not depend on it.
    """

    values: Values
    weights: Array | None = None
    labels: Indices | None = None
    columns: Columns | None = None
    threads: int = 1

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[object, ...]:
        # A worker has one core, and rebuilds the caches.
        values = self.values if isinstance(self.values, Partitioned) else np.asarray(self.values)
        return Rows, (values, self.weights, self.labels, self.columns)

    @functools.cached_property
    def n_features(self) -> int:
        """The number of modelled columns, d."""
        return int(self.values.shape[1]) if self.columns is None else self.columns.n_features

    @functools.cached_property
    def n_levels(self) -> int:
        """The number of levels of all the categorical columns, M."""
        return 0 if self.columns is None else self.columns.n_levels

    @functools.cached_property
    def total(self) -> float:
        """The sum of the weights: the N of BIC."""
        return float(len(self) if self.weights is None else self.weights.sum())

    @functools.cached_property
    def unit(self) -> float:
        """The weight that counts as one row: 1, unless the weights are mostly fractions."""
        return min(1.0, self.total / len(self))

    @functools.cached_property
    def has_missing(self) -> bool:
        """Whether any modelled value is missing."""
        return any(self.map(lambda block: block.has_missing))

    @functools.cached_property
    def mean_and_covariance(self) -> tuple[Array, Array]:
        """(d,) and (d, d), with divisor N.

        With missing values the variances are those of the observed ones, and the correlations
        those after filling each column with its mean.
        """
        origin = np.nan_to_num(self.read(slice(0, 1))[0])
        seen, first = self.sum(functools.partial(_first_moments, origin))
        mean = origin + first / seen
        second = self.sum(functools.partial(_second_moments, mean))
        return mean, (second + second.T) / (2 * np.sqrt(np.outer(seen, seen)))

    @functools.cached_property
    def orientation(self) -> Array:
        """(d,): the sign of each column's skewness, by which a search ignores a change of sign."""
        thirds = self.sum(functools.partial(_third_moments, *self.mean_and_covariance))
        return np.where(thirds < -1e-9 * self.total, -1.0, 1.0)

    @functools.cached_property
    def log_jacobian(self) -> float:
        """What the maps of the columns add to every log-likelihood."""
        if (columns := self.columns) is None or not columns.has_jacobian:
            return 0.0

        def part(chunk: np.ndarray, weights: Array | None) -> float:
            return float(np.sum(columns.log_jacobians(chunk) * (1 if weights is None else weights)))

        return sum(scan(self.values, part, self.weights))

    def read(self, which: slice | np.ndarray) -> Array:
        """(n, d): some rows, as the model sees them."""
        if self.columns is None:
            return np.ascontiguousarray(self.values[which], dtype=float)
        return self.columns.apply(self.values[which])

    def weights_of(self, which: slice | Indices) -> Array:
        """(n,): the weights of some rows."""
        if self.weights is None:
            return np.ones(len(range(len(self))[which] if isinstance(which, slice) else which))
        return self.weights[which]

    def take(self, which: Indices) -> "Rows":
        """Some of the rows, in memory."""
        weights = None if self.weights is None else self.weights[which]
        labels = None if self.labels is None else self.labels[which]
        values, columns = self._modelled(which)
        return Rows(values, weights, labels, columns, self.threads)

    def _modelled(self, which: slice | Indices) -> tuple[Array, Columns | None]:
        """The modelled columns and then any categorical ones, with the way to tell them apart."""
        if self.columns is None or not self.columns.levels:
            return self.read(which), None
        given, d = self.values[which], self.n_features
        values = np.hstack([self.columns.apply(given), given[:, self.columns.coded]])
        levels = (Levels(d + j, each.names) for j, each in enumerate(self.columns.levels))
        return values, Columns.plain(np.arange(d), np.zeros(values.shape[1]), tuple(levels))

    def codes(self, which: slice | Indices) -> Indices:
        """(n, J): as `Columns.codes`, or empty without categorical columns."""
        if self.columns is None or not self.n_levels:
            return _NO_CODES
        return _read_only(self.columns.codes(self.values[which]))

    def distinct(self) -> "Rows":
        """Each distinct row once, in sorted order, with the total weight of its copies."""
        values, columns = self._modelled(slice(None))
        signs = np.append(self.orientation, np.ones(values.shape[1] - self.n_features))
        comparable = np.where(np.isnan(values), np.inf, values * signs)
        order = np.lexsort(comparable.T[::-1])
        is_new = np.concatenate(
            [[True], (comparable[order[1:]] != comparable[order[:-1]]).any(axis=1)]
        )
        weights = np.add.reduceat(self.weights_of(order), np.flatnonzero(is_new))
        return Rows(values[order[is_new]], weights, None, columns, self.threads)

    def with_weights(self, weights: Array | None, labels: Indices | None = None) -> "Rows":
        """The same values, with other weights and labels."""
        rows = Rows(self.values, weights, labels, self.columns, self.threads)
        if self._is_small:
            blocks = [rows.block_of(b.positions, b.values, b.has_missing) for b in self._blocks(0)]
            vars(rows).update(_cache={0: blocks}, _spans=self._spans, has_missing=self.has_missing)
        return rows

    @functools.cached_property
    def only_block(self) -> Block | None:
        """The one block of a small, complete data set, whose passes need no bookkeeping."""
        return self._blocks(0)[0] if self._is_small and not self.has_missing else None

    @functools.cached_property
    def complete_first(self) -> tuple[Block, int] | None:
        """All of a small data set in one block, and how many complete rows it begins with."""
        if not self._is_small:
            return None
        if self.only_block is not None:
            return self.only_block, len(self)
        blocks = self._blocks(0)
        positions = np.concatenate([np.arange(len(self))[block.positions] for block in blocks])
        values = _read_only(np.concatenate([block.values for block in blocks]))
        n_complete = sum(len(block.values) for block in blocks if not block.has_missing)
        return self.block_of(positions, values, True), n_complete

    def map(self, task: Callable[[Block], Result]) -> Iterator[Result]:
        """`task` on every block, with results in a fixed order."""
        if isinstance(self.values, Partitioned):
            remote = functools.partial(_map_part, task, self.columns)
            return itertools.chain(*self.values.map(remote, self.weights, self.labels))
        chunks = range(len(self._spans))
        threaded = min(self.threads, len(chunks)) > 1

        def run(chunk: int) -> list[Result]:
            return [task(block) for block in self._blocks(chunk)]

        results = (thread_pool(self.threads, os.getpid()).map if threaded else map)(run, chunks)
        return itertools.chain.from_iterable(results)

    def sum(self, task: Callable[[Block], Array]) -> Array:
        """The sum of `task` over the blocks."""
        return functools.reduce(np.add, self.map(task))

    @property
    def _is_small(self) -> bool:
        return not isinstance(self.values, Partitioned) and len(self._spans) <= 1

    @functools.cached_property
    def _spans(self) -> list[slice]:
        assert not isinstance(self.values, Partitioned)
        return spans_of(self.values)

    @functools.cached_property
    def _cache(self) -> dict[int, list[Block]]:
        return {}

    def _blocks(self, chunk: int) -> list[Block]:
        blocks = self._cache.get(chunk) or self._cut(self._spans[chunk])
        if len(self) * self.n_features <= _MOST_CACHED_CELLS:
            self._cache[chunk] = blocks
        return blocks

    def _cut(self, span: slice) -> list[Block]:
        values = self.read(span)
        if not np.isnan(values.sum()):
            return [self.block_of(span, _read_only(values), False)]
        missing = np.isnan(values)
        by_pattern = np.lexsort(np.packbits(missing, axis=1).T)
        complete, incomplete = np.split(by_pattern, [np.count_nonzero(~missing.any(axis=1))])
        return [
            self.block_of(span.start + part, _read_only(values[part]), part is incomplete)
            for part in (complete, incomplete)
            if len(part)
        ]

    def block_of(self, positions: slice | Indices, values: Array, has_missing: bool) -> Block:
        """Those values, with the weights and labels of their rows."""
        weights = _NO_WEIGHTS if self.weights is None else _read_only(self.weights[positions])
        labels = _NO_LABELS if self.labels is None else _read_only(self.labels[positions])
        return Block(positions, values, weights, labels, has_missing, self.codes(positions))


def _map_part(
    task: Callable[[Block], Result], columns: Columns | None, values: Array,
    weights: Array | None, labels: Indices | None,
) -> list[Result]:  # fmt: skip
    return list(Rows(values, weights, labels, columns).map(task))


def _first_moments(origin: Array, block: Block) -> Array:
    seen = block.all_weights @ ~np.isnan(block.values)
    return np.array([seen, block.all_weights @ _centred(block, origin)])


def _second_moments(mean: Array, block: Block) -> Array:
    centred = _centred(block, mean)
    return (centred.T * block.all_weights) @ centred


def _third_moments(mean: Array, covariance: Array, block: Block) -> Array:
    standard = _centred(block, mean) / np.sqrt(np.diag(covariance) + 1e-300)
    return np.asarray(block.all_weights @ (standard * standard * standard))


def _centred(block: Block, centre: Array) -> Array:
    return np.nan_to_num(block.values - centre) if block.has_missing else block.values - centre


def _read_only(array: np.ndarray) -> np.ndarray:
    """numba compiles read-only arrays apart from writable ones, so make them all one kind."""
    view = np.asarray(array).view()
    view = view if (flags := view.flags).c_contiguous and flags.aligned else view.copy()
    view.setflags(write=False)
    return view


_NO_WEIGHTS, _NO_LABELS = _read_only(np.empty(0)), _read_only(np.empty(0, np.intp))
_NO_CODES = _read_only(np.empty((0, 0), np.intp))
