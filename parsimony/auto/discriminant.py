"""Discriminant analysis that takes data and labels, and nothing else."""

from typing import Any, Self

from parsimony.auto.base import Auto
from parsimony.auto.recipes import PRIOR_ROWS, levels_for
from parsimony.engine.data.rows import Rows
from parsimony.estimators import arguments, wording
from parsimony.estimators.base import by_rows, finite_log, forget
from parsimony.estimators.discriminant import Classifier, DiscriminantAnalysis
from parsimony.selection.compare import grid_of, requests_for
from parsimony.selection.comparison import Comparison, Entry
from parsimony.selection.progress import progress_bar
from parsimony.text import counted, in_words

# Each recipe's arguments and numbers of groups. `family` is the one that counts the components.
RECIPES: dict[str, tuple[dict[str, Any], list[int]]] = {
    "plain": ({}, [1, 2, 3]),
    "powers": ({"powers": "auto"}, [1, 2, 3]),
    "powers, mixtures": (
        {"powers": "auto", "n_components": "auto", "family": "VEE", "n_init": 4},
        [1],
    ),
}
# The models that each recipe adds to the average.
N_BEST = 8


class AutoDiscriminant(Classifier, Auto):
    """Averages the posteriors of the best models under each of a few recipes.

    Args:
        unknown_label, random_state, n_jobs: As in `DiscriminantAnalysis`.
    """

    def __init__(
        self, *, unknown_label: Any = None, random_state: Any = 0, n_jobs: int | None = None
    ) -> None:
        self.unknown_label = unknown_label
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to X (N, D), with NaN for missing values, and labels y (N,) of any type."""
        forget(self)
        shared = self.get_params() | {
            "random_state": arguments.seed_from(self.random_state),
            "prior_rows": PRIOR_ROWS,
        }
        entries: list[Entry] = []
        with progress_bar("Choosing models", len(RECIPES), None) as advance:
            for done, (name, (recipe, groups)) in enumerate(RECIPES.items(), 1):
                entries += _fit_recipe(
                    name, DiscriminantAnalysis(**shared | recipe), groups, X, y, sample_weight
                )
                advance(done)
        source = (
            f"ps.AutoDiscriminant(random_state={shared['random_state']}).fit(X, y, sample_weight)"
        )
        first = entries[0]
        comparison = Comparison.of(
            entries,
            "penalised_bic",
            first.problem.notes,
            source,
            first.template,
            (X, y, sample_weight),
        )
        self._set_comparison(comparison)
        chosen = _averaged(comparison.table)
        chosen = chosen if len(chosen) else comparison.table.head(1)
        shares = 1 / chosen.groupby("recipe")["recipe"].transform("size").to_numpy(float)
        self.members_ = [comparison.estimator(row) for row in chosen.index]
        self.member_weights_, self.classes_ = shares / shares.sum(), self.best_estimator_.classes_
        self._warn()
        return self

    def _averager(self) -> Any:
        """A function from rows to (N, L), which holds no more than a worker needs."""
        parts = [
            (m._columns, m._mixture(), weight * m._memberships())
            for m, weight in zip(self.members_, self.member_weights_, strict=True)
        ]
        return lambda rows: sum(
            mixture.posteriors(Rows(rows.values, columns=columns, threads=rows.threads)) @ shares
            for columns, mixture, shares in parts
        )

    def predict_proba(self, X: Any) -> Any:
        """(N, L): the weighted mean of the members' posteriors."""
        return by_rows(self._best()._rows(X), self._averager())

    def predict_log_proba(self, X: Any) -> Any:
        """The logarithm of `predict_proba`, which stops at about -708 and so stays finite."""
        return finite_log(self.predict_proba(X))

    def predict(self, X: Any) -> Any:
        """(N,): the most probable label of each row."""
        rows, average, classes = self._best()._rows(X), self._averager(), self.classes_
        return by_rows(rows, lambda part: classes[average(part).argmax(axis=1)])

    def _explanation(self) -> list[str]:
        table = self.comparison_.table
        chosen = _averaged(table)
        said = [*wording.recipe(self.best_estimator_)]
        said.append(
            f"It has the highest penalised BIC of {counted(len(table), 'model')}. "
            "Predictions average "
            f"{counted(len(self.members_), 'model')}, which errs less than trusting one:"
        )
        for recipe, rows in chosen.groupby("recipe", sort=False):
            behind = f"{abs(rows['delta'].iloc[0]):.1f} to {abs(rows['delta'].iloc[-1]):.1f} behind"
            said.append(f"  {recipe}: {in_words(rows['model'].tolist(), N_BEST)} ({behind}).")
        return said


def _averaged(table: Any) -> Any:
    """The best sound rows of each recipe."""
    return table.query("status == 'ok'").groupby("recipe").head(N_BEST)


def _fit_recipe(
    name: str, template: DiscriminantAnalysis, groups: list[int], X: Any, y: Any, weights: Any
) -> list[Entry]:
    problem = template._problem(X, y, weights)
    count = problem.n_components
    models = grid_of(
        problem, requests_for(levels_for(problem)), [count], [g for g in groups if g <= count]
    )
    solved = problem.solve_all(models, template.n_jobs)
    return [
        Entry(template, problem, model, outcome, {"recipe": name})
        for model, outcome in solved.items()
    ]
