"""Clustering that takes data and nothing else."""

import functools
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import DensityMixin

from parsimony import engine
from parsimony.auto.base import Auto, Choice, require_winner
from parsimony.contract import Array, Indices
from parsimony.engine import Data, Dataset
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import forget
from parsimony.estimators.clustering import MixtureClustering, mean_density
from parsimony.prose import auto, notes
from parsimony.prose.auto import Account
from parsimony.prose.methods import Said
from parsimony.selection.comparison import Comparison, Entry
from parsimony.selection.grid import LEVELS, components_for, grid_of, requests_for


class AutoClustering(DensityMixin, Auto):
    """Finds K, the covariance model, a power for each column, and whether tails are heavy.

    Args:
        n_components: One K or several; by default 1 to 9.
        random_state: A seed, a numpy generator, or None for a fresh seed.
        n_jobs: Worker processes, as in joblib.
    """

    def __init__(
        self,
        n_components: int | Iterable[int] | None = None,
        *,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to X (N, D), with NaN for missing values; y is ignored."""
        forget(self)
        data = inputs.read_data(X, sample_weight, self.n_jobs)
        seed = arguments.seed_from(self.random_state)
        template = MixtureClustering(
            1, prior_rows=1.0, powers="auto", random_state=seed, n_jobs=self.n_jobs
        )
        components = components_for(template.specification(data), data, self.n_components)
        selection = functools.partial(_search, template)
        source = f"ps.AutoClustering({components}, random_state={seed}).fit(X, sample_weight=sample_weight)"
        said = list(map(notes.words_of, data.notes + data.ties.notes))
        comparison = require_winner(
            Comparison.of(selection(data, components), "penalised_bic", said, source, selection)
        )
        return self._conclude(
            Choice(comparison, (comparison.best_estimator,), np.ones(1), Account())
        )

    def hold(self, choice: Choice) -> Self:
        super().hold(choice)
        self.n_components_ = self.fitted().n_components
        if (labels := vars(self.best_estimator_).get("labels_")) is not None:
            self.labels_: Indices = labels
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Indices:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X, y, sample_weight).labels_

    def score_samples(self, X: Any) -> Array:
        """(N,): the log of the mean density of `members_`, in the input's units.

        An average predicts new rows better than `best_estimator_` does alone.
        """
        rows, choice = self._rows(X), self.choice()
        logs = (
            m.fitted().log_densities(*rows, True) + np.log(w)
            for m, w in zip(choice.members, choice.weights, strict=True)
        )
        total: Array = functools.reduce(np.logaddexp, logs)
        return total

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples`."""
        return mean_density(self.score_samples(X), X, sample_weight)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Indices]:
        """As `MixtureClustering.sample`, from `best_estimator_`."""
        rows, labels = self.leader().sample(n_samples, random_state)
        return rows, labels

    def impute(self, X: Any) -> Array | pd.DataFrame:
        """As `MixtureClustering.impute`, by `best_estimator_`."""
        return self.leader().impute(X)

    def explanation(self) -> list[str]:
        return auto.of_clustering(self.comparison_.ranking, self.fitted())

    def method(self) -> list[Said]:
        return [auto.variants(self.comparison_.ranking)]


def _search(template: MixtureClustering, data: Data, components: list[int]) -> list[Entry]:
    assert isinstance(data, Dataset)
    levels = requests_for([name for name in LEVELS if name.endswith("I") or not data.is_wide])
    grid = grid_of(template.specification(data), len(data.names), levels, components, [1])[0]
    outcomes = engine.fit_grid(grid, data, template.n_jobs)
    return [Entry(template, outcome, data, {"recipe": "powers"}) for outcome in outcomes]
