"""Unpacking a compressed file."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO, Any

from parsimony.text import quoted

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
MOST_BYTES = 4_000_000_000


def unpacked(content: bytes) -> bytes:
    """The one file in a gzip, bzip2, xz or zip archive; any other content as it is."""
    try:
        for mark, opener in _STREAMS.items():
            if content.startswith(mark):
                return _read(opener(io.BytesIO(content)))
        if content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            return (
                content if "xl/workbook.xml" in archive.namelist() else _read(_only_file(archive))
            )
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
    return content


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


def _read(stream: IO[bytes]) -> bytes:
    parts = []
    with stream:
        for _ in range(MOST_BYTES // 10_000_000):
            parts.append(stream.read(10_000_000))
            if not parts[-1]:
                return b"".join(parts)
    raise ValueError("The file unpacks to over 4 GB. Convert it to a folder of Parquet files.")
