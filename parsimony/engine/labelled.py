"""Fits with known labels: one M-step, or EM where values or labels are missing."""

import functools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from parsimony.contract import Scatter
from parsimony.contract.errors import FitError
from parsimony.engine.em import StoppingRule, run_em, run_from_nested
from parsimony.engine.grouping import MatrixFit, MatrixFitter, adopt
from parsimony.engine.mixture import Mixture, label_moments
from parsimony.engine.model import Fit, Model, Settings, Start
from parsimony.engine.moments import Moments
from parsimony.engine.nesting import attempt, fit_by_family
from parsimony.engine.partitions import to_masks
from parsimony.engine.rows import Rows

_MAX_REGROUPINGS = 10


def fit_family(
    shared: tuple[Scatter, Settings], models: Sequence[Model]
) -> list[MatrixFit | FitError]:
    """Fit one family to fixed matrices, for each G."""
    fitter = MatrixFitter(models[0].family, shared[0], models[0].limits, shared[1])
    return [attempt(fitter.fit, model) for model in models]


def fit_matrices(
    scatter: Scatter, models: Sequence[Model], settings: Settings, n_jobs: int | None
) -> Iterator[tuple[Model, MatrixFit | FitError]]:
    """Each model with its fit or failure, and again if a model nested in it improves it."""

    def lift(model: Model, nested: MatrixFit) -> MatrixFit:
        fitter = MatrixFitter(model.family, scatter, model.limits, settings)
        return fitter.fit_groups(*adopt(model, nested.structure, scatter))

    return fit_by_family(models, fit_family, (scatter, settings), lift, n_jobs)


def as_mixture_fit(model: Model, moments: Moments, fit: MatrixFit) -> Fit:
    """The fit to complete, labelled rows with these moments, by its complete log-likelihood."""
    counts = moments.counts
    proportions = counts / counts.sum() if model.proportions is None else model.proportions
    mixture = Mixture.of(proportions, moments.means, fit.structure.covariances)
    complete = counts @ np.log(proportions) + fit.log_likelihood(counts, moments.means.shape[1])
    return Fit(mixture, fit.structure, float(complete), moments, fit.flaw, converged=True)


def needs_em(rows: Rows) -> bool:
    """Whether any value or label is missing."""
    return rows.has_gaps or (rows.labels is not None and bool((rows.labels < 0).any()))


def fit_labelled(
    rows: Rows, models: Sequence[Model], settings: Settings, n_jobs: int | None
) -> Iterator[tuple[Model, Fit | FitError]]:
    """As `fit_matrices`, for rows with labels; the models all have the same K and limits."""
    assert rows.labels is not None
    moments = label_moments(rows, rows.labels, models[0].n_components)
    if not needs_em(rows):
        scatter = moments.scatter(models[0].limits.bounds)
        for model, fit in fit_matrices(scatter, models, settings, n_jobs):
            yield model, fit if isinstance(fit, FitError) else as_mixture_fit(model, moments, fit)
        return

    counts = moments.counts * (rows.total / moments.counts.sum())
    first = attrs.evolve(moments.softened(rows.unit), counts=counts)
    lift = functools.partial(run_from_nested, rows, settings=settings)
    yield from fit_by_family(models, _fit_incomplete, (rows, first, settings), lift, n_jobs)


def _fit_incomplete(
    shared: tuple[Rows, Moments, Settings], models: Sequence[Model]
) -> list[Fit | FitError]:
    rows, first, settings = shared
    limits = models[0].limits
    opening = MatrixFitter(models[0].family, first.scatter(limits.bounds), limits, settings)
    return [attempt(settle, rows, model, first, settings, opening) for model in models]


def settle(
    rows: Rows,
    model: Model,
    first: Moments,
    settings: Settings,
    opening: MatrixFitter | None = None,
) -> Fit:
    """EM from the best grouping of the moments `first`, regrouping for as long as that gains.

    Args:
        opening: A fitter of `first` to share with other models.
    """

    def fitter(moments: Moments) -> MatrixFitter:
        scatter = moments.scatter(model.limits.bounds)
        return MatrixFitter(model.family, scatter, model.limits, settings)

    rule = StoppingRule(settings.max_iter, settings.tol)
    found = (opening or fitter(first)).fit(model).structure
    fit = run_em(rows, model, Start(first, found.groups, found.common), rule)
    for _ in range(_MAX_REGROUPINGS):
        if fit.flaw or not fit.converged or not model.has_free_grouping:
            break
        found = fitter(fit.moments).fit(model).structure
        if set(to_masks(found.groups)) == set(to_masks(fit.structure.groups)):
            break
        moved = run_em(rows, model, Start(fit.moments, found.groups, found.common), rule)
        if not moved.beats(fit):
            break
        fit = moved
    return fit
