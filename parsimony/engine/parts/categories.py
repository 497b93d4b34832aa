"""Categorical columns, which within a component are independent of each other and of the rest."""

import functools
from typing import Annotated

import attrs
import numpy as np
from scipy.special import rel_entr

from parsimony.contract.scatter import Array, Indices
from parsimony.engine.data.rows import Block, Rows
from parsimony.engine.kernels import levels as kernels
from parsimony.engine.parts.base import Part
from parsimony.engine.shapes import Shape


@attrs.frozen(eq=False, slots=False)
class Categories(Part):
    """Each cell that is not missing adds log theta[k, level] to its row's score in component k.

    Attributes:
        probabilities: theta, for the M levels of all J columns, one column after another.
        overall: The levels' shares in the whole data. A prior pulls toward them; noise has them.
        ends: Where each column's levels end.
    """

    follows_data = True

    probabilities: Annotated[Array, Shape("K", "M")]
    overall: Annotated[Array, Shape("M")]
    ends: Annotated[Indices, Shape("J")]

    @classmethod
    def of(cls, rows: Rows) -> "Categories":
        """For one component."""
        assert rows.columns is not None
        counts, ends = label_tallies(rows, 1)[0], rows.columns.level_ends
        overall = np.concatenate([own / (own.sum() or 1) for own in np.split(counts, ends[:-1])])
        return cls(overall[None], overall, ends)

    @property
    def n_parameters(self) -> int:
        """K sum_j (L_j - 1), over the levels that some row has."""
        free = (max(int(np.count_nonzero(own)) - 1, 0) for own in self.by_column(self.overall))
        return len(self.probabilities) * sum(free)

    def by_column(self, by_level: Array) -> list[Array]:
        """(..., M), cut into one array for each column."""
        return np.split(by_level, self.ends[:-1], axis=-1)

    def take(self, order: Indices) -> "Categories":
        """With the components in `order`."""
        return Categories(self.probabilities.take(order, 0), self.overall, self.ends)

    def updated(self, tallies: Array, kappa: float) -> "Categories":
        """The M-step, for the levels' weights (K, M) and a prior worth `kappa`."""
        found = np.empty(tallies.shape)
        kernels.update_levels(np.ascontiguousarray(tallies), self.ends, self.overall, kappa, found)
        return Categories(found, self.overall, self.ends)

    def penalty(self, kappa: float) -> float:
        """kappa sum_k sum_levels overall log(overall / theta[k])."""
        return kappa * float(rel_entr(self.overall, self.probabilities).sum())

    def log_likelihood(self, tallies: Array) -> float:
        """Of the levels' weights (K, M) in known components."""
        return float(np.vdot(tallies, np.log(np.where(self.overall, self.probabilities, 1))))

    def score(self, block: Block, scores: Array) -> None:
        """Write the rows' log probabilities to `scores` (n, K + 1 or more), with noise's last."""
        kernels.score_levels(block.codes, self.probabilities, self.overall, self._scratch(), scores)

    def tally(self, block: Block, posteriors: Array) -> Array:
        """(K, M): each level's weight in each component, for `posteriors` (n, K or more)."""
        tallies = np.empty(self.probabilities.shape)
        kernels.tally_levels(block.codes, block.weights, posteriors, self._scratch(), tallies)
        return tallies

    def _scratch(self) -> Array:
        return np.empty(np.add(self.probabilities.shape, 1))

    @property
    def _with_noise(self) -> Array:
        return np.vstack([self.probabilities, self.overall])

    def draw(self, components: Indices, rng: np.random.Generator) -> Array:
        """(n, J): each cell's place among its column's levels. Component -1 is noise."""
        return np.column_stack([
            (own.cumsum(axis=1)[components, :-1] < rng.random((len(components), 1))).sum(axis=1)
            for own in self.by_column(self._with_noise)
        ]).astype(float)  # fmt: skip

    def likeliest(self, posteriors: Array) -> Array:
        """(n, J): as `draw`, the most probable level for posteriors (n, K) or (n, K + 1)."""
        by_column = self.by_column(self._with_noise[: posteriors.shape[1]])
        return np.column_stack([(posteriors @ own).argmax(axis=1) for own in by_column]).astype(
            float
        )

    def overlaps(self) -> Array:
        """(K, K): Bhattacharyya's coefficient of each two components, from 0 to 1 if they agree."""
        roots = self.by_column(np.sqrt(self.probabilities))
        return np.asarray(np.prod([own @ own.T for own in roots if own.any()], axis=0))


def label_tallies(rows: Rows, n_labels: int) -> Array:
    """(L, M): each level's weight in each label. Rows without a label count toward the first."""
    return rows.sum(functools.partial(_tallies, n_labels, rows.n_levels))


def _tallies(n_labels: int, n_levels: int, block: Block) -> Array:
    labels = np.maximum(block.labels, 0)[:, None] if len(block.labels) else 0
    cells, weights = block.codes + (n_levels + 1) * labels, block.all_weights
    sums = np.bincount(cells.ravel(), weights.repeat(cells.shape[1]), n_labels * (n_levels + 1))
    return sums.reshape(n_labels, -1)[:, :-1].astype(float)
