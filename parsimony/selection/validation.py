"""The paper's error measures for discriminant analysis: MM, LOO and CV(R, p)."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from parsimony import engine
from parsimony.contract import Array, Indices
from parsimony.contract.errors import DegenerateFitWarning, FitError
from parsimony.engine import Dataset, Predicted, Specification, Subtraction
from parsimony.estimators import arguments, inputs
from parsimony.estimators.discriminant import Classifier, DiscriminantAnalysis
from parsimony.prose import findings, notes
from parsimony.selection.repeats import run_repeats
from parsimony.text import quietly, warn

_FOLDS_PER_TASK = 25
_MAX_REDRAWS = 1000


def error_rates(
    estimators: Classifier | Iterable[Classifier],
    X: Any,
    y: Any,
    *,
    loo: bool = True,
    cv: Iterable[tuple[int, float]] = ((300, 0.8),),
    hold_grouping: bool = False,
    sample_weight: Any = None,
    weight_kind: str | None = None,
    random_state: object = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """A DataFrame with a row for each model and measure. All models meet the same splits.

    MM is the training error and LOO the leave-one-out error. CV(R, p) trains on each row with
    probability p, and averages the error on the others over R repeats. The standard error is
    binomial for MM and LOO, and that of the mean over repeats for CV. A fold in which a model
    cannot be fitted counts in `failed_folds`, and its rows count as misassigned. One whose fit
    is degenerate counts in `degenerate_folds`, with a warning.

    Args:
        estimators: A `DiscriminantAnalysis` or `AutoDiscriminant`, or several; they are not
            changed. All that one learns from data, it learns afresh in each fold.
        weight_kind: As in `standard_errors`. A row with a sampling weight is held out whole.
        cv: Pairs (R, p).
        hold_grouping: Keep the full data's grouping, as the paper does, instead of searching in
            each fold. This is faster and a little optimistic.
    """
    estimators = list(estimators) if isinstance(estimators, Iterable) else [estimators]
    if not estimators or not all(isinstance(each, Classifier) for each in estimators):
        raise ValueError("error_rates takes DiscriminantAnalysis or AutoDiscriminant estimators.")
    seed = arguments.seed_from(random_state)
    trainers = [
        _Trainer(each, each.read(X, y, sample_weight), hold_grouping, weight_kind, seed)
        for each in estimators
    ]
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
        {
            "model": trainers[at].name,
            "measure": plan.name,
            **_summarise(plan, tallies, trainers[at].n_effective),
        }
        for (at, plan), tallies in folds.items()
    )
    for at, trainer in enumerate(trainers):
        count = table["degenerate_folds"][at * len(plans) : (at + 1) * len(plans)].sum()
        if count:
            reason = notes.reason(trainer.whole.fitted().diagnosis)
            warn(findings.degenerate_errors(trainer.name, reason, count), DegenerateFitWarning)
    return table


_Tally = tuple[float, float, bool, bool]
"""The weight misassigned, the weight tested, and whether the fit failed or is degenerate."""


@attrs.frozen
class _Plan:
    """A measure. `share` is CV's p; 1 stands for the training error and 0 for LOO."""

    name: str
    n_folds: int
    share: float


def _cv_plan(pair: tuple[int, float]) -> _Plan:
    if np.shape(pair) != (2,) or not 0 < pair[1] < 1:
        raise ValueError(f"cv takes pairs (R, p) with 0 < p < 1, as in [(300, 0.8)]; not {pair!r}.")
    return _Plan(f"CV({pair[0]}, {pair[1]:g})", arguments.whole_number("R", pair[0], 2), pair[1])


def _summarise(plan: _Plan, tallies: list[_Tally], n_effective: float) -> dict[str, float]:
    wrong, tested, failed, degenerate = np.array(tallies).T
    if 0 < plan.share < 1:
        error = float((wrong / tested).mean())
        spread = float((wrong / tested).std(ddof=1)) / math.sqrt(len(wrong))
    else:
        error = wrong.sum() / tested.sum()
        spread = math.sqrt(error * (1 - error) / n_effective)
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


class _Trainer:
    """Refits one estimator without some rows.

    Attributes:
        whole: Its fit to all the rows.
        testable: The input rows that have a label.
        n_effective: The number of independent rows that those are worth.
    """

    def __init__(
        self, estimator: Classifier, data: Dataset, hold: bool, weight_kind: str | None, seed: int
    ) -> None:
        assert data.codes is not None
        self._values, self._codes, self._data = (
            inputs.require_in_memory(data.values),
            data.codes,
            data,
        )
        self.testable, self._seed = np.flatnonzero(data.codes >= 0), seed
        self._weights = weights = (
            np.ones(len(self.testable)) if data.weights is None else data.weights[self.testable]
        )
        self._are_repeats = arguments.kind_of_weights(data.weights, weight_kind) != "sampling"
        self.n_effective = float(
            weights.sum() ** 2 / (weights.sum() if self._are_repeats else weights @ weights)
        )
        notes.warn_of(data.notes)
        with quietly():
            self.whole: Classifier = clone(estimator).fit_to(data)
        self._template, self.name = clone(estimator).set_params(n_jobs=1), type(estimator).__name__
        self._asked: Specification | None = None
        self._subtraction: Subtraction | None = None
        if isinstance(estimator, DiscriminantAnalysis):
            fit = self.whole.fitted()
            self._asked, self.name = fit.specification, fit.specification.name
            if hold:
                self._asked = attrs.evolve(self._asked, groups=fit.groups, chosen=())
            if Subtraction.serves(self._asked, data):
                self._subtraction = Subtraction(self._asked, fit, data)
        elif hold:
            raise ValueError(f"{self.name} has no one grouping to hold. Leave hold_grouping out.")

    def run(self, plan: _Plan, fold: int) -> _Tally:
        """Train without the fold's rows and test on them."""
        tested, weights = self.testable, self._weights
        try:
            if plan.share == 1:
                found = _predicted(
                    self.whole, self._values[tested], np.arange(self._codes.max() + 1)
                )
            elif plan.share == 0:
                # A row of frequency w stands for w rows, of which one is left out.
                tested, weights = tested[[fold]], weights[[fold]]
                found = self._without(
                    tested, np.minimum(weights, 1.0) if self._are_repeats else weights
                )
            else:
                tested, weights = self._draw_held_out(plan, fold)
                found = self._without(tested, weights)
        except FitError:
            return float(weights.sum()), float(weights.sum()), True, False
        wrong = float(weights @ (found.codes != self._codes[tested]))
        return wrong, float(weights.sum()), False, found.is_degenerate

    def _draw_held_out(self, plan: _Plan, fold: int) -> tuple[Indices, Array]:
        rng, weights = (
            np.random.default_rng([self._seed, fold, round(plan.share * 1e6)]),
            self._weights,
        )
        repeats = np.floor(weights) * self._are_repeats
        for _ in range(_MAX_REDRAWS):
            held = rng.binomial(repeats.astype(np.int64), 1 - plan.share)
            held = held + (weights - repeats) * (rng.random(len(weights)) > plan.share)
            if 0 < held.sum() < weights.sum():
                return self.testable[held > 0], held[held > 0]
        raise ValueError(f"{plan.name} leaves no rows to test or to train on. Move p toward 0.5.")

    def _without(self, held: Indices, weights: Array) -> Predicted:
        if self._subtraction:
            return self._subtraction.predict(held, weights)
        try:
            rest, present = engine.without(self._data, held, weights)
            if self._asked is None:
                return _predicted(clone(self._template).fit_to(rest), self._values[held], present)
            fit = engine.fit(engine.restricted(self._asked, present), rest)
        except ValueError as error:
            # What is left may be too few rows for the components, or constant.
            raise FitError(str(error)) from error
        codes = present[fit.probabilities(self._values[held]).argmax(axis=1)]
        return Predicted(codes, bool(fit.diagnosis))


def _predicted(classifier: Classifier, values: Array, present: Indices) -> Predicted:
    codes = present[classifier.probabilities(values).argmax(axis=1)]
    return Predicted(codes, bool(classifier.fitted().diagnosis))
