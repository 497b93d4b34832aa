"""Files whose columns have types: Parquet, Feather, and those of SPSS, Stata, SAS and R."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from parsimony.io.contents import Contents, NoTable, library, with_index_as_columns
from parsimony.io.r_files import read_r


def read_typed(content: bytes) -> Contents | None:
    """None if the content is of none of these formats."""
    for name, marks, reader in _FORMATS:
        if marks(content):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # They concern attributes that we do not use.
                    return reader(content)
            except (ModuleNotFoundError, MemoryError, NoTable):
                raise
            except Exception as error:  # None of the libraries has one error for a bad file.
                raise ValueError(f"The {name} file is damaged ({error}). Write it again.") from None
    return None


def _parquet(content: bytes) -> Contents:
    return Contents(with_index_as_columns(pd.read_parquet(io.BytesIO(content))))


def _feather(content: bytes) -> Contents:
    return Contents(with_index_as_columns(pd.read_feather(io.BytesIO(content))))


def _stata(content: bytes) -> Contents:
    """pandas makes the codes . and .a to .z missing."""
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as reader:
        codes, named = reader.read(), reader.value_labels()
        # pandas refuses to apply names that repeat, and has no public word on whose they are.
        sets = zip(codes.columns, reader._lbllist, strict=True)  # noqa: SLF001
        return Contents(codes, {name: named[own] for name, own in sets if own in named})


def _by_readstat(function: str, kind: str) -> Callable[[bytes], Contents]:
    """ReadStat makes the declared missing codes missing."""

    def read(content: bytes) -> Contents:
        reader = getattr(library("pyreadstat", kind), function)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "table")).write_bytes(content)
            frame, about = reader(str(path))
        amounts = [
            name for name, level in about.variable_measure.items() if level in ("scale", "ordinal")
        ]
        return Contents(frame, about.variable_value_labels, tuple(amounts))

    return read


def _starts(*marks: bytes, is_binary: bool = True) -> Callable[[bytes], bool]:
    return lambda content: content.startswith(marks) and (not is_binary or b"\0" in content)


def _is_portable(content: bytes) -> bool:
    """The mark follows 456 characters, in lines of 80."""
    return (
        content[:600].translate(None, b"\r\n")[456:464] == b"SPSSPORT"
        or b"SPSS PORT FILE" in content[40:80]
    )


_OLD_STATA = tuple(bytes([release, order, 1]) for release in range(104, 116) for order in (1, 2))
_R = (b"X\n\0\0\0", b"RDX2\n", b"RDX3\n", b"RDA2\nA\n", b"RDA3\nA\n")
_FORMATS: tuple[tuple[str, Callable[[bytes], bool], Callable[[bytes], Contents]], ...] = (
    ("Parquet", _starts(b"PAR1"), _parquet),
    ("Feather", _starts(b"ARROW1", b"FEA1"), _feather),
    ("Stata", _starts(b"<stata_dta>", *_OLD_STATA, is_binary=False), _stata),
    ("SPSS", _starts(b"$FL2", b"$FL3"), _by_readstat("read_sav", "SPSS")),
    ("SPSS", _is_portable, _by_readstat("read_por", "SPSS")),
    ("SAS", _starts(bytes(12) + b"\xc2\xea\x81\x60"), _by_readstat("read_sas7bdat", "SAS")),
    ("SAS", _starts(b"HEADER RECORD*******LIB"), _by_readstat("read_xport", "SAS")),
    ("R", _starts(*_R, is_binary=False), read_r),
    ("R", lambda content: bool(re.match(rb"A\n[23]\n\d{6}\n(131840|197888)\n", content)), read_r),
)
