"""Discriminant analysis that takes data and labels, and nothing else."""

import functools
from typing import Any, Self

import numpy as np
import pandas as pd

from parsimony import engine
from parsimony.auto.base import Auto, Choice, require_winner
from parsimony.contract import Array
from parsimony.engine import Dataset, FittedModel, Values, by_rows
from parsimony.estimators import arguments
from parsimony.estimators.discriminant import Classifier, DiscriminantAnalysis
from parsimony.estimators.labels import Labels
from parsimony.prose import auto, notes
from parsimony.prose.auto import Account
from parsimony.prose.methods import Said
from parsimony.selection.comparison import Comparison, Entry
from parsimony.selection.grid import LEVELS, grid_of, requests_for
from parsimony.selection.progress import progress_bar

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

    def fit_to(self, data: Dataset) -> Self:
        """`fit`, to data that has been `read`."""
        seed = arguments.seed_from(self.random_state)
        shared = self.get_params() | {"random_state": seed, "prior_rows": 1.0}
        entries: list[Entry] = []
        with progress_bar("Choosing models", len(RECIPES), None) as advance:
            for done, (name, (recipe, groups)) in enumerate(RECIPES.items(), 1):
                entries += _fit_recipe(name, DiscriminantAnalysis(**shared | recipe), groups, data)
                advance(done)
        source = f"ps.AutoDiscriminant(random_state={seed}).fit(X, y, sample_weight)"
        said = list(map(notes.words_of, data.notes))
        comparison = require_winner(Comparison.of(entries, "penalised_bic", said, source))
        chosen = _averaged(comparison.table)
        shares = 1 / chosen.groupby("recipe")["recipe"].transform("size").to_numpy(float)
        members = tuple(map(comparison.estimator, chosen.index))
        return self._conclude(Choice(comparison, members, shares / shares.sum(), Account()))

    def hold(self, choice: Choice) -> Self:
        super().hold(choice)
        self.member_weights_, self.classes_ = choice.weights, self.outcomes()
        return self

    def probabilities(self, values: Values, threads: int = 1) -> Array:
        """(N, L): the weighted mean of the members' posteriors."""
        return by_rows(values, functools.partial(_mean_posteriors, *self._members(), threads))

    def predict(self, X: Any) -> Labels:
        """(N,): the most probable label of each row."""
        (values, threads), members, classes = self._rows(X), self._members(), self.classes_
        return by_rows(
            values,
            lambda part: np.asarray(
                classes[_mean_posteriors(*members, threads, part).argmax(axis=1)]
            ),
        )

    def _members(self) -> tuple[list[FittedModel], Array]:
        """No more than a worker needs."""
        return [member.fitted() for member in self.choice().members], self.choice().weights

    def explanation(self) -> list[str]:
        ranking = self.comparison_.ranking
        return auto.of_discriminant(ranking, self.fitted(), _averaged(ranking.table))

    def method(self) -> list[Said]:
        return [auto.variants(self.comparison_.ranking), auto.averaging(len(self.members_))]


def _mean_posteriors(
    models: list[FittedModel], weights: Array, threads: int, values: Array
) -> Array:
    parts = (
        w * model.probabilities(values, threads) for w, model in zip(weights, models, strict=True)
    )
    return np.asarray(np.minimum(functools.reduce(np.add, parts), 1.0))


def _averaged(table: pd.DataFrame) -> pd.DataFrame:
    """The best sound rows of each recipe, or else the first row."""
    sound = table.query("status == 'ok'").groupby("recipe").head(N_BEST)
    return sound if len(sound) else table.head(1)


def _fit_recipe(
    name: str, template: DiscriminantAnalysis, groups: list[int], data: Dataset
) -> list[Entry]:
    asked = engine.counted(template.specification(data), data)
    count, levels = asked.n_components, [n for n in LEVELS if n.endswith("I") or not data.is_wide]
    grid = grid_of(
        asked, len(data.names), requests_for(levels), [count], [g for g in groups if g <= count]
    )[0]
    outcomes = engine.fit_grid(grid, data, template.n_jobs)
    return [Entry(template, outcome, data, {"recipe": name}) for outcome in outcomes]
