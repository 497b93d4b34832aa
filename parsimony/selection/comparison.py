"""The result of `compare`: a ranked table, and the fitted estimator behind each row."""

import copy
import html
from collections.abc import Mapping
from typing import Any

import pandas as pd

from parsimony.contract.errors import FitError
from parsimony.engine.model import Model, parse_model_name
from parsimony.engine.workers import fitting
from parsimony.estimators import wording
from parsimony.estimators.base import Driver
from parsimony.estimators.problem import Problem, Solution
from parsimony.selection.criteria import FORMULAS, criteria_of

_STATUSES = ("ok", "degenerate", "failed")
_SCORES = ["log_likelihood", *FORMULAS, "delta", "entropy", "smallest"]
_COLUMNS = [
    *("model", "family", "n_groups", "n_components", "log_likelihood", "n_parameters"),
    *_SCORES[1:],
    *("groups", "status", "reason"),
]
_MOST_GROUPS_SHOWN = 20


class Comparison:
    """Many models fitted to one data set. `compare` builds it.

    Attributes:
        table: A DataFrame, best first, with sound fits before degenerate and failed ones.
            Every criterion is higher for a better model. A failed row has no scores (<NA>).
        criterion: The column that ranks the table.
        notes: What was set aside in the data, or needs a look.
    """

    def __init__(
        self,
        problem: Problem[Any],
        outcomes: Mapping[Model, Solution | FitError],
        criterion: str,
        call: str,
    ) -> None:
        self._call = call
        self._families = list(dict.fromkeys(model.family.name for model in outcomes))
        self._problem, self.criterion, self.notes = problem, criterion, list(problem.notes)
        with fitting():
            records = [self._record(model, outcome) for model, outcome in outcomes.items()]

        def rank(row: int) -> tuple[int, float]:
            # Rounded, so that equal models, as all are at K = 1, keep the grid's order.
            record = records[row]
            return _STATUSES.index(record["status"]), -round(record.get(criterion, 0.0), 5)

        order, unordered = sorted(range(len(records)), key=rank), list(outcomes.values())
        self._outcomes = [unordered[row] for row in order]
        self._family_names = {
            name.casefold(): model.family.name
            for model in outcomes
            for name in (model.family.name, *model.family.aliases)
        }
        self._estimators: dict[int, Driver] = {}
        table = pd.DataFrame([records[row] for row in order], columns=_COLUMNS)
        self.table: Any = table.astype(dict.fromkeys(_SCORES, "Float64"))
        if order:
            self.table["delta"] = self.table[criterion] - self.table[criterion].iloc[0]

    def _record(self, model: Model, outcome: Solution | FitError) -> dict[str, Any]:
        record = {
            "model": model.name,
            "family": model.family.name,
            "n_groups": model.n_groups,
            "n_components": model.n_components,
            "n_parameters": self._problem.n_parameters(model),
        }
        if isinstance(outcome, FitError):
            return record | {"groups": (), "status": "failed", "reason": str(outcome)}
        reached = model.limits.reached(outcome.structure.covariances)
        remarks = [f"Reaches your bound {name}." for name in reached]
        remarks += [] if outcome.converged else ["EM had not converged at max_iter."]
        return record | {
            "log_likelihood": outcome.log_likelihood,
            **criteria_of(outcome, self._problem.rows),
            "groups": tuple(outcome.structure.groups.tolist()),
            "status": "degenerate" if outcome.reason else "ok",
            "reason": outcome.reason or " ".join(remarks),
        }

    @property
    def best_estimator(self) -> Any:
        """The fitted estimator of the first row."""
        return self.estimator(0)

    def estimator(self, model: int | str, n_components: int | None = None) -> Any:
        """The fitted estimator of a row, by its index in `table` or by a name such as "2-PROP".

        A name without `n_components` gives that model's best row.
        """
        row = self._find(model, n_components) if isinstance(model, str) else model
        if not -len(self._outcomes) <= row < len(self._outcomes):
            raise ValueError(f"There is no row {row}: the table has {len(self._outcomes)} rows.")
        outcome = self._outcomes[row]
        if isinstance(outcome, FitError):
            raise FitError(str(outcome))
        if row not in self._estimators:
            self._estimators[row] = self._build(outcome)
        return self._estimators[row]

    def _build(self, solution: Solution) -> Driver:
        estimator: Driver = copy.copy(self._problem.estimator)
        model = solution.model
        setattr(estimator, estimator._family_parameter, model.family)
        estimator.n_groups = model.n_groups
        if self._problem.n_components is None:
            estimator.n_components = model.n_components
        estimator._adopt(solution, self._problem)
        return estimator

    def _find(self, name: str, n_components: int | None) -> int:
        n_groups, family = parse_model_name(name)
        matches = self.table["family"] == self._family_names.get(family.casefold())
        matches &= self.table["n_groups"] == n_groups
        if n_components is not None:
            matches &= self.table["n_components"] == n_components
        if not matches.any():
            with_k = "" if n_components is None else f" with {n_components} components"
            raise ValueError(f"The table has no model {name!r}{with_k}. See its `model` column.")
        return int(matches.to_numpy().argmax())

    def _legend(self) -> str:
        return f"{FORMULAS[self.criterion]}; higher is better."

    def _readable(self, top: int | None) -> Any:
        """The leading rows as text, in the columns that fit a screen."""
        table = self.table.iloc[:top]

        def number(column: str, digits: int) -> list[str]:
            return ["" if pd.isna(value) else f"{value:.{digits}f}" for value in table[column]]

        def grouping(groups: tuple[int, ...]) -> str:
            shown = " ".join(map(str, groups[:_MOST_GROUPS_SHOWN]))
            return shown + (" ..." if len(groups) > _MOST_GROUPS_SHOWN else "")

        columns = {"model": table["model"], "K": table["n_components"]}
        columns |= {"log-lik": number("log_likelihood", 2), "p": table["n_parameters"]}
        columns |= {name.upper(): number(name, 2) for name in (self.criterion, "bic")}
        columns |= {"delta": number("delta", 2), "groups": table["groups"].map(grouping)}
        return pd.DataFrame(columns | {"status": table["status"]})

    def _tally(self, top: int | None) -> str:
        counts = self.table["status"].value_counts()
        kinds = ", ".join(f"{counts[status]} {status}" for status in _STATUSES if status in counts)
        shown = "" if top is None or top >= len(self.table) else f"The best {top} of "
        return f"{shown}{len(self.table)} models ({kinds}). {self._legend()}"

    def _has_winner(self) -> bool:
        return bool(self._outcomes) and not isinstance(self._outcomes[0], FitError)

    def _verdict(self) -> str:
        if not self._has_winner():
            return "No model could be fitted."
        best = self.best_estimator
        return f"Best: {wording.title(best)}. {wording.who_shares_what(best)}"

    def summary(self, top: int | None = 10) -> str:
        """The `top` rows (None for all) and the winner in plain words."""
        table = self._readable(top).to_string(index=False)
        return f"{self._tally(top)}\n\n{table}\n\n{self._verdict()}"

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self._readable(10).to_html(border=0)
        return f"<p>{html.escape(self._verdict())}</p>{table}<p>{html.escape(self._tally(10))}</p>"
