"""Clustering that takes data and nothing else."""

import functools
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import DensityMixin
from sklearn.exceptions import ConvergenceWarning

from parsimony import engine
from parsimony.auto.base import Auto, Choice, require_winner
from parsimony.auto.choosing import (
    STEPS,
    Choosing,
    are_principal_components,
    families_for,
    reduced,
    resolution_for,
)
from parsimony.auto.density import members_as_measured, members_for_density, stacked_weights
from parsimony.contract import Array, Indices
from parsimony.contract.criterion import label_of
from parsimony.engine import Statistic, Values
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import forget
from parsimony.estimators.clustering import MixtureClustering, mean_density
from parsimony.parallel.partitioned import in_one_order
from parsimony.prose import auto, fits, notes, ranking
from parsimony.prose.auto import Account
from parsimony.prose.differences import separating
from parsimony.prose.methods import Said
from parsimony.selection.compare import ComparisonInterrupted
from parsimony.selection.comparison import Comparison
from parsimony.selection.grid import counts_of
from parsimony.selection.progress import progress_bar
from parsimony.text import in_words, warn

# The weight of the prior on each covariance.
PRIOR_ROWS = 0.5


class AutoClustering(DensityMixin, Auto):
    """Finds K and the covariance model, and allows for skew, rounding, heavy tails and outliers.

    Args:
        n_components: One K or several. By default K rises from 1 for as long as the criterion does.
        families: Names or objects; by default every registered family that its `in_auto` admits.
        scale: Whether to standardise the columns, so that their units do not matter. "auto" does
            so unless they are principal components, which share one unit.
        categorical: As in `MixtureClustering`.
        time_limit: Seconds after which no further model is begun.
        progress: Whether to show a progress bar; None for only on a terminal.
        random_state: A seed, a numpy generator, or None for a fresh seed.
        n_jobs: Worker processes, as in joblib.
    """

    def __init__(
        self,
        n_components: int | Iterable[int] | None = None,
        *,
        families: object = None,
        scale: bool | str = "auto",
        categorical: object = None,
        time_limit: float | None = None,
        progress: bool | None = False,
        random_state: object = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.families = families
        self.scale = scale
        self.categorical = categorical
        self.time_limit = time_limit
        self.progress = progress
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to X (N, D), with NaN for missing values; y is ignored."""
        forget(self)
        deadline = arguments.deadline_after(self.time_limit)
        if not (arguments.is_auto(self.scale) or isinstance(self.scale, bool | np.bool_)):
            raise ValueError(f"scale must be 'auto', True or False, not {self.scale!r}.")
        data, seed = (
            inputs.read_data(X, sample_weight, self.n_jobs, self.categorical),
            arguments.seed_from(self.random_state),
        )
        components = counts_of("n_components", self.n_components)
        may_share_a_unit = arguments.is_auto(self.scale) or not self.scale
        are_components = may_share_a_unit and are_principal_components(data)
        is_scaled = bool(self.scale) and not are_components
        whole, data = data, reduced(data, are_components, is_scaled)
        n_axes = data.columns.n_features if data.columns.subspace else None
        template = MixtureClustering(
            1, scale=is_scaled, prior_rows=PRIOR_ROWS, covariance_prior="auto",
            categorical=self.categorical, subspace=n_axes, random_state=seed, n_jobs=self.n_jobs,
        )  # fmt: skip
        settings = template.specification(data).settings
        template.resolution = resolution_for(data, are_components, settings)
        may_bend = not (n_axes or are_components)
        choosing = Choosing(template, families_for(self.families, data), may_bend)
        names = self.families and [label_of(family) for family in choosing.families[0]]
        source = (
            f"ps.AutoClustering({components}, families={names}, scale={self.scale!r}, "
            f"categorical={self.categorical!r}, random_state={seed}).fit(X, "
            "sample_weight=sample_weight)"
        )

        def ranked() -> Comparison:
            rows = choosing.entries[0].data if choosing.entries else data
            said = list(map(notes.words_of, engine.notes_on(rows, template.specification(data))))
            return Comparison.of(
                choosing.entries, "penalised_bic", said, source, choosing.selection
            )

        try:
            with progress_bar("Choosing a model", len(STEPS), self.progress) as advance:
                compared = choosing.run(data, components, deadline, advance)
        except KeyboardInterrupt:
            raise ComparisonInterrupted(ranked()) from None
        comparison = require_winner(ranked())
        members = tuple(members_for_density(comparison, deadline))
        members += tuple(members_as_measured(members[0], choosing.families[0], whole, deadline))
        separate = engine.separate_clusters(members[0].fitted(), compared)
        account = Account(separate, are_components, components is None, tuple(choosing.untried))
        choice = Choice(comparison, members, stacked_weights(members, compared), account)
        for sentence in [
            *ranking.edge_note(comparison.table, comparison.winner),
            *auto.untried(account),
        ]:
            warn(sentence, ConvergenceWarning)
        return self._conclude(choice)

    def hold(self, choice: Choice) -> Self:
        super().hold(choice)
        self.n_components_, self.member_weights_ = self.fitted().n_components, choice.weights
        if choice.account is not None:
            self.n_separate_ = int(choice.account.separate.max()) + 1
        if (labels := vars(self.best_estimator_).get("labels_")) is not None:
            self.labels_: Indices = labels
        return self

    def at(self, n_components: int) -> MixtureClustering:
        """The best fit with this K, which must have been tried. Nothing is fitted again."""
        comparison, count = (
            self.choice().comparison,
            arguments.whole_number("n_components", n_components),
        )
        fitted = comparison.table.query("status != 'failed'")["n_components"]
        if count not in fitted.tolist():
            raise ValueError(
                f"There is no fit with K = {count}, only with "
                f"{in_words(list(map(str, sorted(set(fitted)))), 30)}. "
                "Name the K to try in n_components."
            )
        found: MixtureClustering = comparison.estimator(fitted.index[fitted == count][0])
        return found

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Indices:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X, y, sample_weight).labels_

    def score_samples(self, X: Any) -> Array:
        """(N,): the log of the weighted mean density of `members_`, in the input's units.

        An average predicts new rows better than `best_estimator_` does alone.
        """
        return self.densities(*self._rows(X))

    def densities(self, values: Values, threads: int = 1) -> Array:
        choice = self.choice()
        logs = (
            m.densities(values, threads) + np.log(w)
            for m, w in zip(choice.members, choice.weights, strict=True)
        )
        total: Array = functools.reduce(np.logaddexp, logs)
        return total

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples`."""
        X, sample_weight = in_one_order(X, sample_weight)
        return mean_density(self.score_samples(X), X, sample_weight)

    def sample(self, n_samples: int = 1, random_state: object = None) -> tuple[Any, Indices]:
        """As `MixtureClustering.sample`, from `best_estimator_`."""
        rows, labels = self.leader().sample(n_samples, random_state)
        return rows, labels

    def impute(self, X: Any, *, statistic: Statistic = "mean") -> Array | pd.DataFrame:
        """As `MixtureClustering.impute`, by `best_estimator_`."""
        return self.leader().impute(X, statistic=statistic)

    def sureness(self) -> list[str]:
        table, best = self.comparison_.table, self.fitted()
        several = table.query("status in ('ok', 'set aside') and n_components > 1")["n_components"]
        has_split = best.n_components == 1 and len(several) and self.choice().account
        split = self.at(several.iloc[0]).fitted() if has_split else None
        return auto.sureness(self.comparison_.ranking, best, self.choice().account, split)

    def explanation(self) -> list[str]:
        ranked, best = self.comparison_.ranking, self.fitted()
        return [
            *self.sureness(),
            *separating(best),
            *auto.of_clustering(ranked, best, self.choice().account),
        ]

    def summary(self) -> str:
        """What was found and how sure that is, in plain words."""
        if self.n_components_ > 1:
            return super().summary()
        return fits.details(self.fitted(), self.explanation())

    def method(self) -> list[Said]:
        return auto.clustering_method(
            self.comparison_.ranking, self.fitted(), self.choice().account
        )
