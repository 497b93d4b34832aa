"""Running one task many times, with workers and a progress bar."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from sklearn.base import clone

from parsimony.contract.registry import resolve_similarity
from parsimony.engine.parallel.workers import Item, Result, Shared, Workers
from parsimony.estimators import arguments
from parsimony.selection.progress import progress_bar
from parsimony.text import quietly


def run_repeats(
    title: str,
    task: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    n_jobs: int | None,
    progress: bool | None,
) -> list[Result]:
    """`task(shared, item)` for each item. Fits do not warn here: the task reads their flags."""
    results = []
    with (
        progress_bar(title, len(items), progress) as advance,
        Workers(arguments.check_jobs(n_jobs), shared) as workers,
    ):
        for result in workers.map(functools.partial(_quietly, task), items):
            results.append(result)
            advance(len(results))
    return results


def _quietly(task: Callable[[Shared, Item], Result], shared: Shared, item: Item) -> Result:
    with quietly():
        return task(shared, item)


def serial_clone(estimator: Any) -> Any:
    """An unfitted copy that keeps to one core, and to families found in this process."""
    twin = clone(estimator)
    # A worker does not know a family that a script registered, so send the object.
    name = twin._family_parameter
    twin.set_params(**{name: resolve_similarity(getattr(twin, name))})
    return twin.set_params(n_jobs=1)
