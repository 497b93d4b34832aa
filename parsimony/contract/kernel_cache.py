"""numba's disk cache, made safe against upgrades and damage.

numba checks only the file that defines a kernel, and so goes on using a cached kernel whose
callee, in another file, has changed. It also trusts whatever a cache file holds.
"""

import contextlib
import functools
import hashlib
import inspect
import pickle
from pathlib import Path
from typing import Any

from numba.core import caching, serialize


def attach_cache(compiled: Any, uses_runtime: bool) -> None:
    """Give a kernel its cache, unless there is nowhere to write one."""
    with contextlib.suppress(RuntimeError):
        compiled._cache = _Cache(compiled.py_func, uses_runtime)  # noqa: SLF001 (numba has no other way)


def _source_folders(function: Any) -> list[Path]:
    """The folders of a kernel and of every function of its package that it can reach."""
    package, reached, waiting = function.__module__.partition(".")[0], set(), [function]
    while waiting:
        reached.add(caller := waiting.pop())
        named = [caller.__globals__.get(name) for name in caller.__code__.co_names]
        for module in filter(inspect.ismodule, list(named)):
            named += [vars(module).get(name) for name in caller.__code__.co_names]
        for found in named:
            callee = getattr(found, "py_func", found)
            if inspect.isfunction(callee) and callee not in reached:
                is_own = callee.__module__.partition(".")[0] == package
                waiting += [callee] if is_own or callee is not found else []
    return sorted({Path(inspect.getfile(each)).parent for each in reached})


@functools.cache
def _digest(source: Path) -> bytes:
    """Of a file, or of the Python files in a folder."""
    files = sorted(source.glob("*.py")) if source.is_dir() else [source]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).digest()


class _Checked(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Entries carry their key and a checksum, since damaged machine code would crash."""

    def save(self, key: Any, data: Any) -> None:
        payload = serialize.dumps((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(payload).digest(), payload))

    def load(self, key: Any) -> Any:
        try:
            checksum, payload = super().load(key) or (None, b"")
            if hashlib.sha256(payload).digest() == checksum:
                stamp, own_key, data = pickle.loads(payload)
                return data if (stamp, own_key) == (self._source_stamp, key) else None
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
        return None


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any, uses_runtime: bool) -> None:
        super().__init__(function)
        self._uses_runtime = uses_runtime

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Callees are defined only once their modules are, so the digest waits for the first call.
        options = map(Path(__file__).with_name, ("compiled.py", "kernel_pipelines.py"))
        sources = [*_source_folders(self._py_func), *options]
        stamp = hashlib.sha256(b"".join(map(_digest, sources))).hexdigest()
        self._cache_file = _Checked(self.cache_path, self._impl.filename_base, stamp)
        if self._uses_runtime or not self._py_func.__module__.startswith("parsimony"):
            return super().load_overload(sig, target_context)
        # Our own kernels need none of numba's registries, which take long to import.
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk costs the cache, not the fit.
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)
