"""A Box-Cox transform for each column, and the powers that suit given posteriors."""

from typing import Annotated

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.data.screening import inspected_rows
from parsimony.engine.parts.base import Context, EstimatedMap, Map, Part
from parsimony.engine.parts.profile import best_parameters
from parsimony.engine.shapes import Shape

POWER_RANGE = (-1.0, 2.0)
# A column that is not positive is measured from this share of its range below its minimum.
_MARGIN = 0.01


@attrs.frozen(eq=False, slots=False)
class Powers(Map):
    """T(x) = origin + g + g ((y / g)^lambda - 1) / lambda, with y = x - origin.

    T has slope 1 at y = g, and goes on as a straight line outside [low, high], so that it maps
    the whole line onto itself.

    Attributes:
        exponents: lambda.
        centres: g, the geometric mean of y.
    """

    exponents: Annotated[Array, Shape("d")]
    origins: Annotated[Array, Shape("d")]
    centres: Annotated[Array, Shape("d", positive=True)]
    lows: Annotated[Array, Shape("d")]
    highs: Annotated[Array, Shape("d")]
    n_estimated: int = 0

    @property
    def n_parameters(self) -> int:
        return self.n_estimated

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
        return (self.exponents - 1) * self.log_ratios(values)

    def apply(self, values: Array) -> Array:
        logs, beyond = self.log_ratios(values), values - np.clip(values, self.lows, self.highs)
        curved = self.origins + self.centres * (1 + np.expm1(self._powers * logs) / self._powers)
        straight = beyond * np.exp((self.exponents - 1) * logs)
        return np.where(self.exponents == 1, values, curved + straight)

    def invert(self, values: Array) -> Array:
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

    def refitted(self, values: Array, shares: Array, is_free: NDArray[np.bool_]) -> "Powers":
        """With the best exponents for `values` (n, d) and `shares` (n, K), where `is_free` (d,)."""
        logs = self.log_ratios(values)
        # Centred and scaled logs give the same powers, and a loss that has no units.
        logs, spreads = logs - shares.sum(axis=1) @ logs / shares.sum(), logs.std(axis=0) + 1e-100

        def mapped(exponents: Array) -> tuple[Array, Array]:
            powers = np.where(np.abs(exponents) < 1e-5, 1e-5, exponents)
            z = np.expm1(powers * logs) / powers
            return z / spreads, (logs * (1 + powers * z) - z) / (powers * spreads)

        bounds = [POWER_RANGE if free else (1.0, 1.0) for free in is_free]
        found = np.round(best_parameters(mapped, self.exponents, bounds, shares), 2) + 0.0
        return attrs.evolve(self, exponents=found, n_estimated=int(is_free.sum()))


def _powers_at(data: Dataset, exponents: Array) -> Powers:
    sample = inspected_rows(data.rows)
    return Powers.for_data(sample.read(slice(None)), sample.weights_of(slice(None)), exponents)


@attrs.frozen(eq=False, slots=False)
class WithPowers(Part):
    """Asks for these exponents, by input column."""

    settles_to, is_map = Powers, True

    exponents: Annotated[Array, Shape("D")]

    def settled(self, context: Context, n_components: int) -> Powers:
        return _powers_at(context.data, self.exponents[context.data.columns.used])


@attrs.frozen(eq=False, slots=False)
class WithEstimatedPowers(EstimatedMap):
    """Asks for a power for each column that has many values and no pile."""

    settles_to = Powers

    def fitted(self, data: Dataset, start: Map | None, values: Array, shares: Array) -> Powers:
        powers = start if isinstance(start, Powers) else _powers_at(data, np.ones(len(data.names)))
        return powers.refitted(values, shares, data.ties.is_continuous)
