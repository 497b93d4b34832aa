"""Clustering that takes data and nothing else."""

import copy
import functools
from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np
from sklearn.base import DensityMixin

from parsimony.auto.base import Auto
from parsimony.auto.ranking import judged
from parsimony.auto.recipes import PRIOR_ROWS, RecipeSearch
from parsimony.contract import Array, Indices
from parsimony.estimators import arguments, wording
from parsimony.estimators.base import forget
from parsimony.estimators.clustering import MixtureClustering, mean_density
from parsimony.problems.clustering import ClusteringProblem, Init
from parsimony.problems.problem import Solution
from parsimony.selection.compare import ComparisonInterrupted, components_for
from parsimony.selection.comparison import Comparison, Entry
from parsimony.selection.progress import progress_bar
from parsimony.text import counted

# Of more rows than this, a sample chooses the model, which is then fitted to them all.
_MOST_COMPARED_ROWS = 6000
# The density also averages fits whose prior has this share of its weight.
_LIGHTER = 0.01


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
        seed = arguments.seed_from(self.random_state)
        template = MixtureClustering(prior_rows=PRIOR_ROWS, random_state=seed, n_jobs=self.n_jobs)
        whole = template._problem(X, None, sample_weight)
        components = components_for(whole, self.n_components)
        whole.prepare(components)
        problem = whole.on_sample(_MOST_COMPARED_ROWS)
        source = (
            f"ps.AutoClustering({components}, random_state={seed}).fit(X, "
            "sample_weight=sample_weight)"
        )
        with progress_bar("Choosing a model", RecipeSearch.N_STAGES, None) as advance:
            search = RecipeSearch(template, problem, advance)

            def ranked() -> Comparison:
                data = (X, None, sample_weight)
                return Comparison.of(
                    search.entries, "penalised_bic", problem.notes, source, template, data
                )

            try:
                search.run(components)
            except KeyboardInterrupt:
                raise ComparisonInterrupted(ranked()) from None
        comparison = ranked()
        chosen = _members(comparison)
        for row in chosen if problem is not whole else ():
            comparison._estimators[row] = _refitted(comparison._entries[row], whole).estimator()
        self._set_comparison(comparison)
        self.members_ = [comparison.estimator(row) for row in chosen]
        # The prior guards the choice against thin components, but blurs clusters that are thin.
        # With many rows it makes no difference.
        for row in chosen if problem is whole else ():
            lighter = _refitted(comparison._entries[row], whole, _LIGHTER)
            if isinstance(lighter.outcome, Solution) and not lighter.outcome.reason:
                self.members_.append(lighter.estimator())
        self.labels_, self.n_components_ = (
            self.best_estimator_.labels_,
            len(self.best_estimator_.groups_),
        )
        self._warn()
        return self

    def predict(self, X: Any) -> Any:
        """(N,): the most probable cluster of each row, or -1 for noise."""
        return self._best().predict(X)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X, y, sample_weight).labels_

    def predict_proba(self, X: Any) -> Any:
        """(N, K): each cluster's posterior; with noise, that last."""
        return self._best().predict_proba(X)

    def predict_log_proba(self, X: Any) -> Any:
        """The logarithm of `predict_proba`."""
        return self._best().predict_log_proba(X)

    def score_samples(self, X: Any) -> Any:
        """(N,): the log of the mean density of `members_`, in the input's units.

        An average predicts new rows better than `best_estimator_` does alone.
        """
        self._best()
        logs = [member.score_samples(X) for member in self.members_]
        return functools.reduce(np.logaddexp, logs) - np.log(len(logs))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples`."""
        return mean_density(self.score_samples(X), X, sample_weight)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Indices]:
        """As `MixtureClustering.sample`, from `best_estimator_`."""
        rows, labels = self._best().sample(n_samples, random_state)
        return rows, labels

    def impute(self, X: Any) -> Any:
        """As `MixtureClustering.impute`, by `best_estimator_`."""
        return self._best().impute(X)

    def _explanation(self) -> list[str]:
        best, table = self.best_estimator_, self.comparison_.table
        said = [
            *wording.recipe(best),
            f"It has the highest penalised BIC of {counted(len(table), 'model')}.",
        ]
        rivals = self.comparison_._rivals()
        others = rivals[rivals["n_components"] != self.n_components_].drop_duplicates(
            "n_components"
        )
        same = rivals[rivals["n_components"] == self.n_components_]
        for lead, rows in (
            ("The runner-up with the same K", same.head(1)),
            ("With another K", others.head(2)),
        ):
            if len(rows):
                listed = "; ".join(
                    f"{row.model} ({row.recipe}) with K = {row.n_components} is "
                    f"{-row.delta:.1f} behind"
                    for row in rows.itertuples()
                )
                said.append(f"{lead}: {listed}.")
        said += ["Under 2 is a tie, and over 10 is decisive."] * bool(len(rivals))
        said += self.comparison_._edge_note()
        if "column_scale" in best.family_.equivariances:
            said.append(
                "Some rival families depend on the columns' units, so rescaling a column "
                "can change the winner."
            )
        else:
            said.append(
                f"The winning family, {best.family_.name}, depends on the columns' units. If those "
                "are arbitrary, standardise the columns first."
            )
        return said


def _members(comparison: Comparison) -> list[int]:
    """The winner's row, and those of the next best that each bring a new family, recipe or K."""
    sound = comparison.table.query("status == 'ok'")
    near = sound[sound["n_components"].isin(sound["n_components"].unique()[:3])]
    firsts = (
        near.drop_duplicates(column).index[:3] for column in ("recipe", "family", "n_components")
    )
    return sorted({0}.union(*firsts))


def _refitted(entry: Entry, whole: ClusteringProblem, share: float = 1.0) -> Entry:
    """A fit, perhaps to a sample, run on to convergence on every row with `share` of its prior."""
    sampled, solution, template = entry.problem, entry.outcome, copy.copy(entry.template)
    assert isinstance(sampled, ClusteringProblem) and isinstance(solution, Solution)
    template.set_params(prior_rows=PRIOR_ROWS * share)
    priors = {k: attrs.evolve(p, weight=p.weight * share) for k, p in sampled.priors.items()}
    options = {"density": sampled.options.density, "noise": sampled.options.noise}
    problem = whole.variant(sampled.columns.powers, priors, **options)
    problem.notes = sampled.notes
    problem.init = Init(
        None, solution.mixture, solution.structure.groups, solution.structure.common
    )
    model = problem.model(entry.model.family, entry.model.n_components, entry.model.n_groups)
    return Entry(template, problem, model, judged(problem.solve(model), problem), entry.extras)
