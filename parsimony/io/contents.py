"""What a reader of a typed format gives, and what those readers share."""

import importlib
from types import ModuleType

import attrs
import pandas as pd


@attrs.frozen(eq=False)
class Contents:
    """A DataFrame, each coded column's names for its codes, and those declared to be amounts."""

    frame: pd.DataFrame
    value_labels: dict[str, dict[object, str]] = attrs.Factory(dict)
    amounts: tuple[str, ...] = ()


class NoTable(ValueError):
    """The file is sound, but holds something else."""


def library(name: str, kind: str) -> ModuleType:
    """An optional dependency, which reads files of this kind."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            f"Reading {kind} files needs {name}. Run: pip install {name}"
        ) from None


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Named levels of the index become columns, unless they are columns already."""
    new = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(new) if new else frame).reset_index(drop=True)
