"""From a command's options to the data that an estimator takes."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np
import pandas as pd

from parsimony import datasets
from parsimony.contract import Array
from parsimony.engine import Fitted, FittedModel
from parsimony.estimators.base import Source
from parsimony.estimators.discriminant import matrices_by_label
from parsimony.estimators.labels import Labels
from parsimony.estimators.matrices import check_matrices
from parsimony.io.anndata_files import is_hdf5, read_h5ad
from parsimony.io.contents import Contents
from parsimony.io.parquet import read_lazily
from parsimony.io.roles import (
    Roles,
    assign_roles,
    find_columns,
    further_columns,
    labels_and_weights,
    read_matrices,
)
from parsimony.io.table import Dialect, Table
from parsimony.io.tables import from_contents, read_array, read_source, read_table
from parsimony.parallel.partitioned import is_lazy
from parsimony.prose.notes import words_of
from parsimony.text import columns_named, counted, quoted, simplified

_MOST_NAMED = 30
# Of a folder on a cluster, about this many rows come here, for the tables and plots.
_SHOWN_ROWS = 20_000


@attrs.frozen(eq=False)
class Input:
    """A file as an estimator takes it.

    Attributes:
        X: A DataFrame of measurements, which may be Dask's; or matrices.
        table: The file's rows, if each is one item of X.
        about: Sentences on how the file was read.
        set_aside: Columns left out so far, by the reason.
        source: What `predict` must know of this file, to be saved with the model.
        covariates, outcomes: Further columns about the rows.
    """

    X: Any
    y: Labels | None
    weights: Array | None
    table: Table | None
    about: list[str]
    set_aside: dict[str, list[str]] = attrs.Factory(dict)
    source: Source = attrs.Factory(Source)
    covariates: pd.DataFrame | None = None
    outcomes: pd.DataFrame | None = None

    @property
    def categorical(self) -> list[str] | None:
        """The names of those columns of X, if it has any."""
        kinds = self.X.dtypes.items()
        return [name for name, kind in kinds if not pd.api.types.is_numeric_dtype(kind)] or None

    def describe(self, names: list[str], kind: str, most: int = _MOST_NAMED) -> list[str]:
        """How the file was read, and that the columns `names` of its rows or matrices were used."""
        lines = [
            *self.about,
            f"{len(self.X):,} {kind} in {counted(len(names), 'column')}: {quoted(names, most)}.",
        ]
        lines += self.left_out(most)
        if isinstance(self.X, pd.DataFrame) and (missing := self.X[names].isna().to_numpy().sum()):
            lines.append(f"Missing values, handled inside EM: {missing:,}.")
        return lines

    def left_out(self, most: int = _MOST_NAMED) -> list[str]:
        """The columns that were set aside, and why."""
        is_table = isinstance(self.X, pd.DataFrame) or is_lazy(self.X)
        return [
            f"Set aside as {why}: {columns_named(columns, most)}."
            + " --categorical takes such columns into the fit."
            * (why in ("text", "labelled codes") and is_table)
            for why, columns in self.set_aside.items()
        ]

    def in_memory(self) -> "Input":
        """Itself or, if the rows lie on a cluster, evenly spaced ones."""
        if not is_lazy(self.X):
            return self
        sizes = self.X.map_partitions(len).compute().tolist()
        step, starts = max(1, sum(sizes) // _SHOWN_ROWS), np.cumsum([0, *sizes[:-1]])
        picked = np.concatenate(
            [start + np.arange(0, n, step) for start, n in zip(starts, sizes, strict=True)]
        )
        X = self.X.map_partitions(lambda part: part.iloc[::step]).compute().reset_index(drop=True)
        y, weights = (None if each is None else each[picked] for each in (self.y, self.weights))
        about = [
            f"Counts of assigned rows, agreement and plots are from {len(X):,} evenly spaced rows."
        ]
        return Input(X, y, weights, None, about)


def _open(file: str) -> tuple[bytes | Path, list[str]]:
    """The content; a bundled set's name counts only where there is no such file."""
    name = file.removesuffix(".csv")
    if name in datasets.CREDITS and not Path(file).is_file():
        return read_source(datasets.path(name)), [
            f"Using the bundled {name} data: {datasets.CREDITS[name]}"
        ]
    return read_source(file), []


def _dialect(given: SimpleNamespace) -> Dialect:
    return Dialect(**{field.name: getattr(given, field.name) for field in attrs.fields(Dialect)})


def _roles(table: Table, given: SimpleNamespace, labels: list[str]) -> Roles:
    option = vars(given).get
    further = [*(option("covariates") or ()), *(option("outcomes") or ())]
    named = (given.columns or (), given.exclude or (), option("categorical") or (), further)
    return assign_roles(table, labels, given.weights, *named)


def _from_anndata(given: SimpleNamespace) -> tuple[Table, list[str]] | None:
    """The table of an .h5ad file, and the columns of the matrix that is to be used."""
    embedding = vars(given).get("embedding")
    if not is_hdf5(Path(given.file)):
        if embedding:
            raise ValueError("--embedding picks a matrix of an .h5ad file. Leave it out.")
        return None
    contents, columns, key = read_h5ad(Path(given.file), embedding)
    table = from_contents(contents, _dialect(given))
    table.notes.append(f"Using the matrix {key!r} of this AnnData file.")
    return table, columns


def _on_cluster(content: bytes | Path, given: SimpleNamespace) -> tuple[pd.DataFrame, Table] | None:
    """A folder of Parquet files as a Dask DataFrame, and its first rows, which settle the roles."""
    if not (given.scheduler and isinstance(content, Path) and content.is_dir()):
        return None
    if given.missing or given.detection_limit:
        raise ValueError("--missing and --detection-limit do not apply to a folder on a cluster.")
    frame, first = read_lazily(content)
    return frame, from_contents(Contents(first), _dialect(given))


def load_rows(given: SimpleNamespace) -> Input:
    """Rows to fit, with the labels if --label names any."""
    labels, option, lazy = given.label or [], vars(given).get, None
    about: list[str] = []
    if annotated := _from_anndata(given):
        table, matrix = annotated
        given = SimpleNamespace(**vars(given) | {"columns": given.columns or matrix})
    else:
        content, about = _open(given.file)
        lazy = _on_cluster(content, given)
        table = read_table(content, _dialect(given), labels) if lazy is None else lazy[1]
    roles, own = _roles(table, given, labels), table
    X, source = roles.values, Source(None if table.has_header else len(table.names))
    wanted = [option(name) or [] for name in ("covariates", "outcomes")]
    if lazy is not None:
        if any(wanted):
            raise ValueError(
                "--covariates and --outcomes need the rows in memory. Leave out --scheduler."
            )
        X = lazy[0][list(X)].astype(dict.fromkeys(X.select_dtypes("category"), object))
    if lazy is not None and (labels or given.weights):
        # Labels and weights come here, as one value a row; the measurements do not.
        labels = find_columns(table, labels)
        weights = find_columns(table, [given.weights] if given.weights else [])
        frame = lazy[0][labels + weights].compute().reset_index(drop=True)
        own = from_contents(Contents(frame), table.dialect)
        roles = attrs.evolve(roles, **labels_and_weights(own, labels, weights))
    further = [
        further_columns(table, each, option("categorical") or ()) if each else None
        for each in wanted
    ]
    about += table.notes + ([] if roles.labels is None else _about_labels(roles.labels))
    set_aside = {why: names for why, names in roles.set_aside.items() if not annotated}
    return Input(
        X, roles.labels, roles.weights, None if lazy else table, about, set_aside, source, *further
    )


def load_square(file: str) -> pd.DataFrame | Array:
    """A matrix from a table, as a DataFrame if its columns have names."""
    table = read_table(read_source(file), Dialect())
    values = pd.DataFrame(
        {name: table.numbers(name) for name in table.names if table.is_numeric(name)}
    )
    return values if table.has_header else values.to_numpy()


def _about_labels(labels: Labels) -> list[str]:
    counts = Counter(labels)
    unknown = counts.pop(None, 0)
    said = [f"Rows with an empty label, which counts as unknown: {unknown:,}."] if unknown else []
    spellings = defaultdict(list)
    for label in counts:
        spellings[simplified(label).rstrip(".")].append(label)
    alike = [quoted(sorted(same)) for same in spellings.values() if len(same) > 1]
    return said + [f"The labels {names} look alike, but are kept apart." for names in alike[:5]]


def load_matrices(given: SimpleNamespace) -> Input:
    """Matrices from rows with --by, from a table of matrices, or from a .npy stack."""
    content, about = _open(given.file)
    if not given.by and (given.scale or given.columns or given.exclude):
        raise ValueError("--scale, --columns and --exclude apply to rows of data, so need --by.")
    stack = read_array(content)
    if stack is not None and stack.ndim == 3:
        return Input(stack, None, None, None, about)
    table = read_table(content, _dialect(given), given.by or [])
    if not given.by:
        matrices, sizes = read_matrices(table, given.weights)
        return Input(matrices, None, sizes, table, about + table.notes)
    roles = _roles(table, given, given.by)
    assert roles.labels is not None
    if None in roles.labels:
        line = table.lines[roles.labels.tolist().index(None)]
        raise ValueError(f"Line {line} has no value for --by. Give it one, or remove the line.")
    own = matrices_by_label(roles.values, roles.labels, roles.weights, bool(given.scale))
    about += ["The columns were standardised, so all figures are in those units."] * bool(
        given.scale
    )
    return Input(
        own.matrices,
        None,
        own.sizes,
        None,
        about + table.notes + _about_labels(roles.labels) + [*map(words_of, own.data.notes)],
        roles.set_aside,
        Source(scale=own.units if given.scale else None),
    )


def load_for(model: Fitted, source: Source, given: SimpleNamespace) -> Input:
    """New data for a saved estimator, which was fitted to a file of which `source` tells."""
    names = model.header.names if model.header.is_text else []
    given = SimpleNamespace(**vars(given), weights=None, exclude=None, scale=False)
    if not isinstance(model, FittedModel):
        given.columns = given.columns or (names if given.by else None)
        return _standardised(load_matrices(given), names, source.scale)
    about: list[str] = []
    lazy = None
    if annotated := _from_anndata(given):
        table = annotated[0]
        given.columns = given.columns or (None if set(names) & set(table.names) else annotated[1])
    else:
        content, about = _open(given.file)
        lazy, expected = _on_cluster(content, given), [] if given.columns else names
        table = read_table(content, _dialect(given), expected) if lazy is None else lazy[1]
    # Columns that the fit set aside need not be there.
    places = _places(model, table, given.columns, source.width)
    if lazy is not None:
        every = {
            str(j): lazy[0][places[j]] if j in places else np.nan for j in range(model.header.width)
        }
        X = lazy[0].assign(**every)[list(every)]
        return Input(
            X.rename(columns=dict(zip(every, model.header.keys, strict=True))),
            None,
            None,
            None,
            about,
        )
    coded = [places[column] for column in model.columns.coded]
    roles = assign_roles(table, columns=list(places.values()), categorical=coded)
    values = roles.values.set_axis(list(places), axis=1)
    if (empty := values.isna().all(axis=1)).any():
        table.notes.append(
            f"Rows with nothing observed, which get the mixing proportions: {empty.sum():,}. The "
            f"first is on line {table.lines[empty.argmax()]}."
        )
    X = values.reindex(columns=range(model.header.width))
    X = X.set_axis(model.header.keys, axis=1) if model.header.labels else X.to_numpy()
    return Input(X, None, None, table, about + table.notes)


def _places(
    model: FittedModel, table: Table, chosen: list[str] | None, width: int | None
) -> dict[int, str]:
    """For each of the model's input columns that is needed, the file's column.

    Args:
        width: Of the file that the model was fitted to, if that had no header.
    """
    count, used, names = model.header.width, model.columns.needed, model.needed
    is_numbered = all(re.fullmatch(r"V\d+", name) for name in names)
    if chosen:
        found = find_columns(table, chosen)
    elif not model.header.is_text and not set(names) <= set(table.names):
        found = list(assign_roles(attrs.evolve(table, notes=[])).values)
    elif table.has_header or not is_numbered or len(table.names) == width:
        return dict(zip(used, find_columns(table, names, by_position=False), strict=True))
    else:
        found = [name for name in table.names if width or table.is_numeric(name)]
    if len(found) not in (count, len(used)):
        fitted = f", from a file of {width}" * (width not in (None, count))
        raise ValueError(
            f"The model has {count} columns{fitted}, but "
            f"{'--columns names' if chosen else 'this file has'} "
            f"{len(found)}: {quoted(found)}. With no names to match them by, say which "
            "they are, in "
            "order, with --columns."
        )
    return (
        {j: found[j] for j in used} if len(found) == count else dict(zip(used, found, strict=True))
    )


def _standardised(data: Input, names: list[str], scale: Array | None) -> Input:
    """Matrices in the units of a fit that was made with --scale."""
    if scale is None:
        return data
    given = check_matrices(data.X, names)
    if given.stack.shape[1] != len(scale):
        return data
    stack = given.stack / np.outer(scale, scale)
    X = stack if given.labels is None else dict(zip(given.labels, stack, strict=True))
    return attrs.evolve(data, X=X, about=[*data.about, "Standardised the columns as in the fit."])
