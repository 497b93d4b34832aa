"""New data sets like the user's: drawn from a fitted model, or from the data itself."""

import attrs
import numpy as np

from parsimony.contract import Indices
from parsimony.engine import Data, Dataset, FamilyFit, Fitted, FittedModel, Matrices, wisharts
from parsimony.estimators.inputs import require_in_memory


class Resampler:
    """For one fit and the data that it was fitted to."""

    def __init__(self, fit: Fitted, data: Data) -> None:
        self._fit, self._data = fit, data
        if isinstance(data, Matrices):
            data.require_sizes("Resampling")
            return
        self._values = require_in_memory(data.values)
        self._weights = np.ones(len(self._values)) if data.weights is None else data.weights
        if (self._weights % 1).any():
            raise ValueError("Resampling treats weights as repeated rows, so they must be whole.")

    def from_model(self, rng: np.random.Generator) -> Data:
        """Parametric: the same size, known labels and missing cells, but values from the fit."""
        fit, data = self._fit, self._data
        if isinstance(data, Matrices):
            assert isinstance(fit, FamilyFit)
            return attrs.evolve(data, stack=wisharts(fit.covariances, data.weights, rng))
        assert isinstance(fit, FittedModel)
        rows = np.repeat(np.arange(len(self._values)), self._weights.astype(np.intp))
        components = fit.draw_components(len(rows), rng)
        codes = np.full(len(rows), -1) if data.codes is None else data.codes[rows]
        for label in range(len(data.label_names)):
            own, known = np.flatnonzero(fit.specification.owners == label), np.equal(codes, label)
            shares = fit.proportions[own] / fit.proportions[own].sum()
            components[known] = own[0] if len(own) == 1 else rng.choice(own, known.sum(), p=shares)
        values = np.where(np.isnan(self._values[rows]), np.nan, fit.draw(components, rng))
        drawn = Dataset.of(data.header, values).seen_through(data.columns)
        return drawn if data.classes is None else drawn.labelled(data.classes, codes)

    def from_data(self, rng: np.random.Generator, strata: Indices | None) -> Data:
        """Rows with replacement within each of `strata` (N,); Wishart draws about each matrix."""
        data = self._data
        if isinstance(data, Matrices):
            return attrs.evolve(data, stack=wisharts(data.stack, data.weights, rng))
        assert strata is not None
        counts = np.zeros(len(strata))
        for stratum in np.unique(strata[self._weights > 0]):
            weights = self._weights[strata == stratum]
            counts[strata == stratum] = rng.multinomial(int(weights.sum()), weights / weights.sum())
        drawn = Dataset.of(data.header, self._values, counts).seen_through(data.columns)
        return attrs.evolve(drawn, classes=data.classes, codes=data.codes)
