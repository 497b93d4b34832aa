"""Running many fits at once: in this process, in a pool of processes, or on a Dask cluster."""

import contextlib
import contextvars
import functools
import math
import operator
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Generic, TypeVar

import cloudpickle
import joblib

from parsimony.parallel.local_data import in_files
from parsimony.parallel.threads import fitting

if TYPE_CHECKING:
    from distributed import Client, Future

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

# Starting processes takes about this long, so work that ends sooner is done without them. What
# is done meanwhile also compiles the kernels, once for all the workers.
SECONDS_BEFORE_PROCESSES = 1.5


_deadline = contextvars.ContextVar("deadline", default=math.inf)


class TimeUp(KeyboardInterrupt):
    """The time of `until` has come. It ends work as Ctrl-C does."""


@contextlib.contextmanager
def until(deadline: float) -> Iterator[None]:
    """Within the block, no task begins after this reading of `time.monotonic`."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    """Raise `TimeUp` if it is."""
    if time.monotonic() > _deadline.get():
        raise TimeUp


def _run_task(
    task: Callable[[Shared, Item], Result], fetch: Callable[[], Shared], item: Item
) -> Result:
    with fitting():
        return task(fetch(), item)


def _run_pickled(call: bytes) -> bytes:
    """By cloudpickle, which can send a class that a script or `--plugin` defines."""
    return bytes(cloudpickle.dumps(cloudpickle.loads(call)()))


def _itself(shared: Shared) -> Shared:
    return shared


def _is_dask_task() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


class Workers(Generic[Shared]):
    """Maps tasks over items through joblib. `shared`, the data, goes to each worker once."""

    def __init__(self, n_jobs: int | None, shared: Shared) -> None:
        self.shared, self._n_jobs = shared, n_jobs
        self._fetch: Callable[[], Shared] = functools.partial(_itself, shared)
        self._parallel: joblib.Parallel | None = None
        self._exit = contextlib.ExitStack()

    def __enter__(self) -> "Workers[Shared]":
        self._backend = joblib.parallel.get_active_backend()[0]
        self._client = getattr(self._backend, "client", None)
        kinds = (joblib.parallel.LokyBackend, joblib.parallel.MultiprocessingBackend)
        self._is_local = isinstance(self._backend, kinds)
        self._pool_from = time.monotonic() + self._is_local * SECONDS_BEFORE_PROCESSES
        is_remote = self._client is not None and self._n_jobs != 1
        self._is_serial = not is_remote and joblib.effective_n_jobs(self._n_jobs) == 1
        # A task that waited for tasks of its own could hold the cluster's last thread.
        self._is_serial |= self._client is not None and _is_dask_task()
        self._exit.enter_context(fitting())
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    def map(
        self, task: Callable[[Shared, Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        """`task(shared, item)` for each item, in order."""
        items = list(items)
        for done, item in enumerate(items):
            check_time()
            if (
                not self._is_serial
                and len(items) > done + 1
                and time.monotonic() >= self._pool_from
            ):
                yield from self._in_parallel(task, items[done:])
                return
            yield task(self.shared, item)

    def _in_parallel(
        self, task: Callable[[Shared, Item], Result], items: list[Item]
    ) -> Iterable[Result]:
        self._parallel = self._parallel or self._start()
        # Inside the partial, joblib does not scatter an item to a single, mortal worker.
        calls = [functools.partial(_run_task, task, self._fetch, item) for item in items]
        if self._client is not None:
            return (future.result() for future in self._submit(calls))
        if not self._is_local:
            results: Iterable[Result] = self._parallel([joblib.delayed(call)() for call in calls])
            return results
        pickled = [joblib.delayed(_run_pickled)(cloudpickle.dumps(call)) for call in calls]
        return map(cloudpickle.loads, self._parallel(pickled))

    def _submit(self, calls: Iterable[Callable[[], object]]) -> list["Future"]:
        """Straight to Dask, since joblib sends nothing to a cluster of one thread."""
        assert self._client is not None
        return [self._client.submit(operator.call, call, pure=False) for call in calls]

    def _start(self) -> "joblib.Parallel | Client":
        if self._client is not None:
            from parsimony.parallel.dask_data import on_every_worker

            self._fetch = self._exit.enter_context(on_every_worker(self._client, self.shared))
            return self._client
        if self._is_local:
            self._fetch = self._exit.enter_context(in_files(self.shared))
        else:
            # Libraries that change the warning filters in one thread restore them in another.
            self._exit.enter_context(warnings.catch_warnings())
        return_as = "generator" if self._backend.supports_return_generator else "list"
        return self._exit.enter_context(joblib.Parallel(self._n_jobs, return_as=return_as))
