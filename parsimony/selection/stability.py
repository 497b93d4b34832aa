"""Whether each cluster comes back when the rows are resampled (Hennig 2007)."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from parsimony import engine
from parsimony.contract import Array, Indices
from parsimony.engine import Dataset, FittedModel
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import Predictor, model_of
from parsimony.prose import findings
from parsimony.selection.repeats import run_repeats, successes

# Of more rows than this, a resample draws only so many.
_MOST_DRAWN = 10_000


@attrs.frozen(eq=False)
class ClusterStability:
    """The result of `cluster_stability`.

    Attributes:
        table: A row for each `cluster`: its `size`, its mean `jaccard` index with the best match in
            a refit, and the share of refits in which it `dissolved`, to an index of 0.5 or less.
        n_bootstrap, n_failed: The resamples that had a sound fit, and those that had none.
    """

    table: pd.DataFrame
    n_bootstrap: int
    n_failed: int

    def summary(self) -> str:
        """Which clusters dissolve, and which are doubtful."""
        return findings.stability(self.table, self.n_bootstrap)


def cluster_stability(
    fit: Predictor,
    X: Any,
    *,
    n_bootstrap: int = 50,
    sample_weight: Any = None,
    time_limit: float | None = None,
    random_state: object = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ClusterStability:
    """Fit the same model, with the same K, to resampled rows. Each refit has starts of its own.

    Args:
        fit: A fitted `MixtureClustering` or `AutoClustering`.
        X, sample_weight: The data that it was fitted to. Whole weights count as repeated rows.
        time_limit: Seconds after which no further resample is begun.
    """
    model, count = model_of(fit), arguments.whole_number("n_bootstrap", n_bootstrap)
    if model.classes is not None or len(fit.outcomes()) != len(model.outcomes):
        raise ValueError("cluster_stability takes a fitted MixtureClustering or AutoClustering.")
    deadline, values = arguments.deadline_after(time_limit), inputs.rows_in_memory(model, X)
    given = inputs.read_weights(sample_weight, X, len(values))
    weights = np.where(model.columns.are_seen(values), 1.0 if given is None else given, 0)
    copies = np.sign(weights) if arguments.kind_of_weights(given, None) == "sampling" else weights
    refit = _Refit(
        model, values, weights, copies, model.assign(values), arguments.seed_from(random_state)
    )
    drawn = run_repeats("Resampling", _Refit.run, refit, range(count), n_jobs, progress, deadline)
    indices = np.ma.masked_invalid(successes(drawn))
    table = pd.DataFrame(
        {
            "cluster": np.arange(model.n_components),
            "size": np.bincount(refit.clusters + 1, weights, model.n_components + 1)[1:],
            "jaccard": indices.mean(axis=0).filled(0.0),
            "dissolved": (indices <= 0.5).mean(axis=0).filled(1.0),
        }
    )
    return ClusterStability(table, len(indices), len(drawn) - len(indices))


@attrs.frozen(eq=False)
class _Refit:
    """`copies` (N,) are the observations that each row counts for."""

    model: FittedModel
    values: Array
    weights: Array
    copies: Array
    clusters: Indices
    seed: int

    def run(self, index: int) -> Array | None:
        """(K,): each cluster's best index among the rows drawn, or NaN if none of its own is."""
        rng, total, model = (
            np.random.default_rng([self.seed, 6, index]),
            self.copies.sum(),
            self.model,
        )
        counts = rng.multinomial(min(round(total), _MOST_DRAWN), self.copies / total)
        drawn, asked = np.flatnonzero(counts), model.specification
        weights = counts[drawn] * self.weights[drawn] / self.copies[drawn]
        asked = attrs.evolve(
            asked, settings=attrs.evolve(asked.settings, seed=int(rng.integers(2**31)), tol=0.01)
        )
        try:
            data = Dataset.of(model.header, self.values[drawn], weights).seen_through(model.columns)
            # A column that the resample leaves constant would make it another model.
            refitted = engine.fit(asked, data) if data.names == model.names else None
        except ValueError:
            return None
        if refitted is None or refitted.diagnosis:
            return None
        shared = np.zeros((model.n_components + 1,) * 2)
        np.add.at(
            shared, (self.clusters[drawn], refitted.assign(self.values[drawn])), self.weights[drawn]
        )
        ours, theirs = shared.sum(axis=1, keepdims=True), shared.sum(axis=0)
        # Noise, the last row and column, is no cluster.
        best = (shared / np.maximum(ours + theirs - shared, 1e-300))[:-1, :-1].max(axis=1)
        return np.where(ours[:-1, 0] > 0, best, np.nan)
