"""Sufficient statistics of K components."""

import attrs
import numpy as np

from parsimony.contract import Array, Indices, Scatter
from parsimony.engine.kernels.moments import shrink


def flat_size(n_components: int, d: int, n_levels: int = 0) -> int:
    """The length M of `Moments.flat`."""
    return n_components * (1 + d + d * d + n_levels)


@attrs.define(eq=False)
class Moments:
    """What an E-step gives an M-step. Treat it as read-only.

    Attributes:
        counts: (K,), n_k.
        means: (K, d).
        matrices: (K, d, d), S_k with divisor n_k.
        is_full: False if the matrices hold only the part that one family reads.
        tallies: (K, levels), the weight of each level of the categorical columns.
    """

    counts: Array
    means: Array
    matrices: Array
    is_full: bool = True
    tallies: Array = attrs.Factory(lambda self: np.empty((len(self), 0)), takes_self=True)
    _flat: Array | None = attrs.field(default=None, init=False)

    def __len__(self) -> int:
        return len(self.counts)

    def take(self, order: Indices | list[int]) -> "Moments":
        """A copy with the components in `order`."""
        return Moments(
            self.counts.take(order),
            self.means.take(order, 0),
            self.matrices.take(order, 0),
            self.is_full,
            self.tallies.take(order, 0),
        )

    def pooled(self) -> Array:
        """(d, d): the within-component covariance."""
        return Scatter(self.matrices, self.counts).pooled()

    def shrunk(self, weight: float) -> "Moments":
        """Each S_k pulled toward the pooled matrix by `weight` rows, so that none is singular."""
        flat, (n, d) = self.flat().copy(), self.means.shape
        shrink(flat, n, d, weight)
        found = Moments.from_flat(flat, n, d)
        if (tallies := found.tallies).size:
            counts = self.counts[:, None]
            pooled = tallies.sum(axis=0) / counts.sum()
            tallies += weight / (counts + weight) * (counts * pooled - tallies)
        return found

    def without(self, part: "Moments") -> "Moments":
        """The moments that are left when the rows behind `part` are taken away."""
        counts = np.maximum(self.counts - part.counts, 1e-100)
        offsets = self.means - part.means
        removed = part.counts / counts
        between = (removed * self.counts)[:, None, None] * offsets[:, :, None] * offsets[:, None, :]
        sums = (
            self.counts[:, None, None] * self.matrices
            - part.counts[:, None, None] * part.matrices
            - between
        )
        return Moments(
            counts, self.means + removed[:, None] * offsets, sums / counts[:, None, None]
        )

    def flat(self) -> Array:
        """Counts, means, matrices and tallies in one vector."""
        if self._flat is None:
            return np.concatenate([self.counts, self.means, self.matrices, self.tallies], axis=None)
        return self._flat

    @classmethod
    def from_flat(cls, flat: Array, n: int, d: int, is_full: bool = True) -> "Moments":
        """The inverse of `flat`, as views."""
        middle, end = n + n * d, flat_size(n, d)
        means, matrices = flat[n:middle].reshape(n, d), flat[middle:end].reshape(n, d, d)
        tallies = flat[end:].reshape(n, (len(flat) - end) // n)
        moments = cls(flat[:n], means, matrices, is_full, tallies)
        moments._flat = flat
        return moments
