"""Known mixtures to draw from, and studies of which model a criterion picks."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from parsimony.contract import Array, Indices, Scatter
from parsimony.contract.registry import resolve_family, resolve_similarity
from parsimony.engine import Mixture, check_groups, check_size, check_supports, m_step
from parsimony.estimators import arguments
from parsimony.estimators.base import Estimator
from parsimony.estimators.classification import CovarianceClassification
from parsimony.estimators.clustering import MixtureClustering
from parsimony.estimators.discriminant import matrices_by_label
from parsimony.estimators.matrices import check_matrices
from parsimony.selection.compare import compare
from parsimony.selection.grid import requests_for
from parsimony.selection.repeats import run_repeats


def _floats(values: Any) -> Array:
    return np.array(values, dtype=float)


def _stack(values: Any) -> Array:
    return check_matrices(values).stack


@attrs.frozen(eq=False)
class Population:
    """A Gaussian mixture with known parameters.

    Attributes:
        weights: (K,), summing to 1.
        means: (K, d).
        covariances: (K, d, d), positive definite.
        groups: (K,), the true grouping, if there is one.
    """

    weights: Array = attrs.field(converter=_floats)
    means: Array = attrs.field(converter=_floats)
    covariances: Array = attrs.field(converter=_stack)
    groups: Indices | None = None

    def __attrs_post_init__(self) -> None:
        count, d = self.covariances.shape[:2]
        if self.means.shape != (count, d) or not np.isfinite(self.means).all():
            raise ValueError(f"means must be finite and {count} x {d}, to match the covariances.")
        weights = self.weights
        if weights.shape != (count,) or not (weights >= 0).all() or abs(weights.sum() - 1) > 1e-6:
            raise ValueError(f"weights must be {count} proportions that sum to 1, not {weights}.")
        singular = np.isnan(Mixture.of(weights, self.means, self.covariances).log_determinants)
        if singular.any():
            raise ValueError(f"Covariance {singular.argmax()} is singular. Make it definite.")

    @classmethod
    def random(
        cls,
        family: object,
        n_components: int,
        n_features: int,
        *,
        n_groups: int = 1,
        separation: float = 4.0,
        random_state: Any = 0,
    ) -> "Population":
        """A random member of any family, with equal weights and component k in group k mod G.

        Args:
            separation: The distance between the two nearest means, in the pooled covariance's
                standard deviations.
        """
        count = arguments.whole_number("n_components", n_components)
        d = arguments.whole_number("n_features", n_features)
        check_size(count, d)
        check_supports(family := resolve_family(family), d)
        check_groups(arguments.whole_number("n_groups", n_groups), count)
        groups = np.arange(count) % n_groups
        if not 0 <= separation < np.inf:
            raise ValueError(f"separation must be a distance of at least 0, not {separation!r}.")
        rng = np.random.default_rng([arguments.seed_from(random_state), 3])

        def stretches(n: int, most: float) -> Array:
            axes = np.linalg.qr(rng.standard_normal((n, d, d)))[0]
            logs = rng.permuted(np.tile(np.linspace(-most, most, d), (n, 1)), axis=1)
            stretched: Array = axes * np.exp(logs + rng.uniform(-0.4, 0.4, (n, 1)))[:, None, :]
            return stretched

        # Matrices that are alike within a group, projected onto the family by its own M-step.
        roots = stretches(n_groups, 0.7)[groups] @ stretches(count, 0.4)
        scatter = Scatter(roots @ roots.transpose(0, 2, 1), np.ones(count))
        covariances = m_step(family, scatter, groups).covariances
        means = rng.standard_normal((count, d))
        gaps = np.linalg.norm(means[:, None] - means, axis=2)[np.triu_indices(count, 1)]
        means *= separation / gaps.min() if count > 1 else 0.0
        means = means @ np.linalg.cholesky(covariances.mean(axis=0)).T
        return cls(np.full(count, 1 / count), means, covariances, groups)

    def sample(
        self, n: int, *, per_component: bool = False, random_state: Any = 0
    ) -> tuple[Array, Indices]:
        """Rows (N, d) and their components (N,): n in all, or n from each component."""
        n = arguments.whole_number("n", n)
        rng = np.random.default_rng([arguments.seed_from(random_state), 4])
        if per_component:
            labels = np.repeat(np.arange(len(self.weights)), n)
        else:
            labels = rng.choice(len(self.weights), n, p=self.weights / self.weights.sum())
        return Mixture.of(self.weights, self.means, self.covariances).draw(labels, rng), labels


def selection_study(
    population: Population,
    estimator: Estimator[Any],
    sample_sizes: Iterable[int],
    *,
    n_repeats: int = 100,
    per_component: bool = False,
    families: object = None,
    n_groups: int | Iterable[int] | None = None,
    n_components: int | Iterable[int] | None = None,
    criterion: str = "bic",
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """A DataFrame of how often each model wins a comparison, by sample size.

    `estimator` and the grid are as in `compare`, but a clustering's K defaults to the true one.
    A repeat in which no model has a sound fit goes to the model "none".
    """
    sizes = [arguments.whole_number("sample size", size, 2) for size in sample_sizes]
    repeats = arguments.whole_number("n_repeats", n_repeats)
    if n_components is None and isinstance(estimator, MixtureClustering):
        n_components = len(population.weights)
    grid = {
        "families": requests_for(families),
        "criterion": criterion,
        "n_jobs": 1,
        "progress": False,
    }
    for name, counts in (("n_groups", n_groups), ("n_components", n_components)):
        grid[name] = list(counts) if isinstance(counts, Iterable) else counts
    seed = arguments.seed_from(random_state)
    # A worker does not know a family that a script registered, so it is sent the object.
    own = estimator.family_parameter
    family = resolve_similarity(estimator.get_params()[own])
    shared = (
        population,
        per_component,
        clone(estimator).set_params(n_jobs=1, **{own: family}),
        grid,
        seed,
    )
    tasks = [(size, repeat) for size in dict.fromkeys(sizes) for repeat in range(repeats)]
    wins = Counter(run_repeats("Simulating", _winner, shared, tasks, n_jobs, progress))
    records = [(*key, count, count / repeats) for key, count in wins.items()]
    table = pd.DataFrame(records, columns=["sample_size", "model", "n_components", "wins", "share"])
    return table.sort_values(["sample_size", "wins"], ascending=[True, False], ignore_index=True)


def _winner(
    shared: tuple[Population, bool, Estimator[Any], dict[str, Any], int], task: tuple[int, int]
) -> tuple[int, str, int]:
    population, per_component, estimator, grid, seed = shared
    rng = np.random.default_rng([seed, *task])
    X, y = population.sample(task[0], per_component=per_component, random_state=rng)
    if isinstance(estimator, CovarianceClassification):
        own = matrices_by_label(X, y)
        best = compare(estimator, own.matrices, sample_weight=own.sizes, **grid).table.iloc[0]
    else:
        best = compare(estimator, X, y, **grid).table.iloc[0]
    if best["status"] != "ok":
        return task[0], "none", 0
    return task[0], best["model"], int(best["n_components"])
