"""Unlabelled rows."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from parsimony.contract import Array, Indices
from parsimony.contract.errors import FitError
from parsimony.contract.registry import resolve_family
from parsimony.engine.data.partitioned import Partitioned
from parsimony.engine.data.powers import Powers
from parsimony.engine.data.rows import Rows
from parsimony.engine.em.convergence import run_to_convergence
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.grouping.matrices import MatrixFitter
from parsimony.engine.model.limits import Degeneracy, Limits
from parsimony.engine.model.mixture import Mixture, label_moments
from parsimony.engine.model.model import Fit, Model, Start
from parsimony.engine.model.moments import Moments
from parsimony.engine.model.prior import Prior
from parsimony.engine.parallel.threads import fitting
from parsimony.engine.parallel.workers import Workers
from parsimony.engine.search.grid import search_grid
from parsimony.engine.search.labelled import fit_from_moments
from parsimony.engine.search.nesting import attempt
from parsimony.engine.search.runs import SAME_OPTIMUM, Search, leaving_noise
from parsimony.engine.search.single import search_mixture
from parsimony.engine.search.starts import Sample, subsample
from parsimony.problems import advice
from parsimony.problems.powers import choose_powers
from parsimony.problems.problem import Solution
from parsimony.problems.rows import RowProblem


@attrs.frozen(eq=False)
class Init:
    """The user's start: each kept row's component (-1 for noise), or a fitted mixture.

    Attributes:
        groups, common: The fitted mixture's, if it is the model to be fitted.
    """

    labels: Indices | None = None
    mixture: Mixture | None = None
    groups: Indices | None = None
    common: Array | None = None


class ClusteringProblem(RowProblem):
    """Set `init` for one run of EM in place of a search."""

    init: Init | None = None

    def _limits(self) -> Limits:
        self.notes += [note for note in self.ties.notes if note not in self.notes]
        return self.cluster_limits()

    def _usual_covariance(self, n_components: int) -> Array:
        """That of one of K equal parts of the data's volume."""
        return np.asarray(self.rows.mean_and_covariance[1] / n_components ** (2 / len(self.names)))

    def prepare(self, components: Sequence[int]) -> None:
        super().prepare(components)
        if not isinstance(self.options.powers, str):
            return
        self.n_powers = int(self.ties.is_continuous.sum())
        if self.init is None:
            self.search_powers(components, [[1], components] if max(components) > 1 else [[1]])
        elif self.init.labels is not None:
            choose_powers(self, attrs.evolve(self.rows, labels=self.init.labels), None)

    def search_powers(self, components: Sequence[int], starts: Sequence[Sequence[int]]) -> None:
        """Alternate powers and a pilot fit. Each start lists the K of a pilot without powers.

        The powers for one component straighten skewed clusters, but may also hide a cluster as
        skew. Those for a pilot with several do neither.
        """
        trials = []
        for pilot in starts:
            self.transform(None)
            choose_powers(self, self._sample(components), self._pilot(pilot)[1])
            trials.append((*self._pilot(components), self.columns.powers))
        _, mixture, powers = max(trials, key=lambda trial: trial[0])
        self.transform(powers)
        choose_powers(self, self._sample(components), mixture)

    def variant(
        self, powers: Powers | None, priors: Mapping[int, Prior] | None = None, **options: Any
    ) -> "ClusteringProblem":
        """The same rows under these estimated powers, with these priors and changed options."""
        problem = copy.copy(self)
        problem.options = attrs.evolve(self.options, **options)
        problem.transform(powers)
        problem.priors.update(priors or {})
        problem.n_powers = 0 if powers is None else int(self.ties.is_continuous.sum())
        return problem

    def on_sample(self, size: int) -> "ClusteringProblem":
        """This problem on about `size` of its rows, in memory, if it has more or they are not."""
        rows = attrs.evolve(self.data.rows, columns=None)
        if len(rows) <= size and not isinstance(rows.values, Partitioned):
            return self
        smaller = copy.copy(self)
        rows = subsample(rows, min(size, len(rows)), self.settings.rng("comparison"))
        smaller.values, smaller.data = (
            rows.values,
            attrs.evolve(self.data, rows=attrs.evolve(rows, columns=self.data.columns), kept=None),
        )
        smaller.notes = [*self.notes, f"The models were compared on {len(rows):,} of the rows."]
        smaller.transform(self.columns.powers)
        return smaller

    def _sample(self, components: Sequence[int]) -> Rows:
        return self._search(max(components)).rows

    def _pilot(self, components: Sequence[int]) -> tuple[float, Mixture | None]:
        """The best of a small grid, and its BIC in the input's units."""
        search, ranked = self._rough_fits(components)
        if not ranked:
            return -np.inf, None
        jacobian = self.rows.log_jacobian / self.rows.total - np.log(self.columns.scale).sum()
        return search.bic(*ranked[0]) + 2 * jacobian * search.rows.total, ranked[0][1].mixture

    def pilot_moments(self, components: Sequence[int]) -> dict[int, Moments]:
        """Those of a small grid's best fit at each K that has a sound one."""
        if not components:
            return {}
        search, ranked = self._rough_fits(components)
        best = {model.n_components: fit for model, fit in reversed(ranked)}
        return {k: fit.full_moments(search.rows) for k, fit in best.items()}

    def _rough_fits(self, components: Sequence[int]) -> tuple[Search, list[tuple[Model, Fit]]]:
        """A quick search of a few families, on a sample if need be: the sound fits, best first."""
        rows, d = self._sample(components), len(self.names)
        names = ["EEI", "VVI"] if self.data.is_wide else ["EEE", "VEE", "VVI", "VVV"]
        settings = attrs.evolve(self.settings, n_init=5, tol=SAME_OPTIMUM / 20)
        models = [
            Model(resolve_family(name), count, 1, d, self.limits, **self._parts(count))
            for count in components
            for name in names
        ]
        search = Search(rows, Sample(rows, False), settings)
        with Workers(1, search) as workers:
            fits = dict(search_grid(workers, models))
        sound = [(m, fit) for m, fit in fits.items() if isinstance(fit, Fit) and not fit.degeneracy]
        return search, sorted(sound, key=lambda pair: search.bic(*pair), reverse=True)

    def _search(self, n_components: int) -> Search:
        with fitting():
            return Search(
                self.rows, Sample.of(self.rows, n_components, self.settings), self.settings
            )

    def _workers(self, n_components: int, n_jobs: int | None) -> Workers[Search]:
        # Passes over partitions use the cluster themselves, and must be started from here.
        is_partitioned = isinstance(self.values, Partitioned)
        return Workers(1 if is_partitioned else n_jobs, self._search(n_components))

    def fit_one(self, model: Model) -> Fit | FitError:
        if self.init is not None:
            with fitting():
                return attempt(self._fit_from, self.init, model)
        with self._workers(model.n_components, self.options.n_jobs) as workers:
            return attempt(search_mixture, workers, model)

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, Fit | FitError]]:
        with self._workers(max(model.n_components for model in models), n_jobs) as workers:
            yield from search_grid(workers, models)

    def _fit_from(self, init: Init, model: Model) -> Fit:
        if init.mixture is not None:
            moments = init.mixture.e_step(self.rows)[1]
            if model.density.is_estimated and init.mixture.density.is_estimated:
                model = attrs.evolve(model, density=init.mixture.density)
        else:
            assert init.labels is not None
            moments = label_moments(self.rows, init.labels, model.n_components)
        if moments.counts.sum() > (1 - 1e-9) * self.rows.total and init.groups is None:
            moments = leaving_noise(model, moments)
        if init.groups is not None:
            rule = StoppingRule(self.settings.max_iter, self.settings.tol)
            fit = run_to_convergence(
                self.rows, model, Start(moments, init.groups, init.common), rule
            )
        else:
            search = Search(self.rows, Sample(self.rows, False), self.settings)
            fit = fit_from_moments(
                search, model, moments, MatrixFitter(model, moments, self.settings)
            )
        fit.start_objectives = (fit.objective,)
        return fit

    def n_parameters(self, model: Model) -> int:
        return model.n_parameters(1) + self.n_powers

    def solution(self, model: Model, fit: Fit) -> Solution:
        scores = np.array(fit.start_objectives)
        return self._solution(
            model,
            fit,
            self._order(model, fit),
            fit.log_likelihood,
            start_log_likelihoods_=scores + self.rows.log_jacobian,
            n_best_starts_=np.count_nonzero(scores > fit.objective - SAME_OPTIMUM * self.rows.unit),
        )

    def _order(self, model: Model, fit: Fit) -> Indices:
        """By mean; but a start's order is kept, and a fixed grouping's places."""
        order = np.arange(model.n_components)
        if self.init is None:
            places = order if model.groups is None else np.argsort(model.groups, kind="stable")
            # The search may have had two components trade groups.
            keys = [
                *fit.mixture.means.T[::-1],
                *[fit.structure.groups] * (model.groups is not None),
            ]
            order[places.copy()] = np.lexsort(keys)
        return order

    def explain(self, model: Model, degeneracy: Degeneracy) -> str:
        return advice.for_clusters(model, degeneracy, self.names)
