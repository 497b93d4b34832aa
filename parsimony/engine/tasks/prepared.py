"""Rows under their maps, and the models that are built on them."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.engine.data.columns import Columns, through
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.data.rows import Block, Rows
from parsimony.engine.data.screening import inspected_rows
from parsimony.engine.data.ties import find_ties
from parsimony.engine.kernels.inspection import whiten
from parsimony.engine.model.limits import Limits
from parsimony.engine.model.mixture import Mixture, label_moments
from parsimony.engine.model.model import Model
from parsimony.engine.model.specification import Settings, Specification
from parsimony.engine.parts.base import EstimatedMap, Map, Part, find, parts_of
from parsimony.engine.parts.categories import Categories
from parsimony.engine.parts.resolution import Resolution
from parsimony.engine.search.starts import Sample
from parsimony.parallel.threads import fitting

# EM for one Gaussian takes a few iterations to forget the means that first filled the gaps.
_GAUSSIAN_ITERATIONS = 10


class Prepared:
    """A data set as the models of `specification` see it. It is the `Context` of their requests.

    Args:
        estimate: Stands for the specification's estimated map, which is left out without one.
    """

    def __init__(
        self, data: Dataset, specification: Specification, estimate: Map | None = None
    ) -> None:
        self.data, self.specification, self.estimate = data, specification, estimate
        self.rows: Rows = data.rows
        self.columns: Columns = data.columns
        self.maps: tuple[Map, ...] = ()
        for request in specification.parts:
            part = estimate if isinstance(request, EstimatedMap) else request
            if part is not None and part.is_map:
                settled = part.settled(self, 1)
                assert isinstance(settled, Map)
                self.maps += (settled,)
                self.columns = attrs.evolve(self.columns, maps=self.maps)
                self.rows = attrs.evolve(self.rows, columns=self.columns)
        self._settled: dict[tuple[Part, int], Part] = {}
        self._whole: Sample | None = None

    @classmethod
    def of(cls, data: Dataset, asked: Specification) -> "Prepared":
        """As the constructor, but the last one again if its maps and bounds are the same."""
        maps = tuple(part for part in asked.parts if part.is_map)
        if find(maps, EstimatedMap):  # type: ignore[type-abstract]
            return cls(data, asked)
        if not isinstance(
            known := data.memo.get(key := (maps, asked.c_shape, asked.c_volume)), cls
        ):
            data.memo.clear()
            known = data.memo[key] = cls(data, asked)
        return known

    def sample(self, n_components: int, settings: Settings) -> Sample:
        """The rows to try starts on."""
        size = Sample.size_for(self.rows, n_components)
        if self._whole is None or len(self._whole.rows) > 2 * size:
            if (found := Sample.of(self.rows, n_components, settings)).is_partial:
                return found
            self._whole = found
        return self._whole

    @functools.cached_property
    def labelled(self) -> Rows:
        """`rows`, with their labels."""
        assert self.data.codes is not None
        return attrs.evolve(self.rows, labels=self.data.of_kept(self.data.codes))

    @functools.cached_property
    def limits(self) -> Limits:
        """For components that labels define."""
        asked = self.specification
        return Limits.for_data(self.rows.mean_and_covariance[1], asked.c_shape, asked.c_volume)

    @functools.cached_property
    def cluster_limits(self) -> Limits:
        """With the further rules for components that are found from the data."""
        ties = find_ties(self.rows, self.data.names) if self.maps else self.data.ties
        covariance, asked = self.rows.mean_and_covariance[1], self.specification
        return Limits.for_data(
            covariance, asked.c_shape, asked.c_volume, self.rows.unit, ties.floors
        )

    @functools.cached_property
    def _gaussian(self) -> tuple[Mixture, Array]:
        mean, covariance = self.rows.mean_and_covariance
        if not self.rows.has_missing:
            return Mixture.of(np.ones(1), mean[None], covariance[None]), covariance
        gaussian = Mixture.of(np.ones(1), mean[None], np.diag(np.diag(covariance))[None])
        for _ in range(_GAUSSIAN_ITERATIONS):
            moments = gaussian.e_step(self.rows)[1]
            if np.isnan(whiten(moments.matrices)[1][0]):
                break
            gaussian = Mixture.of(np.ones(1), moments.means, moments.matrices)
        return gaussian, moments.matrices[0]

    @property
    def covariance(self) -> Array:
        """As in `Context`."""
        return self._gaussian[1]

    @property
    def completed(self) -> Callable[[Block], Array]:
        """As in `Context`."""
        return functools.partial(_completed, self._gaussian[0])

    @functools.cached_property
    def rough(self) -> Rows:
        """The data's `rough`, under the maps."""
        rough = self.data.rough
        return attrs.evolve(rough, values=through(self.maps, rough.read(slice(None))), columns=None)

    @functools.cached_property
    def within(self) -> Array:
        """As in `Context`."""
        labels = self.rough.labels
        assert labels is not None
        pooled = label_moments(self.rough, labels, labels.max() + 1).pooled()
        return pooled + 1e-14 * np.diag(np.diag(self.rows.mean_and_covariance[1]))

    def usual_covariance(self, n_components: int, is_rough: bool) -> Array:
        """That of a Kth of the volume of the data, its labels or its rough clusters."""
        whole, count, labels = self.rows.mean_and_covariance[1], 1, self.data.label_names
        if labels:
            assert self.labelled.labels is not None
            count = len(labels)
            whole = label_moments(self.rows, self.labelled.labels, count).pooled()
        elif is_rough:
            whole, count = self.within, min(self.data.n_rough, n_components)
        return np.asarray(whole / (n_components / count) ** (2 / max(len(whole), 1)))

    def parts(self, specification: Specification) -> tuple[Part, ...]:
        """The specification's, settled, after the `column_parts`; and then any `Categories`."""
        parts = [*self.column_parts]
        for request in specification.parts:
            if not request.is_map:
                key = request, specification.n_components * request.depends_on_k
                if key not in self._settled:
                    self._settled[key] = request.settled(self, specification.n_components)
                parts.append(self._settled[key])
        if self.rows.n_levels:
            parts.append(self._categories.take(np.zeros(specification.n_components, np.intp)))
        return tuple(parts)

    @property
    def column_parts(self) -> tuple[Part, ...]:
        """Any subspace, and the maps."""
        return parts_of(self.columns)

    @functools.cached_property
    def _categories(self) -> Categories:
        return Categories.of(self.data.rows)

    def model(self, specification: Specification) -> Model:
        """For a specification with the same maps and bounds."""
        limits = self.limits if set(specification.per_label) == {1} else self.cluster_limits
        parts = self.parts(specification)
        if (resolution := find(parts, Resolution)) and resolution.n_piled:
            # It bounds the likelihood, so a narrow cluster at a pile need not be refused.
            limits = attrs.evolve(limits, floors=limits.floors * [[1], [0], [0]])
        return Model(specification, self.rows.n_features, limits, parts)

    def estimated(self, rows: Rows, pilot: Mixture | None = None) -> "Prepared":
        """Under the estimate that suits the posteriors of `pilot`, if a map is to be estimated.

        Args:
            rows: Some of these, in their present columns. Their labels are respected.
            pilot: None stands for the labels or, without those, for one component.
        """
        if (request := find(self.specification.parts, EstimatedMap)) is None:  # type: ignore[type-abstract]
            return self
        rows = inspected_rows(rows)
        if pilot is None:
            labels = np.zeros(len(rows), np.intp) if rows.labels is None else rows.labels
            moments = label_moments(rows, labels, labels.max() + 1)
            # The pooled variances alone fill missing values and place unlabelled rows well enough.
            variances = np.diag(moments.pooled()) + 1e-6 * np.diag(self.rows.mean_and_covariance[1])
            spreads = np.tile(np.diag(variances), (len(moments), 1, 1))
            pilot = Mixture.of(moments.counts / moments.counts.sum(), moments.means, spreads)
        with fitting():
            earlier = self.maps[
                : [part for part in self.specification.parts if part.is_map].index(request)
            ]
            values = through(earlier, self.columns.in_input_units(pilot.completed(rows)))
            shares = (
                pilot.posteriors(rows)[:, : len(pilot.means)]
                * rows.weights_of(slice(None))[:, None]
            )
            estimate = request.fitted(self.data, self.estimate, values, shares)
            return Prepared(self.data, self.specification, estimate)


def _completed(gaussian: Mixture, block: Block) -> Array:
    return gaussian.results(block).completed if block.has_missing else block.values
