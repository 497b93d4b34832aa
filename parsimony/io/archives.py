"""Unpacking a compressed file."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO

from parsimony.text import quoted

_STREAMS: dict[tuple[bytes, ...], Callable[[IO[bytes]], io.BufferedIOBase]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}
MOST_BYTES = 4_000_000_000
_MOST_LAYERS = 4


def unpacked(content: bytes) -> bytes:
    """The one file in gzip, bzip2, xz or zip archives, one within another; or else the content."""
    try:
        for _ in range(_MOST_LAYERS):
            if (stream := _opened(content)) is None:
                return content
            content = _read(stream)
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise ValueError(
            f"The file is compressed, but is no readable xlsx workbook or archive ({error}). "
            "Unpack it yourself, or get it again."
        ) from None
    raise ValueError(f"The file is compressed {_MOST_LAYERS} times or more. Unpack it yourself.")


def _opened(content: bytes) -> IO[bytes] | io.BufferedIOBase | None:
    for marks, opener in _STREAMS.items():
        if content.startswith(marks):
            return opener(io.BytesIO(content))
    if not content.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    return None if "xl/workbook.xml" in archive.namelist() else _only_file(archive)


def _only_file(archive: zipfile.ZipFile) -> IO[bytes]:
    if "content.xml" in archive.namelist():
        raise ValueError("This is an OpenDocument file (.ods). Save it as xlsx or CSV.")
    # macOS adds files of its own.
    names = [
        n
        for n in archive.namelist()
        if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")
    ]
    if len(names) != 1:
        raise ValueError(
            f"The zip archive holds {len(names)} files: {quoted(names)}. Unpack the one to read."
        )
    return archive.open(names[0])


def _read(stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    parts = []
    with stream:
        for _ in range(MOST_BYTES // 10_000_000):
            parts.append(stream.read(10_000_000))
            if not parts[-1]:
                return b"".join(parts)
    raise ValueError("The file unpacks to over 4 GB. Convert it to a folder of Parquet files.")
