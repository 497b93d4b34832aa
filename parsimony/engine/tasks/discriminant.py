"""The driver for rows with labels, some of which may be unknown."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from parsimony.contract.errors import FitError
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.model.limits import Degeneracy
from parsimony.engine.model.mixture import label_moments
from parsimony.engine.model.model import Fit, Model
from parsimony.engine.model.specification import Specification, check_size
from parsimony.engine.notes import Diagnosis, Note
from parsimony.engine.results.fitted_model import FittedModel, Run
from parsimony.engine.search.grid import search_grid
from parsimony.engine.search.labelled import fit_labelled, rows_of
from parsimony.engine.search.runs import Search
from parsimony.engine.search.starts import Sample
from parsimony.engine.tasks import diagnosis
from parsimony.engine.tasks.prepared import Prepared
from parsimony.engine.tasks.rows import RowDriver
from parsimony.parallel.workers import Workers

# "auto" tries this many components for a label, as MclustDA does.
_MOST_PER_LABEL = 5


class Discriminant(RowDriver):
    """Components follow the labels' order."""

    def __init__(self, data: Dataset, specification: Specification) -> None:
        plain = Prepared(data, specification)
        super().__init__(plain.estimated(plain.labelled), data.notes)
        assert data.codes is not None
        self._codes, self._labels = data.of_kept(data.codes), data.label_names
        self._adviser: diagnosis.Adviser | None = None

    def counted(self, asked: Specification) -> Specification:
        """With the numbers of components that are to be chosen."""
        counts = [
            self._best_count(asked, label) if label in asked.chosen else count
            for label, count in enumerate(asked.per_label)
        ]
        return attrs.evolve(asked, per_label=tuple(counts), n_components=sum(counts))

    def _best_count(self, asked: Specification, label: int) -> int:
        """The number of components with the best BIC on one label's own rows."""
        rows, d, settings = (
            rows_of(self.prepared.labelled, label),
            self.rows.n_features,
            asked.settings,
        )
        alone = Specification("clustering", asked.family, 1, 1, None, asked.c_shape, asked.c_volume)
        alone.check(d)
        parts = self.prepared.parts(attrs.evolve(asked, n_components=len(self._labels)))
        models = [
            Model(
                attrs.evolve(alone, n_components=k, n_groups=min(asked.n_groups, k),
                settings=settings),
                d, self.prepared.cluster_limits, parts,
            )
            for k in range(1, min(_MOST_PER_LABEL, max(1, len(rows) // (d + 2))) + 1)
        ]  # fmt: skip
        with Workers(
            1, Search(rows, Sample.of(rows, _MOST_PER_LABEL, settings), settings)
        ) as workers:
            fits = dict(search_grid(workers, models))
        scores = {
            model.n_components: 2 * fit.objective - model.n_parameters * np.log(rows.total)
            for model, fit in fits.items()
            if isinstance(fit, Fit)
            and not fit.degeneracy
            and fit.moments.counts.min() > (d + 1) * rows.unit
        }
        return max(scores, key=lambda count: scores[count], default=1)

    def model(self, specification: Specification) -> Model:
        sizes = np.bincount(self._codes + 1, minlength=len(self._labels) + 1)[1:]
        for label, count, size in zip(self._labels, specification.per_label, sizes, strict=True):
            if count > size:
                raise ValueError(
                    f"Label {str(label)!r} has {size} rows, too few for {count} components. Give "
                    "it fewer, with a mapping from label to number."
                )
        check_size(specification.n_components, self.rows.n_features)
        return super().model(specification)

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, Fit | FitError]]:
        n_jobs = n_jobs if isinstance(self.data.values, np.ndarray) else 1
        return fit_labelled(self.prepared.labelled, models, n_jobs)

    def result(self, model: Model, fit: Fit) -> FittedModel:
        order, jacobian = np.arange(model.n_components), self.rows.log_jacobian
        if model.groups is None:
            order = np.lexsort([*fit.mixture.means.T[::-1], model.specification.owners])
        run = Run(fit.objective + jacobian, fit.n_iter, fit.log_likelihood + jacobian)
        return self.fitted(model, fit, order, fit.mixture.log_likelihood(self.rows), run)

    def diagnose(self, model: Model, degeneracy: Degeneracy) -> Diagnosis:
        label = (str(self._labels[model.specification.owners[degeneracy.component]]),)
        if model.owners is not None:
            who, first = Note("component_of_label", label), [Note("fewer_for_label")]
            return diagnosis.diagnose(model, degeneracy, who, self.data.names, first)
        if self._adviser is None:
            moments = label_moments(self.rows, self._codes, len(self._labels))
            variances = np.diag(self.rows.mean_and_covariance[1])
            self._adviser = diagnosis.Adviser(moments, self.data.names, model, variances)
        return self._adviser.diagnose(model, degeneracy, Note("label", label))
