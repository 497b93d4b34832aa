"""Fit a grid of families, numbers of groups and numbers of components, and rank them."""

import contextlib
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from sklearn.base import clone

from parsimony.contract import CovarianceFamily, registry
from parsimony.contract.errors import FitError
from parsimony.engine.model import Model
from parsimony.estimators import arguments
from parsimony.estimators.base import Driver, warn_of
from parsimony.estimators.problem import Problem, Solution
from parsimony.selection.comparison import Comparison
from parsimony.selection.criteria import check_criterion
from parsimony.selection.progress import progress_bar

LEVELS = tuple("EII VII EEI VEI EVI VVI EEE VEE EVE VVE EEV VEV EVV VVV".split())  # noqa: SIM905
MAX_MODELS = 20_000
# Entries in the covariances of all the models together; a comparison holds several such copies.
MAX_GRID_CELLS = 100_000_000
# Past this K, trying every G would take far longer than it is worth.
_MOST_FOR_EVERY_G, _DEFAULT_MOST_GROUPS = 20, 10


class ComparisonInterrupted(KeyboardInterrupt):
    """Ctrl-C ended a comparison; `partial` is a `Comparison` of the rows that were finished."""

    def __init__(self, partial: Comparison) -> None:
        super().__init__()
        self.partial = partial


def compare(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    families: Any = None,
    n_groups: int | Iterable[int] | None = None,
    n_components: int | Iterable[int] | None = None,
    sample_weight: Any = None,
    criterion: str = "bic",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Fit every model of a grid and rank them. A failed fit becomes a row with its reason.

    Args:
        estimator: One of the three drivers. It lends its other arguments, and is not changed.
        X, y, sample_weight: As for its `fit`.
        families: Names or objects; by default the 14 levels; "all" for every registered family.
        n_groups: By default every G (up to 10 if K is over 20). A G-variant that equals another
            model, because nothing is shared or G = K, is left out.
        n_components: For clustering only; by default 1 to 9.
        criterion: "bic", "icl", "aic" or "sabic". Higher is better for all.
        n_jobs: Worker processes, as in joblib. The table does not depend on it.
        progress: Whether to show a progress bar; by default only on a terminal.
    """
    if not isinstance(estimator, Driver):
        raise ValueError(
            "compare takes MixtureClustering(), DiscriminantAnalysis() or "
            f"CovarianceClassification(), not {estimator!r}."
        )
    if getattr(estimator, "init", None) is not None:
        raise ValueError("compare finds its own starts for every model. Leave `init` out.")
    criterion, chosen = check_criterion(criterion), _families(families)
    n_jobs = arguments.check_jobs(getattr(estimator, "n_jobs", None) if n_jobs is None else n_jobs)
    problem = clone(estimator)._pose(X, y, sample_weight)
    models = _grid(
        problem, chosen, _components(problem, n_components), _counts("n_groups", n_groups)
    )
    warn_of(problem.notes)

    outcomes: dict[Model, Solution | FitError] = {}

    def result() -> Comparison:
        in_order = {model: outcomes[model] for model in models if model in outcomes}
        return Comparison(problem, in_order, criterion)

    try:
        with (
            progress_bar("Fitting models", len(models), progress) as advance,
            contextlib.closing(problem.solve_all(models, n_jobs)) as solved,
        ):
            for model, outcome in solved:
                outcomes[model] = outcome
                advance(len(outcomes))
    except KeyboardInterrupt:
        raise ComparisonInterrupted(result()) from None
    return result()


def _families(wanted: Any) -> list[CovarianceFamily]:
    if isinstance(wanted, str) and wanted.lower() == "all":
        return list(registry.families().values())
    if wanted is None:
        wanted = LEVELS
    elif isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    by_name: dict[str, CovarianceFamily] = {}
    for family in map(registry.resolve_family, wanted):
        if type(by_name.setdefault(family.name, family)) is not type(family):
            raise ValueError(f"Two different families are named {family.name!r}. Rename one.")
    if not by_name:
        raise ValueError("families is empty. Name at least one, or leave it out for the 14 levels.")
    return list(by_name.values())


def _counts(name: str, wanted: int | Iterable[int] | None) -> list[int] | None:
    if wanted is None:
        return None
    given = itertools.islice(wanted, MAX_MODELS + 1) if isinstance(wanted, Iterable) else [wanted]
    counts = sorted({arguments.whole_number(name, count) for count in given})
    if not 0 < len(counts) <= MAX_MODELS:
        raise ValueError(f"{name} must hold between 1 and {MAX_MODELS:,} numbers.")
    return counts


def _components(problem: Problem[Any], wanted: int | Iterable[int] | None) -> list[int]:
    counts = _counts("n_components", wanted)
    if problem.n_components is not None:
        if counts not in (None, [problem.n_components]):
            raise ValueError(
                f"This data has {problem.n_components} components, one for each label or matrix. "
                "Leave n_components out."
            )
        return [problem.n_components]
    if counts is None and problem.estimator.groups is not None:
        return [len(problem.estimator.groups)]
    assert problem.rows is not None
    counts = counts or list(range(1, min(9, len(problem.rows)) + 1))
    problem.check_components(counts[-1])
    return counts


def _grid(
    problem: Problem[Any],
    families: Sequence[CovarianceFamily],
    components: list[int],
    groups: list[int] | None,
) -> list[Model]:
    """The models, by K, then family, then G."""
    d = len(problem.limits.floors)
    if problem.estimator.groups is not None:
        if groups is not None:
            raise ValueError("The estimator's `groups` fixes the grouping. Leave n_groups out.")
        groups = [1]
    if groups is None and components[-1] > _MOST_FOR_EVERY_G:
        groups = list(range(1, _DEFAULT_MOST_GROUPS + 1))
        problem.notes.append(
            f"With {components[-1]} components, only G = 1 to {groups[-1]} were tried. Name the "
            "numbers of groups to try others."
        )
    groups = groups or list(range(1, components[-1] + 1))
    arguments.grouping(groups[0], None, components[-1])

    def variants(family: CovarianceFamily, k: int) -> list[int]:
        if not family.n_common(d):
            return [1]
        # G = K equals a model that shares nothing, so it stays only if nothing else was asked for.
        return [g for g in groups if g < k or g == 1 or g == k == groups[0] == components[-1]]

    every = ((family, k, g) for k in components for family in families for g in variants(family, k))
    cells = list(itertools.islice(every, MAX_MODELS + 1))
    if len(cells) > MAX_MODELS or sum(k for _, k, _ in cells) * d * d > MAX_GRID_CELLS:
        raise ValueError(
            f"This grid is over the limit of {MAX_MODELS:,} models or {MAX_GRID_CELLS:,} "
            "covariance entries in all. Name fewer families, groups or components."
        )
    return [problem.model(*cell) for cell in cells]
