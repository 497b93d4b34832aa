"""Sending the data to worker processes on this machine once, through files that they map."""

import contextlib
import functools
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import numpy as np

Shared = TypeVar("Shared")
# Smaller arrays are not worth a file of their own.
_LEAST_MAPPED_BYTES = 1_000_000


@contextlib.contextmanager
def in_files(data: Shared) -> Iterator[Callable[[], Shared]]:
    """Yields a function that gives any process the data, and is pickled without it."""
    with tempfile.TemporaryDirectory(prefix="parsimony-", ignore_cleanup_errors=True) as folder:
        mapped: list[Path] = []

        def stays_inline(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < _LEAST_MAPPED_BYTES:
                return True
            mapped.append(Path(folder, str(len(mapped))))
            mapped[-1].write_bytes(buffer.raw())
            return False

        path = Path(folder, "data")
        path.write_bytes(cloudpickle.dumps(data, protocol=5, buffer_callback=stays_inline))
        yield functools.partial(_load, path, tuple(mapped))


@functools.lru_cache(maxsize=1)
def _load(path: Path, mapped: tuple[Path, ...]) -> Any:
    return pickle.loads(path.read_bytes(), buffers=[np.memmap(file, mode="c") for file in mapped])
