"""The paper's error measures for discriminant analysis: MM, LOO and CV(R, p)."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from parsimony.contract import Array, Indices
from parsimony.contract.errors import DegenerateFitWarning, FitError
from parsimony.contract.registry import resolve_family
from parsimony.engine.data.rows import Rows
from parsimony.engine.grouping.matrices import MatrixFitter
from parsimony.engine.grouping.partitions import by_first_appearance
from parsimony.engine.model.mixture import Mixture, label_moments
from parsimony.engine.model.model import Fit, Model, Settings
from parsimony.engine.model.moments import Moments
from parsimony.engine.search.labelled import as_mixture_fit, fit_labelled, needs_em
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import warn_of
from parsimony.estimators.discriminant import DiscriminantAnalysis
from parsimony.selection.repeats import run_repeats
from parsimony.text import warn

_FOLDS_PER_TASK = 25
_MAX_REDRAWS = 1000


def error_rates(
    estimators: Any,
    X: Any,
    y: Any,
    *,
    loo: bool = True,
    cv: Iterable[tuple[int, float]] = ((300, 0.8),),
    hold_grouping: bool = False,
    sample_weight: Any = None,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Any:
    """A DataFrame with a row for each model and measure. All models meet the same splits.

    MM is the training error and LOO the leave-one-out error. CV(R, p) trains on each row with
    probability p, and averages the error on the others over R repeats. The standard error is
    binomial for MM and LOO, and that of the mean over repeats for CV. A fold in which a model
    cannot be fitted counts in `failed_folds`, and its rows count as misassigned. One whose fit
    is degenerate counts in `degenerate_folds`, with a warning.

    Args:
        estimators: A `DiscriminantAnalysis` or several; they are not changed.
        cv: Pairs (R, p).
        hold_grouping: Keep the full data's grouping, as the paper does, instead of searching in
            each fold. This is faster and a little optimistic.
    """
    estimators = list(estimators) if isinstance(estimators, Iterable) else [estimators]
    if not estimators or not all(isinstance(e, DiscriminantAnalysis) for e in estimators):
        raise ValueError(
            "error_rates takes one or more DiscriminantAnalysis estimators. For AutoDiscriminant, "
            "which must choose again in each fold, use scikit-learn's cross_val_score."
        )
    seed = arguments.seed_from(random_state)
    trainers = [_Trainer.of(e, X, y, sample_weight, hold_grouping, seed) for e in estimators]
    plans = [_Plan("MM", 1, 1.0)]
    plans += [_Plan("LOO", len(trainers[0].testable), 0.0)] if loo else []
    plans += dict.fromkeys(map(_cv_plan, cv))
    tasks = [
        (position, plan, range(start, min(start + _FOLDS_PER_TASK, plan.n_folds)))
        for position in range(len(trainers))
        for plan in plans
        for start in range(0, plan.n_folds, _FOLDS_PER_TASK)
    ]
    folds: dict[tuple[int, _Plan], list[_Tally]] = {}
    results = run_repeats("Cross-validating", _run_folds, trainers, tasks, n_jobs, progress)
    for (position, plan, _), tallies in zip(tasks, results, strict=True):
        folds.setdefault((position, plan), []).extend(tallies)
    table = pd.DataFrame(
        {"model": trainers[position].model.name, "measure": plan.name, **_summarise(plan, tallies)}
        for (position, plan), tallies in folds.items()
    )
    for trainer in trainers:
        own = table[table["model"] == trainer.model.name]
        if trainer.reason or own["degenerate_folds"].any():
            reason = trainer.reason or f"That is so in {own['degenerate_folds'].sum()} folds."
            message = f"The fit of {trainer.model.name} is degenerate, so distrust its error rates."
            warn(f"{message} {reason}", DegenerateFitWarning)
    return table


_Tally = tuple[float, float, bool, bool]
"""The weight misassigned, the weight tested, and whether the fit failed or is degenerate."""


@attrs.frozen
class _Plan:
    """A measure. `share` is CV's p; 1 stands for the training error and 0 for LOO."""

    name: str
    n_folds: int
    share: float


def _cv_plan(pair: Any) -> _Plan:
    if np.shape(pair) != (2,) or not 0 < pair[1] < 1:
        raise ValueError(f"cv takes pairs (R, p) with 0 < p < 1, as in [(300, 0.8)]; not {pair!r}.")
    return _Plan(f"CV({pair[0]}, {pair[1]:g})", arguments.whole_number("R", pair[0], 2), pair[1])


def _summarise(plan: _Plan, tallies: list[_Tally]) -> dict[str, float]:
    wrong, tested, failed, degenerate = np.array(tallies).T
    if 0 < plan.share < 1:
        error = float((wrong / tested).mean())
        spread = float((wrong / tested).std(ddof=1)) / math.sqrt(len(wrong))
    else:
        error = wrong.sum() / tested.sum()
        spread = math.sqrt(error * (1 - error) / tested.sum())
    return {
        "error": error,
        "standard_error": spread,
        "misassigned": wrong.sum(),
        "tested": tested.sum(),
        "failed_folds": int(failed.sum()),
        "degenerate_folds": int(degenerate.sum()),
    }


def _run_folds(trainers: Sequence["_Trainer"], task: tuple[int, _Plan, range]) -> list[_Tally]:
    position, plan, folds = task
    return [trainers[position].run(plan, fold) for fold in folds]


@attrs.frozen(eq=False)
class _Trainer:
    """Refits one model without some rows.

    Attributes:
        whole, reason: The fit to all the rows, and why it is degenerate if it is.
        moments: Of all the rows, to subtract from; None if the fit needs EM.
        start: Common parameters to start from, if the grouping is held.
        testable: The rows that have a label.
    """

    rows: Rows
    labels: Indices
    model: Model
    settings: Settings
    whole: Mixture
    reason: str
    moments: Moments | None
    start: Array | None
    testable: Indices
    seed: int

    @classmethod
    def of(cls, estimator: Any, X: Any, y: Any, weights: Any, hold: bool, seed: int) -> "_Trainer":
        problem = clone(estimator)._problem(X, y, weights)
        inputs.require_in_memory(problem.values)
        warn_of(problem.notes)
        rows, count = problem.labelled, problem.n_components
        model = problem.model(
            resolve_family(estimator.family),
            count,
            arguments.whole_number("n_groups", estimator.n_groups),
        )
        whole = problem.solve(model)
        if hold:
            model = attrs.evolve(model, groups=whole.structure.groups)
        return cls(
            rows,
            rows.labels,
            model,
            problem.settings,
            whole.mixture,
            whole.reason,
            None if needs_em(rows, model) else label_moments(rows, rows.labels, count),
            whole.structure.common if hold else None,
            np.flatnonzero(rows.labels >= 0),
            seed,
        )

    def run(self, plan: _Plan, fold: int) -> _Tally:
        """Train without the fold's rows and test on them."""
        tested, weights = self.testable, self.rows.weights_of(self.testable)
        try:
            if plan.share == 1:
                fit, present = None, np.unique(self.labels[tested])
            elif plan.share == 0:
                # A row of weight w stands for w rows, of which one is left out.
                tested, weights = tested[[fold]], weights[[fold]]
                fit, present = self._train(tested, np.minimum(weights, 1.0))
            else:
                tested, weights = self._draw_held_out(plan, fold)
                fit, present = self._train(tested, weights)
        except FitError:
            return float(weights.sum()), float(weights.sum()), True, False
        mixture = self.whole if fit is None else fit.mixture
        posteriors = mixture.posteriors(Rows(self.rows.read(tested)))
        if mixture.owners is not None:
            posteriors = posteriors @ np.eye(len(present))[mixture.owners]
        wrong = float(weights @ (present[posteriors.argmax(axis=1)] != self.labels[tested]))
        return (
            wrong,
            float(weights.sum()),
            False,
            bool(self.reason if fit is None else fit.degeneracy),
        )

    def _draw_held_out(self, plan: _Plan, fold: int) -> tuple[Indices, Array]:
        rng = np.random.default_rng([self.seed, fold, round(plan.share * 1e6)])
        weights = self.rows.weights_of(self.testable)
        whole, fraction = np.divmod(weights, 1)
        for _ in range(_MAX_REDRAWS):
            held = rng.binomial(whole.astype(np.int64), 1 - plan.share)
            held = held + fraction * (rng.random(len(weights)) > plan.share)
            if 0 < held.sum() < weights.sum():
                return self.testable[held > 0], held[held > 0]
        raise ValueError(f"{plan.name} leaves no rows to test or to train on. Move p toward 0.5.")

    def _train(self, held: Indices, weights: Array) -> tuple[Fit, Indices]:
        """The fit without these weights of these rows, and the labels that it still has."""
        if self.moments is None:
            return self._train_by_em(held, weights)
        part = label_moments(
            Rows(self.rows.read(held), weights), self.labels[held], len(self.moments)
        )
        left = self.moments.without(part)
        present = np.flatnonzero(left.counts > 1e-9 * self.moments.counts)
        model, left = _restricted(self.model, present), left.take(present)
        fitter = MatrixFitter(model, left, self.settings)
        if self.start is not None and model is self.model:
            fit = fitter.fit_groups(model.plain_groups, self.start)
        else:
            fit = fitter.fit(model)
        return as_mixture_fit(model, left, fit), present

    def _train_by_em(self, held: Indices, weights: Array) -> tuple[Fit, Indices]:
        left = np.array(self.rows.weights_of(slice(None)))
        left[held] -= weights
        labels = self.labels[left > 0]
        present = np.unique(labels[labels >= 0])
        codes = np.where(labels >= 0, np.searchsorted(present, labels), -1)
        rows = Rows(self.rows.read(left > 0), left[left > 0], codes)
        fit = list(fit_labelled(rows, [_restricted(self.model, present)], self.settings, 1))[-1][1]
        if isinstance(fit, FitError):
            raise fit
        return fit, present


def _restricted(model: Model, present: Indices) -> Model:
    """The model for the labels that a fold has left."""
    owners = np.arange(model.n_components) if model.owners is None else model.owners
    kept = np.flatnonzero(np.isin(owners, present))
    if len(kept) == model.n_components:
        return model
    groups = None if model.groups is None else by_first_appearance(model.groups[kept])[0]
    priors = None if model.proportions is None else model.proportions[present]
    return attrs.evolve(
        model,
        n_components=len(kept),
        n_groups=min(model.n_groups, len(kept)) if groups is None else int(groups.max()) + 1,
        groups=groups,
        proportions=None if priors is None else priors / priors.sum(),
        owners=None if model.owners is None else np.searchsorted(present, owners[kept]),
    )
