"""One class for all 14 levels: Sigma_k = gamma_k B_k Lambda_k B_k', told apart by three letters."""

import functools
import itertools
import math
import operator
import re

import numpy as np

from parsimony.contract import (
    Array,
    Citation,
    CompiledStep,
    CovarianceFamily,
    CovarianceFit,
    Indices,
    Scatter,
    Symmetry,
)
from parsimony_levels import steps

_FREEDOM = {"I": steps.FIXED, "E": steps.SHARED, "V": steps.OWN}
_MAX_ROUNDS = 5000
_TRIAL_ROUNDS = 20
_MAX_COLD_STARTS = 10
_MOST_FOR_JACOBI_ALONE = 20
_PLAIN_WORDS = {
    "EII": "equal spherical covariances",
    "VII": "spherical covariances, each of its own size",
    "EEI": "equal diagonal covariances",
    "VEI": "proportional diagonal covariances",
    "EVI": "diagonal covariances of the same size",
    "VVI": "diagonal covariances, each with its own variances",
    "EEE": "equal covariances",
    "VEE": "proportional covariances",
    "VVE": "the same principal axes",
}


class Level(CovarianceFamily):
    """A parsimonious level, with letters for size, shape and orientation in that order.

    E is shared within a group, V is one per component and I is fixed. Common and variable
    parameters have the same layout, [gamma, diag(Lambda), the axes one after another], and the
    letters say which of the two each part is read from.
    """

    honours_bounds = True
    citation = Citation(
        "Celeux and Govaert 1995",
        "Celeux, G. and Govaert, G. (1995). Gaussian parsimonious clustering models. Pattern "
        "Recognition 28, 781-793.",
    )

    def __init__(self, letters: str, aliases: tuple[str, ...] = ()) -> None:
        if not re.fullmatch("[EV](II|[EV][IEV])", letters):
            raise ValueError(f"{letters!r} is not one of the 14 levels, EII to VVV.")
        self.name = self._code = letters
        self.aliases = aliases
        self.letters = tuple(_FREEDOM[letter] for letter in letters)
        self._has_local_optima = letters.endswith("VE")
        parts = zip(("size", "shape", "orientation"), letters, strict=True)
        shared = " and ".join(part for part, letter in parts if letter == "E")
        self.shares = _PLAIN_WORDS.get(letters, f"the same {shared}" if shared else "nothing")
        self.reads = "diagonal" if letters[2] == "I" else "pooled" if letters == "EEE" else "full"
        symmetries: set[Symmetry] = {"scale"}
        if letters[2] != "I" or letters[1] == "I":
            symmetries.add("rotation")
        if letters[1] != "I" and letters[2] in ("I", letters[1]):
            symmetries.add("column_scale")
        self.equivariances = frozenset(symmetries)

    def _count(self, letter: str, d: int) -> int:
        size, shape, orientation = list(self._code)
        return (
            (size == letter)
            + (shape == letter) * (d - 1)
            + (orientation == letter) * d * (d - 1) // 2
        )

    def n_common(self, d: int) -> int:
        return self._count("E", d)

    def n_variable(self, d: int) -> int:
        return self._count("V", d)

    def contains(self, other: CovarianceFamily) -> bool:
        if not isinstance(other, Level):
            return self._code == "VVV"
        return all(map(operator.ge, self.letters, other.letters))

    def compiled_m_step(self, n_components: int, d: int) -> CompiledStep:
        return _step(self.letters, steps.QUICK, n_components, d)

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        if start is None and self._has_local_optima:
            start = self._best_cold_start(scatter)
        return self._fit_one_group(scatter, start, _MAX_ROUNDS)[0]

    def refine_common(self, scatter: Scatter, start: Array | None) -> Array:
        return self._fit_one_group(scatter, start, steps.ROUGH_ROUNDS)[0]

    def fit_variable(self, scatter: Scatter, common: Array) -> Array:
        return self._fit_one_group(scatter, common, None)[1]

    def cost(self, scatter: Scatter, common: Array) -> Array:
        return self._fit_one_group(scatter, common, None)[2]

    def covariances(self, variable: Array, common: Array) -> Array:
        values, block = self._join(variable, common)
        if self._code.endswith("VV"):
            sizes = common[0] if self._code[0] == "E" else variable[:, :1, None]
            return np.asarray(sizes * block)
        fitted = block.transpose(0, 2, 1) * values[:, None] @ block
        return (fitted + fitted.transpose(0, 2, 1)) / 2

    def spectrum(self, variable: Array, common: Array) -> tuple[Array, Array]:
        if self._code.endswith("VV"):
            return super().spectrum(variable, common)
        values, axes = self._join(variable, common)
        order = np.argsort(-values.mean(axis=0)) if self._code[2] == "E" else slice(None)
        return values[:, order], axes.transpose(0, 2, 1)[:, :, order]

    def _join(self, variable: Array, common: Array) -> tuple[Array, Array]:
        """Each component's eigenvalues (K, d), and its axes in rows (K, d, d)."""
        d = math.isqrt(len(common) - 1)
        shared = np.repeat(np.equal(self.letters, steps.SHARED), [1, d, d * d])
        whole = np.where(shared, common, variable)
        return whole[:, :1] * whole[:, 1 : 1 + d], whole[:, 1 + d :].reshape(-1, d, d)

    def m_step(
        self,
        scatter: Scatter,
        groups: Indices,
        start: Array | None = None,
        *,
        hint: Array | None = None,
        quick: bool = False,
    ) -> CovarianceFit:
        n_groups = max(groups.tolist()) + 1
        if min(groups.tolist()) < 0 or (start is not None and len(start) != n_groups):
            raise ValueError("groups must use each of 0..G-1, and start must have a row for each.")
        if start is None and self._has_local_optima and not quick:
            members = (scatter.take(groups == group) for group in range(n_groups))
            start = np.stack([self._best_cold_start(group) for group in members])
        step = _step(
            self.letters, steps.QUICK if quick else _MAX_ROUNDS, *scatter.matrices.shape[:2]
        )
        hint = self._lapack_axes(scatter, start) if hint is None else hint
        common, variable, fitted, _, cost = step.run(scatter, groups, start, hint)
        return CovarianceFit(groups, common, variable, fitted, cost)

    def _best_cold_start(self, scatter: Scatter) -> Array:
        """Try the axes of the pool, the heaviest members, pairs of those, and the columns."""
        if len(scatter) == 1:
            return self.refine_common(scatter, None)
        heaviest = np.argsort(-scatter.weights, kind="stable")[:_MAX_COLD_STARTS]
        members = scatter.matrices[heaviest]
        members /= np.maximum(members.trace(axis1=1, axis2=2), 1e-300)[:, None, None]
        pairs = itertools.islice(
            itertools.combinations(members, 2), _MAX_COLD_STARTS - len(members)
        )
        sources = np.array(
            [*members, *(first + second for first, second in pairs), np.eye(scatter.n_features)]
        )
        own_axes = _OWN_AXES._fit_one_group(Scatter(sources, np.ones(len(sources))), None, 1)[1]
        trials = [self._fit_one_group(scatter, axes, _TRIAL_ROUNDS) for axes in (None, *own_axes)]
        return min(trials, key=lambda trial: trial[3])[0]

    def _fit_one_group(
        self, scatter: Scatter, start: Array | None, rounds: int | None
    ) -> tuple[Array, Array, Array, float]:
        """Common (P,), variable (K, P), costs (K,) and their sum; no `rounds` holds `start`."""
        n, d = scatter.matrices.shape[:2]
        common, variable, _, costs, cost = _step(self.letters, rounds or 1, n, d).run(
            scatter,
            np.zeros(n, np.intp),
            start,
            self._lapack_axes(scatter, start),
            not rounds,
            False,
        )
        return common[0], variable, costs, cost

    def _lapack_axes(self, scatter: Scatter, start: Array | None) -> Array | None:
        """(K, P): a hint from LAPACK, faster for large d, which leaves Jacobi little to do."""
        d, pooled = scatter.n_features, self._code[2] == "E" and start is None
        if d <= _MOST_FOR_JACOBI_ALONE or not (pooled or self._code.endswith("EV")):
            return None
        axes = np.linalg.eigh(scatter.pooled()[None] if pooled else scatter.matrices)[1]
        hint = np.zeros((len(scatter), 1 + d + d * d))
        hint[:, 1 + d :] = axes[:, :, ::-1].transpose(0, 2, 1).reshape(-1, d * d)
        return hint


@functools.lru_cache(maxsize=4096)
def _step(letters: tuple[int, ...], rounds: int, n: int, d: int) -> CompiledStep:
    shape = (1 + d + d * d,)
    return CompiledStep(steps.fit_level, shape, shape, steps.scratch_size(n, d), (*letters, rounds))


_OWN_AXES = Level("VEV")
