"""Sufficient statistics of K components, and the edits of them that make new starts."""

import math

import attrs
import numpy as np

from parsimony.contract import Array, Bounds, Indices, Scatter, kernel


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
        """Component `keep` takes the rows of `drop`, whose slot is left for `split` to fill."""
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

    def doubled(self, parent: int, into: int) -> "Moments":
        """A copy in which `parent` shares its rows with a twin in slot `into`, which may be K."""
        slots = list(range(max(len(self.counts), into + 1)))
        slots[into] = parent
        result = self.take(np.array(slots))
        result.counts[parent] = result.counts[into] = self.counts[parent] / 2
        return result

    def split(self, parent: int, normal: Array, into: int) -> "Moments":
        """The moments with the Gaussian `parent` cut in two across `normal` (d,), as `doubled`."""
        result = self.doubled(parent, into)
        _pull_apart(result.means, result.matrices, parent, into, normal)
        return result


@kernel
def _pull_apart(means: Array, matrices: Array, first: int, second: int, normal: Array) -> None:
    """Turn two copies of one component into its halves, which lie along S n."""
    d, along, variance = len(normal), means[second], 1e-300
    for i in range(d):
        along[i] = 0.0
        for j in range(d):
            along[i] += matrices[first, i, j] * normal[j]
        variance += along[i] * normal[i]
    # The mean of a half-normal is sqrt(2 / pi) standard deviations.
    step = math.sqrt(2 / math.pi / abs(variance))
    for i in range(d):
        for j in range(d):
            matrices[first, i, j] -= step * step * (along[i] * along[j])
            matrices[second, i, j] = matrices[first, i, j]
    for i in range(d):
        means[first, i], means[second, i] = (
            means[first, i] - step * along[i],
            means[first, i] + step * along[i],
        )
