"""A fitted mixture, whole: it scores rows, samples and counts its parameters."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine.data.columns import Columns
from parsimony.engine.data.rows import Rows, Values, scan
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.parts.base import Part, find, parts_of
from parsimony.engine.parts.categories import Categories
from parsimony.engine.parts.noise import Noise
from parsimony.engine.parts.subspace import Subspace
from parsimony.engine.parts.tails import GAUSSIAN, Tails
from parsimony.engine.results.base import FamilyFit
from parsimony.engine.results.imputation import Statistic, filled
from parsimony.engine.shapes import Shape
from parsimony.parallel.partitioned import Partitioned

ByRow = TypeVar("ByRow", bound=np.ndarray)


@attrs.frozen(eq=False)
class Run:
    """How the fit went.

    Attributes:
        objective: What EM maximised.
        complete_log_likelihood: With labels, that of the rows together with their labels.
        starts: The objective at which each start ended, or -inf if it degenerated.
        n_best_starts: How many of those reached the best optimum.
    """

    objective: float
    n_iter: int
    complete_log_likelihood: float | None = None
    starts: Annotated[Array, Shape("S", finite=False)] = attrs.Factory(lambda: np.empty(0))
    n_best_starts: int = 0


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedModel(FamilyFit):
    """Its methods take rows (N, D) in the input's columns, with NaN for a missing value.

    Rows that lie on a cluster give a lazy Dask array.

    Attributes:
        other_parts: The settled parts that are not maps of the `columns`.
        classes: The sorted labels; None for a clustering.
    """

    columns: Columns
    other_parts: tuple[Part, ...]
    proportions: Annotated[Array, Shape("K", positive=True)]
    means: Annotated[Array, Shape("K", "d")]
    run: Run
    classes: Annotated[NDArray[np.generic], Shape("L")] | None = None

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*parts_of(self.columns), *self.other_parts)

    @property
    def requests(self) -> tuple[Part, ...]:
        """`parts`, for a specification that is to hold them as they were settled."""
        return tuple(part for part in self.parts if not part.follows_data)

    @functools.cached_property
    def names(self) -> list[str]:
        return self.columns.names(self.header)

    @property
    def needed(self) -> list[str]:
        """The names of all the input columns that it reads, categorical ones included."""
        names = self.header.names
        return [names[column] for column in self.columns.needed]

    @functools.cached_property
    def measured(self) -> list[str]:
        """The names of the u numeric input columns that it uses: `names`, unless in a subspace."""
        return self.columns.measured(self.header)

    @property
    def component_names(self) -> list[str]:
        if self.classes is None:
            return super().component_names
        owners = self.specification.owners.tolist()
        counts = Counter(owners)
        return [
            f"{self.classes[owner]}" + f" #{k - owners.index(owner) + 1}" * (counts[owner] > 1)
            for k, owner in enumerate(owners)
        ]

    @property
    def tails(self) -> Tails:
        """Of every component."""
        return find(self.other_parts, Tails) or GAUSSIAN

    @property
    def noise(self) -> Noise | None:
        """The component for outliers, if there is one."""
        return find(self.other_parts, Noise)

    @property
    def categories(self) -> Categories | None:
        """The categorical columns' probabilities, if there are any."""
        return find(self.other_parts, Categories)

    @property
    def subspace(self) -> Subspace | None:
        """That in which the components lie, if it is not the whole space."""
        return find(self.parts, Subspace)

    @property
    def noise_proportion(self) -> float:
        """0 if there is no noise component."""
        return Noise.proportion(self.proportions) if self.noise else 0.0

    @property
    def outcomes(self) -> NDArray[np.generic]:
        """What each column of `probabilities` stands for: a label, a component, or -1 for noise."""
        if self.classes is not None:
            return self.classes
        return np.array([*range(self.n_components), *[-1] * bool(self.noise)])

    @functools.cached_property
    def mixture(self) -> Mixture:
        """The density in the modelled columns."""
        parts = (self.tails, self.noise, self.specification.owners, self.categories)
        return Mixture.of(self.proportions, self.means, self.covariances, *parts)

    def _by_rows(self, values: Values, threads: int, task: Callable[[Rows], ByRow]) -> ByRow:
        return by_rows(values, lambda part: task(Rows(part, columns=self.columns, threads=threads)))

    def posteriors(self, values: Values, threads: int = 1) -> Array:
        """(N, K): of each component, given the observed values; with noise, that last."""
        return self._by_rows(values, threads, self.mixture.posteriors)

    def assign(self, values: Values, threads: int = 1) -> Indices:
        """(N,): the most probable component, or -1 for noise."""
        return self._by_rows(values, threads, self.mixture.assign)

    def probabilities(self, values: Values, threads: int = 1) -> Array:
        """(N, outcomes): `posteriors`, summed within each label."""
        if self.classes is None or len(self.classes) == self.n_components:
            return self.posteriors(values, threads)
        return joined(self.posteriors(values, threads), self.specification.owners)

    def predict(self, values: Values, threads: int = 1) -> NDArray[np.generic]:
        """(N,): the most probable outcome."""
        outcomes = self.outcomes

        def best(part: Array) -> NDArray[np.generic]:
            if self.classes is None or len(self.classes) == self.n_components:
                return outcomes[self.assign(part, threads)]
            return np.asarray(outcomes[self.probabilities(part, threads).argmax(axis=1)])

        return by_rows(values, best)

    def log_densities(self, values: Values, threads: int = 1, input_units: bool = False) -> Array:
        """(N,), of each row's observed values; in standardised units unless `input_units`."""

        def densities(rows: Rows) -> Array:
            logs, columns = self.mixture.log_densities(rows), self.columns
            if input_units or columns.has_jacobian:
                logs += np.concatenate(
                    scan(rows.values, lambda x: columns.log_jacobians(x, input_units))
                )
            return logs

        return self._by_rows(values, threads, densities)

    def completed(self, values: Values, threads: int = 1) -> Array:
        """(N, d), in the modelled columns, with missing values at their conditional expectation."""
        return self._by_rows(values, threads, self.mixture.completed)

    def imputed(self, values: Values, threads: int = 1, statistic: Statistic = "mean") -> Array:
        """(N, D), with each missing value at this statistic of its law given the observed ones.

        A missing category gets its most probable level.
        """
        pick = functools.partial(filled, self.mixture, self.columns, statistic)

        def whole(rows: Rows) -> Array:
            given = rows.values[:]
            if self.subspace:
                used = self.subspace.filled(given[:, self.columns.used])
            else:
                used = self.mixture.collect(rows, pick, np.empty((len(rows), self.n_features)))
            found = self.columns.widened(used)
            if self.categories:
                posteriors = self.mixture.posteriors(rows)
                found[:, self.columns.coded] = self.categories.likeliest(posteriors)
            return np.where(np.isnan(given), found, given)

        return self._by_rows(values, threads, whole)

    def draw_components(self, n: int, rng: np.random.Generator) -> Indices:
        """(n,), with -1 for noise."""
        return self.mixture.draw_labels(n, rng)

    def draw(self, components: Indices, rng: np.random.Generator) -> Array:
        """(n, D): a row from each of these components, in the input's units."""
        used = self.columns.in_input_units(self.mixture.draw(components, rng))
        rows = self.columns.widened(self.subspace.draw(used, rng) if self.subspace else used)
        if self.categories:
            rows[:, self.columns.coded] = self.categories.draw(components, rng)
        return rows

    @property
    def centres_and_spreads(self) -> tuple[Array, Array]:
        """Two (K, u), in the input's units: the median, and half the range of the middle 68%."""
        if self.subspace:
            variances = self.subspace.column_variances(self.covariances * self.tails.spread**2)
            return self.subspace.invert(self.means), np.sqrt(variances)
        reach = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2)) * self.tails.spread
        low, centre, high = self.columns.in_input_units(
            self.means + np.array([-reach, 0 * reach, reach])
        )
        return centre, (high - low) / 2

    def in_columns(self, places: Sequence[int]) -> "FittedModel":
        """The components of a model in a subspace, as seen in some of the `measured` columns.

        It is for showing them: the family's own parameters and any noise do not carry over.
        """
        assert self.subspace is not None
        return attrs.evolve(
            self,
            columns=Columns.plain(self.columns.used[list(places)], np.zeros(self.header.width)),
            other_parts=(self.tails,),
            means=self.subspace.invert(self.means)[:, places],
            covariances=self.subspace.covariances(self.covariances, places),
        )


def by_rows(values: Values, task: Callable[[Array], ByRow]) -> ByRow:
    """`task(values)`; or, for rows that lie on a cluster, a lazy Dask array of it."""
    result: ByRow = values.lazily(task) if isinstance(values, Partitioned) else task(values)
    return result


def joined(posteriors: Array, owners: Indices) -> Array:
    """(N, L): the sum of each owner's columns of `posteriors` (N, K), and at most 1."""
    return np.minimum(posteriors @ np.eye(owners.max() + 1)[owners], 1.0)
