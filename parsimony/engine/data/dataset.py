"""What the engine is given: screened rows, or covariance matrices."""

import functools
from collections.abc import Hashable
from typing import Annotated

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine.data.columns import Columns, Header
from parsimony.engine.data.rough import rough_clusters
from parsimony.engine.data.rows import Rows, Values
from parsimony.engine.data.screening import inspected_rows, rows_to_keep, screen_columns
from parsimony.engine.data.ties import Ties, find_ties
from parsimony.engine.notes import Note
from parsimony.engine.shapes import Shape
from parsimony.parallel.threads import fitting

# So few rows are strays, and no cluster.
STRAY = 3


@attrs.frozen
class Extent:
    """How much data a fit rests on. The counts are 0 if a model's file did not record them.

    Attributes:
        total: The sum of the weights, which is the N of BIC.
        n_rows: Rows, or matrices, that took part.
    """

    total: Annotated[float, Shape(positive=True)]
    n_rows: int = 0
    n_incomplete: int = 0
    n_unlabelled: int = 0
    is_weighted: bool = False


@attrs.frozen(eq=False, slots=False)
class Dataset:
    """Rows that are ready to fit. `Dataset.of` makes one.

    Attributes:
        values, weights: (N, D) and (N,) or None, as given.
        rows: Without those of zero weight or with nothing observed, in the d modelled columns.
        kept: (N,), which input rows those are; None for all.
        is_wide: Whether there are no more rows than columns.
        classes, codes: The sorted labels (L,), and each input row's place among them or -1 (N,).
    """

    header: Header
    values: Values
    weights: Array | None
    rows: Rows
    kept: NDArray[np.bool_] | None
    notes: tuple[Note, ...]
    is_wide: bool
    classes: NDArray[np.generic] | None = None
    codes: Indices | None = None

    @classmethod
    def of(
        cls, header: Header, values: Values, weights: Array | None = None, threads: int = 1
    ) -> "Dataset":
        """Set aside empty rows, and constant or dependent columns."""
        notes: list[Note] = []
        with fitting():
            kept, rows = (
                rows_to_keep(values, weights, notes),
                Rows(values, weights, threads=threads),
            )
            if kept is not None:
                rows = Rows(
                    values[kept], None if weights is None else weights[kept], threads=threads
                )
            if len(rows) < 2:
                raise ValueError(
                    f"There is {len(rows)} sample to fit, and it takes at least 2 rows."
                )
            rows, is_wide = screen_columns(rows, header, notes)
        if rows.unit < 0.5:
            notes.append(Note("light_rows", numbers=(rows.total, len(rows))))
        return cls(header, values, weights, rows, kept, tuple(notes), is_wide)

    @functools.cached_property
    def memo(self) -> dict[Hashable, object]:
        """Where a driver may leave its work for the next one. It is not sent to other processes."""
        return {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"memo": {}}

    def seen_through(self, columns: Columns) -> "Dataset":
        """In the subspace of `columns`, if they have one."""
        if columns.subspace is None:
            return self
        rows = attrs.evolve(self.rows, columns=attrs.evolve(columns, maps=()))
        return attrs.evolve(self, rows=rows, is_wide=False)

    def labelled(self, classes: NDArray[np.generic], codes: Indices) -> "Dataset":
        """With labels. Each of `classes` must have a kept row."""
        return attrs.evolve(self, classes=classes, codes=codes)

    def of_kept(self, by_row: Indices) -> Indices:
        """The entries of `by_row` (N,) that belong to `rows`."""
        return by_row if self.kept is None else by_row[self.kept]

    @property
    def columns(self) -> Columns:
        """The way to the modelled columns, before any map."""
        assert self.rows.columns is not None
        return self.rows.columns

    @functools.cached_property
    def names(self) -> list[str]:
        """Of the d modelled columns."""
        return self.columns.names(self.header)

    @property
    def label_names(self) -> list[Hashable]:
        """`classes` as a list, which is empty without labels."""
        return [] if self.classes is None else list(self.classes)

    @functools.cached_property
    def ties(self) -> Ties:
        """What repeats in each modelled column."""
        return find_ties(self.rows, self.names)

    @functools.cached_property
    def rough(self) -> Rows:
        """Some rows in the modelled columns, before any map, labelled by their rough clusters."""
        rows = inspected_rows(self.rows).distinct()
        complete = np.flatnonzero(~np.isnan(rows.read(slice(None))).any(axis=1))
        if 4 * len(complete) < len(rows) or not rows.n_features:
            return attrs.evolve(rows, labels=np.zeros(len(rows), np.intp))
        rows = rows.take(complete)
        with fitting():
            return attrs.evolve(rows, labels=rough_clusters(rows, self.ties.steps))

    @functools.cached_property
    def n_rough(self) -> int:
        """The number of rough clusters that are more than a few stray rows."""
        assert self.rough.labels is not None
        return max(1, int((np.bincount(self.rough.labels) > STRAY).sum()))

    def without_wild_rows(self, least: int) -> "Dataset":
        """Less its stray rows, if they are so far out as to double a column's variance.

        At least `least` rows are left. They must be in memory, and few enough for `rough` to have
        seen them all.
        """
        assert self.rough.labels is not None
        is_stray = np.bincount(self.rough.labels)[self.rough.labels] <= STRAY
        if not 0 < is_stray.mean() < 0.5 or (~is_stray).sum() < least:
            return self
        variances = np.diag(self.rough.take(np.flatnonzero(~is_stray)).mean_and_covariance[1])
        if (
            2 * variances > np.diag(self.rough.mean_and_covariance[1])
        ).all() or not variances.all():
            return self
        strays = {row.tobytes() for row in self.rough.read(is_stray)}
        kept = np.array([row.tobytes() not in strays for row in self.rows.read(slice(None))])
        rows = attrs.evolve(self.rows, columns=None).take(np.flatnonzero(kept))
        return self.with_rows(rows, Note("wild_rows", numbers=(int((~kept).sum()),)))

    def with_rows(self, rows: Rows, note: Note) -> "Dataset":
        """With some of its rows, given in the input's columns, and a note that says so."""
        some = attrs.evolve(rows, columns=self.columns)
        return Dataset(
            self.header, rows.values, rows.weights, some, None, (*self.notes, note), self.is_wide
        )

    @functools.cached_property
    def extent(self) -> Extent:
        """The counts of rows."""
        rows, incomplete = self.rows, 0
        if rows.has_missing:
            incomplete = sum(rows.map(lambda block: len(block.values) * block.has_missing))
        unlabelled = 0 if self.codes is None else int((self.of_kept(self.codes) < 0).sum())
        is_weighted = rows.weights is not None and bool((rows.weights != 1).any())
        return Extent(rows.total, len(rows), incomplete, unlabelled, is_weighted)


@attrs.frozen(eq=False, slots=False)
class Matrices:
    """A stack (K, d, d) with weights (K,), and the names of its matrices if it came with any."""

    header: Header
    stack: Array
    weights: Array
    labels: tuple[str, ...] | None = None

    @property
    def names(self) -> list[str]:
        """Of the d columns."""
        return self.header.names

    @functools.cached_property
    def used(self) -> Indices:
        """The matrices that take part. One of weight 0 is assigned as a new one would be."""
        return np.flatnonzero(self.weights > 0)

    @functools.cached_property
    def extent(self) -> Extent:
        """The counts of rows and matrices."""
        is_weighted = bool((self.weights[self.used] != 1).any())
        return Extent(float(self.weights.sum()), len(self.used), is_weighted=is_weighted)

    def require_sizes(self, task: str) -> None:
        """Refuse weights that cannot be numbers of rows."""
        if self.weights[self.used].min() < 1 or not self.extent.is_weighted:
            raise ValueError(
                f"{task} needs the number of rows behind each matrix. Pass them as sample_weight, "
                "each at least 1."
            )

    def subject(self, position: int) -> Note:
        """One matrix, with its numerical rank whatever the columns' scales."""
        values = np.linalg.eigvalsh(as_correlations(self.stack[[position]]))[0]
        name = () if self.labels is None else (self.labels[position],)
        return Note("matrix", name, (int(position), int((values > 1e-10).sum()), len(values)))


def as_correlations(stack: Array) -> Array:
    """(K, d, d), even where a variance is 0."""
    variances = np.abs(np.diagonal(stack, axis1=1, axis2=2))
    largest = np.maximum(np.abs(stack).max(axis=2), 1e-100)
    spreads = np.sqrt(np.where(variances > 0, variances, largest))
    scaled: Array = stack / spreads[:, :, None] / spreads[:, None, :]
    return scaled
