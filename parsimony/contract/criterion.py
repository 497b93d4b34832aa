"""What it takes to classify covariance matrices."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from parsimony.contract.scatter import Array, Scatter

Symmetry: TypeAlias = Literal["scale", "column_scale", "rotation"]
Criterion = TypeVar("Criterion", bound="SimilarityCriterion")


class Citation(NamedTuple):
    """A published source: as a sentence cites it, as in "Flury 1988", and its entry in a list."""

    in_text: str
    entry: str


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
        parameter_names: Arguments of the constructor, kept as attributes of the same names, that
            tell objects of one `name` apart. They appear in the label, as in `FA(q=2)`.
        precision: How near an iterative fit comes to the least cost, for each unit of weight.
            The laws allow for it.
        citation: Its source, for the methods paragraph.
    """

    name: str
    aliases: tuple[str, ...] = ()
    shares: str = "the same common parameters"
    equivariances: frozenset[Symmetry] = frozenset()
    honours_bounds: bool = False
    parameter_names: tuple[str, ...] = ()
    precision: float = 1e-6
    citation: Citation | None = None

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

    def supports(self, d: int) -> bool:
        """Whether it is defined for d columns."""
        return True

    def name_common(self, common: Array, d: int) -> Mapping[str, ArrayLike]:
        """One group's parameters under the names that summaries and reports should show."""
        return {}

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} "
            f"{label_of(self) if hasattr(self, 'name') else 'without a name'}>"
        )


def label_of(criterion: SimilarityCriterion) -> str:
    """The name with its parameters, as in `FA(q=2)`."""
    if not criterion.parameter_names:
        return criterion.name
    pairs = (f"{name}={getattr(criterion, name)}" for name in criterion.parameter_names)
    return f"{criterion.name}({','.join(pairs)})"


def arguments_of(criterion: SimilarityCriterion) -> dict[str, object]:
    """The constructor's arguments, as far as they are kept as plain attributes of their names."""
    names = [*inspect.signature(type(criterion)).parameters, *criterion.parameter_names]
    found = {name: getattr(criterion, name, None) for name in names}
    found = {
        n: value.item() if isinstance(value, np.generic) else value for n, value in found.items()
    }
    return {name: value for name, value in found.items() if isinstance(value, str | int | float)}


def with_arguments(criterion: Criterion, arguments: dict[str, object]) -> Criterion:
    """The criterion of the same class with these arguments changed."""
    own = arguments_of(criterion)
    return criterion if own | arguments == own else type(criterion)(**own | arguments)
