"""Clusters as unions of components (Baudry, Raftery, Celeux, Lo and Gottardo 2010)."""

import itertools
from typing import Annotated, Any

import attrs
import numpy as np
import pandas as pd
from scipy.special import entr

from parsimony.contract import Array, Indices
from parsimony.engine import Shape, Values, by_first_appearance, by_rows, joined
from parsimony.estimators import arguments, inputs
from parsimony.estimators.base import Predictor, RowEstimator, model_of
from parsimony.prose import fits


@attrs.define(eq=False)
class MergedClusters(Predictor):
    """The result of `merge_components`. Clusters are numbered by their first component.

    Attributes:
        estimator_: The mixture.
        clusters_: (K,), the cluster of each component.
        labels_: (N,), the cluster of each row that was given, or -1 for noise.
        table: A row for each number of clusters from K to 1, with the entropy of the posteriors
            and each component's cluster.
    """

    estimator_: RowEstimator = attrs.field(repr=False)
    clusters_: Annotated[Indices, Shape("K", below="K")]
    labels_: Annotated[Indices, Shape("N")] = attrs.field(repr=False)
    table: pd.DataFrame = attrs.field(repr=False)

    @property
    def n_clusters_(self) -> int:
        """Noise is not counted."""
        return int(self.clusters_.max()) + 1

    def leader(self) -> RowEstimator:
        return self.estimator_

    def outcomes(self) -> Indices:
        return np.array([*range(self.n_clusters_), *[-1] * bool(self.fitted().noise)])

    def owners(self) -> Indices:
        return np.array([*self.clusters_, *[self.n_clusters_] * bool(self.fitted().noise)])

    def probabilities(self, values: Values, threads: int = 1) -> Array:
        return joined(self.fitted().posteriors(values, threads), self.owners())

    def predict_proba(self, X: Any) -> Array:
        """(N, clusters): the sum of their components' posteriors; with noise, that last."""
        return self.probabilities(inputs.rows_for(self.fitted(), X))

    def predict(self, X: Any) -> Indices:
        """(N,): the most probable cluster of each row, or -1 for noise."""
        return by_rows(inputs.rows_for(self.fitted(), X), self._assign)

    def _assign(self, values: Array) -> Indices:
        return np.asarray(self.outcomes()[self.probabilities(values).argmax(axis=1)])

    def summary(self) -> str:
        """Which components make up each cluster."""
        return fits.merges(self.clusters_)


def merge_components(
    fit: Predictor, X: Any, n_clusters: int | None = None, *, sample_weight: Any = None
) -> MergedClusters:
    """Join, again and again, the two clusters whose union lowers the posteriors' entropy most.

    Args:
        n_clusters: By default the elbow: where two straight lines fit the entropies best.
    """
    model = model_of(fit)
    if model.classes is not None:
        raise ValueError("Components with labels are merged by label already. Pass a clustering.")
    count = model.n_components
    if n_clusters is not None and arguments.whole_number("n_clusters", n_clusters) > count:
        raise ValueError(f"n_clusters={n_clusters} is more than the {count} components.")
    posteriors = model.posteriors(inputs.rows_in_memory(model, X))
    weights = arguments.check_weights(sample_weight, len(posteriors))
    table = _merges(posteriors, count, np.ones(len(posteriors)) if weights is None else weights)
    chosen = n_clusters or _elbow(table["entropy"].to_numpy()[::-1])
    clusters = np.array(table["clusters"][count - chosen])
    merged = MergedClusters(fit.leader(), clusters, np.empty(0, np.intp), table)
    merged.labels_ = merged.outcomes()[joined(posteriors, merged.owners()).argmax(axis=1)]
    return merged


def _merges(posteriors: Array, count: int, weights: Array) -> pd.DataFrame:
    """Noise, a last column of `posteriors` (N, K + 1), is never merged."""
    columns = dict(enumerate(np.ascontiguousarray(posteriors.T[:count])))
    own = {k: weights @ entr(column) for k, column in columns.items()}
    joint: dict[tuple[int, int], float] = {}
    clusters, entropy, records = np.arange(count), float(weights @ entr(posteriors).sum(axis=1)), []
    for n_clusters in range(count, 0, -1):
        records.append(
            (n_clusters, max(entropy, 0.0), tuple(by_first_appearance(clusters)[0].tolist()))
        )
        pairs = list(itertools.combinations(columns, 2))
        joint |= {
            (a, b): weights @ entr(columns[a] + columns[b]) for a, b in pairs if (a, b) not in joint
        }
        if pairs:
            a, b = min(pairs, key=lambda pair: joint[pair] - own[pair[0]] - own[pair[1]])
            entropy += joint[a, b] - own[a] - own[b]
            columns[a], own[a], clusters[clusters == b] = (
                columns[a] + columns.pop(b),
                joint[a, b],
                a,
            )
            joint = {pair: value for pair, value in joint.items() if a not in pair}
    return pd.DataFrame(records, columns=["n_clusters", "entropy", "clusters"])


def _elbow(entropies: Array) -> int:
    """For the entropies of 1 to K clusters; K itself if they are all under that of one row."""
    counts = np.arange(1, len(entropies) + 1)

    def misfit(elbow: int) -> float:
        design = np.column_stack([counts**0, counts, np.maximum(counts - elbow, 0)])
        return float(((design @ np.linalg.lstsq(design, entropies)[0] - entropies) ** 2).sum())

    if entropies[-1] - entropies[0] < 1:
        return len(counts)
    return min(range(2, len(counts)), key=misfit, default=len(counts))
