"""Covariances for repeated measurements: Sigma_k = v_k R(rho), with rho shared within a group."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parsimony.contract import Array, CovarianceFamily, Scatter

# The search is over t = log((rho - its least value) / (1 - rho)), which has no bounds.
_GRID = np.linspace(-25, 25, 101)
_STENCIL = np.array([-1e-3, 0.0, 1e-3])
_MAX_STEPS = 50


class _OneCorrelation(CovarianceFamily):
    """The common parameter is [rho], and the variable one is each component's variance."""

    in_auto = "never"
    equivariances = frozenset({"scale"})
    nested_in = ("VEE", "COR")

    @abstractmethod
    def _correlations(self, rho: float, d: int) -> Array:
        """R (d, d)."""

    @abstractmethod
    def _least(self, d: int) -> float:
        """The rho at which R turns singular, other than 1."""

    @abstractmethod
    def _profile(self, matrices: Array) -> Callable[[Array], tuple[Array, Array]]:
        """A function from rho (m, 1) to log det R (m, 1) and tr(R^-1 S_k) (m, K)."""

    def supports(self, d: int) -> bool:
        return d >= 2

    def n_common(self, d: int) -> int:
        return 1

    def n_variable(self, d: int) -> int:
        return 1

    def contains(self, other: CovarianceFamily) -> bool:
        return other.name in (self.name, "EII", "VII")

    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        return self._descend(scatter, start, True)

    def refine_common(self, scatter: Scatter, start: Array | None) -> Array:
        return self._descend(scatter, start, False)

    def _descend(self, scatter: Scatter, start: Array | None, in_full: bool) -> Array:
        """Newton steps on the cost at the best variances, from `start` or the best of a grid."""
        d, profile = scatter.n_features, self._profile(scatter.matrices)
        least, shares = self._least(d), scatter.weights / scatter.weights.sum()

        def rho_at(t: Any) -> Any:
            return least + (1 - least) / (1 + np.exp(-t))

        def costs(t: Array) -> Array:
            log_determinants, traces = profile(rho_at(t)[:, None])
            return np.asarray(log_determinants[:, 0] + d * np.log(np.abs(traces) + 1e-300) @ shares)

        trials = [] if start is None else [np.log((start[0] - least) / (1 - start[0]))]
        if start is None or in_full:
            trials = np.append(trials, _GRID).tolist()
            trials = [trials[costs(np.array(trials)).argmin()]]
        t = trials[0]
        for _ in range(_MAX_STEPS if in_full else 1):
            low, here, high = costs(t + _STENCIL).tolist()
            step = _STENCIL[2] / 2 * (low - high) / max(abs(low - 2 * here + high), 1e-12)
            options = np.clip(t + np.clip(step, -2, 2) * np.array([0, 1, 0.3]), _GRID[0], _GRID[-1])
            before, t = t, options[costs(options).argmin()]
            if abs(t - before) < 1e-7:
                break
        return np.array([rho_at(t)])

    def fit_variable(self, scatter: Scatter, common: Array) -> Array:
        return np.asarray(self._profile(scatter.matrices)(common[None])[1][0] / scatter.n_features)

    def covariances(self, variable: Array, common: Array, d: int) -> Array:
        return variable[:, None, None] * self._correlations(common[0], d)

    def name_common(self, common: Array, d: int) -> dict[str, ArrayLike]:
        return {"correlation": common[0]}

    def name_variable(self, variable: Array, d: int) -> dict[str, ArrayLike]:
        return {"variance": variable}


class Autoregressive(_OneCorrelation):
    """AR(1): columns i and j, taken as evenly spaced times, have the correlation rho^|i - j|."""

    name = "autoregressive"
    shares = "the same correlation between neighbouring times"

    def _correlations(self, rho: float, d: int) -> Array:
        return np.asarray(rho ** np.abs(np.arange(d)[:, None] - np.arange(d)))

    def _least(self, d: int) -> float:
        return -1.0

    def _profile(self, matrices: Array) -> Callable[[Array], tuple[Array, Array]]:
        d, every, beside = matrices.shape[1], matrices.trace(0, 1, 2), matrices.trace(1, 1, 2)
        inner = every - matrices[:, 0, 0] - matrices[:, -1, -1]
        return lambda rho: (
            (d - 1) * np.log(1 - rho * rho),
            (every + rho * (rho * inner - 2 * beside)) / (1 - rho * rho),
        )


class Exchangeable(_OneCorrelation):
    """Compound symmetry: every pair of columns has the correlation rho."""

    name = "exchangeable"
    aliases = ("compound-symmetry",)
    shares = "the same correlation between any two times"

    def _correlations(self, rho: float, d: int) -> Array:
        return np.asarray(rho + (1 - rho) * np.eye(d))

    def _least(self, d: int) -> float:
        return -1 / (d - 1)

    def _profile(self, matrices: Array) -> Callable[[Array], tuple[Array, Array]]:
        d = matrices.shape[1]
        along = matrices.sum(axis=(1, 2)) / d
        across = matrices.trace(0, 1, 2) - along
        return lambda rho: (
            np.log(1 + (d - 1) * rho) + (d - 1) * np.log(1 - rho),
            along / (1 + (d - 1) * rho) + across / (1 - rho),
        )
