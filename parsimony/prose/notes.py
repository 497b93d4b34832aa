"""The engine's notes and diagnoses as sentences."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

from parsimony.contract.errors import DataWarning, FitError
from parsimony.engine import Diagnosis, NoFit, Note
from parsimony.text import columns_named, counted, in_words, quoted, warn


def _rows(count: float) -> str:
    return f"{count:.3g} row{'' if round(count, 2) == 1 else 's'}"


def _listed(note: Note, detail: Callable[[float], str]) -> str:
    pairs = zip(note.names, note.numbers, strict=True)
    listed = in_words([f"{name!r} ({detail(number)})" for name, number in pairs])
    return f"column{'s' * (len(note.names) > 1)} {listed}"


def _pile(share: float) -> str:
    return f"{abs(share):.0%} at its {'lowest' if share < 0 else 'highest'} value"


def _constant(note: Note, where: str) -> str:
    verb, rest = ("is", "it has") if len(note.names) == 1 else ("are", "they have")
    return f"C{columns_named(note.names)[1:]} {verb} constant {where}, so {rest} no variance there."


def _matrix(note: Note) -> str:
    position, rank, d = note.numbers
    name = repr(note.names[0]) if note.names else position
    return f"Matrix {name}" + f" (rank {rank} of {d})" * (rank < d)


# A cause follows its subject, if it has one. A remedy is a clause.
_WORDS: dict[str, str | Callable[[Note], str]] = {
    "empty_rows": lambda note: (
        f"{note.numbers[0]} row{' has' if note.numbers[0] == 1 else 's have'} nothing observed "
        f"(the first is row {note.numbers[1]}, counting from 0) and took no part in the fit."
    ),
    "empty_columns": "Set aside as empty: {columns}.",
    "constant_columns": "Set aside as constant: {columns}.",
    "dependent_columns": lambda note: (
        f"The {note.numbers[0]} varying columns have rank {note.numbers[0] - len(note.names)}. "
        f"Set aside as linear functions of the others: {columns_named(note.names)}."
    ),
    "few_values": lambda note: (
        f"Few distinct values in {_listed(note, str)}. A component that sits on "
        "one value counts as degenerate."
    ),
    "piles": lambda note: (
        f"Values pile up in {_listed(note, _pile)}, as at a limit. A pile can split its cluster. "
        "Unless the fit allows for piles, a component that sits on one value counts as degenerate."
    ),
    "alike_levels": lambda note: (
        f"Column {note.names[0]!r} has {quoted(note.names[1:])}, which count as different levels. "
        "If they mean the same, spell them alike."
    ),
    "light_rows": (
        "The weights sum to {0:.3g}, which is the N of BIC, but there are {1:,} rows. Unless that "
        "is meant, scale the weights to sum to the number of rows."
    ),
    "light_matrices": (
        "The weights sum to {0:.3g}, which is the N of BIC. They should be the numbers of rows "
        "behind the matrices."
    ),
    "repeated_matrices": lambda note: (
        f"Only {note.numbers[0]} of the {note.numbers[1]} matrices "
        f"{'is' if note.numbers[0] == 1 else 'are'} "
        f"distinct, so {note.numbers[2]} groups must split equal ones, and predictions can differ "
        f"from the fitted groups. Use at most {counted(int(note.numbers[0]), 'group')}."
    ),
    "sampled": "The models were compared on {0:,} of the rows. The best were "
    "then fitted to every row.",
    "wild_rows": lambda note: (
        f"The models were compared without {counted(int(note.numbers[0]), 'row')} far from all the "
        "others. The best were then fitted to every row."
    ),
    "idle_components": lambda note: (
        f"No row is assigned to component {in_words(list(map(str, note.numbers)))}. "
        "Try fewer components."
    ),
    "twin_components": "Components {0} and {1} are nearly the same. Try fewer components.",
    "verbatim": "{name}",
    "component": "Component {0}",
    "label": "Label {quoted}",
    "component_of_label": "A component of label {quoted}",
    "matrix": _matrix,
    "emptied": "has emptied.",
    "spike": "sits on one value of column {quoted}.",
    "sliver": lambda note: (
        f"is a thin sliver through {_rows(note.numbers[0])}, as chance will provide."
    ),
    "size": "is over {0:,.0f} times smaller than the largest, so its size "
    "rests on the automatic bound.",
    "few_rows": lambda note: (
        f"has {_rows(note.numbers[0])}, too few for its own {note.numbers[1]} x "
        f"{note.numbers[1]} covariance."
    ),
    "shape": "is flat in some direction, so its covariance rests on the automatic bound.",
    "singular": "has a singular covariance.",
    "constant_in_labels": lambda note: _constant(note, "within every label"),
    "constant_in_matrices": lambda note: _constant(note, "in every matrix"),
    "dependent_pool": (
        "Even the pooled covariance is singular, since some columns are "
        "linear functions of the others."
    ),
    "small_pool": (
        "Even the pooled covariance is singular, since {0:.6g} rows in {1} labels are too few for "
        "{2} columns."
    ),
    "too_wide": (
        "{0} rows are too few to estimate {name} in {1} columns. Use a diagonal or spherical "
        "family, reduce the columns, or set prior_rows."
    ),
    "unusable": (
        "is too near singular for {name}. Leave it out, or use a similarity "
        "that allows it, such as EEE."
    ),
    "small_cluster": "Component {0} has too few rows for a cluster.",
    "one_cloud": "The components only follow the shapes of skewed or rounded columns.",
    "much_noise": "Over {0:.0%} of the rows are noise, which then stands for a cluster.",
    "fewer_components": "use fewer components",
    "fewer_for_label": "give it fewer components",
    "shared_family": "use a family that shares the covariance, such as EEE with one group",
    "diagonal_family": "use a diagonal family such as EEI",
    "other_family": lambda note: f"use {' or '.join(note.names)}",
    "leave_out": "leave it out",
    "leave_column_out": "leave that column out",
    "fewer_columns": "reduce the columns",
    "set": "set {name}",
}


def words_of(note: Note) -> str:
    """The note's sentence, or its part of one."""
    words = _WORDS[note.kind]
    if not isinstance(words, str):
        return words(note)
    names = {"quoted": quoted(note.names), "columns": columns_named(note.names)}
    return words.format(*note.numbers, name="".join(note.names), **names)


def reason(diagnosis: Diagnosis | None) -> str:
    """The cause and the remedies; "" for a sound fit."""
    if diagnosis is None:
        return ""
    said = [words_of(note) for note in (diagnosis.subject, diagnosis.cause) if note]
    remedies = ", or ".join(map(words_of, diagnosis.remedies))
    return " ".join(said + ([f"{remedies[0].upper()}{remedies[1:]}."] if remedies else []))


def failure(error: FitError) -> FitError:
    """The error as users should meet it."""
    if not isinstance(error, NoFit):
        return error
    return FitError(
        f"{error.model} cannot be fitted. " * bool(error.model) + reason(error.diagnosis)
    )


@contextlib.contextmanager
def explaining() -> Iterator[None]:
    """Put the engine's failures in words."""
    try:
        yield
    except NoFit as error:
        raise failure(error) from None


def warn_of(notes: Iterable[Note]) -> None:
    """Pass notes to the caller of a public function."""
    for note in notes:
        warn(words_of(note), DataWarning)


def new_levels(column: str, levels: list[str]) -> str:
    """Of rows that are being predicted."""
    return (
        f"Column {column!r} has {quoted(levels)}, which the model was not fitted to. Such a cell "
        "counts as missing."
    )
