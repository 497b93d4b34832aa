"""numba's disk cache, made safe against upgrades, edits and damage.

numba checks only the file that defines a kernel, and so goes on using a cached kernel whose
callee or constant, in another file, has changed. It also trusts whatever a cache file holds, and
reads only from a folder that it can write to.
"""

import contextlib
import enum
import functools
import hashlib
import inspect
import multiprocessing
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import IO, Any

import numpy as np
from numba.core import caching, config, serialize
from numba.core.base import BaseContext

from parsimony.contract import helpers

_LIBRARIES = {"numpy", "numba", "llvmlite", "scipy", *sys.stdlib_module_names}


def attach_cache(compiled: Any, uses_runtime: bool) -> bool:
    """Give a kernel its cache, and return whether what it compiles can be kept."""
    try:
        cache = _Cache(compiled.py_func, uses_runtime)
    except (AttributeError, RuntimeError):
        # The function has no file, or numba's cache is no longer built as this one expects.
        return False
    compiled._cache = cache  # noqa: SLF001 (numba has no other way in)
    return cache.is_writable


def _stamp(kernel: FunctionType) -> str:
    """A digest of all the code and constants that a kernel can reach, as they are in memory.

    Their files may have been edited since they were imported. Those count too, for the sake of
    extensions to numba, which a kernel reaches by no name.
    """
    reached, digest = [kernel], hashlib.sha256()
    for function in reached:
        names = sorted(set(_names(function.__code__)))
        named = [function.__globals__.get(name) for name in names]
        for holder in [
            each for each in named if inspect.ismodule(each) and not _is_library(each.__name__)
        ]:
            named += [vars(holder).get(name) for name in names]
        for found in (function.__code__, function.__defaults__, *named):
            callee = getattr(found, "py_func", found)
            if not inspect.isfunction(callee):
                digest.update(_spelt(found).encode())
            elif callee not in reached and not _is_library(callee.__module__):
                reached.append(callee)
    folders = sorted({Path(inspect.getfile(each)).parent for each in reached})
    options = map(Path(__file__).with_name, ("compiled.py", "kernel_pipelines.py"))
    digest.update(b"".join(map(_digest, [*folders, *options])))
    return digest.hexdigest()


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names(inner)


def _spelt(value: object) -> str:
    """Whatever numba would freeze into a kernel, alike in every process; "" for anything else."""
    if isinstance(value, CodeType):
        return _spelt((value.co_code, value.co_names, value.co_consts))
    if isinstance(value, tuple | frozenset | enum.EnumType):
        parts = list(map(_spelt, value))
        return str(sorted(parts) if isinstance(value, frozenset) else parts)
    if isinstance(value, np.ndarray):
        return _spelt((value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()))
    return (
        repr(value)
        if isinstance(
            value, int | float | complex | str | bytes | np.generic | np.dtype | enum.Enum
        )
        else ""
    )


@functools.cache
def _digest(source: Path) -> bytes:
    """Of a file, or of the Python files in a folder."""
    files = sorted(source.glob("*.py")) if source.is_dir() else [source]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).digest()


class _Checked(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Entries carry their key and a checksum, since damaged machine code would crash."""

    def save(self, key: object, data: object) -> None:
        payload = serialize.dumps((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(payload).digest(), payload))

    def load(self, key: object) -> object:
        try:
            checksum, payload = super().load(key) or (None, b"")
            if hashlib.sha256(payload).digest() == checksum:
                stamp, own_key, data = pickle.loads(payload)
                return data if (stamp, own_key) == (self._source_stamp, key) else None
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
        return None


class _Unwritable(caching.InTreeCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        """The last resort, which is only read."""


class _Locating(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (
        *getattr(caching.CompileResultCacheImpl, "_locator_classes", ()),
        _Unwritable,
    )


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Locating

    def __init__(self, function: FunctionType, uses_runtime: bool) -> None:
        super().__init__(function)
        self._function, self._uses_runtime = function, uses_runtime
        self.is_writable = not isinstance(self._impl.locator, _Unwritable)
        self._claim: IO[str] | None = None

    def load_overload(self, sig: object, target_context: BaseContext) -> object:
        """None tells numba to compile, which this process then does alone."""
        if (found := self._load(sig, target_context)) is not None or not self.is_writable:
            return found
        if (
            self._function.__module__.startswith("parsimony.engine")
            and not multiprocessing.parent_process()
        ):
            helpers.start()
        self._release()
        self._claim = helpers.claim(Path(self.cache_path, f"{self._impl.filename_base}.lock"))
        if (found := self._load(sig, target_context)) is not None:
            self._release()
        return found

    def _release(self) -> None:
        if self._claim is not None:
            self._claim.close()
        self._claim = None

    def _load(self, sig: object, target_context: BaseContext) -> object:
        # Callees are defined only once their modules are, so the stamp waits for the first call.
        stamp, source = _stamp(self._function), inspect.getfile(self._function)
        # A warmed install may since have become read-only, which moves `cache_path` elsewhere.
        warmed = [Path(source).with_name("__pycache__")] * (not config.CACHE_DIR)
        warmed += [
            Path(config.CACHE_DIR, self._impl.locator.get_suitable_cache_subpath(source))
        ] * bool(config.CACHE_DIR)
        files = [
            _Checked(str(place), self._impl.filename_base, stamp)
            for place in (self.cache_path, *warmed)
        ]
        # Our own kernels need none of numba's registries, which take long to import.
        is_own = not self._uses_runtime and self._function.__module__.startswith("parsimony")
        load = getattr(self, "_load_overload", None) if is_own else None
        found = None
        for file in files:
            self._cache_file = file
            found = found or (load or super().load_overload)(sig, target_context)
        self._cache_file = files[0]
        return found

    def save_overload(self, sig: object, data: object) -> None:
        # A full disk costs the cache, not the fit.
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)
        self._release()
