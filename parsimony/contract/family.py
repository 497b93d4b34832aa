"""A similarity criterion that is also a likelihood, and so works in all three estimators."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from types import EllipsisType
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from parsimony.contract.calls import call, shaped
from parsimony.contract.compiled_step import CompiledStep
from parsimony.contract.criterion import SimilarityCriterion, label_of
from parsimony.contract.gaussian import gaussian_cost
from parsimony.contract.scatter import Array, Indices, Scatter

Reads: TypeAlias = Literal["full", "diagonal", "pooled"]
_FITTING = {"m_step", "fit_common", "refine_common", "fit_variable", "covariances", "cost"}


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


class CovarianceFamily(SimilarityCriterion):
    """A covariance structure Sigma(V_k, C_g), split into variable and common parameters.

    Attributes:
        reads: How much of a group's scatter the fit depends on. "diagonal" and "pooled" (only
            `scatter.pooled()`) let the E-step skip the rest.
        in_auto: Whether `AutoClustering` tries it unasked: "always", "alone" (only as a single
            component) or "never". A family that is slow, or that depends on the order or the signs
            of the columns, should not say "always".
        nested_in: Names of registered families that contain this one, with the same grouping.
    """

    reads: Reads = "full"
    in_auto: Literal["always", "alone", "never"] = "always"
    nested_in: tuple[str, ...] = ()

    @abstractmethod
    def fit_variable(self, scatter: Scatter, common: Array, *args: Any, **kwargs: Any) -> Array:
        """(K, ...): each component's best own parameters, given what its group shares.

        An iterative one may also take `start`: earlier variable parameters (K, ...), or None.
        """

    @abstractmethod
    def covariances(self, variable: Array, common: Array, *args: Any, **kwargs: Any) -> Array:
        """(K, d, d): Sigma(V_k, C) for the components of one group. It may also take `d`."""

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
        return label_of(other) == label_of(self)

    def candidates(self, d: int) -> Sequence["CovarianceFamily"]:
        """The members to compare, in d columns, when the family is named without parameters."""
        return [self]

    def name_variable(self, variable: Array, d: int) -> Mapping[str, ArrayLike]:
        """One component's parameters under the names that summaries and reports should show."""
        return {}

    def remarks_on_fit(
        self, variable: Array, common: Array, columns: Sequence[str]
    ) -> Sequence[str]:
        """Sentences for users about one group's parameters, such as one at its limit."""
        return ()

    def compiled_m_step(self, n_components: int, d: int) -> CompiledStep | None:
        """The quick M-step as a kernel, for up to `n_components`, if the family has one."""
        return None

    def spectrum(
        self, variable: Array, common: Array, *args: Any, **kwargs: Any
    ) -> tuple[Array, Array]:
        """Eigenvalues (K, d) and eigenvectors in columns (K, d, d) of one group's covariances.

        Largest first. A family with shared axes overrides this to list them in one order. It may
        also take `d`.
        """
        fitted = call(self, "covariances", variable, common, **kwargs)
        axes, roots, _ = np.linalg.svd(np.linalg.cholesky(fitted))
        return roots**2, axes

    def cost(self, scatter: Scatter, common: Array) -> Array:
        """(K,): log det Sigma_k + tr(Sigma_k^-1 S_k) at the best variable parameters."""
        return gaussian_cost(scatter.matrices, given_common(self, scatter, common)[1])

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
        refines = quick and type(self).refine_common is not SimilarityCriterion.refine_common
        method = "refine_common" if refines else "fit_common"
        n_groups = max(groups.tolist()) + 1
        places: Sequence[Indices | EllipsisType] = (
            [(groups == g).nonzero()[0] for g in range(n_groups)] if n_groups > 1 else [...]
        )
        commons: list[Array] = []
        fitted, variables = np.empty(scatter.matrices.shape), []
        for group, place in enumerate(places):
            members = scatter if isinstance(place, EllipsisType) else scatter.take(place)
            common = call(self, method, members, None if start is None else start[group])
            shape = np.shape(commons[0] if commons else common if start is None else start[0])
            commons.append(shaped(self, method, common, *shape))
            own = None if hint is None else hint[place]
            variable, fitted[place] = given_common(self, members, commons[-1], own)
            variables.append(variable)
        variable = np.empty((len(groups), *variables[0].shape[1:]))
        for place, own in zip(places, variables, strict=True):
            variable[place] = own
        cost = float(scatter.weights @ gaussian_cost(scatter.matrices, fitted))
        return CovarianceFit(groups, np.array(commons), variable, fitted, cost)


def given_common(
    family: CovarianceFamily, scatter: Scatter, common: Array, start: Array | None = None
) -> tuple[Array, Array]:
    """The best variable parameters (K, ...) for one group, and its covariances (K, d, d)."""
    n, d = scatter.matrices.shape[:2]
    variable = call(family, "fit_variable", scatter, common, start=start)
    variable = shaped(family, "fit_variable", variable, n, prefix=True)
    covariances = call(family, "covariances", variable, common, d=d)
    return variable, shaped(family, "covariances", covariances, n, d, d)


def spectrum_of(
    family: CovarianceFamily, variable: Array, common: Array, d: int
) -> tuple[Array, Array]:
    """`family.spectrum`, which is told d if it asks."""
    if type(family).spectrum is CovarianceFamily.spectrum:
        return family.spectrum(variable, common, d=d)
    values, axes = call(family, "spectrum", variable, common, d=d)
    n = len(variable)
    return shaped(family, "spectrum", values, n, d), shaped(family, "spectrum", axes, n, d, d)


def compiled_step_of(family: CovarianceFamily, n_components: int, d: int) -> CompiledStep | None:
    """The family's kernel, unless a subclass has since replaced a method that it stands for."""
    for kind in type(family).__mro__:
        if "compiled_m_step" in vars(kind):
            step: CompiledStep | None = call(family, "compiled_m_step", n_components, d)
            return step
        if not _FITTING.isdisjoint(vars(kind)):
            break
    return None
