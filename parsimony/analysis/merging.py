"""Clusters as unions of components (Baudry, Raftery, Celeux, Lo and Gottardo 2010)."""

import itertools
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import entr

from parsimony.analysis.fitted import mixture_of
from parsimony.contract import Array, Indices
from parsimony.engine.data.rows import Rows
from parsimony.engine.grouping.partitions import by_first_appearance
from parsimony.estimators import arguments
from parsimony.estimators.base import by_rows
from parsimony.selection.resampling import rows_in_memory
from parsimony.text import counted, in_words


@attrs.define(eq=False)
class MergedClusters:
    """The result of `merge_components`. Clusters are numbered by their first component.

    Attributes:
        estimator_: The mixture.
        clusters_: (K,), the cluster of each component.
        labels_: (N,), the cluster of each row that was given, or -1 for noise.
        table: A row for each number of clusters from K to 1, with the entropy of the posteriors
            and each component's cluster.
    """

    estimator_: Any = attrs.field(repr=False)
    clusters_: Indices
    labels_: Indices = attrs.field(repr=False)
    table: Any = attrs.field(repr=False)

    @property
    def n_clusters_(self) -> int:
        """Noise is not counted."""
        return int(self.clusters_.max()) + 1

    def _outcomes(self) -> NDArray[Any]:
        return np.array([*range(self.n_clusters_), *[-1] * bool(self.estimator_._noise)])

    def _posteriors(self, rows: Rows) -> Any:
        places = [*self.clusters_, *[self.n_clusters_] * bool(self.estimator_._noise)]
        return self.estimator_._mixture().posteriors(rows) @ np.eye(max(places) + 1)[places]

    def predict_proba(self, X: Any) -> Any:
        """(N, clusters): the sum of their components' posteriors; with noise, that last."""
        return by_rows(self.estimator_._rows(X), self._posteriors)

    def predict(self, X: Any) -> Any:
        """(N,): the most probable cluster of each row, or -1 for noise."""
        outcomes = self._outcomes()
        return by_rows(
            self.estimator_._rows(X), lambda rows: outcomes[self._posteriors(rows).argmax(axis=1)]
        )

    def summary(self) -> str:
        """Which components make up each cluster."""
        members = [np.flatnonzero(self.clusters_ == c).tolist() for c in range(self.n_clusters_)]
        clauses = [
            f"cluster {cluster} is component{'s' * (len(own) > 1)} "
            f"{in_words(list(map(str, own)), 30)}"
            for cluster, own in enumerate(members)
        ]
        return f"Merged into {counted(self.n_clusters_, 'cluster')}: {'; '.join(clauses)}."


def merge_components(
    fit: Any, X: Any, n_clusters: int | None = None, *, sample_weight: Any = None
) -> MergedClusters:
    """Join, again and again, the two clusters whose union lowers the posteriors' entropy most.

    Args:
        n_clusters: By default the elbow: where two straight lines fit the entropies best.
    """
    fit = mixture_of(fit)
    if hasattr(fit, "classes_"):
        raise ValueError("Components with labels are merged by label already. Pass a clustering.")
    count = len(fit.groups_)
    if n_clusters is not None and arguments.whole_number("n_clusters", n_clusters) > count:
        raise ValueError(f"n_clusters={n_clusters} is more than the {count} components.")
    rows = Rows(rows_in_memory(fit, X), columns=fit._columns)
    weights = arguments.check_weights(sample_weight, len(rows))
    table = _merges(
        fit._mixture().posteriors(rows), count, np.ones(len(rows)) if weights is None else weights
    )
    chosen = n_clusters or _elbow(table["entropy"].to_numpy()[::-1])
    merged = MergedClusters(
        fit, np.array(table["clusters"][count - chosen]), np.empty(0, np.intp), table
    )
    merged.labels_ = merged._outcomes()[merged._posteriors(rows).argmax(axis=1)]
    return merged


def _merges(posteriors: Array, count: int, weights: Array) -> Any:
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
