"""A fitted mixture, whole: it scores rows, samples and counts its parameters."""

import functools
from collections import Counter
from collections.abc import Callable
from typing import Annotated, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from parsimony.contract import Array, Indices
from parsimony.engine.data.columns import Columns
from parsimony.engine.data.rows import Rows, Values, scan
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.parts.base import Part, find
from parsimony.engine.parts.noise import Noise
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
        return (*(each for each in self.columns.maps if isinstance(each, Part)), *self.other_parts)

    @functools.cached_property
    def names(self) -> list[str]:
        names = self.header.names
        return [names[column] for column in self.columns.used]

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
        parts = (self.tails, self.noise, self.specification.owners)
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
            if input_units or not columns.is_linear:
                logs += np.concatenate(
                    scan(rows.values, lambda x: columns.log_jacobians(x, input_units))
                )
            return logs

        return self._by_rows(values, threads, densities)

    def completed(self, values: Values, threads: int = 1) -> Array:
        """(N, d), in the modelled columns, with missing values at their conditional expectation."""
        return self._by_rows(values, threads, self.mixture.completed)

    def imputed(self, values: Values, threads: int = 1, statistic: Statistic = "mean") -> Array:
        """(N, D), with each missing value at this statistic of its law given the observed ones."""
        pick = functools.partial(filled, self.mixture, self.columns, statistic)

        def whole(rows: Rows) -> Array:
            given, used = (
                rows.values[:],
                self.mixture.collect(rows, pick, np.empty((len(rows), self.n_features))),
            )
            return np.where(np.isnan(given), self.columns.widened(used), given)

        return self._by_rows(values, threads, whole)

    def draw_components(self, n: int, rng: np.random.Generator) -> Indices:
        """(n,), with -1 for noise."""
        return self.mixture.draw_labels(n, rng)

    def draw(self, components: Indices, rng: np.random.Generator) -> Array:
        """(n, D): a row from each of these components, in the input's units."""
        return self.columns.widened(self.columns.in_input_units(self.mixture.draw(components, rng)))

    @property
    def centres_and_spreads(self) -> tuple[Array, Array]:
        """Two (K, d), in the input's units: the median, and half the range of the middle 68%."""
        reach = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2)) * self.tails.spread
        low, centre, high = self.columns.in_input_units(
            self.means + np.array([-reach, 0 * reach, reach])
        )
        return centre, (high - low) / 2


def by_rows(values: Values, task: Callable[[Array], ByRow]) -> ByRow:
    """`task(values)`; or, for rows that lie on a cluster, a lazy Dask array of it."""
    result: ByRow = values.lazily(task) if isinstance(values, Partitioned) else task(values)
    return result


def joined(posteriors: Array, owners: Indices) -> Array:
    """(N, L): the sum of each owner's columns of `posteriors` (N, K), and at most 1."""
    return np.minimum(posteriors @ np.eye(owners.max() + 1)[owners], 1.0)
