"""Files whose columns have types: Parquet, Feather, and those of SPSS, Stata, SAS and R."""

import importlib
import io
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd


class Contents(NamedTuple):
    """A DataFrame, each coded column's names for its codes, and those declared to be amounts."""

    frame: Any
    value_labels: dict[str, dict[Any, str]] = {}  # noqa: RUF012
    amounts: tuple[str, ...] = ()


def read_typed(content: bytes) -> Contents | None:
    """None if the content is of none of these formats."""
    for name, marks, reader in _FORMATS:
        if content.startswith(marks) and (b"\0" in content or name in ("R", "Stata")):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # They concern attributes that we do not use.
                    return reader(content)
            except (ModuleNotFoundError, MemoryError, _NoTable):
                raise
            except Exception as error:  # None of the libraries has one error for a bad file.
                raise ValueError(f"The {name} file is damaged ({error}). Write it again.") from None
    return None


class _NoTable(ValueError):
    """The file is sound, but holds something else."""


def _library(name: str, kind: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            f"Reading {kind} files needs {name}. Run: pip install {name}"
        ) from None


def with_index_as_columns(frame: Any) -> Any:
    """Named levels of the index become columns, unless they are columns already."""
    new = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(new) if new else frame).reset_index(drop=True)


def _parquet(content: bytes) -> Contents:
    return Contents(with_index_as_columns(pd.read_parquet(io.BytesIO(content))))


def _feather(content: bytes) -> Contents:
    return Contents(with_index_as_columns(pd.read_feather(io.BytesIO(content))))


def _stata(content: bytes) -> Contents:
    """pandas makes the codes . and .a to .z missing."""
    codes = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    named = pd.read_stata(io.BytesIO(content), order_categoricals=False)
    labelled = [name for name in named if isinstance(named[name].dtype, pd.CategoricalDtype)]
    pairs = {name: zip(codes[name], named[name], strict=True) for name in labelled}
    return Contents(codes, {n: {c: w for c, w in pairs[n] if isinstance(w, str)} for n in labelled})


def _by_readstat(function: str, kind: str) -> Callable[[bytes], Contents]:
    """ReadStat makes the declared missing codes missing."""

    def read(content: bytes) -> Contents:
        reader = getattr(_library("pyreadstat", kind), function)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "table")).write_bytes(content)
            frame, about = reader(str(path))
        amounts = [
            name for name, level in about.variable_measure.items() if level in ("scale", "ordinal")
        ]
        return Contents(frame, about.variable_value_labels, tuple(amounts))

    return read


def _r(content: bytes) -> Contents:
    rdata = _library("rdata", "R")
    is_workspace = content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
    found = rdata.conversion.convert(parsed)
    objects = list(found.values()) if is_workspace else [found]
    frames = [each for each in objects if getattr(each, "ndim", 0) == 2]
    if len(frames) != 1:
        raise _NoTable(
            f"The R file holds {len(frames)} data frames or matrices. Save just one, with saveRDS."
        )
    frame = frames[0].to_pandas() if hasattr(frames[0], "to_pandas") else pd.DataFrame(frames[0])
    names = [name if isinstance(name, str) else f"V{name + 1}" for name in frame.columns]
    return Contents(frame.set_axis(names, axis=1).reset_index(drop=True))


_OLD_STATA = tuple(bytes([release, order, 1]) for release in range(104, 116) for order in (1, 2))
_FORMATS: tuple[tuple[str, tuple[bytes, ...], Callable[[bytes], Contents]], ...] = (
    ("Parquet", (b"PAR1",), _parquet),
    ("Feather", (b"ARROW1", b"FEA1"), _feather),
    ("Stata", (b"<stata_dta>", *_OLD_STATA), _stata),
    ("SPSS", (b"$FL2", b"$FL3"), _by_readstat("read_sav", "SPSS")),
    ("SAS", (bytes(12) + b"\xc2\xea\x81\x60",), _by_readstat("read_sas7bdat", "SAS")),
    ("SAS", (b"HEADER RECORD*******LIB",), _by_readstat("read_xport", "SAS")),
    ("R", (b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"), _r),
)
