"""One comparison on each of many data sets."""

import json
import os
import time
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs
import joblib
import numpy as np
import pandas as pd

from parsimony import engine
from parsimony.atomic import write_texts
from parsimony.contract.criterion import arguments_of
from parsimony.engine import Dataset, Fitted, FittedModel
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import Estimator
from parsimony.estimators.discriminant import DiscriminantAnalysis
from parsimony.parallel.workers import Workers
from parsimony.selection.agreement import agreement
from parsimony.selection.compare import Plan
from parsimony.selection.comparison import Comparison, Record
from parsimony.selection.progress import progress_bar
from parsimony.selection.study import Study
from parsimony.text import quietly


def compare_across(
    estimator: Estimator[Fitted], data: Mapping[str, Any], *, families: object = None,
    n_groups: int | Iterable[int] | None = None, n_components: int | Iterable[int] | None = None,
    criterion: str = "bic", cv: int | None = None, folder: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None, progress: bool | None = None,
) -> Study:  # fmt: skip
    """`compare` on each data set. A set that fails becomes a row with its reason.

    Args:
        data: By name, X or (X, y) or (X, y, sample_weight), or a function that returns one of
            those. Labels give a clustering its `ari`, and turn rows into a matrix for each label.
        cv: For discriminant analysis, the number of folds that measure each model's `error`.
        folder: Where each finished set is kept. A later call with the same data and arguments
            reads it from there.
        n_jobs: Worker processes, as in joblib, each of which takes whole sets.
    """
    if not isinstance(data, Mapping) or not data:
        raise ValueError("data must map each set's name to its data, as in {'crabs': (X, y)}.")
    if cv is not None and not isinstance(estimator, DiscriminantAnalysis):
        raise ValueError("cv measures the error of DiscriminantAnalysis. Leave it out.")
    plan = Plan.of(estimator, families, n_groups, n_components, criterion).portable()
    job = _Job(plan, None if cv is None else arguments.whole_number("cv", cv, 2))
    n_jobs = arguments.check_jobs(estimator.n_jobs if n_jobs is None else n_jobs)
    if folder is not None:
        Path(folder).mkdir(parents=True, exist_ok=True)
    finished: dict[str, list[Record]] = {}
    waiting: dict[str, tuple[tuple[Any, ...], Path | None]] = {}
    for name, given in data.items():
        try:
            given = given() if callable(given) else given
            parts = given if isinstance(given, tuple) else (given,)
            path = None if folder is None else Path(folder) / f"{job.fingerprint(parts)}.json"
        except (ValueError, OSError, ImportError) as error:
            finished[name] = _failure(error, 0.0)
            continue
        if kept := _kept(path):
            finished[name] = kept
        else:
            waiting[name] = parts, path
    with (
        progress_bar("Comparing on each set", len(data), progress) as advance,
        Workers(n_jobs, job) as workers,
    ):
        advance(len(finished))
        results = workers.map(_Job.run, [parts for parts, _ in waiting.values()])
        for (name, (_, path)), records in zip(waiting.items(), results, strict=True):
            finished[name] = records
            if path and records[0]["model"]:
                write_texts({path: json.dumps(records)})
            advance(len(finished))
    return Study.of(
        [{"data": name} | row for name in data for row in finished[name]], plan.criterion
    )


def _kept(path: Path | None) -> list[Record]:
    """A damaged file is as good as none, since its set can be fitted again."""
    try:
        records = json.loads(path.read_text("utf-8")) if path else []
        return [record | {"groups": tuple(record["groups"])} for record in records]
    except (OSError, ValueError, TypeError, KeyError):
        return []


def _failure(error: Exception, seconds: float) -> list[Record]:
    reason = str(error) or type(error).__name__
    return [
        {
            "model": "",
            "family": "",
            "groups": (),
            "status": "failed",
            "reason": reason,
            "seconds": seconds,
        }
    ]


@attrs.frozen(eq=False)
class _Job:
    plan: Plan
    n_folds: int | None

    def fingerprint(self, parts: tuple[Any, ...]) -> str:
        """Of everything that a set's rows depend on, but for a plugin's code."""
        plan, own = self.plan, self.plan.template.family_parameter
        given = plan.template.get_params(deep=False)
        families = [(r.names, arguments_of(r.family)) for r in plan.requests]
        asked = (type(plan.template).__name__, given | {own: repr(given[own])}, families)
        grid = (plan.groups, plan.components, plan.criterion, self.n_folds)
        return str(joblib.hash((metadata.version("parsimony-gmm"), asked, grid, parts)))

    def run(self, parts: tuple[Any, ...]) -> list[Record]:
        began = time.perf_counter()
        try:
            with quietly():
                table = self._table(*parts)
        # One set, or a plugin's fault on it, must not end a study of hours.
        except Exception as error:
            return _failure(error, time.perf_counter() - began)
        table["seconds"] = time.perf_counter() - began
        records: list[Record] = table.astype(object).where(table.notna(), None).to_dict("records")
        return records

    def _table(self, X: Any, y: Any = None, sample_weight: Any = None) -> pd.DataFrame:
        data = self.plan.read(X, y, sample_weight)
        comparison = self.plan.run(data)
        table = comparison.table.assign(notes=" ".join(comparison.notes))
        if isinstance(data, Dataset) and self.n_folds:
            table["error"] = self._errors(comparison, data, self.n_folds)
        elif isinstance(data, Dataset) and data.classes is None and y is not None:
            values = inputs.require_in_memory(data.values)
            table["ari"] = [
                agreement(y, fit.assign(values), sample_weight=data.weights).ari
                if isinstance(fit := entry.outcome.result, FittedModel)
                else None
                for entry in comparison.entries
            ]
        return table

    def _errors(self, whole: Comparison, data: Dataset, n_folds: int) -> pd.Series:
        """Each fold fits the grid afresh. A model with no fit there misassigns all of its rows."""
        assert data.codes is not None
        codes, values = data.codes, inputs.require_in_memory(data.values)
        weights = np.ones(len(codes)) if data.weights is None else data.weights
        seed = whole.entries[0].outcome.specification.settings.seed
        rows = np.random.default_rng([seed, 7]).permutation(np.flatnonzero(codes >= 0))
        # A label's only row stays in every fold, or that fold would have another K.
        rows = rows[np.bincount(codes[rows])[codes[rows]] > 1]
        rows = rows[np.argsort(codes[rows], kind="stable")]
        right = dict.fromkeys(whole.table["model"], 0.0)
        for held in filter(len, (rows[fold::n_folds] for fold in range(n_folds))):
            for entry in self.plan.run(engine.without(data, held, weights[held])[0]).entries:
                fit = entry.outcome.result
                if isinstance(fit, FittedModel) and fit.specification.name in right:
                    found = fit.probabilities(values[held]).argmax(axis=1)
                    right[fit.specification.name] += weights[held] @ (found == codes[held])
        errors = (1 - whole.table["model"].map(right) / weights[rows].sum()).clip(lower=0)
        return errors.where(whole.table["status"] != "failed")
