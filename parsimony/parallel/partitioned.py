"""A Dask array or DataFrame, seen as rows that stay where they lie. Needs the `dask` extra."""

import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from dask.array import Array as LazyArray
    from dask.delayed import Delayed

Result = TypeVar("Result")


def is_lazy(data: object) -> bool:
    """Whether this is a Dask collection. Whoever made one has imported Dask."""
    return "dask.base" in sys.modules and bool(sys.modules["dask.base"].is_dask_collection(data))


def is_lazy_frame(data: object) -> bool:
    """Whether this is a Dask DataFrame."""
    return is_lazy(data) and isinstance(
        data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ())
    )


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

        example = task(np.full((1, self.shape[1]), np.nan))
        sizes = [span.stop - span.start for span in self.spans if span.stop > span.start]
        return dask.array.concatenate(
            [
                dask.array.from_delayed(result, (size, *example.shape[1:]), meta=example[:0])
                for result, size in zip(self.delayed(task), sizes, strict=True)
            ]
        )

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
