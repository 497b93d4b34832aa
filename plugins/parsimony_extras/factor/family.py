"""Sigma_k = L_k L_k' + Psi_k, with loadings L (d, q) and a diagonal noise Psi."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parsimony.contract import (
    Array,
    Citation,
    CompiledStep,
    CovarianceFamily,
    CovarianceFit,
    Indices,
    Scatter,
)
from parsimony_extras.factor import steps

_SHARES = {
    "CCU": "the same factor loadings and noise",
    "CUU": "the same factor loadings",
    "UCU": "the same noise variances beside their own factors",
    "UUU": "their own factor loadings and noise",
}
_MAX_STEPS, _QUICK_STEPS = 2000, 3
_MOST_FACTORS = 4
# Of a column's variance. EM nears zero slowly, and stops short of it.
_LEAST_UNIQUE = 1e-4


class FactorAnalytic(CovarianceFamily):
    """Common and variable parameters have one layout, (d, q + 1): L, and then the root of Psi.

    Args:
        q: The number of factors.
        sharing: PGMM's letters. The first is for the loadings and the second for the noise: C is
            shared within a group, and U is each component's own.
    """

    parameter_names = ("q",)
    equivariances = frozenset({"scale", "column_scale"})
    nested_in = ("VVV",)
    # Where a noise variance tends to 0, the cost is very flat.
    precision = 1e-5
    citation = Citation(
        "McNicholas and Murphy 2008",
        "McNicholas, P. D. and Murphy, T. B. (2008). Parsimonious Gaussian mixture models. "
        "Statistics and Computing 18, 285-296.",
    )

    def __init__(self, q: int = 1, sharing: str = "CUU") -> None:
        if isinstance(q, bool) or not isinstance(q, int | np.integer) or q < 1:
            raise ValueError(f"q, the number of factors, must be 1 or more, not {q!r}.")
        if sharing not in _SHARES:
            raise ValueError(f"sharing must be one of {', '.join(_SHARES)}, not {sharing!r}.")
        self.q, self.sharing, self.name, self.shares = (
            int(q),
            sharing,
            f"FA-{sharing}",
            _SHARES[sharing],
        )
        # One factor is what spheres along a line would mimic. With clusters it takes too long.
        self.in_auto = "alone" if sharing == "UUU" else "never"
        self._is_shared = np.array([sharing[0] == "C"] * self.q + [sharing[1] == "C"])
        self.nested_in = ("EEE",) if sharing == "CCU" else self.nested_in

    def supports(self, d: int) -> bool:
        """There may be no more parameters than a full covariance has."""
        return d > self.q and (d - self.q) ** 2 >= d + self.q

    def candidates(self, d: int) -> Sequence[CovarianceFamily]:
        return [FactorAnalytic(q, self.sharing) for q in range(1, _MOST_FACTORS + 1)]

    def _count(self, letter: str, d: int) -> int:
        loadings = d * self.q - self.q * (self.q - 1) // 2
        return (self.sharing[0] == letter) * loadings + (self.sharing[1] == letter) * d

    def n_common(self, d: int) -> int:
        return self._count("C", d)

    def n_variable(self, d: int) -> int:
        return self._count("U", d)

    def contains(self, other: CovarianceFamily) -> bool:
        if not isinstance(other, FactorAnalytic):
            return False
        pairs = zip(self.sharing, other.sharing, strict=True)
        return other.q <= self.q and all(ours in ("U", theirs) for ours, theirs in pairs)

    def compiled_m_step(self, n_components: int, d: int) -> CompiledStep:
        return self._step(n_components, d, _QUICK_STEPS)

    def _step(self, n: int, d: int, most_steps: int) -> CompiledStep:
        shape, constants = (d, self.q + 1), (*map(float, self._is_shared[-2:]), most_steps)
        return CompiledStep(
            steps.fit_factors, shape, shape, steps.scratch_size(n, d, self.q), constants
        )

    def m_step(
        self, scatter: Scatter, groups: Indices, start: Array | None = None, *,
        hint: Array | None = None, quick: bool = False,
    ) -> CovarianceFit:  # fmt: skip
        step = self._step(len(scatter), scatter.n_features, _QUICK_STEPS if quick else _MAX_STEPS)
        common, variable, covariances, _, cost = step.run(scatter, groups, start, hint)
        if np.isnan(cost):
            raise np.linalg.LinAlgError("A column has no variance.")
        return CovarianceFit(groups, common, variable, covariances, cost)

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        starts = None if start is None else start[None]
        return np.asarray(self.m_step(scatter, np.zeros(len(scatter), np.intp), starts).common[0])

    def fit_variable(self, scatter: Scatter, common: Array, start: Array | None = None) -> Array:
        step = self._step(len(scatter), scatter.n_features, _MAX_STEPS)
        return step.run(scatter, np.zeros(len(scatter), np.intp), common, start, hold=True)[1]

    def covariances(self, variable: Array, common: Array) -> Array:
        whole = np.where(self._is_shared, common, variable)
        loadings, roots = whole[:, :, :-1], whole[:, :, -1:]
        return np.asarray(loadings @ loadings.transpose(0, 2, 1) + roots**2 * np.eye(len(common)))

    def remarks_on_fit(self, variable: Array, common: Array, columns: Sequence[str]) -> list[str]:
        squares = np.where(self._is_shared, common, variable) ** 2
        shares = (squares[:, :, -1] / squares.sum(axis=2)).min(axis=0)
        return [
            f"The unique variance of column {columns[j]!r} has fallen to zero (a Heywood case), so "
            "a factor is just that column. Use fewer factors, or set prior_rows."
            for j in np.flatnonzero(shares < _LEAST_UNIQUE).tolist()
        ]

    def name_common(self, common: Array, d: int) -> dict[str, ArrayLike]:
        return self._named(common, "C")

    def name_variable(self, variable: Array, d: int) -> dict[str, ArrayLike]:
        return self._named(variable, "U")

    def _named(self, parameters: Array, letter: str) -> dict[str, ArrayLike]:
        """Loadings are turned to be orthogonal, largest first, each with a positive sum."""
        axes, lengths, _ = np.linalg.svd(parameters[:, :-1], full_matrices=False)
        loadings = axes * lengths * np.where(axes.sum(axis=0) < 0, -1, 1)
        named = {
            f"loadings {j + 1}": loadings[:, j] for j in range(self.q) if self.sharing[0] == letter
        }
        return named | (
            {"noise variances": parameters[:, -1] ** 2} if self.sharing[1] == letter else {}
        )
