"""A shifted logarithm for each column, which no shift, unit or change of sign can alter."""

from typing import Annotated

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.parts.base import EstimatedMap, Map
from parsimony.engine.parts.profile import best_parameters
from parsimony.engine.parts.resolution import THIN
from parsimony.engine.shapes import Shape

# The slope at the nearer end of the data, over that at the mean. Without a limit the likelihood
# rises for ever as the logarithm's origin nears the last row.
STEEPEST = 50.0


@attrs.frozen(eq=False, slots=False)
class Skew(Map):
    """T(x) = m + log(1 + s (x - m)) / s, continued as a straight line outside [low, high].

    Attributes:
        bends: s, which is positive for a long upper tail and 0 for a column that is left as it is.
        centres: m, the column's mean.
    """

    bends: Annotated[Array, Shape("d")]
    centres: Annotated[Array, Shape("d")]
    lows: Annotated[Array, Shape("d")]
    highs: Annotated[Array, Shape("d")]
    n_estimated: int = 0

    @property
    def n_parameters(self) -> int:
        return self.n_estimated

    def log_slopes(self, values: Array) -> Array:
        return -np.log1p(self.bends * (np.clip(values, self.lows, self.highs) - self.centres))

    def apply(self, values: Array) -> Array:
        logs, beyond = self.log_slopes(values), values - np.clip(values, self.lows, self.highs)
        curved = self.centres - logs / np.where(self.bends, self.bends, 1) + beyond * np.exp(logs)
        return np.where(self.bends, curved, values)

    def invert(self, values: Array) -> Array:
        within = np.clip(values, self.apply(self.lows), self.apply(self.highs))
        rises = np.expm1(self.bends * (within - self.centres))
        curved = (
            self.centres
            + rises / np.where(self.bends, self.bends, 1)
            + (values - within) * (1 + rises)
        )
        return np.where(self.bends, curved, values)


@attrs.frozen(eq=False, slots=False)
class WithSkew(EstimatedMap):
    """Asks for a bend in each column that has many values and no pile."""

    settles_to = Skew

    def fitted(self, data: Dataset, start: Map | None, values: Array, shares: Array) -> Skew:
        weights = shares.sum(axis=1) / shares.sum()
        centres, lows, highs = weights @ values, values.min(axis=0), values.max(axis=0)
        below, above = centres - lows + 1e-300, highs - centres + 1e-300
        places = (values - lows) / (below + above)

        # The parameter is the log of the ratio of the slopes at the two ends, in which the
        # likelihood is smooth.
        def straightened(turns: Array) -> Array:
            rises = np.expm1(np.where(np.abs(turns) < 1e-7, 1e-7, turns))
            logs = np.log1p(rises * places)
            return np.asarray(logs / rises * np.exp(weights @ logs) / (places.std(axis=0) + 1e-100))

        def mapped(turns: Array) -> tuple[Array, Array]:
            up, down = straightened(turns + 1e-4), straightened(turns - 1e-4)
            return (up + down) / 2, (up - down) / 2e-4

        is_free = data.ties.is_continuous
        reach = [
            np.log(STEEPEST + (STEEPEST - 1) * ratio) * is_free
            for ratio in (below / above, above / below)
        ]
        # The ridge keeps the bends from being spent on straightening one column against another.
        turns = best_parameters(
            mapped,
            np.zeros(len(centres)),
            list(zip(-reach[0], reach[1], strict=True)),
            shares,
            THIN / 2,
        )
        rises = np.expm1(np.round(turns, 3))
        return Skew(rises / (above + (1 + rises) * below), centres, lows, highs, int(is_free.sum()))
