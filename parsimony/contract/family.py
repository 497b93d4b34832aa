"""A similarity criterion that is also a likelihood, and so works in all three drivers."""

from abc import abstractmethod
from typing import Literal, TypeAlias

import attrs
import numpy as np

from parsimony.contract.criterion import SimilarityCriterion
from parsimony.contract.scatter import Array, Indices, Scatter

Reads: TypeAlias = Literal["full", "diagonal", "pooled"]


@attrs.define(eq=False)
class CovarianceFit:
    """The result of an M-step. Treat it as read-only.

    Attributes:
        groups: (K,), the group of each component.
        common: (G, ...), what each group shares.
        variable: (K, ...), what each component keeps for itself.
        covariances: (K, d, d).
        cost: sum n_k (log det Sigma_k + tr(Sigma_k^-1 S_k)).
    """

    groups: Indices
    common: Array
    variable: Array
    covariances: Array
    cost: float


def gaussian_cost(matrices: Array, covariances: Array) -> Array:
    """(K,): log det Sigma_k + tr(Sigma_k^-1 S_k), for two (K, d, d) stacks."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    log_determinants = -2 * np.log(np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1)
    cost: Array = log_determinants + (whiten @ matrices * whiten).sum(axis=(1, 2))
    return cost


class CovarianceFamily(SimilarityCriterion):
    """A covariance structure Sigma(V_k, C_g), split into variable and common parameters.

    Attributes:
        reads: How much of a group's scatter the fit depends on. "diagonal" and "pooled" (only
            `scatter.pooled()`) let the E-step skip the rest.
    """

    reads: Reads = "full"

    @abstractmethod
    def fit_variable(self, scatter: Scatter, common: Array) -> Array:
        """(K, ...): each component's best own parameters, given what its group shares."""

    @abstractmethod
    def covariances(self, variable: Array, common: Array) -> Array:
        """(K, d, d): Sigma(V_k, C) for the components of one group."""

    @abstractmethod
    def n_common(self, d: int) -> int:
        """Free parameters that a group shares, in d dimensions."""

    @abstractmethod
    def n_variable(self, d: int) -> int:
        """Free parameters that each component keeps, in d dimensions."""

    def n_parameters(self, d: int, n_components: int, n_groups: int = 1) -> int:
        """Covariance parameters in all: G n_common + K n_variable."""
        return n_groups * self.n_common(d) + n_components * self.n_variable(d)

    def contains(self, other: "CovarianceFamily") -> bool:
        """Whether every model of `other` is a model of this family with the same grouping.

        Comparisons start a family from those that it contains, and likelihood-ratio tests
        require it. Saying no is always safe.
        """
        return other.name == self.name

    def spectrum(self, variable: Array, common: Array) -> tuple[Array, Array]:
        """Eigenvalues (K, d) and eigenvectors in columns (K, d, d) of one group's covariances.

        Largest first. A family with shared axes overrides this to list them in one order.
        """
        axes, roots, _ = np.linalg.svd(np.linalg.cholesky(self.covariances(variable, common)))
        return roots**2, axes

    def cost(self, scatter: Scatter, common: Array) -> Array:
        """(K,): log det Sigma_k + tr(Sigma_k^-1 S_k) at the best variable parameters."""
        fitted = self.covariances(self.fit_variable(scatter, common), common)
        return gaussian_cost(scatter.matrices, fitted)

    def m_step(
        self,
        scatter: Scatter,
        groups: Indices,
        start: Array | None = None,
        *,
        hint: Array | None = None,
        quick: bool = False,
    ) -> CovarianceFit:
        """The paper's V-C step: the best parameters for a given grouping.

        Groups are fitted apart, so a family that honours `c_volume`, which couples them,
        overrides this.

        Args:
            scatter: The K matrices.
            groups: (K,), using each of 0..G-1.
            start: (G, ...), common parameters that the result must be no worse than.
            hint: (K, ...), the variable parameters that went with `start`, for an override to
                begin from. The result need then be no worse than that pair.
            quick: Any improvement on `start` will do, because EM calls again.
        """
        fit_group = self.refine_common if quick else self.fit_common
        commons, variables, covariances = [], [], []
        for group in range(groups.max() + 1):
            members = scatter.take(groups == group)
            commons.append(fit_group(members, None if start is None else start[group]))
            variables.append(self.fit_variable(members, commons[-1]))
            covariances.append(self.covariances(variables[-1], commons[-1]))
        place = np.argsort(np.argsort(groups, kind="stable"))
        fitted = np.concatenate(covariances, dtype=float)[place]
        cost = float(scatter.weights @ gaussian_cost(scatter.matrices, fitted))
        return CovarianceFit(
            groups, np.stack(commons), np.concatenate(variables)[place], fitted, cost
        )
