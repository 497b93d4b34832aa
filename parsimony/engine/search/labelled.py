"""Fits to known labels or fixed matrices: one M-step where that is enough, and otherwise EM."""

import functools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment

from parsimony.contract.errors import FitError
from parsimony.engine.data.rows import Rows
from parsimony.engine.em.convergence import run_to_convergence
from parsimony.engine.em.loop import run_em
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.grouping.matrices import MatrixFit, MatrixFitter, embed
from parsimony.engine.kernels.inspection import whiten
from parsimony.engine.model.mixture import label_moments
from parsimony.engine.model.model import Fit, Model, Start
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.specification import Settings
from parsimony.engine.search.nesting import attempt, fit_by_family, refit_from_nested
from parsimony.engine.search.runs import Search
from parsimony.engine.search.starts import Sample


def fit_matrices(
    moments: Moments, models: Sequence[Model], n_jobs: int | None
) -> Iterator[tuple[Model, MatrixFit | FitError]]:
    """Each model with its fit or failure, and again if a model nested in it improves it."""

    def refit(model: Model, nested: MatrixFit) -> list[MatrixFit]:
        start = embed(model, nested.structure, moments)
        return [MatrixFitter(model, moments).fit_groups(start.groups, start.common)]

    return fit_by_family(models, _fit_fixed, moments, refit, n_jobs)


def _fit_fixed(moments: Moments, models: list[Model]) -> list[MatrixFit | FitError]:
    fitter = MatrixFitter(models[0], moments)
    return [attempt(fitter.fit, model) for model in models]


def as_mixture_fit(model: Model, moments: Moments, fit: MatrixFit) -> Fit:
    """The fit to complete, labelled rows with these moments, by its complete log-likelihood."""
    counts = moments.counts
    mixture = model.mixture(moments, *whiten(fit.structure.covariances), counts.sum())
    traces = (mixture.whiteners @ moments.matrices * mixture.whiteners).sum(axis=(1, 2))
    costs = model.n_features * math.log(2 * math.pi) + mixture.log_determinants + traces
    complete = float(counts @ (np.log(mixture.proportions) - costs / 2))
    complete += mixture.categories.log_likelihood(moments.tallies) if mixture.categories else 0
    objective = complete - model.penalty(mixture)
    return Fit(mixture, fit.structure, moments, complete, objective, fit.degeneracy, converged=True)


def needs_em(rows: Rows, model: Model) -> bool:
    """Whether anything is unobserved: a value, a label, a row's component, or its weight in t."""
    has_unknown = rows.labels is not None and rows.labels.min() < 0
    return (
        has_unknown or rows.has_missing or model.owners is not None or not model.tails.is_gaussian
    )


def fit_labelled(
    rows: Rows, models: Sequence[Model], n_jobs: int | None
) -> Iterator[tuple[Model, Fit | FitError]]:
    """As `fit_matrices`, for rows with labels; the models differ only in family and G."""
    assert rows.labels is not None
    if needs_em(rows, models[0]):
        settings = models[0].specification.settings
        search = Search(rows, Sample(rows, False), settings)
        rule = StoppingRule(settings.max_iter, settings.tol, give_up=True)
        shared = (search, _first_moments(rows, models[0], settings))
        refit = functools.partial(refit_from_nested, rows, rule)
        yield from fit_by_family(models, _fit_by_em, shared, refit, n_jobs)
        return
    moments = label_moments(rows, rows.labels, models[0].n_components)
    for model, fit in fit_matrices(moments, models, n_jobs):
        yield model, fit if isinstance(fit, FitError) else as_mixture_fit(model, moments, fit)


def _first_moments(rows: Rows, model: Model, settings: Settings) -> list[Moments]:
    """Those of the labels or, where a label has several components, of k-means within each."""
    assert rows.labels is not None
    starts = []
    if model.owners is None:
        starts.append(own := label_moments(rows, rows.labels, model.n_components))
        starts += _from_unlabelled(rows, own, settings) if rows.labels.min() < 0 else []
    else:
        sizes, totals = (
            np.bincount(model.owners).tolist(),
            np.bincount(rows.labels + 1, rows.weights)[1:],
        )
        samples = [Sample.of(rows_of(rows, label), n, settings) for label, n in enumerate(sizes)]
        for index in range(settings.n_init):
            parts = [s.partition(n, index, settings) for s, n in zip(samples, sizes, strict=True)]
            counts = [
                p.counts * (total / p.counts.sum()) for p, total in zip(parts, totals, strict=True)
            ]
            means, matrices = [p.means for p in parts], [p.matrices for p in parts]
            tallies = np.concatenate([p.tallies for p in parts])
            stacked = np.concatenate(counts), np.concatenate(means), np.concatenate(matrices)
            starts.append(Moments(*stacked, tallies=tallies))
    return [
        attrs.evolve(
            first.shrunk(rows.unit), counts=first.counts * (rows.total / first.counts.sum())
        )
        for first in starts
    ]


def _from_unlabelled(rows: Rows, own: Moments, settings: Settings) -> list[Moments]:
    """A few labelled rows say little of covariances, so these starts take those from all the rows.

    One has the labels' own means. The others are k-means partitions, matched to the labels.
    """
    count, whole = len(own), rows.mean_and_covariance[1]
    starts = [
        attrs.evolve(
            own, matrices=np.tile(whole / count ** (2 / max(len(whole), 1)), (count, 1, 1))
        )
    ]
    sample = Sample.of(attrs.evolve(rows, labels=None), count, settings)
    for index in range(settings.n_init if len(sample.rows) >= count else 0):
        parts = sample.partition(count, index, settings)
        offsets = own.means[:, None] - parts.means
        precision = np.linalg.inv(parts.pooled() + 1e-6 * np.diag(np.diag(whole)))
        misfits = own.counts[:, None] * (offsets @ precision * offsets).sum(axis=2)
        misfits -= 2 * own.tallies @ np.log(parts.tallies / parts.counts[:, None] + 1e-100).T
        starts.append(parts.take(linear_sum_assignment(misfits)[1]))
    return starts


def rows_of(rows: Rows, label: int) -> Rows:
    """One label's rows, without their labels."""
    own = np.flatnonzero(rows.labels == label)
    weights = None if rows.weights is None else rows.weights[own]
    return Rows(rows.values[own], weights, None, rows.columns, rows.threads)


def _fit_by_em(shared: tuple[Search, list[Moments]], models: list[Model]) -> list[Fit | FitError]:
    search, starts = shared
    first = starts[0]
    if len(starts) > 1:
        stack = np.array([moments.flat() for moments in starts])
        fits = attempt(lambda: search.best_of(models[0], search.starts_at(models[0], stack)))
        first = first if isinstance(fits, FitError) else fits[0].full_moments(search.rows)
    fitter = MatrixFitter(models[0], first)
    return [attempt(fit_from_moments, search, model, first, fitter) for model in models]


def fit_from_moments(search: Search, model: Model, first: Moments, fitter: MatrixFitter) -> Fit:
    """EM from the best grouping of `first`, which `fitter` holds, regrouping while that gains."""
    rule, found = (
        StoppingRule(search.settings.max_iter, search.settings.tol),
        fitter.fit(model).structure,
    )
    fit = run_em(search.rows, model, Start(first, found.groups, found.common), rule)
    moved = search.regroup(model, fit) if fit.converged else fit
    if moved is not fit or model.tails.is_estimated:
        return run_to_convergence(search.rows, model, moved, rule)
    return fit
