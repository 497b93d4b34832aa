"""What `AutoClustering` settles before it compares models: the powers, and the priors."""

from typing import Any

import attrs
import numpy as np

from parsimony.contract import Array
from parsimony.engine.data.powers import Powers
from parsimony.engine.model.prior import Prior
from parsimony.problems.clustering import ClusteringProblem


@attrs.frozen(eq=False)
class Transform:
    """Powers, or None for the columns as given, with the prior for each K and for K = 1."""

    powers: Powers | None
    priors: dict[int, Prior]


class Pilot:
    """Rough fits without gross outliers, since one such row would decide the priors and powers."""

    def __init__(self, problem: ClusteringProblem, components: list[int]) -> None:
        values, weights = problem.rows.read(slice(None)), problem.rows.weights_of(slice(None))
        is_inside, options = _within_fences(values, weights), problem.options
        inner = ClusteringProblem(options, values[is_inside], weights[is_inside], problem.names)
        if inner.names != problem.names:
            inner = ClusteringProblem(options, values, weights, problem.names)
        inner.prepare(components)
        self._problem, self._weight = inner, options.prior_rows * problem.rows.unit

    def transforms(self, components: list[int]) -> list[Transform]:
        """The columns as given and then, if any can take one, with powers that suit these K."""
        problem = self._problem.variant(None)
        found = [self._transform(problem, components)]
        if problem.ties.is_continuous.any():
            problem.search_powers(components, [components])
            found.append(self._transform(problem, components))
        return found

    def _transform(self, problem: ClusteringProblem, components: list[int]) -> Transform:
        """Each prior has the volume of a Kth of the data, and the shape of the pilot's clusters.

        The shape of the whole data would stretch every cluster toward the others. The pilot's
        own volume would favour however many clusters it was told to find.
        """
        centres = {k: prior.centre for k in {1, *components} if (prior := problem.prior(k))}
        for k, moments in problem.pilot_moments([k for k in components if k > 1]).items():
            rows = moments.counts.sum() / problem.rows.unit
            shape = rows * moments.pooled() + centres[k]
            sizes = np.linalg.slogdet([centres[k], shape])[1] / len(shape)
            centres[k] = (shape + shape.T) / 2 * np.exp(sizes[0] - sizes[1])
        priors = {k: Prior(self._weight, centre) for k, centre in centres.items()}
        return Transform(problem.columns.powers, priors)


def _within_fences(values: Array, weights: Array) -> Any:
    """(n,): which rows lie within twice the range of the middle 96%, in every column."""
    inside = np.ones(len(values), bool)
    for column in values.T:
        seen = ~np.isnan(column)
        tail = min(max(0.02, 1.5 * min(1.0, weights.mean()) / weights[seen].sum()), 0.25)
        low, high = np.quantile(
            column[seen], [tail, 1 - tail], weights=weights[seen], method="inverted_cdf"
        )
        inside &= (high == low) | ~(np.abs(column - (low + high) / 2) > 2.5 * (high - low))
    return inside if inside.sum() > 1 else ~np.zeros_like(inside)
