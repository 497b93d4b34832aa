"""A Box-Cox transform for each column, and the powers that suit given posteriors."""

import attrs
import numpy as np
from scipy.optimize import minimize

from parsimony.contract import Array

POWER_RANGE = (-1.0, 2.0)
# A column that is not positive is measured from this share of its range below its minimum.
_MARGIN = 0.01


@attrs.frozen(eq=False)
class Powers:
    """T(x) = origin + g + g ((y / g)^lambda - 1) / lambda, with y = x - origin.

    T has slope 1 at y = g, and goes on as a straight line outside [low, high], so that it maps
    the whole line onto itself. Every attribute is (d,).

    Attributes:
        exponents: lambda.
        centres: g, the geometric mean of y.
    """

    exponents: Array
    origins: Array
    centres: Array
    lows: Array
    highs: Array

    @classmethod
    def for_data(cls, values: Array, weights: Array, exponents: Array) -> "Powers":
        """For rows (n, d), which may hold NaN."""
        lows, highs = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
        origins = np.where(lows > 0, 0.0, lows - _MARGIN * np.where(highs > lows, highs - lows, 1))
        logs = weights @ np.nan_to_num(np.log(values - origins)) / (weights @ ~np.isnan(values))
        return cls(exponents, origins, np.exp(logs), lows, highs)

    def log_ratios(self, values: Array) -> Array:
        """log(y / g), held at its ends outside the range."""
        return np.log((np.clip(values, self.lows, self.highs) - self.origins) / self.centres)

    def log_slopes(self, values: Array) -> Array:
        """log T'(x), in the shape of `values` (..., d)."""
        return (self.exponents - 1) * self.log_ratios(values)

    def apply(self, values: Array) -> Array:
        """T(x)."""
        logs, beyond = self.log_ratios(values), values - np.clip(values, self.lows, self.highs)
        curved = self.origins + self.centres * (1 + np.expm1(self._powers * logs) / self._powers)
        straight = beyond * np.exp((self.exponents - 1) * logs)
        return np.where(self.exponents == 1, values, curved + straight)

    def invert(self, values: Array) -> Array:
        """The x at which T(x) is `values`."""
        within = np.clip(values, self.apply(self.lows), self.apply(self.highs))
        scaled = self._powers * ((within - self.origins) / self.centres - 1)
        logs = np.log1p(np.maximum(scaled, np.nextafter(-1, 0))) / self._powers
        straight = (values - within) * np.exp((1 - self.exponents) * logs)
        curved = self.origins + self.centres * np.exp(logs)
        return np.where(self.exponents == 1, values, curved + straight)

    @property
    def _powers(self) -> Array:
        """The formulas hold in the limit lambda = 0, and to full precision this near it."""
        return np.where(self.exponents == 0, 1e-30, self.exponents)

    def refitted(self, values: Array, shares: Array, is_free: Array, diagonal: bool) -> "Powers":
        """With the exponents that maximise the expected complete log-likelihood.

        Each component's covariance is pulled toward the pooled one by the weight of d + 1 rows.

        Args:
            values: (n, d), complete.
            shares: (n, K), each row's weight times its posteriors.
            is_free: (d,), which exponents may change.
            diagonal: Ignore the correlations, as there are too few rows for them.
        """
        logs, d = self.log_ratios(values), values.shape[1]
        counts = shares.sum(axis=0) + 1e-100
        total, jacobian = counts.sum(), shares.sum(axis=1) @ logs
        pull = (d + 1) * min(1.0, total / len(values))
        # Centred and scaled logs give the same powers, and a loss that has no units.
        middle = jacobian / total
        logs, spreads = logs - middle, logs.std(axis=0) + 1e-100
        mask = np.eye(d) if diagonal else np.ones((d, d))

        def loss(exponents: Array) -> tuple[float, Array]:
            powers = np.where(np.abs(exponents) < 1e-5, 1e-5, exponents)
            z = np.expm1(powers * logs) / powers
            slopes = (logs * (1 + powers * z) - z) / (powers * spreads)
            z /= spreads
            centred = z - (shares.T @ z / counts[:, None])[:, None]
            weighted = centred * shares.T[:, :, None]
            sums = weighted.transpose(0, 2, 1) @ centred * mask
            shrunk = (sums + pull * sums.sum(axis=0) / total) / (counts + pull)[:, None, None]
            shrunk += 1e-9 * np.eye(d)
            own = np.linalg.inv(shrunk) * (counts / (counts + pull))[:, None, None]
            gradient = (weighted @ (own + pull / total * own.sum(axis=0))).sum(axis=0) * slopes
            return counts @ np.linalg.slogdet(shrunk)[1] / (2 * total), gradient.sum(axis=0) / total

        bounds = [POWER_RANGE if free else (1.0, 1.0) for free in is_free]
        found = minimize(loss, self.exponents, jac=True, bounds=bounds, options={"maxiter": 100})
        return attrs.evolve(self, exponents=np.round(found.x, 2) + 0.0)
