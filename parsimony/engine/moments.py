"""Sufficient statistics of K components, and the edits of them that make new starts."""

import math

import attrs
import numpy as np

from parsimony.contract import Array, Bounds, Indices, Scatter

# The share of its variance across the slab that the thin half of a nested split gives up.
_THINNING = 0.9


@attrs.define(eq=False)
class Moments:
    """What an E-step gives an M-step. Treat it as read-only.

    Attributes:
        counts: (K,), n_k.
        means: (K, d).
        matrices: (K, d, d), S_k with divisor n_k.
        is_full: False if the matrices hold only the part that one family reads.
    """

    counts: Array
    means: Array
    matrices: Array
    is_full: bool = True

    def __len__(self) -> int:
        return len(self.counts)

    def scatter(self, bounds: Bounds) -> Scatter:
        """The covariance part, for a family."""
        return Scatter(self.matrices, self.counts, bounds)

    def take(self, order: Indices | list[int]) -> "Moments":
        """A copy with the components in `order`."""
        return Moments(
            self.counts.take(order),
            self.means.take(order, 0),
            self.matrices.take(order, 0),
            self.is_full,
        )

    def pooled(self) -> Array:
        """(d, d): the within-component covariance."""
        return Scatter(self.matrices, self.counts).pooled()

    def softened(self, prior: float) -> "Moments":
        """Each S_k pulled toward the pooled matrix by the weight `prior`, so none is singular."""
        own = (self.counts / (self.counts + prior))[:, None, None]
        return Moments(self.counts, self.means, own * self.matrices + (1 - own) * self.pooled())

    def without(self, part: "Moments") -> "Moments":
        """The moments that are left when the rows behind `part` are taken away."""
        counts = np.maximum(self.counts - part.counts, 1e-100)
        gaps = self.means - part.means
        removed = part.counts / counts
        between = (removed * self.counts)[:, None, None] * gaps[:, :, None] * gaps[:, None, :]
        sums = (
            self.counts[:, None, None] * self.matrices
            - part.counts[:, None, None] * part.matrices
            - between
        )
        return Moments(counts, self.means + removed[:, None] * gaps, sums / counts[:, None, None])

    def merged(self, keep: int, drop: int) -> "Moments":
        """Component `keep` takes the rows of `drop`, whose slot is left for `splits` to fill."""
        result = self.take(np.arange(len(self)))
        count = self.counts[keep] + self.counts[drop]
        share = self.counts[drop] / count
        gap = self.means[drop] - self.means[keep]
        result.counts[keep] = count
        result.means[keep] += share * gap
        result.matrices[keep] += share * (
            self.matrices[drop] - self.matrices[keep] + (1 - share) * gap[:, None] * gap
        )
        return result

    def splits(self, normals: Array, into: int, nested: bool = False) -> list["Moments"]:
        """For each component, the moments with its Gaussian cut in two across its normal (K, d).

        The second half goes to the slot `into`, which may be K, a new one. The halves lie side
        by side or, if `nested`, are a thin slab and a thick one about the same mean.
        """
        n = len(self)
        along = (self.matrices @ normals[:, :, None])[:, :, 0]
        along /= np.sqrt(np.maximum((along * normals).sum(axis=1, keepdims=True), 1e-300))
        spread = along[:, :, None] * along[:, None, :]
        if nested:
            steps, first, second = 0 * along, -_THINNING * spread, _THINNING * spread
        else:
            # The mean of a half-normal is sqrt(2 / pi) standard deviations.
            steps, first = math.sqrt(2 / math.pi) * along, -2 / math.pi * spread
            second = first
        slots, results = np.arange(max(n, into + 1)) % n, []
        for parent in range(n):
            result = self.take(slots)
            result.counts[parent] = result.counts[into] = self.counts[parent] / 2
            result.matrices[into] = self.matrices[parent] + second[parent]
            result.matrices[parent] += first[parent]
            result.means[into] = self.means[parent] + steps[parent]
            result.means[parent] -= steps[parent]
            results.append(result)
        return results
