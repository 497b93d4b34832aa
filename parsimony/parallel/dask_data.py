"""Keeping one copy of the data on every worker of a Dask cluster. Needs the `dask` extra.

The data travels in a worker plugin, which the scheduler also hands to workers that join or
restart. Scattered data would not do: Dask drops all copies but one, and that dies with its worker.
"""

import contextlib
import uuid
from collections.abc import Iterator
from typing import Any

from distributed import Client, WorkerPlugin, get_worker


class _Store(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, data: object) -> None:
        self.data = data


class _Handle:
    """Stands for the data in a task, and is pickled without it."""

    def __init__(self, name: str, store: _Store | None = None) -> None:
        self._name, self._store = name, store

    def __reduce__(self) -> tuple[object, ...]:
        return _Handle, (self._name,)

    def __call__(self) -> Any:
        """The data: a worker's copy, or the original where joblib runs the task in the caller."""
        return (self._store or get_worker().plugins[self._name]).data


@contextlib.contextmanager
def on_every_worker(client: Client, data: object) -> Iterator[_Handle]:
    """Send `data` to the workers of `client` for the length of the block."""
    name, store = f"parsimony-data-{uuid.uuid4().hex}", _Store(data)
    try:
        client.register_plugin(store, name=name)
        yield _Handle(name, store)
    finally:
        # A worker that is dying or starting cannot answer, which must not cost the results.
        with contextlib.suppress(Exception):
            client.unregister_worker_plugin(name)
