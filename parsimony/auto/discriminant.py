"""Discriminant analysis that takes data and labels, and nothing else."""

import functools
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy.special import expit

from parsimony import engine
from parsimony.auto.base import Auto, Choice, require_winner
from parsimony.auto.shrinkage import N_FOLDS, labelled_rows, prior_for
from parsimony.contract import Array, registry
from parsimony.engine import Dataset, FittedModel, Specification, Values, WithPrior, by_rows
from parsimony.estimators import arguments
from parsimony.estimators.discriminant import Classifier, DiscriminantAnalysis
from parsimony.estimators.labels import Labels
from parsimony.prose import auto, notes
from parsimony.prose.methods import Said
from parsimony.selection.comparison import Comparison, Entry
from parsimony.selection.grid import grid_of, requests_for
from parsimony.selection.progress import progress_bar

# Each recipe's arguments and numbers of groups. `family` is the one that counts the components.
RECIPES: dict[str, tuple[dict[str, object], list[int]]] = {
    "plain": ({}, [1, 2, 3]),
    "powers": ({"powers": "auto"}, [1, 2, 3]),
    "powers, mixtures": (
        {"powers": "auto", "n_components": "auto", "family": "VEE", "n_init": 4},
        [1],
    ),
}
# The models that each recipe adds to the average.
N_BEST = 8
# The recipe of one covariance for all labels, with a prior that the data chooses.
SHRUNK = "shrunk"


class AutoDiscriminant(Classifier, Auto):
    """Averages the posteriors of the best models under each of a few recipes.

    Args:
        unknown_label, categorical, random_state, n_jobs: As in `DiscriminantAnalysis`.
    """

    def __init__(
        self,
        *,
        unknown_label: object = None,
        categorical: object = None,
        random_state: object = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.unknown_label = unknown_label
        self.categorical = categorical
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit_to(self, data: Dataset) -> Self:
        """`fit`, to data that has been `read`."""
        seed = arguments.seed_from(self.random_state)
        shared = self.get_params() | {"random_state": seed, "prior_rows": 1.0}
        entries: list[Entry] = []
        if data.names:
            prior = dict(zip(("prior_rows", "covariance_prior"), prior_for(data), strict=True))
            entries += _fit_recipe(SHRUNK, DiscriminantAnalysis(**shared | prior), [1], data)
        with progress_bar("Choosing models", len(RECIPES), None) as advance:
            for done, (name, (recipe, groups)) in enumerate(RECIPES.items(), 1):
                if not data.names and name == "powers":
                    continue
                entries += _fit_recipe(name, DiscriminantAnalysis(**shared | recipe), groups, data)
                advance(done)
        source = (
            f"ps.AutoDiscriminant(categorical={self.categorical!r}, random_state={seed})"
            ".fit(X, y, sample_weight)"
        )
        said = list(map(notes.words_of, data.notes))
        comparison = require_winner(Comparison.of(entries, "penalised_bic", said, source))
        chosen = _averaged(comparison.table)
        shares = 1 / chosen.groupby("recipe")["recipe"].transform("size").to_numpy(float)
        if 0 < (is_shrunk := (chosen["recipe"] == SHRUNK).to_numpy()).sum() < len(chosen):
            firsts = chosen[~is_shrunk].drop_duplicates("recipe").index
            asked = [
                comparison.entries[row].outcome.specification
                for row in (*chosen.index[is_shrunk][:1], *firsts)
            ]
            own = _share_of_shrunk(asked[0], asked[1:], data)
            shares *= np.where(is_shrunk, own, (1 - own) / len(firsts))
        members = tuple(map(comparison.estimator, chosen.index))
        return self._conclude(Choice(comparison, members, shares / shares.sum()))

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

    def _averaged(self) -> pd.DataFrame:
        return _averaged(self.comparison_.table).assign(weight=self.member_weights_)

    def explanation(self) -> list[str]:
        return auto.of_discriminant(self.comparison_.ranking, self.fitted(), self._averaged())

    def method(self) -> list[Said]:
        said = [auto.variants(self.comparison_.ranking), auto.averaging(len(self.members_))]
        own = self._averaged().query("recipe == @SHRUNK")["weight"]
        return said + [auto.shrinkage(own.sum())] * bool(len(own))


def _share_of_shrunk(shrunk: Specification, others: list[Specification], data: Dataset) -> float:
    """That of one recipe among the others, times its odds by cross-validated Brier score."""
    values, codes, weights = labelled_rows(data)
    assert data.classes is not None
    some, lead = Dataset.of(data.header, values, weights).labelled(data.classes, codes), 0.0
    for fold in range(N_FOLDS):
        held = np.arange(fold, len(codes), N_FOLDS)
        try:
            rest, present = engine.without(some, held, weights[held])
            asked = [attrs.evolve(shrunk, parts=(WithPrior(*prior_for(rest)),))]
            asked += [attrs.evolve(each, chosen=()) for each in others]
            found = [
                engine.fit(engine.restricted(each, present), rest).probabilities(values[held])
                for each in asked
            ]
        except ValueError:
            continue
        truth = codes[held, None] == present
        losses = [
            weights[held] @ ((each - truth) ** 2).sum(axis=1)
            for each in (found[0], np.mean(found[1:], axis=0))
        ]
        lead += (losses[1] - losses[0]) / data.rows.unit
    return float(np.clip(expit(lead - np.log(len(others))), 1e-3, 1 - 1e-3))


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
    d, count = len(data.names), asked.n_components
    families = [f for f in registry.families().values() if f.in_auto == "always" and f.supports(d)]
    if name == SHRUNK or data.is_wide:
        families = [f for f in families if f.reads == ("pooled" if name == SHRUNK else "diagonal")]
    grid = grid_of(
        asked,
        d,
        requests_for(families if d else asked.family),
        [count],
        [g for g in groups if g <= count],
    )[0]
    outcomes = engine.fit_grid(grid, data, template.n_jobs)
    return [Entry(template, outcome, data, {"recipe": name}) for outcome in outcomes]
