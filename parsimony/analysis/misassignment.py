"""Estimates about clusters that allow for rows being assigned to the wrong one."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import entr

from parsimony.analysis.refits import Refits
from parsimony.contract.errors import DataWarning, FitError
from parsimony.contract.scatter import Array, Indices
from parsimony.engine import FittedModel, Header, Reweighted, joined
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import Predictor, model_of
from parsimony.prose import notes, outcomes
from parsimony.selection.repeats import run_repeats, successes
from parsimony.text import warn

# In simulations of 1,000 rows, the bias passed 5% at a relative entropy of 0.57.
LEAST_ENTROPY = 0.58


class Assigned(NamedTuple):
    """Rows in their most probable clusters. Those that go to noise have no weight.

    Attributes:
        errors: D (C, C), where D[k, m] is the chance that a row of cluster k is assigned to m.
        entropy: Relative, from 0 to 1 where every row is certain.
    """

    clusters: Indices
    weights: Array
    errors: Array
    entropy: float


Statistic: TypeAlias = Callable[[Assigned], Array]


@attrs.frozen(eq=False)
class Correction:
    """A clustering with its rows, and with further columns about those that took part.

    Attributes:
        owners: The cluster of each component, and then that of any noise.
        header, further: Of those columns, and their values (n, J).
    """

    refits: Refits
    values: Array
    owners: Indices
    model: FittedModel
    header: Header
    further: Array

    @classmethod
    def of(
        cls, fit: Predictor, X: Any, name: str, further: Any, sample_weight: Any,
        weight_kind: str | None, random_state: object,
    ) -> "Correction":  # fmt: skip
        """From a public function's arguments, of which `further` is called `name`."""
        model = model_of(fit)
        if model.classes is not None or fit.outcomes().max() < 1:
            raise ValueError(f"Relating {name} to clusters takes a clustering with at least two.")
        if model.diagnosis:
            raise FitError(f"The fit is degenerate. {notes.reason(model.diagnosis)}")
        values = inputs.rows_in_memory(model, X)
        weights = inputs.read_weights(sample_weight, X, len(values))
        header, further = inputs.read_further(name, further, X, len(values))
        rows = Reweighted(model, values, weights, None)
        kind = arguments.kind_of_weights(weights, weight_kind)
        # Under Dirichlet weights no cluster or level ever loses all its rows.
        refits = Refits(rows, "weighted", kind, arguments.seed_from(random_state))
        return cls(refits, values[rows.kept], fit.owners(), model, header, further[rows.kept])

    @property
    def n_clusters(self) -> int:
        """C."""
        return int(self.owners[: self.model.n_components].max()) + 1

    def assigned(self, model: FittedModel, weights: Array) -> Assigned:
        """Raises `FitError` if some cluster gets no row."""
        every, count = joined(model.posteriors(self.values), self.owners), self.n_clusters
        weights = np.where(every.argmax(axis=1) < count, weights, 0)
        posteriors = every[:, :count] / np.maximum(
            every[:, :count].sum(axis=1, keepdims=True), 1e-300
        )
        clusters = posteriors.argmax(axis=1)
        sums = (posteriors.T * weights) @ np.eye(count)[clusters]
        if not sums.sum(axis=0).all():
            raise FitError(
                f"No row is assigned to cluster {sums.sum(axis=0).argmin()}, so nothing can be "
                "said of it. Fit fewer components."
            )
        entropy = 1 - weights @ entr(posteriors).sum(axis=1) / (weights.sum() * math.log(count))
        return Assigned(clusters, weights, sums / sums.sum(axis=1, keepdims=True), float(entropy))

    def own(self) -> Assigned:
        """By the fit itself."""
        return self.assigned(self.model, self.refits.rows.weights)

    def replicates(
        self, statistic: Statistic, n_bootstrap: int, n_jobs: int | None, progress: bool | None
    ) -> Array:
        """(B, ...): the statistic with the mixture, the assignments and D all estimated again."""
        count = arguments.whole_number("n_bootstrap", n_bootstrap, 10)
        shared = (self, statistic)
        drawn = successes(
            run_repeats("Bootstrapping", _replicate, shared, range(count), n_jobs, progress)
        )
        if len(drawn) < count / 2:
            raise FitError("Most resamples had no sound fit. Use a model with fewer parameters.")
        return np.array(drawn)


def _replicate(shared: tuple[Correction, Statistic], index: int) -> Array | None:
    correction, statistic = shared
    weights = correction.refits.weights(index)
    try:
        refitted = correction.refits.rows.fit(weights)
        return statistic(correction.assigned(refitted, weights)) if refitted else None
    except (FitError, np.linalg.LinAlgError):
        return None


def warned(rows: Assigned, *further: str) -> tuple[str, ...]:
    """Warn if the clusters overlap too much, and of anything `further`; and return the warnings."""
    said = [outcomes.low_entropy(rows.entropy, LEAST_ENTROPY)] * (rows.entropy < LEAST_ENTROPY)
    for sentence in (*said, *further):
        warn(sentence, DataWarning)
    return (*said, *further)


def with_errors(name: str, estimates: Array, replicates: Array, level: float) -> pd.DataFrame:
    """The columns `name`, `standard_error`, `lower` and `upper`, for flat estimates."""
    errors = replicates.std(axis=0, ddof=1)
    reach = errors * stats.t.ppf((1 + level) / 2, len(replicates) - 1)
    columns = {"standard_error": errors, "lower": estimates - reach, "upper": estimates + reach}
    return pd.DataFrame({name: estimates} | columns)


def wald_test(contrasts: Array, replicates: Array) -> dict[str, float]:
    """Of the hypothesis that all the contrasts (q,) are 0, allowing for the finite bootstrap."""
    count, spreads = len(replicates), replicates.std(axis=0) + 1e-12 * np.abs(contrasts) + 1e-300
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((replicates / spreads).T)))
    if not (df := int((is_free := variances > 1e-9).sum())):
        return {"statistic": 0.0, "df": 0, "p_value": float(not contrasts.any())}
    if len(contrasts) >= count - 1:
        raise ValueError(f"A test of {len(contrasts)} differences needs a larger n_bootstrap.")
    statistic = float(((contrasts / spreads @ axes[:, is_free]) ** 2 / variances[is_free]).sum())
    ratio = statistic * (count - df) / (df * (count - 1))
    return {"statistic": statistic, "df": df, "p_value": float(stats.f.sf(ratio, df, count - df))}


def check_level(level: object) -> None:
    """Refuse a level of an interval that is no probability."""
    if not (isinstance(level, float) and 0 < level < 1):
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does; not {level!r}.")
