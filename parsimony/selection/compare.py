"""Fit a grid of families, numbers of groups and numbers of components, and rank them."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from parsimony import engine
from parsimony.contract import CovarianceFamily
from parsimony.contract.criterion import label_of
from parsimony.contract.errors import DataWarning
from parsimony.contract.registry import resolve_similarity
from parsimony.engine import Data, Fitted, GridInterrupted, Outcome, Specification
from parsimony.estimators import arguments
from parsimony.estimators.base import Estimator
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import matrices_by_label
from parsimony.prose import notes
from parsimony.prose.ranking import FORMULAS
from parsimony.selection.comparison import Comparison, Entry
from parsimony.selection.criteria import compare_criteria, wants_criteria
from parsimony.selection.grid import Request, components_for, counts_of, grid_of, requests_for
from parsimony.selection.progress import progress_bar
from parsimony.text import warn


class ComparisonInterrupted(KeyboardInterrupt):
    """Ctrl-C ended a comparison; `partial` is a `Comparison` of the rows that were finished."""

    def __init__(self, partial: Comparison) -> None:
        super().__init__()
        self.partial = partial


def compare(
    estimator: Estimator[Fitted],
    X: Any,
    y: Any = None,
    *,
    families: object = None,
    n_groups: int | Iterable[int] | str | None = None,
    n_components: int | Iterable[int] | None = None,
    sample_weight: Any = None,
    criterion: str = "bic",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Fit every model of a grid and rank them. A failed fit becomes a row with its reason.

    A grid of clusterings is searched as a whole, so a row can differ from its single fit.

    Args:
        estimator: One of the three estimators. It lends its other arguments, and is not changed.
        X, y, sample_weight: As for its `fit`.
        families: Names or objects; by default the 14 levels; "all" for every registered family.
            A name such as "2-VEE" adds that one model, whatever `n_groups` is. A family with
            parameters, named without them, stands for its usual range.
        n_groups: By default every G (up to 10 if K is over 20). A G-variant that equals another
            model, because nothing is shared or G = K, is left out. For matrices, "auto" sets
            criteria side by side, each with its own G, as does naming one with no likelihood.
        n_components: For clustering only; by default 1 to 9.
        criterion: "bic", "grouped_bic", "icl", "aic" or "sabic". Higher is better for all. With a
            prior,
            "bic" ranks by the penalised BIC.
        n_jobs: Worker processes, as in joblib. The table does not depend on it.
        progress: Whether to show a progress bar; by default only on a terminal.
    """
    # Without the matrices' sizes, a criterion that is no family is refused as such.
    named = None if sample_weight is None else families
    if isinstance(estimator, CovarianceClassification) and wants_criteria(
        estimator, named, n_groups
    ):
        data = estimator.read(X, y, sample_weight)
        return compare_criteria(estimator, data, families, n_groups, n_jobs, progress)
    plan = Plan.of(estimator, families, n_groups, n_components, criterion)
    n_jobs = arguments.check_jobs(estimator.n_jobs if n_jobs is None else n_jobs)
    return _compare(plan, plan.template.read(X, y, sample_weight), n_jobs, progress)


@attrs.frozen(eq=False)
class Plan:
    """The checked arguments of `compare`, which can go to any process and meet any data."""

    template: Estimator[Fitted]
    requests: list[Request]
    groups: list[int] | None
    components: list[int] | None
    criterion: str
    has_default_families: bool

    @classmethod
    def of(
        cls, estimator: object, families: object, n_groups: object,
        n_components: int | Iterable[int] | None,
        criterion: object,
    ) -> "Plan":  # fmt: skip
        """Refuses a bad argument."""
        if not isinstance(estimator, Estimator):
            raise ValueError(
                "compare takes MixtureClustering(), DiscriminantAnalysis() or "
                f"CovarianceClassification(), not {estimator!r}."
            )
        given = estimator.get_params(deep=False)
        if given.get("init") is not None:
            raise ValueError("compare finds its own starts for every model. Leave `init` out.")
        if not isinstance(criterion, str) or (criterion := criterion.lower()) not in FORMULAS:
            raise ValueError(f"criterion must be one of {', '.join(FORMULAS)}; not {criterion!r}.")
        if isinstance(n_groups, str):
            raise ValueError(
                f"n_groups takes numbers here, not {n_groups!r}. To choose G with a charge for the "
                "search, leave it out and rank by grouped_bic."
            )
        requests, template = requests_for(families), clone(estimator).set_params(n_groups=1)
        if isinstance(template, MixtureClustering):
            template.set_params(n_components=1)
        own = template.family_parameter
        # A discriminant analysis counts each label's components under its own family.
        is_own = "n_components" in given and not isinstance(template, MixtureClustering)
        template.set_params(**{own: given[own] if is_own else requests[0].family})
        counts = counts_of("n_groups", n_groups), counts_of("n_components", n_components)
        return cls(template, requests, *counts, criterion, families is None)

    def portable(self) -> "Plan":
        """For a worker, which has one core and does not know a family that a script registered."""
        own = self.template.family_parameter
        family = resolve_similarity(getattr(self.template, own))
        return attrs.evolve(
            self, template=clone(self.template).set_params(n_jobs=1, **{own: family})
        )

    def read(self, X: Any, y: Any, sample_weight: Any) -> Data:
        """As the template does, but for matrices y is the labels of rows, or else their sizes."""
        if isinstance(self.template, CovarianceClassification) and y is not None:
            if isinstance(X, Mapping) or np.ndim(X) == 3 or len(X) != len(y):
                return self.template.read(X, None, y)
            own = matrices_by_label(X, y, sample_weight)
            X, sample_weight = own.matrices, own.sizes
        return self.template.read(X, y, sample_weight)

    def run(self, data: Data) -> Comparison:
        """In this process, on data that the template has read."""
        return _compare(self, data, 1, False)


def _compare(plan: Plan, data: Data, n_jobs: int | None, progress: bool | None) -> Comparison:
    template, requests, groups, criterion = (
        plan.template,
        plan.requests,
        plan.groups,
        plan.criterion,
    )
    asked = engine.counted(template.specification(data), data)
    components = components_for(asked, data, plan.components)
    grid, left_out = grid_of(asked, len(data.names), requests, components, groups)
    said = [*map(notes.words_of, engine.notes_on(data, asked)), *left_out]
    for sentence in said:
        warn(sentence, DataWarning)

    names = (
        None
        if plan.has_default_families
        else [name for request in requests for name in request.names]
    )
    options = {
        "families": names,
        "n_groups": groups,
        "n_components": components,
        "criterion": criterion,
    }
    source = _source(template, asked, options)
    ranked_by = "penalised_bic" if criterion == "bic" and asked.is_penalised else criterion

    def result(outcomes: list[Outcome]) -> Comparison:
        entries = [Entry(template, outcome, data) for outcome in outcomes]
        again = functools.partial(_again, template, asked, requests, groups)
        return Comparison.of(entries, ranked_by, said, source, again)

    try:
        with progress_bar("Fitting models", len(grid), progress) as advance:
            outcomes = engine.fit_grid(grid, data, n_jobs, advance)
    except GridInterrupted as interrupted:
        raise ComparisonInterrupted(result(interrupted.outcomes)) from None
    return result(outcomes)


def _again(
    template: Estimator[Fitted], asked: Specification, requests: list[Request],
    groups: list[int] | None, data: Data, components: list[int],
) -> list[Entry]:  # fmt: skip
    """The comparison's `Selection`. A K that is too small for the G asked for takes all it can."""
    grid = []
    for count in components:
        capped = [
            attrs.evolve(r, named_groups={min(g, count) for g in r.named_groups}) for r in requests
        ]
        own = groups and sorted({min(g, count) for g in groups})
        grid += grid_of(asked, len(data.names), capped, [count], own)[0]
    return [Entry(template, outcome, data) for outcome in engine.fit_grid(grid, data)]


def _source(estimator: Estimator[Fitted], asked: Specification, grid: Mapping[str, object]) -> str:
    """Python that repeats the comparison, given its data."""
    on_grid = ["n_groups", "init", "n_jobs"] + [estimator.family_parameter] * (not asked.chosen)
    on_grid += ["n_components"] * (asked.task == "clustering")
    given = estimator.get_params(deep=False) | {"random_state": asked.settings.seed}
    settings = ", ".join(
        f"{name}={_literal(value)}" for name, value in given.items() if name not in on_grid
    )
    lines = [f"ps.{type(estimator).__name__}({settings})", "X", "y", "sample_weight=sample_weight"]
    lines += [f"{name}={value!r}" for name, value in grid.items() if value is not None]
    return "ps.compare(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def _literal(value: object) -> str:
    """Source that needs no imports."""
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_dict() if value.ndim == 1 else value.to_numpy()
    if isinstance(value, CovarianceFamily):
        value = label_of(value)
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    is_special = isinstance(value, float) and not math.isfinite(value)
    return f"float('{value}')" if is_special else repr(value)
