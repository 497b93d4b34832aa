"""The compiled arithmetic of categorical columns, whose M levels lie one column after another.

`codes` (n, J) hold each cell's level, or M if it is missing. `scores` (n, K + 2) is the array `out`
of the E-step, which takes further log scores in and gives the posteriors back.
"""

import math

import numpy as np

from parsimony.contract.compiled import kernel
from parsimony.contract.scatter import Array, Indices

# Even without a prior, this much weight keeps the logarithm of an unseen level finite.
_LEAST_WEIGHT = 1e-100


@kernel
def update_levels(
    tallies: Array, ends: Indices, overall: Array, kappa: float, probabilities: Array
) -> float:
    """Fill `probabilities` (K, M) from `tallies` (K, M) and `kappa` rows with the `overall` shares.

    Returns the sum of the components' Kullback-Leibler divergences from those, if kappa > 0.
    """
    divergence, pull = 0.0, kappa + _LEAST_WEIGHT
    for k in range(len(tallies)):
        start = 0
        for end in ends:
            total = pull
            for level in range(start, end):
                total += tallies[k, level]
            for level in range(start, end):
                own = probabilities[k, level] = (tallies[k, level] + pull * overall[level]) / total
                if kappa and overall[level]:
                    divergence += overall[level] * math.log(overall[level] / own)
            start = end
    return divergence


@kernel
def score_levels(
    codes: Indices, probabilities: Array, overall: Array, logs: Array, scores: Array
) -> float:
    """Write each row's log probability in each component, and then under `overall`, to `scores`.

    A level that no fitted row had counts as missing. `logs` (K + 1, M + 1) is scratch space.
    """
    n_components, n_levels = probabilities.shape
    for k in range(n_components + 1):
        own, table = probabilities[k] if k < n_components else overall, logs[k]
        for level in range(n_levels):
            table[level] = math.log(own[level]) if overall[level] else 0.0
        table[n_levels] = 0.0
        for i in range(len(codes)):
            total = 0.0
            for j in range(codes.shape[1]):
                total += table[np.uintp(codes[i, j])]
            scores[i, k] = total
    return 0.0


@kernel
def tally_levels(
    codes: Indices, weights: Array, scores: Array, sums: Array, tallies: Array
) -> float:
    """Fill `tallies` (K, M) with each level's weight in each component, by the posteriors.

    `weights` (n,) may be empty, and `sums` (K + 1, M + 1) is scratch space.
    """
    for k in range(len(tallies)):
        own = sums[k]
        for level in range(len(own)):
            own[level] = 0.0
        for i in range(len(codes)):
            share = scores[i, k] * weights[i] if len(weights) else scores[i, k]
            for j in range(codes.shape[1]):
                own[np.uintp(codes[i, j])] += share
        for level in range(len(own) - 1):
            tallies[k, level] = own[level]
    return 0.0
