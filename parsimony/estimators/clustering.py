"""Model-based clustering with any family and any number of groups."""

import copy
import itertools
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from parsimony.contract import Array, CovarianceFamily, Indices
from parsimony.contract.criterion import label_of
from parsimony.contract.registry import resolve_family
from parsimony.engine.data.rows import Rows
from parsimony.engine.model.model import model_name
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import RowEstimator, by_rows
from parsimony.problems.clustering import ClusteringProblem, Init
from parsimony.problems.options import grouping
from parsimony.problems.problem import Problem, Solution
from parsimony.text import in_words

# Two Gaussians at this Bhattacharyya distance have 84% of their mass in common.
_NEARLY_THE_SAME = 0.02


class MixtureClustering(DensityMixin, RowEstimator):
    """A mixture whose K components share covariance parameters within G groups.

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
        prior_rows: The weight, in rows, of a prior on each covariance; 0 for none.
        covariance_prior: (D, D), the prior's centre in the units that are modelled.
        powers: A Box-Cox power for each column, "auto" to estimate them, or None.
        degrees_of_freedom: A number or "auto" for Student t components; None for Gaussian ones.
        noise: Add a uniform component, whose rows get the label -1.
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
        prior_rows: float = 0.0,
        covariance_prior: Any = None,
        powers: Any = None,
        degrees_of_freedom: float | str | None = None,
        noise: bool = False,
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
        self.prior_rows = prior_rows
        self.covariance_prior = covariance_prior
        self.powers = powers
        self.degrees_of_freedom = degrees_of_freedom
        self.noise = noise
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_clone__(self) -> Self:
        # scikit-learn's clone would strip a fitted `init` of its fit.
        bare = copy.copy(self)
        bare.init = None
        twin: Self = super(MixtureClustering, bare).__sklearn_clone__()
        twin.init = copy.deepcopy(bare if self.init is self else self.init)
        return twin

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to X (N, D), with NaN for missing values; y is ignored."""
        family = resolve_family(self.family)
        n_components = arguments.whole_number("n_components", self.n_components)
        return self._fit(self._problem(X, y, sample_weight), family, n_components)

    def predict(self, X: Any) -> Any:
        """(N,): the most probable component of each row, or -1 for noise."""
        return by_rows(self._rows(X), self._mixture().assign)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X, y, sample_weight).labels_

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, input_units: bool = False
    ) -> float:
        """The mean of `score_samples`. To compare values of `scale`, set `input_units`."""
        return mean_density(self.score_samples(X, input_units=input_units), X, sample_weight)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Indices]:
        """Rows (n, D) in the input's columns and units, and their components (n,).

        Without `random_state` the estimator's own is used, so with a seed every call gives the
        same draw. Pass another seed, or a generator, for fresh rows.
        """
        mixture = self._mixture()
        seed = arguments.seed_from(self.random_state if random_state is None else random_state)
        rng = np.random.default_rng(seed)
        labels = mixture.draw_labels(arguments.whole_number("n_samples", n_samples), rng)
        return self._columns.restore(mixture.draw(labels, rng)), labels

    def _problem(self, X: Any, y: Any, sample_weight: Any) -> ClusteringProblem:
        if self.init is self:
            # Restarting from its own fit, which is about to be forgotten.
            self.init = copy.copy(self)
            self.init.init = None
        data = self._read(X, sample_weight)
        problem = ClusteringProblem(arguments.options_of(self, inputs.column_labels(self)), *data)
        if isinstance(self.init, RowEstimator):
            problem.init = self._init_from_model(self.init, problem)
        elif self.init is not None:
            problem.init = self._init_from_labels(self.init, problem)
        return problem

    def _init_from_labels(self, given: Any, problem: ClusteringProblem) -> Init:
        if isinstance(given, str):
            raise ValueError(f"init takes labels or a fitted model, not {given!r}.")
        labels = inputs.check_labels(given, len(problem.values))
        labels = labels if problem.data.kept is None else labels[problem.data.kept]
        distinct, codes = inputs.encode_labels(
            labels, inputs.is_unknown(labels, -1 if self.noise else None)
        )
        if len(distinct) != self.n_components:
            raise ValueError(
                f"init has {len(distinct)} distinct labels, but n_components={self.n_components}."
            )
        return Init(labels=codes)

    def _init_from_model(self, init: RowEstimator, problem: ClusteringProblem) -> Init:
        check_is_fitted(init)
        same_columns = np.array_equal(init.used_columns_, problem.columns.used)
        if hasattr(init, "feature_names_in_") and hasattr(self, "feature_names_in_"):
            same_columns = init._used_names() == problem.names
        own = problem.columns.powers
        same_powers = (
            init.powers_ is not None and np.array_equal(init.powers_, own.exponents)
            if own
            else (init.powers_ is None) == (self.powers is None)
        )
        if (
            len(init.groups_) != self.n_components
            or not (same_columns and same_powers)
            or init.scale != self.scale
        ):
            raise ValueError(
                f"init has {len(init.groups_)} components in columns {init._used_names()}, but "
                f"this fit has {self.n_components} in {problem.names}. They must match, as must "
                "`scale` and `powers`."
            )
        if init.powers_ is not None:
            problem.transform(init._columns.powers)
        count, fixed = grouping(self.n_groups, problem.options.groups, self.n_components)
        is_same = init.model_ == model_name(label_of(resolve_family(self.family)), count)
        if (
            is_same
            and (fixed is None or np.array_equal(fixed, init.groups_))
            and bool(init._noise) == self.noise
        ):
            return Init(None, init._mixture(), init.groups_, init.common_)
        return Init(mixture=init._mixture())

    def _set_solution(self, solution: Solution, problem: Problem[Any]) -> None:
        assert isinstance(problem, ClusteringProblem)
        super()._set_solution(solution, problem)
        every_row = Rows(problem.values, columns=self._columns, threads=problem.rows.threads)
        self.labels_ = by_rows(every_row, self._mixture().assign)
        if not self.degenerate_:
            self.notes_ += self._redundant_components()

    def _redundant_components(self) -> list[str]:
        notes, count = [], len(self.groups_)
        is_in_memory = isinstance(self.labels_, np.ndarray)
        if idle := [str(k) for k in range(count) if is_in_memory and not (self.labels_ == k).any()]:
            notes.append(f"No row is assigned to component {in_words(idle)}. Try fewer components.")
        variances = np.diagonal(self.covariances_, axis1=1, axis2=2)
        log_determinants = np.linalg.slogdet(self.covariances_)[1]
        for a, b in itertools.combinations(range(count), 2):
            offset = self.means_[a] - self.means_[b]
            # One column alone bounds the distance from below, and rules out most pairs.
            if (offset**2 / (variances[a] + variances[b])).max() / 4 < _NEARLY_THE_SAME:
                middle = (self.covariances_[a] + self.covariances_[b]) / 2
                unlike = np.linalg.slogdet(middle)[1] - log_determinants[[a, b]].mean()
                if offset @ np.linalg.solve(middle, offset) / 8 + unlike / 2 < _NEARLY_THE_SAME:
                    return [
                        *notes,
                        f"Components {a} and {b} are nearly the same. Try fewer components.",
                    ]
        return notes

    def _component_names(self) -> list[str]:
        return [str(component) for component in range(len(self.groups_))]

    def _outcomes(self) -> NDArray[Any]:
        return np.array([*range(len(self.groups_)), *[-1] * bool(self._noise)])


def mean_density(log_densities: Any, X: Any, sample_weight: Any) -> float:
    """The weighted mean of the log densities (N,) of the rows X."""
    logs = inputs.gathered(log_densities)
    arguments.warn_if_reordered("sample_weight", sample_weight, X)
    return float(np.average(logs, weights=arguments.check_weights(sample_weight, len(logs))))
