"""What the engine has to tell, as values. `parsimony.prose` makes the sentences."""

from typing import Literal, TypeAlias

import attrs

from parsimony.contract.errors import FitError

OfData: TypeAlias = Literal[
    "empty_rows", "empty_columns", "constant_columns", "dependent_columns", "few_values", "piles",
    "light_rows", "light_matrices", "repeated_matrices", "sampled", "wild_rows", "alike_levels",
]  # fmt: skip
OfFit: TypeAlias = Literal["idle_components", "twin_components", "verbatim"]
Subject: TypeAlias = Literal["component", "label", "component_of_label", "matrix"]
Cause: TypeAlias = Literal[
    "emptied", "spike", "sliver", "size", "few_rows", "shape", "singular", "constant_in_labels",
    "constant_in_matrices", "dependent_pool", "small_pool", "too_wide", "unusable", "small_cluster",
    "much_noise", "one_cloud",
]  # fmt: skip
Remedy: TypeAlias = Literal[
    "fewer_components", "fewer_for_label", "shared_family", "diagonal_family", "other_family",
    "leave_out", "leave_column_out", "fewer_columns", "set",
]  # fmt: skip
Kind: TypeAlias = OfData | OfFit | Subject | Cause | Remedy


@attrs.frozen
class Note:
    """One fact, with the names and numbers that its sentence needs."""

    kind: Kind
    names: tuple[str, ...] = ()
    numbers: tuple[float, ...] = ()


@attrs.frozen
class Diagnosis:
    """Why a fit is degenerate or impossible, whom that concerns, and what would help."""

    cause: Note
    subject: Note | None = None
    remedies: tuple[Note, ...] = ()


class NoFit(FitError):
    """The engine's failure, before it is put in words. `model` is the name to give, if any."""

    def __init__(self, diagnosis: Diagnosis, model: str = "") -> None:
        super().__init__(diagnosis, model)
        self.diagnosis, self.model = diagnosis, model
