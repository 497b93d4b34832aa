"""The resampled weights under which a bootstrap fits one model again."""

import attrs
import numpy as np

from parsimony.contract.scatter import Array
from parsimony.engine import Reweighted


@attrs.frozen(eq=False)
class Refits:
    """`method` and `weight_kind` are as in `standard_errors`."""

    rows: Reweighted
    method: str
    weight_kind: str | None
    seed: int

    def weights(self, index: int) -> Array:
        """(n,): those of the rows that take part, in one resample."""
        rng, weights = np.random.default_rng([self.seed, 5, index]), self.rows.weights
        # The observations that each row counts for. They, and not the weights, are what varies.
        copies = (
            np.ones(len(weights)) if self.weight_kind == "sampling" else weights / self.rows.unit
        )
        if self.method == "weighted":
            drawn = rng.gamma(copies)
        else:
            drawn = rng.multinomial(round(copies.sum()), copies / copies.sum()).astype(float)
        return np.asarray(drawn * weights / copies)
