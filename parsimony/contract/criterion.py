"""What it takes to classify covariance matrices."""

from abc import ABC, abstractmethod
from typing import Literal, TypeAlias

from parsimony.contract.scatter import Array, Scatter

Symmetry: TypeAlias = Literal["scale", "column_scale", "rotation"]


class SimilarityCriterion(ABC):
    """A way for the matrices of a group to resemble each other.

    A grouping is as good as sum n_k cost_k is low, each matrix being held against the common
    parameters of its own group. Common parameters are one float array of any fixed shape.

    Attributes:
        name: What users type, in any letter case.
        aliases: Further names.
        shares: What a group has in common, to complete the sentence "A and B have ...".
        equivariances: Changes of the data that carry the fit along with them. The laws test
            each, and the starts of a mixture respect "column_scale".
        honours_bounds: Whether fits stay within `scatter.bounds`. If not, explicit bounds are
            refused and the engine flags a collapse by measuring the result.
    """

    name: str
    aliases: tuple[str, ...] = ()
    shares: str = "the same common parameters"
    equivariances: frozenset[Symmetry] = frozenset()
    honours_bounds: bool = False

    @abstractmethod
    def fit_common(self, scatter: Scatter, start: Array | None) -> Array:
        """What one group shares: the minimiser of sum n_k cost_k, no worse than `start`."""

    @abstractmethod
    def cost(self, scatter: Scatter, common: Array) -> Array:
        """(K,): each matrix's misfit to `common`, before weighting."""

    def refine_common(self, scatter: Scatter, start: Array | None) -> Array:
        """A rough `fit_common`, still no worse than `start`, for searches to call many times.

        Override it only if `fit_common` iterates and a few steps are much cheaper.
        """
        return self.fit_common(scatter, start)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {getattr(self, 'name', 'without a name')}>"
