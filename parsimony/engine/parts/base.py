"""What a part of a model is.

A specification lists requests, such as `WithPrior`. Before EM each is settled on the data, and
gives the part that the fitted model keeps, such as `Prior`. A settled part is also a valid request,
which asks for itself as it is. The fields of a part are its saved form.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import ClassVar, Protocol, TypeVar

import attrs

from parsimony.contract import Array
from parsimony.engine.data.columns import ColumnMap, Columns
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.data.rows import Block, Rows

Wanted = TypeVar("Wanted")


class Context(Protocol):
    """What a request may learn from the data."""

    @property
    def data(self) -> Dataset:
        """As it was screened."""

    @property
    def rows(self) -> Rows:
        """Under the maps that are settled so far."""

    @property
    def covariance(self) -> Array:
        """(d, d): that of one Gaussian fitted to `rows`."""

    @property
    def completed(self) -> Callable[[Block], Array]:
        """Gives rows (n, d) with missing values at their expectation under that Gaussian."""

    @property
    def within(self) -> Array:
        """(d, d): the pooled covariance within the data's rough clusters."""

    def usual_covariance(self, n_components: int, is_rough: bool) -> Array:
        """(d, d): what a component's covariance is expected to be."""


@attrs.frozen(eq=False, slots=False)
class Part:
    """A request, or what it settles to.

    Attributes:
        settles_to: For a request, the class of its part.
        is_map: Whether it acts on the columns, and so is settled before the others.
        is_penalty: Whether it makes EM maximise something other than the likelihood.
        depends_on_k: Whether it is settled afresh for each number of components.
        follows_data: Whether it comes with the data's columns, so that no specification lists it.
    """

    settles_to: ClassVar[type["Part"] | None] = None
    is_map: ClassVar[bool] = False
    is_penalty: ClassVar[bool] = False
    depends_on_k: ClassVar[bool] = False
    follows_data: ClassVar[bool] = False

    @property
    def kind(self) -> type["Part"]:
        """The class of the settled part."""
        return self.settles_to or type(self)

    @property
    def n_parameters(self) -> int:
        """What the settled part adds to the p of BIC."""
        return 0

    def settled(self, context: Context, n_components: int) -> "Part":
        """The part for this data."""
        return self


class Map(Part, ColumnMap):
    """A settled map of the columns."""

    is_map = True


class EstimatedMap(Part, ABC):
    """A request for a map whose parameters are chosen from a pilot fit."""

    is_map = True

    @abstractmethod
    def fitted(self, data: Dataset, start: Map | None, values: Array, shares: Array) -> Map:
        """The map that suits complete rows (n, d), given their weights times posteriors (n, K).

        The rows are under the maps that come before this one.
        """


def find(parts: Iterable[object], kind: type[Wanted]) -> Wanted | None:
    """The part of this kind, if there is one."""
    for part in parts:
        if isinstance(part, kind):
            return part
    return None


def parts_of(columns: Columns) -> tuple[Part, ...]:
    """Those that act on the columns, in their order."""
    every: tuple[object, ...] = (columns.subspace, *columns.maps)
    return tuple(each for each in every if isinstance(each, Part))
