"""A compiled k-means for starts: on a few hundred rows, scikit-learn's costs more than the EM."""

import numpy as np

from parsimony.contract import Array, Indices, kernel, subroutine


@subroutine
def _distances(points: Array, centre: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(len(centre)):
        at = centre[j]
        for i in range(len(out)):
            out[i] += (points[j, i] - at) * (points[j, i] - at)


def kmeans(points: Array, weights: Array, draws: Array, spread: bool) -> Indices:
    """Labels (n,) for `points` (d, n), from uniform `draws` (K, trials).

    With `spread` the seeds are greedy k-means++; without, they ignore how far a row is, and so
    seldom land on an outlier.
    """
    d, n = points.shape
    labels = np.empty(n, np.intp)
    scratch = (np.empty((len(draws) + 1, d)), np.empty(len(draws)), np.empty((3, n)))
    _kmeans(points, weights, draws, spread, labels, *scratch)
    return labels


@kernel
def _kmeans(
    points: Array,
    weights: Array,
    draws: Array,
    spread: bool,
    labels: Indices,
    centres: Array,
    masses: Array,
    per_row: Array,
) -> None:
    d, n = points.shape
    n_clusters = len(draws)
    nearest, trial, odds, centre = per_row[0], per_row[1], per_row[2], centres[n_clusters]
    for i in range(n):
        nearest[i], labels[i] = np.inf, 0
    for k in range(n_clusters):
        total, least = 0.0, np.inf
        for i in range(n):
            odds[i] = weights[i] * (nearest[i] if spread and k else nearest[i] > 0)
            total += odds[i]
        for draw in range(draws.shape[1]):
            pick, left = 0, draws[k, draw] * total - odds[0]
            while left >= 0 and pick < n - 1:
                pick += 1
                left -= odds[pick]
            for j in range(d):
                centre[j] = points[j, pick]
            _distances(points, centre, trial)
            inertia = 0.0
            for i in range(n):
                inertia += weights[i] * min(trial[i], nearest[i])
            # Ties go to the earlier draw, whatever the rounding.
            if inertia < least * (1 - 1e-6):
                least = inertia
                for j in range(d):
                    centres[k, j] = centre[j]
        _distances(points, centres[k], trial)
        for i in range(n):
            if trial[i] < nearest[i] * (1 - 1e-6):
                nearest[i], labels[i] = trial[i], k
    # EM takes over from here, so a few passes are enough.
    for _ in range(10):
        for k in range(n_clusters):
            masses[k] = 0.0
        for i in range(n):
            masses[labels[i]] += weights[i]
            share = weights[i] / masses[labels[i]]
            for j in range(d):
                centres[labels[i], j] += share * (points[j, i] - centres[labels[i], j])
            nearest[i], odds[i] = np.inf, labels[i]
        for k in range(n_clusters):
            _distances(points, centres[k], trial)
            for i in range(n):
                if trial[i] < nearest[i] * (1 - 1e-6):
                    nearest[i], labels[i] = trial[i], k
        changed = 0
        for i in range(n):
            changed += odds[i] != labels[i]
        if not changed:
            break
