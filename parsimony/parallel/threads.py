"""Threads for a pass over many rows, and BLAS held to one thread while they run."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController


class _Libraries:
    """BLAS's limit may be global, and threadpoolctl lets only the thread that set it lift it.

    So one fit at a time holds the limit, and fits that begin meanwhile leave it alone.
    """

    def __init__(self) -> None:
        self.controller, self.lock, self.is_held = ThreadpoolController(), threading.Lock(), False
        self.cores, self.allowed_before = int(joblib.cpu_count()), 1

    def allowed(self) -> int:
        """The fewest threads that the user allows any numerical library."""
        if self.is_held:
            return self.allowed_before
        return min([self.cores, *(each.num_threads for each in self.controller.lib_controllers)])


_creating = threading.Lock()


@functools.cache
def _libraries(_process: int) -> _Libraries:
    return _Libraries()


@contextlib.contextmanager
def _locked() -> Iterator[_Libraries]:
    with _creating:
        libraries = _libraries(os.getpid())
    with libraries.lock:
        yield libraries


def row_threads(n_jobs: int | None) -> int:
    """Threads for one pass over many rows: `n_jobs`, or by default as many as BLAS may use."""
    with _locked() as libraries:
        if n_jobs is None:
            return libraries.allowed()
        return min(n_jobs, libraries.cores) if n_jobs > 0 else max(1, libraries.cores + 1 + n_jobs)


@contextlib.contextmanager
def fitting() -> Iterator[None]:
    """One BLAS thread, as the cores are ours; and no numpy warnings, as collapses are measured."""
    with _locked() as libraries:
        if is_holder := not libraries.is_held:
            libraries.allowed_before, libraries.is_held = libraries.allowed(), True
    try:
        limit = libraries.controller.limit(limits=1, user_api="blas") if is_holder else None
        with limit or contextlib.nullcontext(), np.errstate(all="ignore"):
            yield
    finally:
        if is_holder:
            libraries.is_held = False


@functools.cache
def thread_pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """One pool a process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="parsimony")
