"""From a command's options to the data that an estimator takes."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np

from parsimony import datasets
from parsimony.contract import Array
from parsimony.estimators.discriminant import matrices_by_label
from parsimony.estimators.inputs import column_names, quoted
from parsimony.io.roles import Roles, assign_roles, find_columns, read_matrices, simplified
from parsimony.io.tables import Dialect, Table, read_array, read_source, read_table

_LARGEST_COUNT = 100_000
_MOST_NAMED = 30


@attrs.frozen(eq=False)
class Input:
    """A file as an estimator takes it.

    Attributes:
        X: A DataFrame of measurements, or matrices.
        cells: The file's rows as typed, if each is one item of X.
        about: Sentences on how the file was read.
        set_aside: Columns left out so far, by the reason.
    """

    X: Any
    y: Any
    weights: Array | None
    cells: Any
    about: list[str]
    set_aside: dict[str, list[str]] = attrs.Factory(dict)

    def describe(self, fitted: Any) -> list[str]:
        """How the file was read, and which columns `fitted`, or an estimator posed on it, used."""
        if hasattr(fitted, "used_columns_"):
            size, used = f"{len(self.X):,} rows", fitted._used_names()
        else:
            size, used = f"{len(self.X):,} matrices", column_names(fitted)
        lines = [*self.about, f"{size} in {len(used)} columns: {quoted(used, _MOST_NAMED)}."]
        lines += [
            f"Set aside as {why}: column {quoted(names, _MOST_NAMED)}."
            for why, names in self.set_aside.items()
        ]
        if hasattr(self.X, "isna") and (gaps := self.X[used].isna()).any(axis=None):
            lines.append(f"Missing values, handled inside EM: {gaps.sum(axis=None):,}.")
        return lines


def parse_range(flag: str, text: str | None) -> list[int] | None:
    """The numbers in text such as 1-3,5."""
    if text is None:
        return None
    counts: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:(?:-|:|\.\.)\s*(\d+)\s*)?", part)
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= low <= high <= _LARGEST_COUNT:
            raise ValueError(
                f"{flag} takes numbers from 1 to the limit of {_LARGEST_COUNT:,}, such as 3 or 1-9 "
                f"or 2,4; not {text!r}."
            )
        counts += range(low, high + 1)
    return counts


def _open(file: str) -> tuple[bytes | Path, list[str]]:
    """The content; a bundled set's name counts only where there is no such file."""
    name = file.removesuffix(".csv")
    if name in datasets.CREDITS and not Path(file).is_file():
        return read_source(datasets.path(name)), [
            f"Using the bundled {name} data: {datasets.CREDITS[name]}"
        ]
    return read_source(file), []


def _table(content: bytes | Path, given: SimpleNamespace, expected: list[str]) -> Table:
    dialect = Dialect(**{field.name: getattr(given, field.name) for field in attrs.fields(Dialect)})
    return read_table(content, dialect, expected)


def _roles(table: Table, given: SimpleNamespace, labels: list[str]) -> Roles:
    return assign_roles(table, labels, given.weights, given.columns or (), given.exclude or ())


def load_rows(given: SimpleNamespace) -> Input:
    """Rows to fit, with the labels if --label names any."""
    content, about = _open(given.file)
    table = _table(content, given, given.label or [])
    roles = _roles(table, given, given.label or [])
    about += table.notes
    about += [] if roles.labels is None else _about_labels(roles.labels)
    cells = _plain_cells(table, roles.values)
    return Input(roles.values, roles.labels, roles.weights, cells, about, roles.set_aside)


def _about_labels(labels: Any) -> list[str]:
    counts = Counter(labels)
    unknown = counts.pop(None, 0)
    said = [f"Rows with an empty label, which counts as unknown: {unknown:,}."] if unknown else []
    spellings = defaultdict(list)
    for label in counts:
        spellings[simplified(label).rstrip(".")].append(label)
    alike = [quoted(sorted(same)) for same in spellings.values() if len(same) > 1]
    return said + [f"The labels {names} look alike, but are kept apart." for names in alike[:5]]


def _plain_cells(table: Table, values: Any) -> Any:
    """The cells as typed, but with decimal points in the measurements, for writing as CSV."""
    return table.cells.assign(**values) if table.decimal == "," else table.cells


def load_matrices(given: SimpleNamespace) -> Input:
    """Matrices from rows with --by, from a table of matrices, or from a .npy stack."""
    content, about = _open(given.file)
    if not given.by and (given.scale or given.columns or given.exclude):
        raise ValueError("--scale, --columns and --exclude apply to rows of data, so need --by.")
    stack = read_array(content)
    if stack is not None and stack.ndim == 3:
        return Input(stack, None, None, None, about)
    table = _table(content, given, given.by or [])
    if not given.by:
        matrices, sizes = read_matrices(table, given.weights)
        return Input(matrices, None, sizes, table.cells, about + table.notes)
    roles = _roles(table, given, given.by)
    assert roles.labels is not None
    if None in roles.labels:
        line = table.lines[roles.labels.tolist().index(None)]
        raise ValueError(f"Line {line} has no value for --by. Give it one, or remove the line.")
    matrices, sizes, notes = matrices_by_label(
        roles.values, roles.labels, roles.weights, given.scale
    )
    return Input(
        matrices,
        None,
        sizes,
        None,
        about + table.notes + _about_labels(roles.labels) + notes,
        roles.set_aside,
    )


def load_for(model: Any, given: SimpleNamespace) -> Input:
    """New data for a saved model: its columns by name or, if it has no names, by position."""
    names = [str(name) for name in getattr(model, "feature_names_in_", [])]
    given = SimpleNamespace(**vars(given), weights=None, exclude=None, scale=False, columns=None)
    if not hasattr(model, "means_"):
        given.columns = names if given.by else None
        return load_matrices(given)
    content, about = _open(given.file)
    table = _table(content, given, names)
    if not names:
        values = assign_roles(table).values
        if values.shape[1] != model.n_features_in_:
            raise ValueError(
                f"The model has {model.n_features_in_} columns without names, but the file has "
                f"{values.shape[1]} numeric ones: {quoted(list(values))}. Make them match."
            )
        return _for_prediction(values.to_numpy(), table, values, about)
    # Columns that the fit set aside need not be there.
    used = model._used_names()
    found = find_columns(table, used, by_position=False)
    values = assign_roles(table, columns=found).values
    complete = values.set_axis(used, axis=1).reindex(columns=names, fill_value=np.nan)
    return _for_prediction(complete, table, values, about)


def _for_prediction(X: Any, table: Table, values: Any, about: list[str]) -> Input:
    about = about + table.notes
    if (empty := values.isna().all(axis=1)).any():
        about.append(
            f"Rows with nothing observed, which get the mixing proportions: {empty.sum():,}. The "
            f"first is on line {table.lines[empty.argmax()]}."
        )
    return Input(X, None, None, _plain_cells(table, values), about)
