"""Running many fits at once: in this process, in a pool of processes, or on a Dask cluster."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def row_threads(n_jobs: int | None) -> int:
    """Threads for one pass over many rows: `n_jobs`, or by default as many as BLAS may use."""
    if n_jobs is not None:
        cores = int(joblib.cpu_count())
        return min(n_jobs, cores) if n_jobs > 0 else max(1, cores + 1 + n_jobs)
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, int(allowed)) if allowed.isdigit() else _cores()


@functools.cache
def _cores() -> int:
    return int(joblib.cpu_count())


@functools.cache
def _blas() -> Any:
    return ThreadpoolController()


@contextlib.contextmanager
def fitting() -> Iterator[None]:
    """One BLAS thread, as the cores are ours; and no numpy warnings, as collapses are measured."""
    with _blas().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


def _run_task(
    task: Callable[[Shared, Item], Result], fetch: Callable[[], Shared], item: Item
) -> Result:
    with fitting():
        return task(fetch(), item)


def _itself(shared: Shared) -> Shared:
    return shared


class Workers(Generic[Shared]):
    """Maps tasks over items through joblib. `shared`, the data, goes to a Dask worker once."""

    def __init__(self, n_jobs: int | None, shared: Shared) -> None:
        self.shared = shared
        self._n_jobs = n_jobs
        self._fetch: Callable[[], Shared] = functools.partial(_itself, shared)
        self._parallel: Any = None
        self._exit = contextlib.ExitStack()

    def __enter__(self) -> "Workers[Shared]":
        with contextlib.ExitStack() as stack:
            stack.enter_context(fitting())
            if joblib.effective_n_jobs(self._n_jobs) != 1:
                client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
                if client is not None:
                    from parsimony.engine.dask_data import on_every_worker

                    self._fetch = stack.enter_context(on_every_worker(client, self.shared))
                pool = joblib.Parallel(self._n_jobs, return_as="generator")
                self._parallel = stack.enter_context(pool)
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._exit.__exit__(*exception)

    def map(
        self, task: Callable[[Shared, Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        """`task(shared, item)` for each item, in order."""
        items = list(items)
        if self._parallel is None or len(items) < 2:
            return (task(self.shared, item) for item in items)
        # Inside the partial, joblib does not scatter an item to a single, mortal worker.
        calls = [functools.partial(_run_task, task, self._fetch, item) for item in items]
        results: Iterator[Result] = self._parallel([joblib.delayed(call)() for call in calls])
        return results
