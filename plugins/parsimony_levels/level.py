"""One class for all 14 levels: Sigma_k = gamma_k B_k Lambda_k B_k', told apart by three letters."""

import itertools
import math
import re

import numpy as np

from parsimony.contract import (
    Array,
    CovarianceFamily,
    CovarianceFit,
    Indices,
    Scatter,
    Symmetry,
)
from parsimony_levels import steps

_FREEDOM = {"I": steps.FIXED, "E": steps.SHARED, "V": steps.OWN}
_MAX_ROUNDS = 5000
_ROUGH_ROUNDS = 3
_TRIAL_ROUNDS = 20
_MAX_COLD_STARTS = 10
_MOST_FOR_JACOBI_ALONE = 20
_NOTHING = np.empty((0, 0))
_PLAIN_WORDS = {
    "EII": "equal spherical covariances",
    "EEI": "equal diagonal covariances",
    "VEI": "proportional diagonal covariances",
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

    def __init__(self, letters: str, aliases: tuple[str, ...] = ()) -> None:
        if not re.fullmatch("[EV](II|[EV][IEV])", letters):
            raise ValueError(f"{letters!r} is not one of the 14 levels, EII to VVV.")
        self.name = self._code = letters
        self.aliases = aliases
        self._letters = np.array([_FREEDOM[letter] for letter in letters], dtype=np.intp)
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
        pairs = zip(self._code, other._code, strict=True)
        return all(_FREEDOM[ours] >= _FREEDOM[theirs] for ours, theirs in pairs)

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        if start is None and self._has_local_optima:
            start = self._best_cold_start(scatter)
        common: Array = self._fit_one_group(scatter, start, _MAX_ROUNDS)[0][0]
        return common

    def refine_common(self, scatter: Scatter, start: Array | None) -> Array:
        common: Array = self._fit_one_group(scatter, start, _ROUGH_ROUNDS)[0][0]
        return common

    def fit_variable(self, scatter: Scatter, common: Array) -> Array:
        return self._fit_one_group(scatter, common, 0)[1]

    def cost(self, scatter: Scatter, common: Array) -> Array:
        return self._fit_one_group(scatter, common, 0)[3]

    def covariances(self, variable: Array, common: Array) -> Array:
        return steps.compose(*self._join(variable, common))

    def spectrum(self, variable: Array, common: Array) -> tuple[Array, Array]:
        parameters, d = self._join(variable, common)
        values = parameters[:, :1] * parameters[:, 1 : 1 + d]
        axes = parameters[:, 1 + d :].reshape(-1, d, d).transpose(0, 2, 1)
        order = np.argsort(-values.mean(axis=0)) if self._code[2] == "E" else np.arange(d)
        return values[:, order], axes[:, :, order]

    def _join(self, variable: Array, common: Array) -> tuple[Array, int]:
        """Each component's whole parameters (K, P), and d."""
        d = math.isqrt(len(common) - 1)
        shared = np.repeat(self._letters == steps.SHARED, [1, d, d * d])
        return np.where(shared, common, variable), d

    def m_step(
        self,
        scatter: Scatter,
        groups: Indices,
        start: Array | None = None,
        *,
        hint: Array | None = None,
        quick: bool = False,
    ) -> CovarianceFit:
        if start is None and self._has_local_optima and not quick:
            members = (scatter.take(groups == group) for group in range(groups.max() + 1))
            start = np.stack([self._best_cold_start(group) for group in members])
        rounds = _MAX_ROUNDS if not quick else _ROUGH_ROUNDS if start is None else 1
        common, variable, fitted, _, cost = self._fit(scatter, groups, start, hint, rounds, True)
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
        own_axes = _UNCONSTRAINED._fit_one_group(Scatter(sources, np.ones(len(sources))), None, 1)[
            1
        ]
        trials = [self._fit_one_group(scatter, axes, _TRIAL_ROUNDS) for axes in (None, *own_axes)]
        common: Array = min(trials, key=lambda trial: trial[4])[0][0]
        return common

    def _fit_one_group(self, scatter: Scatter, start: Array | None, rounds: int) -> steps.Result:
        groups = np.zeros(len(scatter.weights), np.intp)
        return self._fit(scatter, groups, None if start is None else start[None], None, rounds)

    def _fit(
        self,
        scatter: Scatter,
        groups: Indices,
        start: Array | None,
        hint: Array | None,
        rounds: int,
        with_covariances: bool = False,
    ) -> steps.Result:
        needs_axes = self._code[2] == "V" or (self._code[2] == "E" and start is None)
        if needs_axes and scatter.matrices.shape[1] > _MOST_FOR_JACOBI_ALONE:
            hint = _lapack_axes(scatter, pooled=self._code[2] == "E")
        # Contiguous floats, so that numba compiles one version only.
        return steps.fit_level(
            np.ascontiguousarray(scatter.matrices, float),
            np.ascontiguousarray(scatter.weights, float),
            groups,
            self._letters,
            scatter.bounds.c_shape,
            scatter.bounds.c_volume,
            _NOTHING if start is None else start,
            _NOTHING if hint is None else hint,
            rounds,
            with_covariances,
        )


def _lapack_axes(scatter: Scatter, pooled: bool) -> Array:
    """(K, P): a hint from LAPACK, which is faster for large d and leaves Jacobi little to do."""
    d = scatter.n_features
    axes = np.linalg.eigh(scatter.pooled()[None] if pooled else scatter.matrices)[1]
    hint = np.zeros((len(scatter), 1 + d + d * d))
    hint[:, 1 + d :] = axes[:, :, ::-1].transpose(0, 2, 1).reshape(-1, d * d)
    return hint


_UNCONSTRAINED = Level("VVV")
