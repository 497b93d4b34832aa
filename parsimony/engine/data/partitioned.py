"""A Dask array or DataFrame, seen as rows that stay where they lie. Needs the `dask` extra."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def is_lazy(data: object) -> bool:
    """Whether this is a Dask collection."""
    return hasattr(data, "__dask_graph__") and hasattr(data, "to_delayed")


class Partitioned:
    """N rows in parts. Indexing gathers the rows asked for; a mask gives another `Partitioned`.

    Attributes:
        parts: Delayed (n, D) arrays of floats.
        spans: Each part's rows among the N.
    """

    dtype, ndim = np.dtype(float), 2

    def __init__(self, parts: Sequence[Any], sizes: Sequence[int], width: int) -> None:
        ends = np.cumsum(sizes).tolist()
        self.parts, self.shape = list(parts), (ends[-1], width)
        self.spans = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]

    def __len__(self) -> int:
        return int(self.shape[0])

    def delayed(self, task: Callable[..., Any], *by_row: NDArray[Any] | None) -> list[Any]:
        """`task(part, *pieces)` for each part, where `by_row` are (N,) arrays to cut likewise."""
        import dask

        return [
            dask.delayed(task)(part, *(None if each is None else each[span] for each in by_row))
            for part, span in zip(self.parts, self.spans, strict=True)
            if span.stop > span.start
        ]

    def map(self, task: Callable[..., Any], *by_row: NDArray[Any] | None) -> list[Any]:
        """The results of `delayed`, each computed where its part lies."""
        import dask

        return list(dask.compute(*self.delayed(task, *by_row)))

    def lazily(self, task: Callable[[NDArray[Any]], NDArray[Any]]) -> Any:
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

    def __getitem__(self, which: slice | NDArray[Any]) -> Any:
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
