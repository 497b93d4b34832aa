"""The result of `compare`: a ranked table, and the fitted estimator behind each row."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from parsimony.contract import Citation
from parsimony.contract.errors import FitError
from parsimony.engine import (
    Data,
    Dataset,
    FamilyFit,
    Fitted,
    FittedModel,
    Note,
    Outcome,
    parse_model_name,
)
from parsimony.estimators.base import Estimator
from parsimony.prose import fits, notes, ranking
from parsimony.prose.ranking import FORMULAS, STATUSES, Ranking
from parsimony.selection.evidence import GroupingEvidence

_SCORES = ["log_likelihood", *FORMULAS, "delta", "entropy", "smallest"]
_COLUMNS = [
    *("model", "family", "n_groups", "n_components", "log_likelihood", "n_parameters"),
    *(name for name in _SCORES[1:] if name != "grouped_bic"),
    *("groups", "status", "reason"),
]
# Subsets of the components, times the columns, up to which a summary weighs every grouping.
_MOST_EVIDENCE_WORK = 10_000


Record: TypeAlias = dict[str, Any]
"""A row of a table, by column."""


@attrs.frozen(eq=False)
class Entry:
    """One row: an outcome on `data`, the unfitted estimator that asks for it, and further cells.

    Attributes:
        objection: Why a sound fit is set aside, if it is.
        charge: What the table takes off the fit's penalised BIC.
    """

    template: Estimator[Fitted]
    outcome: Outcome
    data: Data
    extras: Mapping[str, str] = attrs.Factory(dict)
    objection: Note | None = None
    charge: float = 0.0

    @property
    def sound(self) -> FamilyFit | None:
        """The fit, unless it failed or is degenerate. It may be set aside."""
        fit = self.outcome.result
        return None if isinstance(fit, FitError) or fit.diagnosis else fit

    def criteria(self) -> dict[str, float]:
        """The scores of a fit. All the criteria have BIC's sign: higher is better.

        Relative entropy is 1 + sum_ik z log z / (N log K), which is 1 when every row is certain.
        """
        fit = self.outcome.result
        assert isinstance(fit, FamilyFit)
        twice, p, n = 2 * fit.log_likelihood, fit.n_parameters, fit.extent.total
        n_classes = fit.n_components + bool(isinstance(fit, FittedModel) and fit.noise)
        return {
            "log_likelihood": fit.log_likelihood,
            "bic": fit.bic,
            "icl": fit.bic + 2 * self.outcome.log_certainty,
            "aic": twice - 2 * p,
            "sabic": twice - p * math.log((n + 2) / 24),
            "penalised_bic": fit.penalised_bic - self.charge,
            "grouped_bic": fit.grouped_bic - self.charge,
            "entropy": 1 + self.outcome.negentropy / (n * math.log(max(n_classes, 2))),
            "smallest": float(fit.counts[fit.counts > 0].min()),
        }

    def record(self) -> Record:
        """The row's cells."""
        asked, fit = self.outcome.specification, self.outcome.result
        record = {"model": asked.name, "family": asked.family_name, "n_groups": asked.n_groups}
        record |= {"n_components": asked.n_components, "n_parameters": self.outcome.n_parameters}
        if isinstance(fit, FitError):
            ending = {"groups": (), "status": "failed", "reason": str(notes.failure(fit))}
            return {**record, **ending, **self.extras}
        ending = {"status": "degenerate" if fit.diagnosis else "ok", "reason": fits.remark(fit)}
        if self.objection and not fit.diagnosis:
            ending = {"status": "set aside", "reason": notes.words_of(self.objection)}
        return {
            **record,
            **self.criteria(),
            "groups": tuple(fit.groups.tolist()),
            **ending,
            **self.extras,
        }

    def estimator(self) -> Estimator[Fitted]:
        """The template, fitted."""
        if isinstance(fit := self.outcome.result, FitError):
            raise notes.failure(fit)
        return self.template.holding(fit, self.data)


Selection: TypeAlias = Callable[[Data, list[int]], list[Entry]]
"""Fits a comparison's models to other data, with these numbers of components."""


def columns_of(is_penalised: bool, extras: Iterable[str] = ()) -> list[str]:
    """Of a table."""
    return [
        *(name for name in _COLUMNS if is_penalised or name != "penalised_bic"),
        *extras,
        "grouped_bic",
    ]


def nullable_scores(table: pd.DataFrame) -> pd.DataFrame:
    """With the scores as Float64. `astype` takes as long as several fits of small data."""
    columns = dict(table.items())
    for name in set(_SCORES) & set(columns):
        values = columns[name].to_numpy(float, na_value=np.nan)
        columns[name] = pd.arrays.FloatingArray(values, np.isnan(values))
    return pd.DataFrame(columns, index=table.index)


@attrs.define(eq=False, repr=False, slots=False)
class Comparison:
    """Many models fitted to one data set. `compare` builds it.

    Attributes:
        estimators: Those that have been made so far, by row.
        entries, selection: The rows' fits with their data, and the way to fit them again. A
            comparison that was restored has neither.
    """

    ranking: Ranking
    estimators: dict[int, Estimator[Fitted]] = attrs.Factory(dict)
    entries: Sequence[Entry] = attrs.field(default=(), metadata={"saved": False})
    selection: Selection | None = attrs.field(default=None, metadata={"saved": False})

    @classmethod
    def of(
        cls, entries: Sequence[Entry], criterion: str, said: Sequence[str], source: str,
        selection: Selection | None = None,
    ) -> "Comparison":  # fmt: skip
        """From rows in the grid's order. `source` is Python that repeats the run."""
        records = [entry.record() for entry in entries]

        def rank(row: int) -> tuple[int, float]:
            # Rounded, so that equal models, as all are at K = 1, keep the grid's order.
            record = records[row]
            return STATUSES.index(record["status"]), -round(record.get(criterion, 0.0), 5)

        order = sorted(range(len(records)), key=rank)
        for record in records:
            if criterion in record:
                record["delta"] = record[criterion] - records[order[0]][criterion]
        asked = [entry.outcome.specification for entry in entries]
        is_penalised = criterion == "penalised_bic" or any(a.is_penalised for a in asked[:1])
        columns = columns_of(is_penalised, entries[0].extras if entries else ())
        table = nullable_scores(pd.DataFrame([records[row] for row in order], columns=columns))
        first = entries[order[0]].outcome.result if entries else None
        edge = ranking.edge_note(table, first if isinstance(first, FamilyFit) else None)
        cited = {each.family_name: each.criterion.citation for each in asked}
        families = {name: c if isinstance(c, Citation) else None for name, c in cited.items()}
        ranked = Ranking(table, criterion, (*said, *edge), families, source)
        return cls(ranked, {}, [entries[row] for row in order], selection)

    def detached(self, rows: Iterable[int]) -> "Comparison":
        """With the estimators of these rows, but none of the user's data."""
        return Comparison(self.ranking, {row: self.estimator(row) for row in rows})

    @property
    def table(self) -> pd.DataFrame:
        """Best first, with sound fits before degenerate and failed ones.

        Every criterion is higher for a better model. A failed row has no scores (<NA>).
        """
        return self.ranking.table

    @property
    def criterion(self) -> str:
        """The column that ranks the table."""
        return self.ranking.criterion

    @property
    def notes(self) -> list[str]:
        """What was set aside in the data, or needs a look."""
        return list(self.ranking.notes)

    @property
    def best_estimator(self) -> Any:
        """The fitted estimator of the first row."""
        return self.estimator(0)

    @property
    def winner(self) -> FamilyFit | None:
        """Its fit; None if every model failed."""
        return self.best_estimator.fitted() if self.ranking.has_winner else None

    def estimator(self, model: int | str, n_components: int | None = None) -> Any:
        """The fitted estimator of a row, by its index in `table` or by a name such as "2-PROP".

        A name without `n_components` gives that model's best row.
        """
        row = self.row_of(model, n_components) if isinstance(model, str) else int(model)
        if not -len(self.table) <= row < len(self.table):
            raise ValueError(f"There is no row {row}: the table has {len(self.table)} rows.")
        row %= len(self.table)
        if row not in self.estimators:
            if not self.entries:
                raise ValueError("This comparison was restored without that fit. Fit it again.")
            self.estimators[row] = self.entries[row].estimator()
        return self.estimators[row]

    def row_of(self, name: str, n_components: int | None = None) -> int:
        """The first row of this model."""
        n_groups, family = parse_model_name(name.replace(" ", ""))
        known = [
            asked.family_name
            for asked in (entry.outcome.specification for entry in self.entries)
            if family.casefold() in map(str.casefold, (asked.family.name, *asked.family.aliases))
        ]
        matches = self.table["family"].str.casefold().isin([n.casefold() for n in (family, *known)])
        matches &= self.table["n_groups"] == n_groups
        if n_components is not None:
            matches &= self.table["n_components"] == n_components
        if not matches.any():
            with_k = "" if n_components is None else f" with {n_components} components"
            raise ValueError(f"The table has no model {name!r}{with_k}. See its `model` column.")
        return int(matches.to_numpy().argmax())

    def summary(self, top: int | None = 10) -> str:
        """The `top` rows (None for all) and the winner in plain words."""
        said = [self.evidence.summary()] if self.evidence else []
        return "\n".join([ranking.summary(self.ranking, self.winner, top), *said])

    @functools.cached_property
    def evidence(self) -> GroupingEvidence | None:
        """Under the winner's family, if groups were searched for and it is quick to find."""
        best = self.entries[0].sound if self.entries else None
        if (
            best is None
            or best.specification.groups is not None
            or self.table["n_groups"].max() == 1
        ):
            return None
        count, d, data = best.n_components, best.n_features, self.entries[0].data
        has_sizes = isinstance(best, FittedModel) or (
            best.extent.is_weighted and best.counts.min() >= 1
        )
        is_quick = 2**count * d <= _MOST_EVIDENCE_WORK and best.specification.c_volume in (
            None,
            math.inf,
        )
        is_here = not isinstance(data, Dataset) or isinstance(data.values, np.ndarray)
        if count > 1 and has_sizes and is_quick and is_here and best.family.n_common(d):
            with contextlib.suppress(FitError):
                return GroupingEvidence.of(best, data)
        return None

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return ranking.as_html(self.ranking, self.winner)
