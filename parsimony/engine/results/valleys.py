"""Which components a valley in the density divides (Ray and Lindsay 2005; Hennig 2010)."""

import itertools

import attrs
import numpy as np
from scipy.linalg import eigh
from scipy.special import expit
from scipy.stats import binom

from parsimony.contract import Array, Indices
from parsimony.engine.data.dataset import Dataset
from parsimony.engine.data.rows import Rows
from parsimony.engine.data.screening import inspected_rows
from parsimony.engine.grouping.partitions import by_first_appearance
from parsimony.engine.model.mixture import Mixture
from parsimony.engine.parts.base import find
from parsimony.engine.parts.resolution import Resolution
from parsimony.engine.results.fitted_model import FittedModel

# A valley is under this share of the lower peak, and the rows show it at this level.
DEPTH, LEVEL = 0.75, 0.01
# Bhattacharyya's coefficient of two equal Gaussians that have such a valley. Categories have no
# valleys, so they divide two components if they overlap less than this.
OVERLAP = 0.39
_STEPS = expit(np.linspace(-12, 12, 97))


def separate_clusters(model: FittedModel, data: Dataset) -> Indices:
    """(K,): each component's cluster, numbered as they first appear.

    Pairs are taken from the highest pass between them down. A low, wide component thus joins one
    neighbour, and does not make a bridge between two peaks.
    """
    covariances = model.covariances
    if resolution := find(model.parts, Resolution):
        # Neighbouring values of a rounded column then have no valley between them.
        covariances = covariances + 3 * resolution.covariance
    mixture = Mixture.of(model.proportions, model.means, covariances, model.tails)
    precisions, peaks = np.linalg.inv(covariances), mixture.log_densities(Rows(model.means))
    alike = model.categories.overlaps() if model.categories else np.ones((len(peaks),) * 2)
    passes = []
    for a, b in itertools.combinations(range(model.n_components), 2):
        line = _ridgeline(model.means[[a, b]], precisions[[a, b]])
        # Two components with a third between them are joined through it, or not at all.
        owners = mixture.assign(Rows(line))
        if np.isin(owners, [a, b, owners[0], owners[-1]]).all():
            heights = mixture.log_densities(Rows(line))
            passes.append((heights.min(), a, b, line[heights.argmin()]))
    rows = inspected_rows(attrs.evolve(data.rows, columns=model.columns))
    values, assigned = model.mixture.completed(rows), model.mixture.assign(rows)
    weights, clusters = rows.weights_of(slice(None)) / rows.unit, np.arange(model.n_components)
    divided: set[frozenset[int]] = set()
    for height, a, b, lowest in sorted(passes, key=lambda each: (-each[0], -alike[each[1:3]])):
        first, second = clusters[[a, b]].tolist()
        if first == second or {first, second} in divided:
            continue
        own = np.isin(assigned, [a, b])
        axis = np.linalg.solve(covariances[a] + covariances[b], model.means[b] - model.means[a])
        places = np.array([model.means[a], lowest, model.means[b]]) @ axis
        is_deep = height < np.log(DEPTH) + min(peaks[clusters == c].max() for c in (first, second))
        if alike[a, b] < OVERLAP or (
            is_deep and _rows_dip(values[own] @ axis, weights[own], places)
        ):
            divided.add(frozenset((first, second)))
        else:
            clusters[clusters == second] = first
    return by_first_appearance(clusters)[0]


def _ridgeline(means: Array, precisions: Array) -> Array:
    """Points (S, d) of the curve that holds every mode and saddle of two Gaussians."""
    if not means.size:
        return np.empty((len(_STEPS), 0))
    # In these axes the first precision is I and the second diagonal.
    ratios, axes = eigh(precisions[1], precisions[0])
    pulls = _STEPS[:, None] * ratios
    gap = (means[1] - means[0]) @ precisions[0] @ axes
    return np.asarray(means[0] + (gap * pulls / (1 - _STEPS[:, None] + pulls)) @ axes.T)


def _rows_dip(along: Array, weights: Array, places: Array) -> bool:
    """Whether fewer rows lie about the middle one of three places than about each other one."""
    reach = abs(places[2] - places[0]) / 4
    first, valley, second = np.round((np.abs(along - places[:, None]) < reach) @ weights)
    peak = min(first, second)
    return bool(valley == 0 < peak or binom.cdf(valley, valley + peak, 0.5) < LEVEL)
