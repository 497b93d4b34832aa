"""Which of a table's columns are measurements, labels and weights, and which are set aside."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parsimony.contract import Array
from parsimony.estimators.categorical import MOST_LEVELS, is_identifier
from parsimony.io.cautions import cautions
from parsimony.io.layout import ROW_NAMES
from parsimony.io.table import Table
from parsimony.text import quoted, simplified

# Whole numbers under the first kind of name identify something; under the second, if they differ.
_THINGS = (
    "case|subj(ect)?|participant|resp(ondent)?|pat(ient)?|person|sample|specimen|record|user|"
    "student|customer|animal|plot|household|hh"
)
_ALWAYS_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])id\.?$|^id[\W_]|^(subj(ect)?|participant|respondent|patient|seqn)$"
    rf"|^({_THINGS})[\W_]*(id|num(ber)?|no\.?|nr\.?|#)$)|[a-z]I[Dd]$"
)
_OFTEN_IDENTIFIER = re.compile(
    r"(?i)(^|[\W_])(idx|key|no|nr|rownames?)\.?$|^((row[\W_]?)?index|row|case|sample|specimen)$"
)
_LEAST_FOR_A_SEQUENCE = 10
_ENTRY = re.compile(r"[^\W\d]*(?:(\d)(\d)|(\d+)[_.](\d+))")


@attrs.frozen(eq=False)
class Roles:
    """A table ready for an estimator.

    Attributes:
        values: A DataFrame of the measurements, and of any categorical columns as such.
        labels: (N,) text, None where a label's cell is empty.
        set_aside: The names of unused columns, by the reason.
    """

    values: pd.DataFrame
    labels: NDArray[np.object_] | None
    weights: Array | None
    set_aside: dict[str, list[str]]


def find_columns(table: Table, wanted: Sequence[str], by_position: bool = True) -> list[str]:
    """Names from the user's options: each a name, a position from 1, or several with commas."""

    def find(name: str) -> list[str]:
        if name in table.names:
            return [name]
        if len(close := [own for own in table.names if simplified(own) == simplified(name)]) == 1:
            return close
        if by_position and name.strip().isdecimal() and 1 <= int(name) <= len(table.names):
            return [table.names[int(name) - 1]]
        if by_position and "," in name:
            return [found for part in name.split(",") for found in find(part)]
        raise ValueError(
            f"There is no column {name!r}. The columns are {quoted(table.names, 25)}"
            + ("; a position from 1 also works." if by_position else ".")
        )

    return list(dict.fromkeys(found for name in wanted for found in find(name)))


def assign_roles(
    table: Table,
    labels: Sequence[str] = (),
    weights: str | None = None,
    columns: Sequence[str] = (),
    exclude: Sequence[str] = (),
    categorical: Sequence[str] = (),
    further: Sequence[str] = (),
) -> Roles:
    """Take the named `columns`, or else every numeric one that is no identifier.

    Args:
        categorical: Further columns to take as such, or only the word auto.
        further: Covariates and outcomes, which are kept out.
    """
    labels, excluded = find_columns(table, labels), find_columns(table, exclude)
    weighing, further = (
        find_columns(table, [weights] if weights else []),
        find_columns(table, further),
    )
    is_auto = [name.lower() for name in categorical] == ["auto"] and categorical[
        0
    ] not in table.names
    chosen, named = (
        find_columns(table, columns),
        [] if is_auto else find_columns(table, categorical),
    )
    if len(weighing) > 1:
        raise ValueError(f"--weights takes one column, not {quoted(weighing)}.")
    if twice := [name for name in chosen + named if name in labels + weighing]:
        raise ValueError(f"Column {twice[0]!r} cannot be both a measurement and a label or weight.")
    if twice := [name for name in chosen if name in further]:
        raise ValueError(
            f"Column {twice[0]!r} cannot be both in the fit and a covariate or outcome."
        )
    values: dict[str, Array | pd.Categorical] = {}
    set_aside: dict[str, list[str]] = {}
    for name in chosen + [
        name for name in table.names if name not in chosen + labels + weighing + further
    ]:
        if name in excluded or (chosen and name not in chosen + named):
            kind = "not chosen"
        else:
            kind = "category" if name in named else _kind(table, name, is_auto, bool(chosen))
        if kind in ("category", "number"):
            values[name] = table.answers(name) if kind == "category" else table.numbers(name)
        else:
            set_aside.setdefault(kind, []).append(name)
    table.require_named([*values, *labels, *weighing])
    for name, column in values.items():
        table.notes.extend(cautions(table, name, column) if isinstance(column, np.ndarray) else ())
    if not values:
        raise ValueError(
            f"No column of measurements is left among {quoted(table.names)}. Name them with "
            "--columns or --categorical, or check --separator and --decimal."
        )
    return Roles(
        pd.DataFrame(values), set_aside=set_aside, **labels_and_weights(table, labels, weighing)
    )


def _kind(table: Table, name: str, takes_categories: bool, is_chosen: bool) -> str:
    """ "number", "category", or the reason to set the column aside."""
    is_text, is_coded = not table.is_numeric(name), name in table.categories
    if takes_categories and (is_text or is_coded):
        words = [word for word in table.labels(name) if word]
        is_many = len(set(words)) > MOST_LEVELS or is_identifier(len(set(words)), len(words))
        return "identifier" if is_many and not is_chosen else "category"
    if not is_chosen and (is_text or is_coded):
        return "text" if is_text else "labelled codes"
    if not is_chosen and _is_identifier(table, name):
        return "identifier"
    is_binary = takes_categories and pd.Series(table.numbers(name)).nunique() == 2
    return "category" if is_binary else "number"


def further_columns(
    table: Table, wanted: Sequence[str], categorical: Sequence[str]
) -> pd.DataFrame:
    """Covariates or outcomes. Text, labelled codes and the `categorical` columns are categories."""
    names = find_columns(table, wanted)
    named = find_columns(table, [name for name in categorical if name.lower() != "auto"])
    table.require_named(names)
    columns = {}
    for name in names:
        if name in (*named, *table.categories) or not table.is_numeric(name):
            columns[name] = table.answers(name)
        else:
            columns[name] = table.numbers(name)
            table.notes.extend(cautions(table, name, columns[name]))
    return pd.DataFrame(columns)


def labels_and_weights(
    table: Table, labels: Sequence[str], weights: Sequence[str]
) -> dict[str, Any]:
    """Those two of the roles, from the names of their columns."""
    return {
        "labels": _joined_labels(table, labels) if labels else None,
        "weights": _weights(table, weights[0]) if weights else None,
    }


def _is_identifier(table: Table, name: str) -> bool:
    """Row names; whole numbers under a name like "id"; or a count down the rows."""
    if name == ROW_NAMES and not any("." in word for word in table.words(name)):
        return True
    values = table.numbers(name)
    if (values % 1 != 0).any():
        return False
    steps = np.diff(values)
    # A first column may skip the numbers of rows that were dropped.
    may_skip = (
        name == table.names[0]
        and (steps > 0).all()
        and np.count_nonzero(steps <= 2) > len(steps) / 2
    )
    # A count in the first column, or under such a name, may start again, as for each site.
    may_restart = name == table.names[0] or bool(_OFTEN_IDENTIFIER.search(name))
    is_restart = (steps < 0) & (values[1:] == values[0]) & may_restart
    is_count = ((steps == 1) | is_restart).all()
    counts_up = len(values) >= _LEAST_FOR_A_SEQUENCE * (1 + is_restart.sum()) and (
        may_skip or is_count
    )
    is_distinct = len(np.unique(values)) == len(values)
    return bool(
        counts_up
        or (table.cells[name].dtype.kind in "iu" and (np.abs(values) > 2**53).all())
        or _ALWAYS_IDENTIFIER.search(name)
        or (is_distinct and _OFTEN_IDENTIFIER.search(name))
    )


def _joined_labels(table: Table, names: Sequence[str]) -> NDArray[np.object_]:
    # An accent typed as its own character is the same text.
    columns = (
        [unicodedata.normalize("NFC", word) for word in table.labels(name)] for name in names
    )
    rows = list(zip(*columns, strict=True))
    joined = {parts: "/".join(parts) if all(parts) else None for parts in set(rows)}
    if len(set(joined.values()) - {None}) < sum(all(parts) for parts in joined):
        raise ValueError(
            f"Joining {quoted(names)} with '/' merges labels that differ. Rename them."
        )
    return np.array([joined[parts] for parts in rows], dtype=object)


def _weights(table: Table, name: str) -> Array:
    weights = table.numbers(name).astype(float)
    if (bad := ~(weights >= 0)).any():
        raise ValueError(
            f"Column {name!r} has a missing or negative weight on line "
            f"{table.lines[int(bad.argmax())]}. Give every row a weight of 0 or more."
        )
    return weights


def read_matrices(
    table: Table, weights: str | None
) -> tuple[dict[str, Array] | Array, Array | None]:
    """Matrices, one a row, by name if a text column names them; and their sizes if given.

    Entry (i, j) is in a column such as s12 or s1_2. One triangle is enough.
    """
    sizes = (
        find_columns(table, [weights])[:1]
        if weights
        else [n for n in table.names if n.lower() == "n"]
    )
    entries: dict[tuple[int, int], str] = {}
    for name in table.names:
        if name not in sizes and (match := _ENTRY.fullmatch(name)):
            row, column = (int(digits) - 1 for digits in match.groups() if digits)
            entries[row, column] = name
    d = 1 + max(map(max, entries), default=-1)
    places = {frozenset(entry) for entry in entries}
    if not entries or min(map(min, entries)) < 0 or len(places) != math.comb(d + 1, 2):
        raise ValueError(
            "Give --by COLUMN to compute a matrix for each label from rows of data. A file of "
            "matrices has one a row, in columns n, s11, s12, s22 and so on, with none missing; "
            f"this one has {quoted(table.names)}."
        )
    table.require_named([*entries.values(), *sizes])
    stack = np.empty((len(table.cells), d, d))
    for (row, column), name in entries.items():
        stack[:, row, column] = table.numbers(name)
        if (column, row) not in entries:
            stack[:, column, row] = stack[:, row, column]
    counts = _weights(table, sizes[0]) if sizes else None
    for name in table.names:
        is_spare = name not in sizes and name not in entries.values()
        if is_spare and len(set(words := table.words(name))) == len(stack):
            return dict(zip(words, stack, strict=True)), counts
    return stack, counts
