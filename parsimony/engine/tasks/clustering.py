"""The driver for unlabelled rows."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from parsimony.contract import Indices
from parsimony.contract.errors import FitError
from parsimony.contract.registry import resolve_family
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.em.convergence import run_to_convergence
from parsimony.engine.em.stopping import StoppingRule
from parsimony.engine.grouping.matrices import MatrixFitter
from parsimony.engine.model.limits import Degeneracy
from parsimony.engine.model.mixture import Mixture, label_moments
from parsimony.engine.model.model import Fit, Model, Start
from parsimony.engine.model.specification import Settings, Specification, check_size
from parsimony.engine.notes import Diagnosis, Note
from parsimony.engine.parts.base import EstimatedMap, Map
from parsimony.engine.parts.noise import FIRST_NOISE
from parsimony.engine.parts.resolution import Resolution
from parsimony.engine.results.fitted_model import FittedModel, Run
from parsimony.engine.search.continuation import search_onward
from parsimony.engine.search.grid import search_grid
from parsimony.engine.search.labelled import fit_from_moments
from parsimony.engine.search.nesting import attempt
from parsimony.engine.search.runs import SAME_OPTIMUM, Search, leaving_noise
from parsimony.engine.search.single import search_mixture
from parsimony.engine.search.starts import Sample
from parsimony.engine.tasks import diagnosis
from parsimony.engine.tasks.prepared import Prepared
from parsimony.engine.tasks.rows import RowDriver
from parsimony.engine.tasks.sizes import check_memory
from parsimony.parallel.partitioned import Partitioned
from parsimony.parallel.threads import fitting
from parsimony.parallel.workers import Workers


class Clustering(RowDriver):
    """`start` is each input row's component (-1 for noise) or a fitted model, for one run of EM."""

    def __init__(
        self, data: Dataset, specifications: Sequence[Specification],
        start: Indices | FittedModel | None = None,
    ) -> None:  # fmt: skip
        components = sorted({each.n_components for each in specifications})
        if components[-1] > len(data.rows):
            raise ValueError(
                f"n_components={components[-1]} is more than the {len(data.rows)} rows. Use fewer "
                "components."
            )
        check_size(components[-1], len(data.names))
        prepared = Prepared.of(data, specifications[0])
        if any(isinstance(part, EstimatedMap) for part in specifications[0].parts):
            if start is None:
                prepared = _with_searched_map(prepared, components)
            elif isinstance(start, FittedModel):
                prepared = Prepared(data, specifications[0], estimate_in(start))
            else:
                prepared = prepared.estimated(
                    attrs.evolve(prepared.rows, labels=data.of_kept(start))
                )
        super().__init__(prepared, data.notes + notes_on_ties(data, specifications[0]))
        self._start, self._settings = start, specifications[0].settings

    def _workers(self, n_components: int, n_jobs: int | None) -> Workers[Search]:
        # Passes over partitions use the cluster themselves, and must be started from here.
        is_partitioned = isinstance(self.data.values, Partitioned)
        return Workers(
            1 if is_partitioned else n_jobs, _search(self.prepared, n_components, self._settings)
        )

    def fit_one(self, model: Model, n_jobs: int | None) -> Fit | FitError:
        if self._start is not None:
            with fitting():
                return attempt(self._fit_from, self._start, model)
        check_memory([model])
        with self._workers(model.n_components, n_jobs) as workers:
            return attempt(search_mixture, workers, model)

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, Fit | FitError]]:
        with self._workers(max(model.n_components for model in models), n_jobs) as workers:
            yield from search_grid(workers, models)

    def _fit_from(self, start: Indices | FittedModel, model: Model) -> Fit:
        settings, rows = model.specification.settings, self.rows
        if isinstance(start, FittedModel):
            mixture = start.mixture
            if model.noise and not start.noise:
                # Outliers must not pull at the components before the noise has seen them.
                mixture = attrs.evolve(
                    mixture, noise=model.noise, proportions=mixture.proportions * (1 - FIRST_NOISE)
                )
            moments = mixture.e_step(rows)[1]
            if model.tails.is_estimated and start.tails.is_estimated:
                model = model.with_tails(start.tails)
        else:
            moments = label_moments(rows, self.data.of_kept(start), model.n_components)
        if isinstance(start, FittedModel) and _is_same(start, model):
            rule = StoppingRule(settings.max_iter, settings.tol)
            fit = run_to_convergence(rows, model, Start(moments, start.groups, start.common), rule)
        else:
            if moments.counts.sum() > (1 - 1e-9) * rows.total:
                moments = leaving_noise(model, moments)
            search = Search(rows, Sample(rows, False), settings)
            fit = fit_from_moments(search, model, moments, MatrixFitter(model, moments))
        fit.start_objectives = (fit.objective,)
        return fit

    def result(self, model: Model, fit: Fit) -> FittedModel:
        scores, jacobian = np.array(fit.start_objectives), self.rows.log_jacobian
        n_best = int(np.count_nonzero(scores > fit.objective - SAME_OPTIMUM * self.rows.unit))
        run = Run(fit.objective + jacobian, fit.n_iter, None, scores + jacobian, n_best)
        return self.fitted(model, fit, self._order(model, fit), fit.log_likelihood, run)

    def _order(self, model: Model, fit: Fit) -> Indices:
        """By mean, or else by size; but a start's order is kept, and a fixed grouping's places."""
        order = np.arange(model.n_components)
        if self._start is None:
            places = order if model.groups is None else np.argsort(model.groups, kind="stable")
            # The search may have had two components trade groups.
            keys = [
                -fit.mixture.proportions,
                *fit.mixture.means.T[::-1],
                *[fit.structure.groups] * (model.groups is not None),
            ]
            order[places.copy()] = np.lexsort(keys)
        return order

    def diagnose(self, model: Model, degeneracy: Degeneracy) -> Diagnosis:
        return diagnosis.of_clusters(model, degeneracy, self.data.names)


class Continuation(Clustering):
    """Goes on from the clusters of `source`, which may have other maps, or else from k-means."""

    def __init__(
        self, data: Dataset, specifications: Sequence[Specification], source: FittedModel | None
    ) -> None:
        super().__init__(data, specifications)
        self._source = source

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, Fit | FitError]]:
        most, moments = max(model.n_components for model in models), None
        search = _search(self.prepared, most, self._settings)
        with fitting():
            if source := self._source:
                labels = source.mixture.assign(attrs.evolve(self.rows, columns=source.columns))
                moments = label_moments(self.rows, labels, source.n_components).shrunk(
                    self.rows.unit
                )
            yield from search_onward(search, models, moments)


def notes_on_ties(data: Dataset, asked: Specification) -> tuple[Note, ...]:
    """A fit that allows for rounding has no cause to warn of columns with few values."""
    allows = any(part.kind is Resolution for part in asked.parts)
    return tuple(note for note in data.ties.notes if not (allows and note.kind == "few_values"))


def estimate_in(model: FittedModel) -> Map | None:
    """The one of its maps that may have been estimated."""
    return next((part for part in model.parts if isinstance(part, Map) and part.keeps_units), None)


def _is_same(start: FittedModel, model: Model) -> bool:
    """Whether the start's covariance parameters are those of a fit of `model`."""
    has_groups = model.groups is None or np.array_equal(model.groups, start.groups)
    is_alike = start.specification.name == model.specification.name
    return is_alike and has_groups and bool(start.noise) == bool(model.noise)


def _search(prepared: Prepared, n_components: int, settings: Settings | None = None) -> Search:
    settings = settings or prepared.specification.settings
    with fitting():
        return Search(prepared.rows, prepared.sample(n_components, settings), settings)


def _with_searched_map(plain: Prepared, components: list[int]) -> Prepared:
    """Alternate the map and a pilot fit, beginning with one component and with several.

    The map for one component straightens skewed clusters, but may also hide a cluster as skew.
    That for a pilot with several does neither.
    """
    trials, most = [], components[-1]
    for first in [[1], components] if most > 1 else [[1]]:
        mapped = plain.estimated(_search(plain, most).rows, _pilot(plain, first)[1])
        trials.append((*_pilot(mapped, components), mapped))
    _, mixture, best = max(trials, key=lambda trial: trial[0])
    return best.estimated(_search(best, most).rows, mixture)


def _pilot(prepared: Prepared, components: list[int]) -> tuple[float, Mixture | None]:
    """The best of a quick search of a few families, and its BIC in the input's units."""
    rows, asked, whole = (
        _search(prepared, components[-1]).rows,
        prepared.specification,
        prepared.rows,
    )
    names = ["EEI", "VVI"] if prepared.data.is_wide else ["EEE", "VEE", "VVI", "VVV"]
    settings = attrs.evolve(asked.settings, n_init=5, tol=SAME_OPTIMUM / 20)
    plain = attrs.evolve(asked, n_groups=1, groups=None, settings=settings)
    models = [
        prepared.model(attrs.evolve(plain, criterion=resolve_family(name), n_components=count))
        for count in components
        for name in names
    ]
    search = Search(rows, Sample(rows, False), settings)
    with Workers(1, search) as workers:
        fits = dict(search_grid(workers, models))
    sound = [(m, fit) for m, fit in fits.items() if isinstance(fit, Fit) and not fit.degeneracy]
    if not sound:
        return -np.inf, None
    model, fit = max(sound, key=lambda pair: search.bic(*pair))
    linear = [
        each.log_slopes(fit.mixture.means[0]) for each in prepared.maps if not each.keeps_units
    ]
    jacobian = whole.log_jacobian / whole.total + np.sum(linear)
    return search.bic(model, fit) + 2 * jacobian * rows.total, fit.mixture
