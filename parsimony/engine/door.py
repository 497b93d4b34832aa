"""The way in: from specifications and data to results."""

import contextlib
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar, overload

import attrs
import numpy as np

from parsimony.contract import Array, CovarianceFamily, Indices, Scatter
from parsimony.contract.errors import FitError
from parsimony.engine.data.dataset import Dataset, Matrices
from parsimony.engine.grouping.chance import groups_beyond_chance
from parsimony.engine.model.mixture import label_moments
from parsimony.engine.model.model import Model
from parsimony.engine.model.specification import Settings, Specification
from parsimony.engine.notes import Note
from parsimony.engine.parts.base import Map, find
from parsimony.engine.parts.scaling import Scaling
from parsimony.engine.results.base import FamilyFit, Fitted
from parsimony.engine.results.fitted_model import FittedModel
from parsimony.engine.search.starts import Sample, subsample
from parsimony.engine.tasks.base import Driver, Outcome
from parsimony.engine.tasks.clustering import Clustering, Continuation, estimate_in, notes_on_ties
from parsimony.engine.tasks.discriminant import Discriminant
from parsimony.engine.tasks.matrices import MatrixDriver
from parsimony.engine.tasks.prepared import Prepared
from parsimony.parallel.partitioned import Partitioned
from parsimony.parallel.threads import fitting

Data: TypeAlias = Dataset | Matrices
Found = TypeVar("Found")
MOST_CHOSEN_GROUPS = 10
_MOST_PIECES, _ROWS_A_PIECE = 50, 20


class GridInterrupted(KeyboardInterrupt):
    """Ctrl-C or a time limit ended a grid; `outcomes` are those of the finished models."""

    def __init__(self, outcomes: list[Outcome]) -> None:
        super().__init__()
        self.outcomes = outcomes


@overload
def fit(
    specification: Specification, data: Dataset, n_jobs: int | None = 1,
    start: Indices | FittedModel | None = None,
) -> FittedModel: ...  # fmt: skip
@overload
def fit(
    specification: Specification, data: Data, n_jobs: int | None = 1,
    start: Indices | FittedModel | None = None,
) -> Fitted: ...  # fmt: skip
def fit(
    specification: Specification, data: Data, n_jobs: int | None = 1,
    start: Indices | FittedModel | None = None,
) -> Fitted:  # fmt: skip
    """Fit one model, or raise `FitError`.

    Args:
        start: For one run of EM in place of a clustering's search: each input row's component,
            with -1 for noise, or a fitted model. Its order of components is kept.
    """
    driver: MatrixDriver | Clustering | Discriminant
    if isinstance(data, Dataset) and specification.task == "discriminant":
        driver = Discriminant(data, specification)
        specification = driver.counted(specification)
        specification.check(len(data.names))
        return _fit(driver, specification, n_jobs)
    if isinstance(data, Dataset):
        driver = Clustering(data, [specification], start)
        specification.check(len(data.names))
        return _fit(driver, specification, n_jobs)
    specification.check(len(data.names))
    driver = MatrixDriver(data, specification)
    if isinstance(specification.criterion, CovarianceFamily):
        return _fit(driver, specification, n_jobs)
    return driver.classify(specification)


def _fit(driver: Driver[Found], specification: Specification, n_jobs: int | None) -> FamilyFit:
    model = driver.model(specification)
    if isinstance(found := driver.fit_one(model, n_jobs), FitError):
        raise driver.failure(model, found)
    return driver.result(model, found)


def fit_grid(
    specifications: Sequence[Specification], data: Data, n_jobs: int | None = 1,
    advance: Callable[[int], None] = lambda done: None,
) -> list[Outcome]:  # fmt: skip
    """Fit models together, so that each may start from the others. A failure is an outcome too.

    The specifications come by K, then family, then G. They have the same maps, bounds and
    settings, and their labels' components are `counted`. `advance` is told how many are done.
    """
    first = specifications[0]
    for specification in specifications:
        specification.check(len(data.names))
    if isinstance(data, Matrices):
        return _fit_grid(MatrixDriver(data, first), specifications, n_jobs, advance)
    driver = (
        Clustering(data, specifications)
        if first.task == "clustering"
        else Discriminant(data, first)
    )
    return _fit_grid(driver, specifications, n_jobs, advance)


def _fit_grid(
    driver: Driver[Found], specifications: Sequence[Specification], n_jobs: int | None,
    advance: Callable[[int], None],
) -> list[Outcome]:  # fmt: skip
    models, fits = list(map(driver.model, specifications)), dict[Model, Found | FitError]()

    def outcomes() -> list[Outcome]:
        with fitting():
            return [driver.outcome(model, fits[model]) for model in models if model in fits]

    try:
        with contextlib.closing(driver.fit_feasible(models, n_jobs)) as fitted:
            for model, found in fitted:
                fits[model] = found
                advance(len(fits))
    except KeyboardInterrupt as cause:
        raise GridInterrupted(outcomes()) from cause
    return outcomes()


def fit_onward(
    specifications: Sequence[Specification], data: Dataset, source: FittedModel | None
) -> list[Outcome]:
    """A frugal `fit_grid` of clusterings, from the clusters of `source` or else from k-means.

    `source` has at least as many components as any of them. At each K, a model has an outcome only
    if it beats those before it.
    """
    driver = Continuation(data, specifications, source)
    return _fit_grid(driver, specifications, 1, lambda done: None)


def refit(specification: Specification, data: Dataset, start: FittedModel) -> Outcome:
    """One run of EM from a clustering with the same maps, perhaps fitted to other rows."""
    driver = Clustering(data, [specification], start)
    found = driver.fit_one(model := driver.model(specification), 1)
    with fitting():
        return driver.outcome(model, found)


def estimated_map(specification: Specification, data: Dataset, pilot: FittedModel | bool) -> Map:
    """What the specification's estimated map settles to for the clusters of `pilot`.

    Args:
        pilot: A fit with the specification's other maps; or True for the data's rough clusters;
            or False for one cluster.
    """
    if isinstance(pilot, FittedModel):
        prepared = Prepared(data, specification, estimate_in(pilot))
        found = prepared.estimated(prepared.rows, pilot.mixture)
    else:
        prepared = Prepared(data, specification)
        found = prepared.estimated(prepared.rough if pilot else prepared.rows)
    assert found.estimate is not None
    return found.estimate


def counted(specification: Specification, data: Data) -> Specification:
    """With a number of components for each label that asks for it to be chosen."""
    if isinstance(data, Matrices) or not specification.chosen:
        return specification
    return Discriminant(data, specification).counted(specification)


def with_groups_chosen(specification: Specification, data: Matrices) -> Specification:
    """With G by grouped BIC or, without a likelihood, the least that chance allows."""
    data.require_sizes("Choosing the number of groups")
    specification.check(d := len(data.names))
    criterion, most = specification.criterion, min(len(data.used), MOST_CHOSEN_GROUPS)
    if isinstance(criterion, CovarianceFamily):
        counts = range(1, most + 1 if criterion.n_common(d) else 2)
        outcomes = fit_grid([attrs.evolve(specification, n_groups=count) for count in counts], data)
        fits = [each.result for each in outcomes if isinstance(each.result, FamilyFit)]
        best = max(fits, key=lambda fit: (not fit.diagnosis, fit.grouped_bic), default=None)
        return best.specification if best else specification
    driver = MatrixDriver(data, specification)
    # A matrix that the criterion cannot take is refused here, by name.
    driver.classify(specification)
    scatter = Scatter(driver.moments.matrices, driver.moments.counts, driver.limits.bounds)
    with fitting():
        count = groups_beyond_chance(criterion, scatter, most, specification.settings)
    return attrs.evolve(specification, n_groups=count)


def notes_on(data: Data, specification: Specification) -> tuple[Note, ...]:
    """What every fit to this data will have to say of it."""
    if isinstance(data, Matrices):
        return MatrixDriver(data, specification).notes
    return data.notes + (
        notes_on_ties(data, specification) if specification.task == "clustering" else ()
    )


def sampled(data: Dataset, size: int, settings: Settings) -> Dataset:
    """About `size` of the unlabelled rows, in memory, if there are more or they are not."""
    rows = attrs.evolve(data.rows, columns=None)
    if len(rows) <= size and not isinstance(rows.values, Partitioned):
        return data
    rows = subsample(rows, min(size, len(rows)), settings.rng("comparison"))
    return data.with_rows(rows, Note("sampled", numbers=(len(rows),)))


def least_spread(data: Dataset, settings: Settings) -> float:
    """The least standard deviation of a column within small k-means clusters of the rows."""
    with fitting():
        sample = Sample.of(data.rows, 1, settings)
        count = max(1, min(_MOST_PIECES, len(sample.rows) // _ROWS_A_PIECE))
        return float(np.sqrt(sample.partition(count, 0, settings).pooled().diagonal().min()))


def label_covariances(data: Dataset, specification: Specification) -> tuple[Array, Array, Array]:
    """Each label's covariance (L, d, d) and size (L,); and the columns' units (d,) under the maps.

    The specification's family is fitted if values are missing, so it should share nothing.
    """
    driver = Discriminant(data, specification)
    rows = driver.prepared.labelled
    assert rows.labels is not None
    moments, d = label_moments(driver.rows, rows.labels, len(data.label_names)), rows.n_features
    matrices = _fit(driver, specification, 1).covariances if rows.has_missing else moments.matrices
    scaling = find(driver.prepared.maps, Scaling)
    return matrices, moments.counts, scaling.scale if scaling else np.ones(d)
