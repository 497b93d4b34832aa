"""Sufficient statistics of K components, and the edits of them that make new starts."""

import attrs
import numpy as np

from parsimony.contract import Array, Indices, Scatter
from parsimony.engine.kernels.moments import pull_apart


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

    def shrunk(self, weight: float) -> "Moments":
        """Each S_k pulled toward the pooled matrix by `weight` rows, so that none is singular."""
        own = (self.counts / (self.counts + weight))[:, None, None]
        return Moments(self.counts, self.means, own * self.matrices + (1 - own) * self.pooled())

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

    def merged(self, keep: int, drop: int) -> "Moments":
        """Component `keep` takes the rows of `drop`, whose slot is left for `split` to fill."""
        result = self.take(np.arange(len(self)))
        count = self.counts[keep] + self.counts[drop]
        share = self.counts[drop] / count
        offset = self.means[drop] - self.means[keep]
        result.counts[keep] = count
        result.means[keep] += share * offset
        result.matrices[keep] += share * (
            self.matrices[drop] - self.matrices[keep] + (1 - share) * offset[:, None] * offset
        )
        return result

    def split(self, parent: int, normal: Array, into: int) -> "Moments":
        """The Gaussian `parent` cut across `normal` (d,), with one half in slot `into`, even K."""
        slots = list(range(max(len(self.counts), into + 1)))
        slots[into] = parent
        result = self.take(np.array(slots))
        result.counts[parent] = result.counts[into] = self.counts[parent] / 2
        pull_apart(result.means, result.matrices, parent, into, normal)
        return result

    def flat(self) -> Array:
        """Counts, means and matrices in one vector."""
        return np.concatenate([self.counts, self.means.ravel(), self.matrices.ravel()])

    @classmethod
    def from_flat(cls, flat: Array, n: int, d: int, is_full: bool = True) -> "Moments":
        """The inverse of `flat`, as views."""
        means, matrices = flat[n : n + n * d].reshape(n, d), flat[n + n * d :].reshape(n, d, d)
        return cls(flat[:n], means, matrices, is_full)
