"""A Dask array or DataFrame, seen as rows that stay where they lie. Needs the `dask` extra."""

import re
import sys
import uuid
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from dask.array import Array as LazyArray
    from dask.delayed import Delayed

Result = TypeVar("Result")
# The tasks of a shuffle through disk or between workers, which joins its pieces as they arrive.
_SHUFFLE = re.compile("barrier|shuffle-(partition|transfer)|hash-join-transfer")
_UNORDERED = (
    "The Dask data comes from a shuffle or a merge, so its rows, labels and weights may each come "
    "in another order. Call frame = frame.persist() first, and take them all from that."
)


def is_lazy(data: object) -> bool:
    """Whether this is a Dask collection. Whoever made one has imported Dask."""
    return "dask.base" in sys.modules and bool(sys.modules["dask.base"].is_dask_collection(data))


def is_lazy_frame(data: object) -> bool:
    """Whether this is a Dask DataFrame."""
    return is_lazy(data) and isinstance(
        data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ())
    )


def is_shuffled(data: Any) -> bool:
    """Whether a collection's rows may come in another order each time that it is computed."""
    keys = data.__dask_graph__() if is_lazy(data) else ()
    return any(_SHUFFLE.search(str(key[0] if isinstance(key, tuple) else key)) for key in keys)


def in_one_order(*given: Any) -> tuple[Any, ...]:
    """Rows with their labels and weights. After a shuffle, they are computed together."""
    if not any(map(is_shuffled, given)):
        return given
    import dask
    import dask.dataframe

    present = [each for each in given if each is not None and np.ndim(each)]
    tables = (dask.dataframe.DataFrame, dask.dataframe.Series)
    if not all(
        isinstance(each, tables) and each.npartitions == given[0].npartitions for each in present
    ):
        if len(present) == 1:
            return (given[0].persist(), *given[1:])
        raise ValueError(_UNORDERED)
    # Optimised apart, each would get a shuffle of its own.
    parts = dask.persist(*(each.to_delayed(optimize_graph=False) for each in present))
    if len({tuple(dask.compute(*map(dask.delayed(_index_digest), own))) for own in parts}) > 1:
        raise ValueError(_UNORDERED)
    held = {
        id(each): dask.dataframe.from_delayed(own, verify_meta=False).persist()
        for each, own in zip(present, parts, strict=True)
    }
    return tuple(held.get(id(each), each) for each in given)


def _index_digest(part: Any) -> int:
    import pandas as pd

    return int(pd.util.hash_pandas_object(part.index.to_frame(index=False)).sum())


class Partitioned:
    """N rows in parts. Indexing gathers the rows asked for; a mask gives another `Partitioned`.

    Attributes:
        parts: Delayed (n, D) arrays of floats.
        spans: Each part's rows among the N.
    """

    dtype, ndim = np.dtype(float), 2

    def __init__(self, parts: Sequence["Delayed"], sizes: Sequence[int], width: int) -> None:
        ends = np.cumsum(sizes).tolist()
        self.parts, self.shape = list(parts), (ends[-1], width)
        self.spans = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]

    def __len__(self) -> int:
        return int(self.shape[0])

    def delayed(self, task: Callable[..., object], *by_row: np.ndarray | None) -> list["Delayed"]:
        """`task(part, *pieces)` for each part, where `by_row` are (N,) arrays to cut likewise."""
        import dask

        return [
            dask.delayed(task)(part, *(None if each is None else each[span] for each in by_row))
            for part, span in zip(self.parts, self.spans, strict=True)
            if span.stop > span.start
        ]

    def map(self, task: Callable[..., Result], *by_row: np.ndarray | None) -> list[Result]:
        """The results of `delayed`, each computed where its part lies."""
        import dask

        return list(dask.compute(*self.delayed(task, *by_row)))

    def lazily(self, task: Callable[[np.ndarray], np.ndarray]) -> "LazyArray":
        """A Dask array of `task`'s results, which have a row for each row."""
        import dask.array
        from dask.highlevelgraph import HighLevelGraph

        example, name = task(np.full((1, self.shape[1]), np.nan)), f"parsimony-{uuid.uuid4().hex}"
        # `concatenate` would drop the empty blocks, and with them the match to a frame's
        # partitions.
        sizes, filled = [span.stop - span.start for span in self.spans], iter(self.delayed(task))
        results = [next(filled) if size else dask.delayed(example[:0]) for size in sizes]
        blocks = {
            (name, at, *[0] * (example.ndim - 1)): each.key for at, each in enumerate(results)
        }
        graph = HighLevelGraph.from_collections(name, blocks, results)
        chunks = (tuple(sizes), *((length,) for length in example.shape[1:]))
        return dask.array.Array(graph, name, chunks, meta=example[:0])

    def __getitem__(self, which: slice | np.ndarray) -> "LazyArray":
        import dask

        if not isinstance(which, slice) and which.dtype == bool:
            masks = [which[span] for span in self.spans]
            kept = [part[mask] for part, mask in zip(self.parts, masks, strict=True)]
            return Partitioned(kept, [int(mask.sum()) for mask in masks], self.shape[1])
        wanted = np.arange(*which.indices(len(self))) if isinstance(which, slice) else which
        homes = np.searchsorted([span.stop for span in self.spans], wanted, side="right")
        picks = [
            dask.delayed(np.take)(
                self.parts[home], wanted[homes == home] - self.spans[home].start, 0
            )
            for home in np.unique(homes)
        ]
        gathered = np.empty((len(wanted), self.shape[1]))
        gathered[np.argsort(homes, kind="stable")] = np.concatenate(dask.compute(*picks))
        return gathered
