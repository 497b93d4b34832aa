"""Model-based clustering with any family and any number of groups."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from parsimony.contract import Array, CovarianceFamily, Indices
from parsimony.contract.errors import FitError
from parsimony.contract.registry import resolve_family
from parsimony.engine.em import StoppingRule, run_em
from parsimony.engine.grid import search_grid
from parsimony.engine.labelled import settle
from parsimony.engine.limits import Collapse, Flaw, Limits
from parsimony.engine.mixture import Mixture, draw, label_moments
from parsimony.engine.model import Fit, Model, Start
from parsimony.engine.moments import Moments
from parsimony.engine.rows import Rows
from parsimony.engine.search import SAME_OPTIMUM, Search, search_mixture
from parsimony.engine.starts import SearchRows
from parsimony.engine.workers import Workers, fitting
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import RowDriver
from parsimony.estimators.problem import Problem, Solution, reordered


class MixtureClustering(DensityMixin, RowDriver):
    """A Gaussian mixture whose K components share covariance parameters within G groups.

    Components are numbered by their mean in the first column used, ascending, and groups as
    they first appear. `docs/api.md` lists the fitted attributes.

    Args:
        n_components: K.
        family: A registered name, in any letter case, or a `CovarianceFamily`.
        n_groups: G; the grouping is found from the data.
        groups: (K,), a grouping to hold instead.
        c_shape, c_volume: The paper's bounds: "auto", a ratio, or inf for none.
        equal_weights: Hold every mixing proportion at 1 / K.
        scale: Standardise the columns first; parameters and likelihoods are then in those units.
        init: Labels (N,) or a fitted model, for one run of EM that keeps their order.
        n_init: The number of k-means starts; the best quarter also try splits and merges.
        max_iter: The most EM iterations of one run.
        tol: EM stops when the whole log-likelihood is projected to gain less than this.
        random_state: A seed, a numpy generator, or None for a fresh seed.
        n_jobs: Processes for the starts, and threads for a pass over many rows. By default
            there is one process, with a thread for each core.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        family: str | CovarianceFamily = "VVV",
        n_groups: int = 1,
        groups: Any = None,
        c_shape: float | str = "auto",
        c_volume: float | str = "auto",
        equal_weights: bool = False,
        scale: bool = False,
        init: Any = None,
        n_init: int = 12,
        max_iter: int = 1000,
        tol: float = 1e-4,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.n_groups = n_groups
        self.groups = groups
        self.c_shape = c_shape
        self.c_volume = c_volume
        self.equal_weights = equal_weights
        self.scale = scale
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_clone__(self) -> Self:
        # scikit-learn's clone would strip a fitted `init` of its fit.
        twin: Self = super().__sklearn_clone__()
        twin.init = self.init
        return twin

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to X (N, D), with NaN for missing values; y is ignored."""
        family = resolve_family(self.family)
        n_components = arguments.whole_number("n_components", self.n_components)
        problem = self._pose(X, y, sample_weight)
        problem.check_components(n_components)
        return self._fit(problem, family, n_components)

    def predict(self, X: Any) -> Indices:
        """(N,): the most probable component of each row."""
        return self._mixture().assign(self._rows(X))

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Indices:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X, y, sample_weight).labels_

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log density of the rows."""
        densities = self.score_samples(X)
        weights = arguments.check_weights(sample_weight, len(densities))
        return float(np.average(densities, weights=weights))

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Indices]:
        """Rows (n, D) in the input's columns and units, and their components (n,).

        Without `random_state`, the estimator's own is used.
        """
        check_is_fitted(self)
        seed = arguments.seed_from(self.random_state if random_state is None else random_state)
        rng = np.random.default_rng(seed)
        count = arguments.whole_number("n_samples", n_samples)
        labels = rng.choice(len(self.weights_), count, p=self.weights_ / self.weights_.sum())
        return self._columns.restore(draw(self.means_, self.covariances_, labels, rng)), labels

    def _pose(self, X: Any, y: Any, sample_weight: Any) -> "ClusteringProblem":
        if self.init is self:
            # Restarting from its own fit, which is about to be forgotten.
            self.init = copy.copy(self)
            self.init.init = None
        self._forget()
        values = inputs.check_rows(self, X, fitting=True)
        return ClusteringProblem(self, values, arguments.check_weights(sample_weight, len(values)))

    def _adopt(self, solution: Solution, problem: Problem[Any]) -> None:
        assert isinstance(problem, ClusteringProblem)
        super()._adopt(solution, problem)
        every_row = Rows(problem.values, columns=self._columns, threads=problem.rows.threads)
        self.labels_: Indices = self._mixture().assign(every_row)

    def _component_names(self) -> list[str]:
        return [str(component) for component in range(len(self.groups_))]


class ClusteringProblem(Problem[Fit]):
    """Unlabelled rows."""

    rows: Rows

    def __init__(
        self, estimator: MixtureClustering, values: NDArray[Any], weights: Array | None
    ) -> None:
        super().__init__(estimator)
        self.values = values
        self.data = estimator._screen(values, weights)
        self.rows, self.notes, self.is_wide = self.data.rows, self.data.notes, self.data.is_wide
        self.limits = Limits.for_data(
            self.rows.mean_and_covariance[1],
            self.c_shape,
            self.c_volume,
            row=self.rows.unit,
            floors=self.data.floors,
        )

    def _search(self, n_components: int) -> Search:
        with fitting():
            sample = SearchRows.of(self.rows, n_components, self.settings)
        return Search(self.rows, sample, self.settings)

    def fit_one(self, model: Model) -> Fit | FitError:
        try:
            if self.estimator.init is not None:
                with fitting():
                    return self._fit_from(self.estimator.init, model)
            with Workers(self.estimator.n_jobs, self._search(model.n_components)) as workers:
                return search_mixture(workers, model)
        except Collapse as collapse:
            return collapse

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, Fit | FitError]]:
        search = self._search(max(model.n_components for model in models))
        with Workers(n_jobs, search) as workers:
            yield from search_grid(workers, models)

    def _fit_from(self, init: Any, model: Model) -> Fit:
        is_model = isinstance(init, RowDriver)
        moments = self._moments_of(init, model) if is_model else self._moments_by(init, model)
        same_groups = is_model and (
            model.groups is None or np.array_equal(model.groups, init.groups_)
        )
        if same_groups and init.model_ == model.name:
            rule = StoppingRule(self.settings.max_iter, self.settings.tol)
            fit = run_em(self.rows, model, Start(moments, init.groups_, init.common_), rule)
        else:
            fit = settle(self.rows, model, moments, self.settings)
        return attrs.evolve(fit, start_log_likelihoods=(fit.log_likelihood,))

    def _moments_by(self, init: Any, model: Model) -> Moments:
        if isinstance(init, str):
            raise ValueError(f"init takes labels or a fitted model, not {init!r}.")
        labels = inputs.check_labels(init, len(self.values))
        labels = labels if self.data.kept is None else labels[self.data.kept]
        distinct, codes = inputs.encode_labels(labels, np.zeros(len(labels), bool))
        if len(distinct) != model.n_components:
            raise ValueError(
                f"init has {len(distinct)} distinct labels, but n_components={model.n_components}."
            )
        return label_moments(self.rows, codes, len(distinct))

    def _moments_of(self, init: RowDriver, model: Model) -> Moments:
        check_is_fitted(init)
        same_columns = np.array_equal(init.used_columns_, self.data.columns.used)
        if hasattr(init, "feature_names_in_") and hasattr(self.estimator, "feature_names_in_"):
            same_columns = init._used_names() == self.data.names
        if (
            len(init.groups_) != model.n_components
            or not same_columns
            or init.scale != self.estimator.scale
        ):
            raise ValueError(
                f"init has {len(init.groups_)} components in columns {init._used_names()}, but "
                f"this fit has {model.n_components} in {self.data.names}. They must match, as "
                "must `scale`."
            )
        return init._mixture().e_step(self.rows)[1]

    def n_parameters(self, model: Model) -> int:
        free_proportions = model.n_components - 1 if model.proportions is None else 0
        means = model.n_components * self.rows.n_features
        return model.n_covariance_parameters + means + free_proportions

    def solution(self, model: Model, fit: Fit) -> Solution:
        order = self._order(model, fit)
        flaw = fit.flaw and attrs.evolve(
            fit.flaw, component=order.tolist().index(fit.flaw.component)
        )
        scores = np.array(fit.start_log_likelihoods)
        reached = scores > fit.log_likelihood - SAME_OPTIMUM * self.rows.unit
        return Solution(
            model,
            reordered(fit.structure, order),
            fit.moments.counts[order],
            fit.log_likelihood,
            self.n_parameters(model),
            self.rows.total,
            self.explain(flaw) if flaw else "",
            fit.converged,
            Mixture(*(part[order] for part in attrs.astuple(fit.mixture, recurse=False))),
            {
                "n_iter_": fit.n_iter,
                "start_log_likelihoods_": scores,
                "n_best_starts_": int(reached.sum()),
            },
        )

    def _order(self, model: Model, fit: Fit) -> Indices:
        """By mean; but a start's order is kept, and a fixed grouping's places."""
        order = np.arange(model.n_components)
        if self.estimator.init is None:
            places = order if model.groups is None else np.argsort(model.groups, kind="stable")
            keys = [*fit.mixture.means.T[::-1], *([] if model.groups is None else [model.groups])]
            order[places.copy()] = np.lexsort(keys)
        return order

    def explain(self, flaw: Flaw) -> str:
        return flaw.describe(f"Component {flaw.component}", self.data.names)
