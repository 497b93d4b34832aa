"""Missing values' conditional means and medians in the input's units.

The mean of a transformed value is not the transform of its mean, so it is integrated.
"""

from typing import Literal, TypeAlias

import numpy as np
from scipy import special, stats

from parsimony.contract import Array
from parsimony.engine.data.columns import Columns
from parsimony.engine.data.rows import Block
from parsimony.engine.model.mixture import Mixture, RowResults

Statistic: TypeAlias = Literal["mean", "median"]
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_BISECTIONS = 60


def filled(
    mixture: Mixture, columns: Columns, statistic: Statistic, block: Block, results: RowResults
) -> Array:
    """(n, d): the block's rows in the input's units, with `statistic` for each missing value."""
    if not block.has_missing or (statistic == "mean" and columns.is_linear):
        return columns.in_input_units(results.completed)
    out, is_missing = np.empty(block.values.shape), np.isnan(block.values)
    # Rows of one pattern are adjacent.
    for own in np.split(
        np.arange(len(out)), np.flatnonzero(np.diff(is_missing, axis=0).any(axis=1)) + 1
    ):
        given = _Conditional(mixture, block.values[own], results.posteriors[own])
        out[own] = (
            given.mean(columns) if statistic == "mean" else columns.in_input_units(given.median())
        )
    return out


class _Conditional:
    """Each component's law of every column, given the observed part of rows with one pattern."""

    def __init__(self, mixture: Mixture, values: Array, posteriors: Array) -> None:
        seen, roots = ~np.isnan(values[0]), np.linalg.inv(mixture.whiteners)
        covariances = roots @ roots.transpose(0, 2, 1)
        slopes = np.linalg.solve(covariances[:, seen][:, :, seen], covariances[:, seen])
        offsets = values[:, seen] - mixture.means[:, None, seen]
        # (K, n, d), with no spread in an observed column.
        self._centres = mixture.means[:, None] + offsets @ slopes
        variances = covariances.diagonal(axis1=1, axis2=2) - (slopes * covariances[:, seen]).sum(
            axis=1
        )
        self._scales, self._law = np.sqrt(np.maximum(variances, 1e-300))[:, None], stats.norm()
        if not mixture.tails.is_gaussian:
            nu, precisions = mixture.tails.nu, np.linalg.inv(covariances[:, seen][:, :, seen])
            distances = (offsets @ precisions * offsets).sum(axis=2, keepdims=True)
            self._scales = self._scales * np.sqrt((nu + distances) / (nu + seen.sum()))
            self._law = stats.t(nu + seen.sum())
        self._shares, self._noise = posteriors.T[:, :, None], mixture.noise

    def mean(self, columns: Columns) -> Array:
        """By Gauss-Hermite quadrature over the quantiles."""
        total = np.zeros(self._centres.shape[1:])
        for node, weight in zip(_NODES, _NODE_WEIGHTS / _NODE_WEIGHTS.sum(), strict=True):
            at = self._centres + self._scales * np.sign(node) * self._law.isf(
                special.ndtr(-abs(node))
            )
            total += weight * (self._shares[: len(at)] * columns.in_input_units(at)).sum(axis=0)
            if self._noise:
                low, high = self._noise.ranges
                total += (
                    weight
                    * self._shares[-1]
                    * columns.in_input_units(low + (high - low) * special.ndtr(node))
                )
        return total

    def median(self) -> Array:
        """In the modelled columns. It lies between the components' own medians."""
        low, high = self._centres.min(axis=0), self._centres.max(axis=0)
        if self._noise:
            middle = self._noise.ranges.mean(axis=0)
            low, high = np.minimum(low, middle), np.maximum(high, middle)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = (
                self._shares[: len(self._centres)]
                * self._law.cdf((middle - self._centres) / self._scales)
            ).sum(axis=0)
            if self._noise:
                least, most = self._noise.ranges
                below += self._shares[-1] * np.clip((middle - least) / (most - least), 0, 1)
            low, high = np.where(below < 0.5, middle, low), np.where(below < 0.5, high, middle)
        return np.asarray((low + high) / 2)
