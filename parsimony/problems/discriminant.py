"""Rows with labels, some of which may be unknown."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from parsimony.contract import Array, CovarianceFamily, Indices
from parsimony.contract.errors import FitError
from parsimony.engine.data.rows import Rows
from parsimony.engine.model.limits import Degeneracy
from parsimony.engine.model.mixture import label_moments
from parsimony.engine.model.model import Fit, Model
from parsimony.engine.model.moments import Moments
from parsimony.engine.parallel.workers import Workers
from parsimony.engine.search.grid import search_grid
from parsimony.engine.search.labelled import fit_labelled, rows_of
from parsimony.engine.search.runs import Search
from parsimony.engine.search.starts import Sample
from parsimony.problems import advice
from parsimony.problems.options import check_size
from parsimony.problems.powers import choose_powers
from parsimony.problems.problem import Solution
from parsimony.problems.rows import RowProblem

# "auto" tries this many components for a label, as MclustDA does.
_MOST_PER_LABEL = 5


class DiscriminantProblem(RowProblem):
    """Call `set_labels` first, once it is known which rows are kept.

    Attributes:
        owners: (K,), the label of each component.
    """

    n_components: int
    _adviser: advice.Adviser | None = None

    def set_labels(self, classes: Sequence[Any], codes: Indices, priors: Array | None) -> None:
        """`codes` gives each kept row's place in `classes`, or -1; `priors` are by label."""
        self.classes, self._codes, self._label_priors = list(classes), codes, priors
        self.set_components([1] * len(classes))
        if isinstance(self.options.powers, str):
            self.n_powers = int(self.ties.is_continuous.sum())
            choose_powers(self, self.labelled, None)

    def set_components(self, counts: Sequence[int]) -> None:
        """How many components each label has."""
        sizes = np.bincount(self._codes + 1, minlength=len(counts) + 1)[1:]
        for label, count, size in zip(self.classes, counts, sizes, strict=True):
            if count > size:
                raise ValueError(
                    f"Label {str(label)!r} has {size} rows, too few for {count} components. Give "
                    "it fewer, with a mapping from label to number."
                )
        check_size(sum(counts), len(self.names))
        self.owners, self.n_components = np.repeat(np.arange(len(counts)), counts), sum(counts)
        if max(counts) > 1:
            self.limits = self.cluster_limits()

    def best_count(self, label: int, family: CovarianceFamily, n_groups: int) -> int:
        """The number of components with the best BIC on one label's own rows."""
        rows, d = rows_of(self.labelled, label), len(self.names)
        self.options.check_criterion(family, d)
        limits = self.cluster_limits()
        parts: dict[str, Any] = self._parts(self.n_components) | {
            "proportions": None,
            "owners": None,
        }
        counts = range(1, min(_MOST_PER_LABEL, max(1, len(rows) // (d + 2))) + 1)
        models = [
            Model(family, count, min(n_groups, count), d, limits, **parts) for count in counts
        ]
        search = Search(rows, Sample.of(rows, _MOST_PER_LABEL, self.settings), self.settings)
        with Workers(1, search) as workers:
            fits = dict(search_grid(workers, models))
        scores = {
            model.n_components: 2 * fit.objective - model.n_parameters(1) * np.log(rows.total)
            for model, fit in fits.items()
            if isinstance(fit, Fit)
            and not fit.degeneracy
            and fit.moments.counts.min() > (d + 1) * rows.unit
        }
        return max(scores, key=lambda count: scores[count], default=1)

    @property
    def labelled(self) -> Rows:
        """`rows`, with their labels."""
        return attrs.evolve(self.rows, labels=self._codes)

    def label_moments(self) -> Moments:
        """Exact for complete rows."""
        return label_moments(self.rows, self._codes, len(self.classes))

    def _usual_covariance(self, n_components: int) -> Array:
        """The pooled one within labels, shared out among each label's components."""
        per_label = n_components / len(self.classes)
        return np.asarray(self.label_moments().pooled() / per_label ** (2 / len(self.names)))

    def _parts(self, n_components: int) -> dict[str, Any]:
        is_plain = n_components == len(self.classes)
        return super()._parts(n_components) | {"owners": None if is_plain else self.owners}

    def _proportions(self, n_labels: int) -> Array | None:
        given = self._label_priors
        return super()._proportions(len(self.classes)) if given is None else given

    def fit_all(
        self, models: Sequence[Model], n_jobs: int | None
    ) -> Iterator[tuple[Model, Fit | FitError]]:
        n_jobs = n_jobs if isinstance(self.values, np.ndarray) else 1
        return fit_labelled(self.labelled, models, self.settings, n_jobs)

    def n_parameters(self, model: Model) -> int:
        return model.n_parameters(len(self.classes)) + self.n_powers

    def solution(self, model: Model, fit: Fit) -> Solution:
        return self._solution(
            model,
            fit,
            np.lexsort([*fit.mixture.means.T[::-1], self.owners])
            if model.groups is None
            else np.arange(model.n_components),
            fit.mixture.log_likelihood(self.rows),
            complete_log_likelihood_=fit.log_likelihood + self.rows.log_jacobian,
            component_labels_=self.owners,
        )

    def explain(self, model: Model, degeneracy: Degeneracy) -> str:
        label = f"{str(self.classes[self.owners[degeneracy.component]])!r}"
        if model.owners is not None:
            said = advice.cause(degeneracy, f"A component of label {label}", self.names)
            return f"{said} {advice.remedies(model, degeneracy, ['give it fewer components'])}"
        if self._adviser is None:
            variances = np.diag(self.rows.mean_and_covariance[1])
            self._adviser = advice.Adviser(
                self.label_moments(), self.names, self.settings, model, variances
            )
        return self._adviser.explain(model, degeneracy, f"Label {label}")
