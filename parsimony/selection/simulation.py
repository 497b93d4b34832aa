"""Studies of what estimators choose, and how well they do, where the truth is known."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from parsimony.contract import Array, CovarianceFamily, Indices
from parsimony.contract.errors import FitError
from parsimony.contract.registry import resolve_similarity
from parsimony.engine import FamilyFit, Fitted, FittedModel
from parsimony.estimators import arguments
from parsimony.estimators.base import Estimator, TakesRows, fit_of
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import matrices_by_label
from parsimony.prose import studies
from parsimony.selection.agreement import agreement
from parsimony.selection.compare import Plan
from parsimony.selection.comparison import Record
from parsimony.selection.grid import requests_for
from parsimony.selection.population import Population
from parsimony.selection.repeats import run_repeats

_HELD_OUT_ROWS = 2000
_KEYS = ["estimator", "sample_size"]


@attrs.frozen(eq=False, repr=False)
class SelectionStudy:
    """The result of `selection_study` with `detailed`.

    Attributes:
        repeats: A row for each estimator, sample size and repeat: what it chose, and each measure.
            One that does not apply is <NA>.
    """

    repeats: pd.DataFrame

    @property
    def wins(self) -> pd.DataFrame:
        """How often each model was chosen, with the `standard_error` of its `share`."""
        counts = self.repeats.groupby([*_KEYS, "model", "n_components"], sort=False).size()
        table = counts.rename("wins").reset_index()
        total = table.groupby(_KEYS)["wins"].transform("sum")
        table["share"] = share = table["wins"] / total
        table["standard_error"] = np.sqrt(share * (1 - share) / total)
        return table.sort_values([*_KEYS, "wins"], ascending=[True, True, False], ignore_index=True)

    @property
    def table(self) -> pd.DataFrame:
        """The `mean` of each `measure`, with its Monte Carlo `standard_error`, over `n` repeats."""
        values = self.repeats.melt(_KEYS, list(studies.MEASURES), "measure").dropna()
        grouped = (
            values["value"]
            .astype(float)
            .groupby([values[key] for key in (*_KEYS, "measure")], sort=False)
        )
        return grouped.agg(mean="mean", standard_error="sem", n="size").fillna(0.0).reset_index()

    def summary(self) -> str:
        """The table, with a line for each estimator and sample size."""
        return studies.of_simulation(self.table)

    def __repr__(self) -> str:
        return self.summary()


def selection_study(
    population: Population,
    estimator: Any,
    sample_sizes: Iterable[int],
    *,
    n_repeats: int = 100,
    per_component: bool = False,
    families: object = None,
    n_groups: int | Iterable[int] | None = None,
    n_components: int | Iterable[int] | None = None,
    criterion: str = "bic",
    detailed: bool = False,
    random_state: object = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Any:
    """A DataFrame of how often each model is chosen, by sample size.

    A repeat in which no model has a sound fit goes to the model "none".

    Args:
        estimator: Any parsimony estimator, or several in a list or by name. All meet the same
            samples. One that can be given to `compare` meets the grid, but a clustering's K
            defaults to the true one. An Auto estimator is fitted as it is. So is a classification
            with `n_groups="auto"`, or with several groups by a criterion that is no family.
        detailed: Return a `SelectionStudy`, which also measures each fit against the truth.
    """
    sizes = [arguments.whole_number("sample size", size, 2) for size in sample_sizes]
    repeats, is_single = (
        arguments.whole_number("n_repeats", n_repeats),
        not isinstance(estimator, Iterable),
    )
    groups, components = (
        list(each) if isinstance(each, Iterable) else each for each in (n_groups, n_components)
    )
    methods: dict[str, Any] = {}
    families = None if families is None else requests_for(families)
    for name, each in _named([estimator] if is_single else estimator).items():
        if isinstance(each, CovarianceClassification):
            similarity = resolve_similarity(each.similarity)
            has_own_groups = each.n_groups != 1 and not isinstance(similarity, CovarianceFamily)
            if arguments.is_auto(each.n_groups) or has_own_groups:
                methods[name] = clone(each).set_params(similarity=similarity)
                continue
        if isinstance(each, Estimator):
            count = (
                (components or len(population.weights))
                if isinstance(each, MixtureClustering)
                else None
            )
            methods[name] = Plan.of(each, families, groups, count, criterion).portable()
        elif isinstance(each, TakesRows):
            methods[name] = clone(each).set_params(n_jobs=1)
        else:
            raise ValueError(f"selection_study takes parsimony estimators, not {each!r}.")
    design = _Design(
        population, per_component, methods, detailed, arguments.seed_from(random_state)
    )
    tasks = [(size, repeat) for size in dict.fromkeys(sizes) for repeat in range(repeats)]
    found = run_repeats("Simulating", _Design.run, design, tasks, n_jobs, progress)
    columns = [*_KEYS, "repeat", "model", "family", "n_groups", "n_components", *studies.MEASURES]
    table = pd.DataFrame([record for records in found for record in records], columns=columns)
    study = SelectionStudy(table.astype(dict.fromkeys(studies.MEASURES, "Float64")))
    if detailed:
        return study
    return study.wins.drop(columns=["estimator", "standard_error"]) if is_single else study.wins


def _named(estimators: Any) -> Mapping[str, object]:
    if not isinstance(estimators, Mapping):
        listed = list(estimators)
        kinds = [type(each).__name__ for each in listed]
        names = [
            kind + f" #{kinds[:at].count(kind) + 1}" * (kinds.count(kind) > 1)
            for at, kind in enumerate(kinds)
        ]
        estimators = dict(zip(names, listed, strict=True))
    if not estimators:
        raise ValueError("There is no estimator to study. Give at least one.")
    return dict(estimators)


@attrs.frozen(eq=False)
class _Design:
    population: Population
    per_component: bool
    methods: dict[str, Any]
    is_detailed: bool
    seed: int

    def run(self, task: tuple[int, int]) -> list[Record]:
        rng, records = np.random.default_rng([self.seed, *task]), []
        X, y = self.population.sample(task[0], per_component=self.per_component, random_state=rng)
        count = len(self.population.weights) if self.per_component else 1
        new = self.population.sample(
            -(-_HELD_OUT_ROWS // count), per_component=self.per_component, random_state=rng
        )
        for name, method in self.methods.items():
            record = {"estimator": name, "sample_size": task[0], "repeat": task[1], "model": "none"}
            record |= {"family": "none", "n_groups": 0, "n_components": 0}
            with contextlib.suppress(FitError):
                fit = fit_of(estimator := _fitted(method, X, y))
                if not (isinstance(fit, FamilyFit) and fit.diagnosis):
                    record |= {
                        "model": fit.specification.name,
                        "family": fit.specification.family_name,
                    }
                    record |= {"n_groups": fit.n_groups, "n_components": fit.n_components}
                    record |= (
                        self._measures(estimator, fit, np.unique(y), *new)
                        if self.is_detailed
                        else {}
                    )
            groups = self.population.groups
            record["right_components"] = record["n_components"] == len(self.population.weights)
            record["right_groups"] = (
                None if groups is None else record["n_groups"] == len(set(groups))
            )
            records.append(record)
        return records

    def _measures(
        self, estimator: object, fit: Fitted, present: Indices, X: Array, y: Indices
    ) -> Record:
        """On new rows. `present` are the true components that the sample had."""
        measures, truths = Record(), present
        if isinstance(estimator, TakesRows):
            assert isinstance(fit, FittedModel)
            found = agreement(y, predicted := estimator.predict(X))
            wrong = found.misassigned / len(y) if fit.classes is None else (predicted != y).mean()
            logs = estimator.densities(X)
            measures = {"ari": found.ari, "error": wrong, "held_out": logs.mean()}
            if fit.classes is not None:
                truths = present[fit.specification.owners]
            else:
                shared = (
                    np.eye(len(self.population.weights))[y].T
                    @ fit.posteriors(X)[:, : fit.n_components]
                )
                is_matched = len(shared) == fit.n_components
                truths = (
                    linear_sum_assignment(shared.T, True)[1]
                    if is_matched
                    else shared.argmax(axis=0)
                )
        if (groups := self.population.groups) is not None:
            measures["grouping_ari"] = adjusted_rand_score(np.asarray(groups)[truths], fit.groups)
        return measures


def _fitted(method: Any, X: Array, y: Indices) -> Any:
    if isinstance(method, Plan):
        return method.run(method.read(X, y, None)).best_estimator
    if isinstance(method, CovarianceClassification):
        own = matrices_by_label(X, y)
        return clone(method).fit(own.matrices, sample_weight=own.sizes)
    return clone(method).fit(X, y)
