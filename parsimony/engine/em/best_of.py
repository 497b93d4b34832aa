"""Choosing among runs of EM: many run briefly, and the more promising ones longer."""

import itertools
import math
from collections.abc import Iterable, Sequence

import attrs

from parsimony.engine.data.rows import Rows
from parsimony.engine.em.compiled import compiled_loop
from parsimony.engine.em.loop import run_em
from parsimony.engine.em.stopping import StoppingRule, Trial
from parsimony.engine.model.limits import SingularFit
from parsimony.engine.model.model import Fit, Model, Start, Starts
from parsimony.engine.model.packing import packed


def best_of(rows: Rows, model: Model, starts: Sequence[Starts], trial: Trial) -> list[Fit]:
    """Where each start ended, best first. Raises `SingularFit` if none gives a fit."""
    if loop := compiled_loop(rows, model):
        return loop.best_of(rows, starts, trial)
    return in_python(rows, model, starts, trial)


def best_above(
    rows: Rows, model: Model, starts: Sequence[Starts], trial: Trial, target: float
) -> Fit | None:
    """The best sound fit, if that is above `target`. Runs that cannot reach it end early."""
    if loop := compiled_loop(rows, model):
        return loop.best_above(rows, starts, trial, target)
    try:
        fits = in_python(rows, model, starts, trial, target)
    except SingularFit:
        return None
    return fits[0] if fits and fits[0].merit > (True, target) else None


def in_python(
    rows: Rows, model: Model, starts: Sequence[Starts], trial: Trial, target: float = -math.inf
) -> list[Fit]:
    """`best_of` without its kernel. A run ends once it cannot reach the best so far."""
    rule = StoppingRule(trial.short_run, trial.tol, True, target)
    each = itertools.chain(*(stack.each(model.n_features) for stack in starts))
    short = _run_each(rows, model, each, rule)
    leaders, ended = distinct_leaders(short, trial.n_continued, trial.margin * rows.unit)
    ended += [fit for fit in leaders if fit.has_stopped]
    going_on = [fit for fit in leaders if not fit.has_stopped]
    ended += _run_each(rows, model, going_on, attrs.evolve(rule, max_iter=trial.long_run))
    return sorted(ended, key=lambda fit: fit.merit, reverse=True)


def _run_each(
    rows: Rows, model: Model, starts: Iterable[Start | Fit], rule: StoppingRule
) -> list[Fit]:
    fits, failure = [], None
    for start in starts:
        try:
            fits.append(fit := packed(run_em(rows, model, start, rule), model.n_features))
        except SingularFit as singular:
            failure = singular
            continue
        if fit.degeneracy is None and fit.objective > rule.target:
            rule.target = fit.objective
    if failure is not None and not fits:
        raise failure
    return fits


def distinct_leaders(
    fits: Sequence[Fit], places: int, margin: float
) -> tuple[list[Fit], list[Fit]]:
    """The best sound fits that differ from each other, and the rest."""
    leaders: list[Fit] = []
    rest: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.objective, reverse=True):
        is_new = not leaders or leaders[-1].objective - margin > fit.objective
        (leaders if is_new and len(leaders) < places and not fit.degeneracy else rest).append(fit)
    return leaders, rest
