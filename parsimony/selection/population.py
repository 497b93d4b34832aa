"""Known mixtures to draw from."""

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.stats import qmc

from parsimony.contract import Array, Indices, Scatter
from parsimony.contract.registry import resolve_family
from parsimony.engine import Mixture, check_groups, check_size, check_supports, m_step
from parsimony.estimators import arguments
from parsimony.estimators.matrices import check_matrices


def _floats(values: ArrayLike) -> Array:
    return np.array(values, dtype=float)


def _stack(values: ArrayLike) -> Array:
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
        overlap: float | None = None,
        random_state: object = 0,
    ) -> "Population":
        """A random member of any family, with equal weights and component k in group k mod G.

        Args:
            separation: The distance between the two nearest means, in the pooled covariance's
                standard deviations.
            overlap: In place of that, the largest of `overlaps`, from 0.001 up.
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
        means *= (separation if overlap is None else 1.0) / gaps.min() if count > 1 else 0.0
        means = means @ np.linalg.cholesky(covariances.mean(axis=0)).T
        found = cls(np.full(count, 1 / count), means, covariances, groups)
        return found if overlap is None else _at_overlap(found, overlap)

    def overlaps(self) -> Array:
        """(K, K): the chance that a row of one component is taken for the other, plus the reverse.

        This is Maitra and Melnykov's (2010) measure, by quasi-Monte Carlo on 2^14 fixed points.
        """
        count, d = self.means.shape
        points = qmc.MultivariateNormalQMC(np.zeros(d), seed=0).random(2**14)
        roots, taken = np.linalg.cholesky(self.covariances), np.zeros((count, count))
        whiteners = np.linalg.inv(roots)
        levels = np.log(np.maximum(self.weights, 1e-300)) - np.linalg.slogdet(roots)[1]
        for own in range(count):
            rows = self.means[own] + points @ roots[own].T
            scores = np.array([
                level - (((rows - mean) @ whitener.T) ** 2).sum(axis=1) / 2
                for level, mean, whitener in zip(levels, self.means, whiteners, strict=True)
            ])  # fmt: skip
            taken[own] = (scores > scores[own]).mean(axis=1)
        return np.asarray(taken + taken.T)

    def sample(
        self, n: int, *, per_component: bool = False, random_state: object = 0
    ) -> tuple[Array, Indices]:
        """Rows (N, d) and their components (N,): n in all, or n from each component."""
        n = arguments.whole_number("n", n)
        rng = np.random.default_rng([arguments.seed_from(random_state), 4])
        if per_component:
            labels = np.repeat(np.arange(len(self.weights)), n)
        else:
            labels = rng.choice(len(self.weights), n, p=self.weights / self.weights.sum())
        return Mixture.of(self.weights, self.means, self.covariances).draw(labels, rng), labels


def _at_overlap(population: Population, overlap: float) -> Population:
    """With its means, of which the nearest two are 1 apart, drawn together or apart."""

    def scaled(log: float) -> Population:
        return attrs.evolve(population, means=population.means * np.exp(log))

    most = scaled(-7).overlaps().max()
    if not 0.001 <= overlap < most:
        raise ValueError(
            f"These covariances allow an overlap from 0.001 to under {most:.3f}, not {overlap!r}. "
            "Ask for one in that range, with at least 2 components."
        )
    return scaled(brentq(lambda log: scaled(log).overlaps().max() - overlap, -7, 7, xtol=1e-4))
