"""The result of `compare`: a ranked table, and the fitted estimator behind each row."""

import copy
import html
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from parsimony.contract.errors import FitError
from parsimony.engine.model.model import Model, parse_model_name
from parsimony.engine.parallel.threads import fitting
from parsimony.estimators import tables, wording
from parsimony.estimators.base import Estimator
from parsimony.problems.problem import Problem, Solution
from parsimony.selection.criteria import FORMULAS, criteria_of, heading

_STATUSES = ("ok", "degenerate", "failed")
_SCORES = ["log_likelihood", *FORMULAS, "delta", "entropy", "smallest"]
_COLUMNS = [
    *("model", "family", "n_groups", "n_components", "log_likelihood", "n_parameters"),
    *_SCORES[1:],
    *("groups", "status", "reason"),
]
_MOST_GROUPS_SHOWN = 20


@attrs.frozen(eq=False)
class Entry:
    """One row. `template` is the estimator that made `problem`, and `extras` are further cells."""

    template: Estimator
    problem: Problem[Any]
    model: Model
    outcome: Solution | FitError
    extras: Mapping[str, Any] = attrs.Factory(dict)

    def record(self) -> dict[str, Any]:
        """The row's cells."""
        model, outcome = self.model, self.outcome
        record = {
            "model": model.name,
            "family": model.family_name,
            "n_groups": model.n_groups,
            "n_components": model.n_components,
            "n_parameters": self.problem.n_parameters(model),
            **self.extras,
        }
        if isinstance(outcome, FitError):
            return record | {"groups": (), "status": "failed", "reason": str(outcome)}
        reached = model.limits.reached(outcome.structure.covariances)
        remarks = [f"Reaches your bound {name}." for name in reached]
        remarks += [] if outcome.converged else [wording.unconverged(outcome.extras["n_iter_"])]
        return record | {
            "log_likelihood": outcome.log_likelihood,
            **criteria_of(outcome, self.problem.rows),
            "groups": tuple(outcome.structure.groups.tolist()),
            "status": "degenerate" if outcome.reason else "ok",
            "reason": outcome.reason or " ".join(remarks),
        }

    def estimator(self) -> Estimator:
        """The template, fitted."""
        if isinstance(self.outcome, FitError):
            raise FitError(str(self.outcome)) from self.outcome
        estimator: Estimator = copy.copy(self.template)
        setattr(estimator, estimator._family_parameter, self.model.family)
        estimator.n_groups = self.model.n_groups
        if self.problem.n_components is None:
            estimator.n_components = self.model.n_components
        estimator._set_solution(self.outcome, self.problem)
        return estimator


def _nullable(cells: Any) -> Any:
    """As `astype("Float64")`, which takes as long as several fits of small data."""
    values = cells.to_numpy(float, na_value=np.nan)
    return pd.arrays.FloatingArray(values, np.isnan(values))


class Comparison:
    """Many models fitted to one data set. `compare` builds it.

    Attributes:
        table: A DataFrame, best first, with sound fits before degenerate and failed ones.
            Every criterion is higher for a better model. A failed row has no scores (<NA>).
        criterion: The column that ranks the table.
        notes: What was set aside in the data, or needs a look.
    """

    def __init__(self, table: Any, criterion: str, notes: Sequence[str], source: str) -> None:
        columns = {
            name: _nullable(cells) if name in _SCORES else cells for name, cells in table.items()
        }
        self.table: Any = pd.DataFrame(columns, index=table.index)
        self.criterion, self.notes, self._source = criterion, list(notes), source
        self._families = list(dict.fromkeys(table["family"].tolist()))
        self._entries: list[Entry] = []
        self._estimators: dict[int, Any] = {}
        self._template: Any = None
        self._pickles_winner_alone = False
        self._data: tuple[Any, Any, Any] | None = None

    @classmethod
    def of(
        cls, entries: Sequence[Entry], criterion: str, notes: Sequence[str], source: str,
        template: Any, data: tuple[Any, Any, Any],
    ) -> "Comparison":  # fmt: skip
        """From rows in the grid's order. `source` repeats the run on `data`, as given to `fit`."""
        with fitting():
            records = [entry.record() for entry in entries]

        def rank(row: int) -> tuple[int, float]:
            # Rounded, so that equal models, as all are at K = 1, keep the grid's order.
            record = records[row]
            return _STATUSES.index(record["status"]), -round(record.get(criterion, 0.0), 5)

        order = sorted(range(len(records)), key=rank)
        for record in records:
            if criterion in record:
                record["delta"] = record[criterion] - records[order[0]][criterion]
        has_prior = criterion == "penalised_bic" or any(entry.model.prior for entry in entries)
        columns = [name for name in _COLUMNS if has_prior or name != "penalised_bic"]
        columns += entries[0].extras if entries else []
        table = pd.DataFrame([records[row] for row in order], columns=columns)
        result = cls(table, criterion, notes, source)
        result._families = list(dict.fromkeys(record["family"] for record in records))
        result._entries, result._template, result._data = (
            [entries[row] for row in order],
            template,
            data,
        )
        result.notes += result._edge_note()
        return result

    def _rivals(self) -> Any:
        """The sound rows behind the winner, less those that are the same model by another name."""
        return self.table.query("status == 'ok' and delta < -1e-4")

    def _edge_note(self) -> list[str]:
        tried = self.table["n_components"].tolist()
        if not self._has_winner() or not min(tried) < tried[0] == max(tried):
            return []
        if hasattr(self.best_estimator, "classes_"):
            return []
        return [f"The best K, {tried[0]}, is the largest tried, so more components may fit better."]

    @property
    def best_estimator(self) -> Any:
        """The fitted estimator of the first row."""
        return self.estimator(0)

    def estimator(self, model: int | str, n_components: int | None = None) -> Any:
        """The fitted estimator of a row, by its index in `table` or by a name such as "2-PROP".

        A name without `n_components` gives that model's best row.
        """
        row = self._find(model, n_components) if isinstance(model, str) else model
        if not -len(self.table) <= row < len(self.table):
            raise ValueError(f"There is no row {row}: the table has {len(self.table)} rows.")
        row %= len(self.table)
        if row not in self._estimators:
            if not self._entries:
                raise ValueError(
                    "This comparison was restored with its winner alone. Fit it again."
                )
            self._estimators[row] = self._entries[row].estimator()
        return self._estimators[row]

    def _find(self, name: str, n_components: int | None) -> int:
        n_groups, family = parse_model_name(name.replace(" ", ""))
        known = [
            entry.model.family_name
            for entry in self._entries
            if family.casefold()
            in map(str.casefold, (entry.model.family.name, *entry.model.family.aliases))
        ]
        matches = self.table["family"].str.casefold().isin([n.casefold() for n in (family, *known)])
        matches &= self.table["n_groups"] == n_groups
        if n_components is not None:
            matches &= self.table["n_components"] == n_components
        if not matches.any():
            with_k = "" if n_components is None else f" with {n_components} components"
            raise ValueError(f"The table has no model {name!r}{with_k}. See its `model` column.")
        return int(matches.to_numpy().argmax())

    def __getstate__(self) -> dict[str, Any]:
        # A pickled Auto estimator should not carry the user's rows.
        if not self._pickles_winner_alone:
            return vars(self)
        winner = {row: fit for row, fit in self._estimators.items() if row == 0}
        return vars(self) | {"_entries": [], "_data": None, "_estimators": winner}

    def _readable(self, top: int | None) -> Any:
        """The leading rows as text, in the columns that fit a screen."""
        table = self.table.iloc[:top]

        def number(column: str, digits: int) -> list[str]:
            return ["" if pd.isna(value) else f"{value:.{digits}f}" for value in table[column]]

        def grouping(groups: tuple[int, ...]) -> str:
            shown = " ".join(map(tables.letter, groups[:_MOST_GROUPS_SHOWN]))
            return shown + (" ..." if len(groups) > _MOST_GROUPS_SHOWN else "")

        columns = {"model": table["model"], "K": table["n_components"]}
        columns |= {"recipe": table["recipe"]} if "recipe" in table else {}
        columns |= {"log-lik": number("log_likelihood", 2), "p": table["n_parameters"]}
        columns |= {heading(name): number(name, 2) for name in (self.criterion, "bic")}
        columns |= {"delta": number("delta", 2), "groups": table["groups"].map(grouping)}
        return pd.DataFrame(columns | {"status": table["status"]})

    def _tally(self, top: int | None) -> str:
        counts = self.table["status"].value_counts()
        kinds = ", ".join(f"{counts[status]} {status}" for status in _STATUSES if status in counts)
        shown = "" if top is None or top >= len(self.table) else f"The best {top} of "
        units = " in standardised units" * bool(getattr(self._template, "scale", False))
        legend = f"{FORMULAS[self.criterion]}{units}; higher is better."
        return f"{shown}{len(self.table)} models ({kinds}). {legend}"

    def _has_winner(self) -> bool:
        return len(self.table) > 0 and self.table["status"].iloc[0] != "failed"

    def _verdict(self) -> str:
        if not self._has_winner():
            reasons = self.table["reason"].head(1).tolist()
            return " ".join(["No model could be fitted.", *reasons])
        best = self.best_estimator
        return f"Best: {wording.title(best)}. {wording.who_shares_what(best)}"

    def _remarks(self) -> list[str]:
        """What to read after the verdict."""
        best = self.best_estimator if self._has_winner() else None
        said = [*wording.recipe(best), *self._edge_note()]
        if hasattr(best, "labels_") and len(self.table) > 1:
            said.append(
                "The models are searched together, so a single fit of one may end elsewhere."
            )
        return said

    def summary(self, top: int | None = 10) -> str:
        """The `top` rows (None for all) and the winner in plain words."""
        table = self._readable(top).to_string(index=False)
        own = self.best_estimator.notes_ if self._has_winner() else []
        remarks = self._remarks() + [note for note in own if note not in self.notes]
        return "\n".join([self._tally(top), "", table, "", self._verdict(), *remarks])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        verdict = html.escape(" ".join([self._verdict(), *self._remarks()]))
        table = self._readable(10).to_html(border=0)
        return f"<p>{verdict}</p>{table}<p>{html.escape(self._tally(10))}</p>"
