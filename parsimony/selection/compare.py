"""Fit a grid of families, numbers of groups and numbers of components, and rank them."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
from sklearn.base import clone

from parsimony.contract import CovarianceFamily, registry
from parsimony.contract.calls import call
from parsimony.contract.criterion import arguments_of, label_of
from parsimony.engine.model.model import Model, parse_model_name
from parsimony.estimators import arguments
from parsimony.estimators.base import Estimator, warn_of
from parsimony.problems.options import grouping
from parsimony.problems.problem import Problem
from parsimony.selection.comparison import Comparison, Entry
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

    A grid of clusterings is searched as a whole, so a row can differ from its single fit.

    Args:
        estimator: One of the three estimators. It lends its other arguments, and is not changed.
        X, y, sample_weight: As for its `fit`.
        families: Names or objects; by default the 14 levels; "all" for every registered family.
            A name such as "2-VEE" adds that one model, whatever `n_groups` is. A family with
            parameters, named without them, stands for its usual range.
        n_groups: By default every G (up to 10 if K is over 20). A G-variant that equals another
            model, because nothing is shared or G = K, is left out.
        n_components: For clustering only; by default 1 to 9.
        criterion: "bic", "icl", "aic" or "sabic". Higher is better for all. With a prior,
            "bic" ranks by the penalised BIC.
        n_jobs: Worker processes, as in joblib. The table does not depend on it.
        progress: Whether to show a progress bar; by default only on a terminal.
    """
    if not isinstance(estimator, Estimator):
        raise ValueError(
            "compare takes MixtureClustering(), DiscriminantAnalysis() or "
            f"CovarianceClassification(), not {estimator!r}."
        )
    if getattr(estimator, "init", None) is not None:
        raise ValueError("compare finds its own starts for every model. Leave `init` out.")
    criterion, chosen = check_criterion(criterion), requests_for(families)
    n_jobs = arguments.check_jobs(getattr(estimator, "n_jobs", None) if n_jobs is None else n_jobs)
    template = clone(estimator)
    problem = template._problem(X, y, sample_weight)
    components, groups = components_for(problem, n_components), _counts("n_groups", n_groups)
    problem.prepare(components)
    models = grid_of(problem, chosen, components, groups)
    names = None if families is None else [name for request in chosen for name in request.names]
    grid: dict[str, object] = {
        "families": names,
        "n_groups": groups,
        "n_components": components,
        "criterion": criterion,
    }
    source = _source(template, problem.settings.seed, grid)
    warn_of(problem.notes)
    fits: dict[Model, Any] = {}

    def result() -> Comparison:
        done = (model for model in models if model in fits)
        entries = [Entry(template, problem, m, problem.outcome(m, fits[m])) for m in done]
        ranking = (
            "penalised_bic" if criterion == "bic" and problem.options.prior_rows else criterion
        )
        return Comparison.of(
            entries, ranking, problem.notes, source, template, (X, y, sample_weight)
        )

    try:
        with (
            progress_bar("Fitting models", len(models), progress) as advance,
            contextlib.closing(problem.fit_feasible(models, n_jobs)) as fitted,
        ):
            for model, fit in fitted:
                fits[model] = fit
                advance(len(fits))
    except KeyboardInterrupt:
        raise ComparisonInterrupted(result()) from None
    return result()


def _source(estimator: Any, seed: int, grid: dict[str, object]) -> str:
    """Python that repeats the comparison, given its data."""
    on_grid = [estimator._family_parameter, "n_groups", "init", "n_jobs"]
    on_grid += ["n_components"] * (not hasattr(estimator, "classes_"))
    given = estimator.get_params(deep=False) | {"random_state": seed}
    settings = ", ".join(
        f"{name}={_literal(value)}" for name, value in given.items() if name not in on_grid
    )
    lines = [f"ps.{type(estimator).__name__}({settings})", "X", "y", "sample_weight=sample_weight"]
    lines += [f"{name}={value!r}" for name, value in grid.items() if value is not None]
    return "ps.compare(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def _literal(value: Any) -> str:
    """Source that needs no imports."""
    if hasattr(value, "to_dict"):
        value = value.to_dict() if value.ndim == 1 else value.to_numpy()
    value = value.tolist() if hasattr(value, "tolist") else value
    return (
        f"float('{value}')"
        if isinstance(value, float) and not math.isfinite(value)
        else repr(value)
    )


@attrs.define
class _Request:
    """A family to fit: with the grid's numbers of groups, and with any named as in "2-VEE".

    Attributes:
        is_open: Whether it was named without its parameters, and so stands for its candidates.
        is_optional: Whether it is to be left out, not refused, if it does not support the data.
    """

    family: CovarianceFamily
    is_open: bool = False
    is_optional: bool = False
    follows_grid: bool = False
    named_groups: set[int] = attrs.Factory(set)

    @property
    def names(self) -> list[str]:
        """The request as a user would write it."""
        name = self.family.name if self.is_open else label_of(self.family)
        return [name] * self.follows_grid + [
            f"{count}-{name}" for count in sorted(self.named_groups)
        ]


def requests_for(wanted: Any) -> list[_Request]:
    """`families` resolved to objects, which may be passed as `families` again, to any process."""
    if isinstance(wanted, list) and wanted and isinstance(wanted[0], _Request):
        return wanted
    if is_all := isinstance(wanted, str) and wanted.lower() == "all":
        wanted = list(registry.families())
    elif wanted is None:
        wanted = LEVELS
    elif isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    requests: dict[str, _Request] = {}
    for item in wanted:
        is_model = isinstance(item, str) and item.strip()[:1].isdecimal()
        n_groups, name = parse_model_name(item) if is_model else (None, item)
        family = registry.resolve_family(name)
        is_open = isinstance(name, str) and "(" not in name and bool(family.parameter_names)
        key = family.name if is_open else label_of(family)
        request = requests.setdefault(key, _Request(family, is_open, is_all))
        _check_same(request.family, family)
        if n_groups is None:
            request.follows_grid = True
        else:
            request.named_groups.add(arguments.whole_number("n_groups", n_groups))
    if not requests:
        raise ValueError("families is empty. Name at least one, or leave it out for the 14 levels.")
    return list(requests.values())


def _check_same(first: CovarianceFamily, second: CovarianceFamily) -> None:
    if first is second:
        return
    if type(first) is not type(second):
        raise ValueError(f"Two different families are named {first.name!r}. Rename one.")
    if (ours := arguments_of(first)) != (theirs := arguments_of(second)):
        differing = tuple(name for name in ours | theirs if ours.get(name) != theirs.get(name))
        raise ValueError(
            f"Two different families are named {label_of(first)!r}. Rename one, or declare "
            f"parameter_names = {differing} in {type(first).__name__}."
        )


def _members(requests: Sequence[_Request], problem: Problem[Any]) -> list[_Request]:
    """The requests with each open one replaced by its candidates, and none twice."""
    d, members = len(problem.names), dict[str, _Request]()
    for request in requests:
        given = request.family
        found = call(given, "candidates", d) if request.is_open else [given]
        supported = [family for family in found if family.supports(d)]
        if not supported and request.is_optional:
            problem.notes.append(f"{given.name} does not support d = {d}, and was left out.")
        for family in supported or [given] * (not request.is_optional):
            member = members.setdefault(label_of(family), _Request(family))
            member.follows_grid |= request.follows_grid
            member.named_groups |= request.named_groups
    return list(members.values())


def _counts(name: str, wanted: int | Iterable[int] | None) -> list[int] | None:
    if wanted is None:
        return None
    given = itertools.islice(wanted, MAX_MODELS + 1) if isinstance(wanted, Iterable) else [wanted]
    counts = sorted({arguments.whole_number(name, count) for count in given})
    if not 0 < len(counts) <= MAX_MODELS:
        raise ValueError(f"{name} must hold between 1 and {MAX_MODELS:,} numbers.")
    return counts


def components_for(problem: Problem[Any], wanted: int | Iterable[int] | None) -> list[int]:
    """The values of K to try, in order."""
    counts = _counts("n_components", wanted)
    if problem.n_components is not None:
        if counts not in (None, [problem.n_components]):
            raise ValueError(
                f"This data has {problem.n_components} components, fixed by its labels or "
                "matrices. "
                "Leave n_components out."
            )
        return [problem.n_components]
    if counts is None and problem.options.groups is not None:
        return [len(problem.options.groups)]
    assert problem.rows is not None
    return counts or list(range(1, min(9, len(problem.rows)) + 1))


def grid_of(
    problem: Problem[Any],
    requests: Sequence[_Request],
    components: list[int],
    groups: list[int] | None,
) -> list[Model]:
    """The models, by K, then family, then G."""
    requests = _members(requests, problem)
    d = len(problem.names)
    if problem.options.groups is not None:
        if groups is not None:
            raise ValueError("The estimator's `groups` fixes the grouping. Leave n_groups out.")
        groups = [1]
    most = components[-1]
    if groups is None and most > _MOST_FOR_EVERY_G and any(r.follows_grid for r in requests):
        groups = list(range(1, _DEFAULT_MOST_GROUPS + 1))
        problem.notes.append(
            f"With {most} components, only G = 1 to {groups[-1]} were tried. Name the numbers of "
            "groups to try others."
        )
    on_grid = groups or range(1, most + 1)

    def variants(request: _Request, k: int) -> list[int]:
        counts = sorted(request.named_groups.union(on_grid if request.follows_grid else ()))
        grouping(counts[0], None, most)
        problem.options.check_criterion(request.family, d)
        if not request.family.n_common(d):
            return [1]
        # G = K equals a model that shares nothing, so it stays only if nothing else was asked for.
        return [g for g in counts if g < k or g == 1 or g == k == counts[0] == most]

    every = ((r.family, k, g) for k in components for r in requests for g in variants(r, k))
    cells = list(itertools.islice(every, MAX_MODELS + 1))
    if len(cells) > MAX_MODELS or sum(k for _, k, _ in cells) * d * d > MAX_GRID_CELLS:
        raise ValueError(
            f"This grid is over the limit of {MAX_MODELS:,} models or {MAX_GRID_CELLS:,} "
            "covariance entries in all. Name fewer families, groups or components."
        )
    return [problem.model(*cell) for cell in cells]
