"""Running one task many times, with workers and a progress bar."""

import functools
import math
import time
from collections.abc import Callable, Sequence

from parsimony.contract.errors import DegenerateFitWarning, FitError
from parsimony.estimators import arguments
from parsimony.parallel.workers import Item, Result, Shared, Workers
from parsimony.prose import findings
from parsimony.selection.progress import progress_bar
from parsimony.text import quietly, warn


def run_repeats(
    title: str,
    task: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    n_jobs: int | None,
    progress: bool | None,
    deadline: float = math.inf,
    is_enough: Callable[[Sequence[Result]], bool] | None = None,
) -> list[Result]:
    """`task(shared, item)` for each item. Fits do not warn here: the task reads their flags.

    At `deadline`, a reading of `time.monotonic`, or once they are enough, the results so far are
    returned.
    """
    results = []
    with (
        progress_bar(title, len(items), progress) as advance,
        Workers(arguments.check_jobs(n_jobs), shared) as workers,
    ):
        for result in workers.map(functools.partial(_quietly, task), items):
            results.append(result)
            advance(len(results))
            if time.monotonic() > deadline or (is_enough and is_enough(results)):
                break
    return results


def _quietly(task: Callable[[Shared, Item], Result], shared: Shared, item: Item) -> Result:
    with quietly():
        return task(shared, item)


def successes(results: Sequence[Result | None]) -> list[Result]:
    """The results that are not None, with a warning if some are."""
    kept = [result for result in results if result is not None]
    if not kept:
        raise FitError("No resample had a sound fit. Use a model with fewer parameters.")
    if len(kept) < len(results):
        warn(findings.lost_resamples(len(results) - len(kept), len(results)), DegenerateFitWarning)
    return kept
